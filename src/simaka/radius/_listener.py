"""The server's socket layer, on asyncio: it takes requests from UDP, or from a TLS connection, and answers them."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from simaka._base import (
    Failure,
    Later,
    OutOfService,
    ProtocolError,
    Reason,
    SimakaError,
    Step,
    Success,
    UsageError,
    integer,
)
from simaka._net import Tasks, TimelyFuture, Warnings, broken, listening, random_pool
from simaka.radius._packet import RadiusCode, RadiusPacket
from simaka.radius._port import Channel, Port
from simaka.radius._responder import Client, Overloaded, RadiusAttempt, Responder, Source

_log = logging.getLogger("simaka.radius")

_SWEEP_SECONDS = 1.0
_ACCESS_REQUEST = int(RadiusCode.ACCESS_REQUEST)
_SERVED = (_ACCESS_REQUEST, RadiusCode.ACCOUNTING_REQUEST, RadiusCode.STATUS_SERVER)


class Listener:
    """Verifies requests, drives their conversations, and sends the replies."""

    def __init__(
        self,
        find_client: Callable[[str], Client | None],
        max_conversations: int,
        timeout: float,
        crashes: Counter[str] | None = None,
    ) -> None:
        if not timeout > 0:
            raise UsageError("timeout must be more than 0 seconds")
        self.find_client = find_client
        self.outage = ""
        """Why the server is out of service. While this is set, nothing is answered, so that clients fail over."""
        self._responder = Responder(integer("max_conversations", max_conversations, 1, 1 << 32), timeout, random_pool())
        self._timeout = timeout
        self._ports: list[Port] = []
        self._sweeper, self._answers = Tasks(crashes), Tasks(crashes)
        self._warn = Warnings(_log)
        self.dropped: Counter[str] = Counter()

    @property
    def unfinished(self) -> int:
        return self._responder.unfinished

    @property
    def busy(self) -> bool:
        """Whether a request awaits its answer."""
        return len(self._answers) > 0

    async def listen(self, host: str, port: int, *, accounting: bool = False) -> tuple[str, int]:
        """Every port serves every kind of request. `accounting` changes only the answer to Status-Server."""
        with listening(host, port):
            opened = await Port.open(host, port, partial(self._on_datagram, accounting))
        self._ports.append(opened)
        self.start()
        return opened.address

    def start(self) -> None:
        if not len(self._sweeper):
            self._sweeper.supervise("radius-sweeper", self._sweep)

    async def close(self) -> None:
        while self._ports:
            self._ports.pop().close()
        await self._sweeper.cancel()
        await self._answers.cancel()

    def _on_datagram(self, accounting: bool, datagram: bytes, address: Any, channel: Channel) -> None:
        client = self.find_client(address[0])
        if client is None:
            return self.drop(address[0], "unknown-client", "it is not a client")
        try:
            return self.serve(RadiusPacket(datagram), client, address, channel, accounting)
        except ProtocolError as error:
            return self.drop(address[0], error.reason, str(error))

    def serve(self, request: RadiusPacket, client: Client, address: Any, channel: Channel, accounting: bool) -> None:
        """Answer a request, now or later. Raises `ProtocolError` for a packet that is not an authentic request."""
        if request.code != _ACCESS_REQUEST or self.outage:
            return self._serve_other(request, client, address, channel, accounting)
        client.secret._verify_signature(request, request._data)
        now, eap = time.monotonic(), request.eap
        try:
            attempt = self._responder.accept(request, (address[0], address[1], channel), client, now)
        except Overloaded as error:
            return self.drop(address[0], "overload", str(error))
        except UsageError as error:  # Its Proxy-State leaves no room for a reply.
            return self.drop(address[0], Reason.MALFORMED, str(error))
        if not isinstance(attempt, RadiusAttempt):
            return None if attempt is None else channel.send(attempt, address)
        try:
            step = attempt.conversation.receive(eap) if eap and eap[0] != 1 else attempt.without_response(eap)
        except Exception as error:
            return self._fail(attempt, error, address, channel)
        if isinstance(step, Step):
            return self._answer(attempt, step, address, channel, now)
        return self._wait(attempt, step, address, channel)

    def drop(self, host: str, kind: str, why: str, what: str = "a packet") -> None:
        self.dropped[kind] += 1
        self._warn(f"dropped {what} from {host}: {why}")

    def _serve_other(
        self, request: RadiusPacket, client: Client, address: Any, channel: Channel, accounting: bool
    ) -> None:
        if request.code not in _SERVED:
            raise ProtocolError(f"RADIUS code {request.code} is not served here", Reason.UNEXPECTED)
        client.secret.verify_request(request)
        source = address[0], address[1], channel
        if self.outage:
            self.drop(address[0], "out-of-service", self.outage)
        elif request.code == RadiusCode.STATUS_SERVER:  # RFC 5997 3. The reply is never longer than the request.
            code = RadiusCode.ACCOUNTING_RESPONSE if accounting else RadiusCode.ACCESS_ACCEPT
            channel.send(client.secret.reply(request, code, []), address)
        elif (repeated := self._responder.replies.begin(request, source, time.monotonic())) is None:
            self._answers.spawn(self._account(request, client, source, address))
        elif repeated:
            channel.send(repeated, address)

    def _wait(self, attempt: RadiusAttempt, pending: Awaitable[Step], address: Any, channel: Channel) -> None:
        if isinstance(pending, Later) and isinstance(pending.source, TimelyFuture):
            self._answers.follow(pending.source, partial(self._go_on, attempt, pending, address, channel))
        else:
            self._answers.spawn(self._answer_later(attempt, pending, address, channel))

    def _go_on(
        self, attempt: RadiusAttempt, pending: Later[Step], address: Any, channel: Channel, source: TimelyFuture
    ) -> None:
        try:
            step = pending.go_on(source.result())
        except Exception as error:
            return self._fail(attempt, error, address, channel)
        if isinstance(step, Step):
            return self._answer(attempt, step, address, channel, time.monotonic())
        return self._wait(attempt, step, address, channel)

    async def _answer_later(
        self, attempt: RadiusAttempt, pending: Awaitable[Step], address: Any, channel: Channel
    ) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                step = await pending
        except Exception as error:
            self._fail(attempt, error, address, channel)
        else:
            self._answer(attempt, step, address, channel, time.monotonic())

    def _fail(self, attempt: RadiusAttempt, error: Exception, address: Any, channel: Channel) -> None:
        if isinstance(error, OutOfService):
            self._give_up(attempt, "out-of-service", broken(error))
        else:
            self._answer(attempt, broken(error), address, channel, time.monotonic())

    def _answer(self, attempt: RadiusAttempt, step: Step, address: Any, channel: Channel, now: float) -> None:
        try:
            packet, outcome = self._responder.complete(attempt, step, now)
        except UsageError as error:
            self._give_up(attempt, Reason.MALFORMED, Failure(Reason.MALFORMED, str(error)))
            return
        channel.send(packet, address)
        if outcome is not None:
            _tell(attempt, outcome)

    def _give_up(self, attempt: RadiusAttempt, kind: str, outcome: Failure) -> None:
        self._responder.forget(attempt, time.monotonic())
        self.drop(attempt.host, kind, outcome.message)
        _tell(attempt, outcome)

    async def _account(self, request: RadiusPacket, client: Client, source: Source, address: Any) -> None:
        packet = b""
        try:
            await client.account(request, source)
            packet = client.secret.reply(request, RadiusCode.ACCOUNTING_RESPONSE, [])
            source[2].send(packet, address)
        except SimakaError as error:
            self.drop(address[0], "not-recorded", str(error))
        finally:
            self._responder.replies.end(request, source, packet, time.monotonic())

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            self._responder.expire(time.monotonic())


def _tell(attempt: RadiusAttempt, outcome: Success | Failure) -> None:
    try:
        attempt.ended(outcome)
    except Exception:
        _log.exception("on_result failed")

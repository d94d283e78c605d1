"""The server's socket layer, on asyncio: it takes requests from UDP, or from a TLS connection, and answers them."""

import asyncio
import logging
import os
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from simaka._base import ProtocolError, Reason, SimakaError, Step, UsageError, integer
from simaka._net import Tasks, Warnings, broken, listening
from simaka.radius._packet import RadiusCode, RadiusPacket
from simaka.radius._port import Port, Reply
from simaka.radius._responder import Client, Overloaded, RadiusAttempt, Responder, Source

_log = logging.getLogger("simaka.radius")

_SWEEP_SECONDS = 1.0
_SERVED = (RadiusCode.ACCESS_REQUEST, RadiusCode.ACCOUNTING_REQUEST, RadiusCode.STATUS_SERVER)


class Listener:
    def __init__(self, find_client: Callable[[str], Client | None], max_conversations: int, timeout: float) -> None:
        if not timeout > 0:
            raise UsageError("timeout must be more than 0 seconds")
        self._find_client = find_client
        self._responder = Responder(integer("max_conversations", max_conversations, 1, 1 << 32), timeout, os.urandom)
        self._timeout = timeout
        self._ports: list[Port] = []
        self._sweeper, self._answers = Tasks(), Tasks()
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
            self._sweeper.spawn(self._sweep())

    async def close(self) -> None:
        while self._ports:
            self._ports.pop().close()
        await self._sweeper.cancel()
        await self._answers.cancel()

    def _on_datagram(self, accounting: bool, datagram: bytes, address: Any, reply: Reply) -> None:
        client = self._find_client(address[0])
        if client is None:
            return self.drop(address[0], "unknown-client", "it is not a client")
        try:
            return self.serve(RadiusPacket(datagram), client, address, reply, accounting)
        except ProtocolError as error:
            return self.drop(address[0], error.reason, str(error))

    def serve(self, request: RadiusPacket, client: Client, address: Any, reply: Reply, accounting: bool) -> None:
        """Raises `ProtocolError` for a packet that is not an authentic request."""
        if request.code not in _SERVED:
            raise ProtocolError(f"RADIUS code {request.code} is not served here", Reason.UNEXPECTED)
        client.secret.verify_request(request)
        source = address[0], address[1], reply
        try:
            if request.code == RadiusCode.ACCESS_REQUEST:
                self._authenticate(request, client, source, address, reply)
            elif request.code == RadiusCode.STATUS_SERVER:  # RFC 5997 3
                code = RadiusCode.ACCOUNTING_RESPONSE if accounting else RadiusCode.ACCESS_ACCEPT
                reply(client.secret.reply(request, code, []), address)
            elif (repeated := self._responder.repeated(request, source, time.monotonic())) is None:
                self._responder.begin(request, source)
                self._answers.spawn(self._account(request, client, source, address, reply))
            elif repeated:
                reply(repeated, address)
        except Overloaded as error:
            self.drop(address[0], "overload", str(error))
        except UsageError as error:  # Its Proxy-State leaves no room for a reply.
            self.drop(address[0], Reason.MALFORMED, str(error))

    def drop(self, host: str, kind: str, why: str) -> None:
        self.dropped[kind] += 1
        self._warn(f"dropped a packet from {host}: {why}")

    def _authenticate(self, request: RadiusPacket, client: Client, source: Source, address: Any, reply: Reply) -> None:
        attempt = self._responder.accept(request, source, client, time.monotonic())
        if not isinstance(attempt, RadiusAttempt):
            if attempt is not None:
                reply(attempt, address)
            return
        try:
            step = attempt.advance(request.eap)
        except Exception as error:
            step = broken(error)
        if isinstance(step, Step):
            self._answer(attempt, step, address, reply)
        else:
            self._answers.spawn(self._answer_later(attempt, step, address, reply))

    async def _answer_later(self, attempt: RadiusAttempt, pending: Awaitable[Step], address: Any, reply: Reply) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                step = await pending
        except Exception as error:
            step = broken(error)
        self._answer(attempt, step, address, reply)

    def _answer(self, attempt: RadiusAttempt, step: Step, address: Any, reply: Reply) -> None:
        try:
            packet, outcome = self._responder.complete(attempt, step, time.monotonic())
        except UsageError as error:
            self.drop(address[0], Reason.MALFORMED, str(error))
            return
        reply(packet, address)
        if outcome is not None:
            try:
                attempt.ended(outcome)
            except Exception:
                _log.exception("on_result failed")

    async def _account(self, request: RadiusPacket, client: Client, source: Source, address: Any, reply: Reply) -> None:
        packet = b""
        try:
            await client.account(request, address[0])
            packet = client.secret.reply(request, RadiusCode.ACCOUNTING_RESPONSE, [])
            reply(packet, address)
        except SimakaError as error:
            self.drop(address[0], "not-recorded", str(error))
        finally:
            self._responder.end(request, source, packet, time.monotonic())

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            self._responder.expire(time.monotonic())

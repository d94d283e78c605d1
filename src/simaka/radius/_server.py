"""An EAP server behind RADIUS, and the hooks through which a program takes part in its decisions."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Hashable, Iterable, Mapping
from typing import Any, Self

from attrs import define

from simaka._base import Failure, ProtocolError, Reason, Success, UsageError, settled, then
from simaka.auc import Refusal
from simaka.codec import MobilityProtocol
from simaka.radius._accounting import AccountingRecord, read_record
from simaka.radius._clients import ClientTable
from simaka.radius._granting import checked_grant
from simaka.radius._listener import Listener
from simaka.radius._packet import Pair, RadiusPacket
from simaka.radius._responder import Overloaded, RadiusAttempt, Source
from simaka.radius._secret import SharedSecret
from simaka.server import Applicant, AsyncServer, Server
from simaka.server._internal import Conversation, own_check, unwrap

Decision = Iterable[Pair] | Refusal | None
Authorize = Callable[[Applicant, RadiusPacket, str], Awaitable[Decision] | Decision]
OnAccounting = Callable[[AccountingRecord, str], object]
OnResult = Callable[[Success | Failure, str], None]

_log = logging.getLogger("simaka.radius")


class RadiusServer:
    """Serves an EAP server to access points. Use `async with`, or call `close`.

    Args:
        server: The EAP server.
        clients: Secrets by address, or by network like `192.0.2.0/24`. Packets from elsewhere are dropped.
        max_conversations: Past this many unfinished ones, new ones get no answer. It also bounds the duplicate cache,
            and the calls of `on_accounting` that are under way.
        timeout: Seconds after which a silent conversation is forgotten, and a slow source or hook is given up.
        on_result: Called with each outcome, and the client's address.
        authorize: Called with the `Applicant`, the Access-Request and the client's address, once a device has
            authenticated itself and the EAP server's own `authorize` has admitted it. It returns a `Refusal`, or
            attributes for the Access-Accept, or None to add none. It may be `async`. If it raises, the device is
            refused.
        on_accounting: Called with each `AccountingRecord`, and the client's address. It may be `async`. The client gets
            its answer when the call returns, and none if it raises. Without it, Accounting-Requests are dropped.

    Raises:
        UsageError: A client, a secret or a limit is not valid.
    """

    def __init__(
        self,
        server: Server | AsyncServer,
        clients: Mapping[str, str | bytes],
        *,
        max_conversations: int = 100_000,
        timeout: float = 60.0,
        on_result: OnResult | None = None,
        authorize: Authorize | None = None,
        on_accounting: OnAccounting | None = None,
    ) -> None:
        self._recorder = None if on_accounting is None else _Recorder(on_accounting, max_conversations, timeout)
        table = {
            network: PlainClient(SharedSecret(secret), server, on_result, authorize, self._recorder)
            for network, secret in clients.items()
        }
        self._listener = Listener(ClientTable(table.items()).find, max_conversations, timeout)

    async def listen(self, host: str = "127.0.0.1", port: int = 1812, *, accounting: bool = False) -> tuple[str, int]:
        """Start to serve on one more address. Every address takes both authentication and accounting.

        Args:
            host: The local address.
            port: The UDP port. 0 picks a free one. The usual port for accounting is 1813.
            accounting: Whether to answer Status-Server as an accounting server does (RFC 5997 3).

        Returns:
            The address and the port.

        Raises:
            UsageError: The address cannot be bound, or `accounting` is set on a server without `on_accounting`.
        """
        if accounting and self._recorder is None:
            raise UsageError("a port for accounting needs on_accounting")
        return await self._listener.listen(host, port, accounting=accounting)

    async def close(self) -> None:
        """Stop listening, and abandon what is under way."""
        await self._listener.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


@define
class _Recorder:
    """Passes accounting records to the program, within a limit on their number and on their time."""

    on_accounting: OnAccounting
    room: int
    timeout: float

    async def take(self, record: AccountingRecord, host: str) -> None:
        if not self.room:
            raise Overloaded("too many calls of on_accounting are under way", Reason.UNEXPECTED)
        self.room -= 1
        try:
            async with asyncio.timeout(self.timeout) as limit:
                await settled(self.on_accounting(record, host))
        except Exception as error:
            why = "on_accounting did not return in time" if limit.expired() else _logged("on_accounting", error)
            raise ProtocolError(why, Reason.UNEXPECTED) from None
        finally:
            self.room += 1


@define
class PlainClient:
    secret: SharedSecret
    server: Server | AsyncServer
    on_result: OnResult | None = None
    authorize: Authorize | None = None
    recorder: _Recorder | None = None
    name: Hashable = None

    def open(self) -> RadiusAttempt:
        if self.authorize is None:
            return _PlainAttempt(unwrap(self.server.conversation()), self.on_result)
        return _DecidedAttempt(self.server, self.authorize, self.on_result)

    async def account(self, request: RadiusPacket, source: Source) -> None:
        if self.recorder is None:
            raise ProtocolError("accounting is not served here", Reason.UNEXPECTED)
        await self.recorder.take(read_record(request), source[0])


class _PlainAttempt(RadiusAttempt):
    def __init__(self, conversation: Conversation, on_result: OnResult | None) -> None:
        self.conversation, self._on_result = conversation, on_result

    def ended(self, outcome: Success | Failure) -> None:
        if self._on_result is not None:
            self._on_result(outcome, self.host)


class _DecidedAttempt(_PlainAttempt):
    """An attempt on which the program decides. That happens inside EAP, so that a refusal is a protected one."""

    def __init__(self, server: Server | AsyncServer, authorize: Authorize, on_result: OnResult | None) -> None:
        self._own_check, self._authorize = own_check(server), authorize
        self._granted: list[Pair] = []
        check: Any = self._check  # Unlike its public face, the conversation of a plain `Server` can wait as well.
        super().__init__(unwrap(server.conversation(authorize=check)), on_result)

    def granted(self) -> list[Pair]:
        return self._granted

    def ended(self, outcome: Success | Failure) -> None:
        del self.conversation  # It refers back to this object, so both would wait for the garbage collector.
        super().ended(outcome)

    def abandoned(self) -> None:
        del self.conversation

    def _check(self, applicant: Applicant) -> Awaitable[Refusal | None] | Refusal | None:
        verdict: Any = None if self._own_check is None else self._own_check(applicant)

        def go_on(own: Any) -> Any:
            """A mobility protocol admits the peer only if the hook agrees."""
            if own is not None and not isinstance(own, MobilityProtocol):
                return own
            hooked: Any = self._decide(applicant)
            return then(hooked, lambda refusal: refusal or own)

        return then(verdict, go_on)

    async def _decide(self, applicant: Applicant) -> Refusal | None:
        assert self.asked is not None
        try:
            decision: Decision = await settled(self._authorize(applicant, self.asked[0], self.host))
            if decision is None or isinstance(decision, Refusal):
                return decision
            self._granted = checked_grant(decision)
        except Exception as error:
            return Refusal(Reason.UNEXPECTED, _logged("authorize", error))
        return None


def _logged(hook: str, error: Exception) -> str:
    """Log a hook's failure, and return a message about it. A foreign exception's text may hold a secret."""
    _log.error("%s failed", hook, exc_info=error)
    return f"{hook} failed: {error if isinstance(error, UsageError) else type(error).__name__}"

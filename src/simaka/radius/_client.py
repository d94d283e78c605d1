"""The RADIUS clients over UDP: one that blocks, and one for asyncio. Both drive an `Exchange`."""

import asyncio
import math
import os
from collections.abc import Iterable
from functools import partial
from typing import Self

from simaka._base import Supplicant, Tap, UnreachableError, UsageError, integer
from simaka.radius._exchange import Exchange, RadiusResult
from simaka.radius._multiplexer import IDENTIFIERS, Multiplexer
from simaka.radius._packet import Pair, RadiusAttribute
from simaka.radius._secret import SharedSecret
from simaka.radius._udp import UdpLink

MAX_IN_FLIGHT = 65_536
_NAS_NAMES = frozenset(
    (RadiusAttribute.NAS_IDENTIFIER, RadiusAttribute.NAS_IP_ADDRESS, RadiusAttribute.NAS_IPV6_ADDRESS)
)
_OUR_NAME = RadiusAttribute.NAS_IDENTIFIER, b"simaka"


class RadiusClient:
    """Plays the access point between a peer and a RADIUS server.

    Args:
        host: The server's name or address.
        port: The server's UDP port.
        secret: The secret that is shared with the server.
        timeout: For how many seconds each request is retransmitted.
        attributes: Pairs of a type and bytes, which go into every request.
        tap: Called with each datagram, its source and its destination.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        host: str,
        port: int = 1812,
        *,
        secret: str | bytes,
        timeout: float = 10.0,
        attributes: Iterable[Pair] = (),
        tap: Tap | None = None,
    ) -> None:
        self._timeout, self._tap = _checked_timeout(timeout), tap
        self._address = host, integer("port", port, 1, 0xFFFF)
        self._secret = SharedSecret(secret)
        self._attributes = list(attributes)

    def authenticate(self, conversation: Supplicant, *, attributes: Iterable[Pair] = ()) -> RadiusResult:
        """Run a new conversation to its end.

        Args:
            conversation: What `Peer.conversation` returns.
            attributes: Further attributes for the requests of this conversation, such as its Calling-Station-Id.

        Returns:
            The outcome, and the server's last packet.

        Raises:
            UnreachableError: The server does not answer.
        """
        exchange = Exchange(conversation, self._secret, _with_name([*self._attributes, *attributes]), os.urandom)
        try:
            with UdpLink(*self._address, self._tap) as link:
                while (result := link.ask(exchange.request, exchange.receive, self._timeout)) is None:
                    pass
        except UnreachableError:
            if conversation.failure is None:
                raise
            return RadiusResult(conversation.failure, None)
        return result


class AsyncRadiusClient:
    """`RadiusClient` for asyncio. It holds many authentications at once. Use `async with`, or call `close`.

    Args:
        host: The server's name or address.
        port: The server's UDP port.
        secret: The secret that is shared with the server.
        timeout: For how many seconds each request is retransmitted.
        attributes: Pairs of a type and bytes, which go into every request.
        tap: Called with each datagram, its source and its destination.
        max_in_flight: How many authentications run at once, up to 65,536. Further ones wait for their turn. RADIUS has
            256 identifiers, so the client opens one socket for each 256.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        host: str,
        port: int = 1812,
        *,
        secret: str | bytes,
        timeout: float = 10.0,
        attributes: Iterable[Pair] = (),
        tap: Tap | None = None,
        max_in_flight: int = 256,
    ) -> None:
        self._timeout, self._tap = _checked_timeout(timeout), tap
        self._address = host, integer("port", port, 1, 0xFFFF)
        self._secret = SharedSecret(secret)
        self._attributes = list(attributes)
        self._turns = asyncio.Semaphore(integer("max_in_flight", max_in_flight, 1, MAX_IN_FLIGHT))
        self._sockets: list[Multiplexer] = []
        self._sockets_needed = math.ceil(max_in_flight / IDENTIFIERS)
        self._opening: asyncio.Task[str | None] | None = None
        self._closed = False

    async def authenticate(self, conversation: Supplicant, *, attributes: Iterable[Pair] = ()) -> RadiusResult:
        """Run a new conversation to its end. If the call is cancelled, nothing more is sent for it.

        Args:
            conversation: What `Peer.conversation` returns. Its card is called in the event loop.
            attributes: Further attributes for the requests of this conversation, such as its Calling-Station-Id.

        Returns:
            The outcome, and the server's last packet.

        Raises:
            UnreachableError: The server does not answer.
            UsageError: The client is closed, or is closed before the conversation ends.
        """
        named = _with_name([*self._attributes, *attributes])
        await self._turns.acquire()
        try:
            if len(self._sockets) < self._sockets_needed and not self._closed:
                await self._open()
            if self._closed:
                raise _closed_error()
        except BaseException:
            self._turns.release()
            raise
        link = next(each for each in self._sockets if each.has_room)
        try:  # From here on, the socket gives the turn back.
            return await link.start(partial(Exchange, conversation, self._secret, named, os.urandom))
        except UnreachableError:
            if conversation.failure is None:
                raise
            return RadiusResult(conversation.failure, None)

    async def close(self) -> None:
        """Close the sockets. Calls of `authenticate` that have not ended raise `UsageError`."""
        self._closed = True
        if self._opening is not None and self._opening.cancel():
            await asyncio.wait([self._opening])
        sockets, self._sockets = self._sockets, []
        for link in sockets:
            link.abort(_closed_error)
        for link in sockets:
            await link.wait_closed()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _open(self) -> None:
        """Open the sockets. All who need them share one attempt, and so go on in the order in which they came."""
        if self._opening is None or self._opening.done():
            self._opening = asyncio.create_task(self._try_to_open())
        attempt = self._opening
        await asyncio.wait([attempt])
        if not self._closed and (problem := attempt.result()) is not None:
            raise UnreachableError(problem)

    async def _try_to_open(self) -> str | None:
        """Return what went wrong, or None."""
        try:
            while len(self._sockets) < self._sockets_needed:
                opened = await Multiplexer.open(*self._address, self._timeout, self._tap, self._turns.release)
                self._sockets.append(opened)
        except UnreachableError as error:
            return str(error)
        return None


def _checked_timeout(timeout: float) -> float:
    if not 0 < timeout <= 3600:
        raise UsageError("timeout must be more than 0 seconds, and at most 3600")
    return timeout


def _with_name(attributes: list[Pair]) -> list[Pair]:
    """Add a NAS-Identifier, unless the attributes name the access point already (RFC 3579 3)."""
    if any(type_ in _NAS_NAMES for type_, _ in attributes):
        return attributes
    return [*attributes, _OUR_NAME]


def _closed_error() -> UsageError:
    return UsageError("the client is closed")

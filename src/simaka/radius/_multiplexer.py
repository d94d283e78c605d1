"""Many exchanges on one UDP socket, told apart by their identifiers (RFC 5080 2.2).

An exchange stays on its socket, because a load balancer picks the server by the source port. It is driven from the
socket's and the timer's callbacks, so its caller wakes only once, for the result.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Self

from simaka._base import ProtocolError, Tap, UnreachableError, endpoint
from simaka._net import cause
from simaka.radius._exchange import Exchange, NextIdentifier, RadiusResult
from simaka.radius._packet import MAX_PACKET
from simaka.radius._port import MAX_EACH_TURN, RECEIVE_BUFFER
from simaka.radius._udp import SILENCE_HINT, waits

IDENTIFIERS = 256


class Flight:
    """One exchange under way. It holds one identifier from its start to its end."""

    __slots__ = ("exchange", "hint", "identifier", "result", "timer", "waits")

    exchange: Exchange
    waits: Iterator[float]

    def __init__(self, identifier: int, result: asyncio.Future[RadiusResult]) -> None:
        self.identifier, self.result = identifier, result
        self.timer: asyncio.TimerHandle | None = None
        self.hint: str | None = None
        """Why the last reply to the current request was dropped."""


class Multiplexer(asyncio.DatagramProtocol):
    """A connected socket, and up to 256 exchanges on it. `on_end` is called whenever one gives its identifier back."""

    _transport: asyncio.DatagramTransport

    def __init__(
        self, link: socket.socket, name: str, timeout: float, tap: Tap | None, on_end: Callable[[], None]
    ) -> None:
        self._link, self._name, self._timeout, self._tap, self._on_end = link, name, timeout, tap, on_end
        self._ends = link.getsockname()[:2], link.getpeername()[:2]
        self._loop = asyncio.get_running_loop()
        self._free = deque(range(IDENTIFIERS))
        self._flights: dict[int, Flight] = {}
        self._socket_error: str | None = None
        self._gone = asyncio.Event()

    @classmethod
    async def open(cls, host: str, port: int, timeout: float, tap: Tap | None, on_end: Callable[[], None]) -> Self:
        """Open a socket to the server, or raise `UnreachableError`."""
        loop, name = asyncio.get_running_loop(), endpoint(host, port)
        try:
            family, kind, protocol, _, address = (await loop.getaddrinfo(host, port, type=socket.SOCK_DGRAM))[0]
            link = socket.socket(family, kind, protocol)
            try:
                link.setblocking(False)
                with suppress(OSError):
                    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
                link.connect(address)
                opened = cls(link, name, timeout, tap, on_end)
            except OSError:
                link.close()
                raise
            opened._transport, _ = await loop.create_datagram_endpoint(lambda: opened, sock=link)
        except (OSError, UnicodeError) as error:
            raise UnreachableError(f"cannot reach {name}: {cause(error)}") from None
        return opened

    @property
    def has_room(self) -> bool:
        """Whether an identifier is free."""
        return bool(self._free)

    def start(self, make_exchange: Callable[[NextIdentifier], Exchange]) -> asyncio.Future[RadiusResult]:
        """Start an exchange, and return its future result. Cancelling that stops all sending for it."""
        flight = Flight(self._free.popleft(), self._loop.create_future())
        self._flights[flight.identifier] = flight
        try:
            flight.exchange = make_exchange(lambda: self._renumber(flight))
        except Exception as error:
            self._end(flight, error)
        else:
            self._ask(flight)
        return flight.result

    def abort(self, make_error: Callable[[], Exception]) -> None:
        """End every exchange with an error, and begin to close the socket."""
        for flight in list(self._flights.values()):
            self._end(flight, make_error())
        self._transport.abort()

    async def wait_closed(self) -> None:
        """Wait until the socket is closed."""
        await self._gone.wait()

    def connection_lost(self, exc: Exception | None) -> None:
        """Take note that the socket is closed."""
        self._gone.set()

    def error_received(self, exc: Exception) -> None:
        """Keep the error for a later message. It does not say which request it is about, so it ends none."""
        self._socket_error = cause(exc)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        """Take a reply, and those that wait behind it, because asyncio reads only one in each turn of its loop."""
        self._socket_error = None
        self._on_reply(data)
        for _ in range(min(MAX_EACH_TURN, len(self._flights)) - 1):
            try:
                data = self._link.recv(MAX_PACKET)
            except BlockingIOError:
                return
            except OSError as error:
                self.error_received(error)
                return
            self._on_reply(data)

    def _on_reply(self, datagram: bytes) -> None:
        flight = self._flights.get(datagram[1]) if len(datagram) > 1 else None
        if self._tap:
            try:
                self._tap(datagram, *self._ends[::-1])
            except Exception as error:
                if flight is None:
                    raise
                self._end(flight, error)
                return
        if flight is None:
            return
        try:
            if flight.result.cancelled():
                flight.exchange.verified(datagram)
                self._end(flight, None)
            elif (result := flight.exchange.receive(datagram)) is not None:
                self._end(flight, result)
            else:
                self._ask(flight)
        except ProtocolError as error:  # A bad reply does not cancel the wait for a good one.
            flight.hint = f"we dropped a reply, because {error}"
        except Exception as error:  # The card has failed, which concerns this caller alone.
            self._end(flight, error)

    def _renumber(self, flight: Flight) -> int:
        """Swap an exchange's identifier for the one that has been free the longest (RFC 5080 2.2.2)."""
        del self._flights[flight.identifier]
        self._free.append(flight.identifier)
        flight.identifier = self._free.popleft()
        self._flights[flight.identifier] = flight
        return flight.identifier

    def _ask(self, flight: Flight) -> None:
        if flight.timer is not None:
            flight.timer.cancel()
        flight.waits, flight.hint = waits(self._timeout), None
        self._transmit(flight)

    def _transmit(self, flight: Flight) -> None:
        wait = next(flight.waits, None)
        if wait is None:
            hint = flight.hint or self._socket_error or SILENCE_HINT
            self._end(flight, UnreachableError(f"no answer from {self._name} in {self._timeout:g} s: {hint}"))
            return
        flight.timer = self._loop.call_later(wait, self._transmit, flight)
        if flight.result.cancelled():  # Its identifier stays taken until the reply or the time-out (2.2.2).
            return
        self._transport.sendto(flight.exchange.request)
        if self._tap:
            try:
                self._tap(flight.exchange.request, *self._ends)
            except Exception as error:
                self._end(flight, error)

    def _end(self, flight: Flight, outcome: RadiusResult | Exception | None) -> None:
        if flight.timer is not None:
            flight.timer.cancel()
        del self._flights[flight.identifier]
        self._free.append(flight.identifier)
        self._on_end()
        if outcome is not None and not flight.result.cancelled():
            if isinstance(outcome, Exception):
                flight.result.set_exception(outcome)
            else:
                flight.result.set_result(outcome)
        with suppress(AttributeError):  # The two refer to each other, which would keep the keys until a collection.
            del flight.exchange

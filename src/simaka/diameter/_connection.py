"""A `Link` on an asyncio transport, with the requests that await their answers on it."""

import asyncio
import os
import ssl
import time
from collections.abc import Iterable
from typing import Any, Protocol

from attrs import field, frozen

from simaka._base import Tap, UsageError
from simaka._net import peer_names
from simaka.diameter._codes import Application
from simaka.diameter._link import Identity, Link
from simaka.diameter._message import Message, build

_TICK_SECONDS = 0.25


@frozen(kw_only=True, cache_hash=True)
class PeerEntry:
    """A Diameter peer that we may talk to, and how the connection is made."""

    host: str | None
    """Its Origin-Host. None accepts whoever answers at `connect`."""
    network: str | None = None
    """The IP network from which it may connect to us."""
    connect: tuple[str, int] | None = None
    tls: ssl.SSLContext | None = field(default=None, eq=bool)
    """The context with which we connect. If it is set, the peer cannot connect to us without TLS either.

    Two entries that differ only in their contexts are equal, so a peer stays connected when a certificate is renewed.
    """
    sctp: bool = False
    """Whether we connect over SCTP."""

    def __attrs_post_init__(self) -> None:
        if self.sctp and self.tls:
            raise UsageError("TLS over SCTP is not supported: use TLS over TCP, or SCTP inside IPsec")


class Owner(Protocol):
    local: Identity
    watchdog: float
    write_limit: int | None
    tap: Tap | None

    def admit(self, connection: "Connection", host: str) -> PeerEntry: ...

    def on_open(self, connection: "Connection") -> None: ...

    def on_request(self, connection: "Connection", request: Message) -> None: ...

    def on_close(self, connection: "Connection") -> None: ...


class Connection(asyncio.Protocol):
    def __init__(self, owner: Owner, peer: PeerEntry | None = None) -> None:
        """`peer` is given if we connect."""
        self.peer, self._owner = peer, owner
        self.gone = asyncio.Event()
        self._waiting: dict[int, tuple[int, asyncio.Future[Message]]] = {}

    @property
    def is_relay(self) -> bool:
        return self.link.remote is not None and Application.RELAY in self.link.remote.applications

    def leads_to(self, host: str) -> bool:
        return self.link.remote is not None and self.link.remote.host.lower() == host.lower()

    def connection_made(self, transport: Any) -> None:
        owner, self._transport = self._owner, transport
        if owner.write_limit is not None:
            transport.set_write_buffer_limits(owner.write_limit)
        # A connection that was reset at once has no addresses any more.
        ours, theirs = (transport.get_extra_info(name) or ("0.0.0.0", 0) for name in ("sockname", "peername"))
        self._ends = ours[:2], theirs[:2]
        self.address: str = self._ends[1][0]
        secure = transport.get_extra_info("ssl_object") is not None
        self.certificate_names = peer_names(transport.get_extra_info("peercert")) if secure else None
        self.link = Link(owner.local, self._ends[0][0], self._admit, owner.watchdog, time.monotonic(), os.urandom)
        if self.peer is not None:
            self.link.open()
        self._tick()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self.link.closed = self.link.closed or "the connection was closed"
        self.gone.set()
        for _, answer in self._waiting.values():
            if not answer.done():
                answer.set_exception(ConnectionError(self.link.closed))
        self._owner.on_close(self)

    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        if self._owner.tap:
            self._owner.tap(data, *self._ends[::-1])
        was_open = self.link.remote is not None
        messages = self.link.receive(data, time.monotonic())
        self._flush()
        if self.link.remote is not None and not was_open:
            self._owner.on_open(self)
        for message in messages:
            if message.is_request:
                self._owner.on_request(self, message)
            elif (
                (asked := self._waiting.get(message.hop_by_hop)) and asked[0] == message.command and not asked[1].done()
            ):
                asked[1].set_result(message)

    async def ask(self, flags: int, command: int, application: int, end_to_end: int, avps: Iterable[bytes]) -> Message:
        """Raises `ConnectionError` if the connection ends first."""
        number, answer = self.link.next_number(), asyncio.get_running_loop().create_future()
        self._waiting[number] = command, answer
        try:
            self.send(build(flags, command, application, number, end_to_end, avps))
            message: Message = await answer
            return message
        finally:
            del self._waiting[number]

    def send(self, data: bytes) -> None:
        if data and not self._transport.is_closing():
            self._transport.write(data)
            if self._owner.tap:
                self._owner.tap(data, *self._ends)

    def disconnect(self) -> None:
        self.link.disconnect()
        self._flush()

    def abort(self) -> None:
        self._transport.abort()

    def _admit(self, host: str) -> None:
        self.peer = self._owner.admit(self, host)

    def _tick(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(_TICK_SECONDS, self._tick)
        if self.link.closed is not None:  # The other side has had one tick in which to read our last message.
            return self.abort()
        self.link.tick(time.monotonic())
        return self._flush()

    def _flush(self) -> None:
        for message in self.link.take_output():
            self.send(message)
        if self.link.closed is not None:
            self._transport.close()

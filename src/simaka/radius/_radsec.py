"""RADIUS over TLS (RFC 6614, with the framing and errors of RFC 6613)."""

import asyncio
import ssl
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from simaka._base import ProtocolError, UnreachableError, printable
from simaka._net import Acceptor, peer_names
from simaka.radius._disconnect import ANSWERS, Disconnection
from simaka.radius._listener import Listener
from simaka.radius._packet import HEADER_SIZE, MAX_PACKET, Pair, RadiusPacket
from simaka.radius._responder import Client
from simaka.radius._secret import SharedSecret

RADSEC_SECRET = SharedSecret("radsec")  # 2.3
MAX_CONNECTIONS_EACH = 256
"""How many connections one client may have."""
_SHARE_SECONDS = 2.0
"""How long a Disconnect-Request waits on one connection while there is another to try."""


class RadsecListener:
    """Feeds a `Listener` from TLS connections."""

    def __init__(self, listener: Listener, crashes: Counter[str]) -> None:
        self.listener = listener
        self.clients: Mapping[str, Client] = {}
        self.connections: defaultdict[str, list[RadsecConnection]] = defaultdict(list)
        self._acceptor = Acceptor(
            lambda: RadsecConnection(self), lambda host, why: self.refuse(host, "handshake", why), crashes
        )

    def configure(self, context: ssl.SSLContext | None, clients: Mapping[str, Client]) -> None:
        """Set the clients by a name in their certificates. Those that are no longer among them are disconnected."""
        self._acceptor.context, self.clients = context, clients
        for name in self.connections.keys() - clients.keys():
            for connection in self.connections[name]:
                connection.transport.abort()

    async def listen(self, host: str, port: int) -> tuple[str, int]:
        self.listener.start()
        return await self._acceptor.listen(host, port, secure=True)

    async def close(self) -> None:
        await self._acceptor.close()
        self.configure(None, {})

    def refuse(self, host: str, kind: str, why: str) -> None:
        self.listener.drop(host, kind, why, "a RadSec connection")

    async def disconnect(self, name: str, host: str, attributes: Sequence[Pair], timeout: float) -> None:
        """Have a client end a session that came from `host`. Raises `SimakaError` unless the session is gone.

        A client that has reconnected may leave a dead connection behind, so the one that was heard last is asked first.
        """
        connections = sorted(self.connections[name], key=lambda each: (each.address[0] != host, -each.heard))
        unknown, deadline = False, time.monotonic() + timeout
        for connection in connections:
            if (left := deadline - time.monotonic()) <= 0:
                break
            with suppress(UnreachableError):
                if await connection.disconnect(
                    attributes, left if connection is connections[-1] else min(left, _SHARE_SECONDS)
                ):
                    return
                if connection.address[0] == host:
                    return
                unknown = True
        if unknown:
            raise UnreachableError("its host does not answer, and another with that certificate does not know it")
        raise UnreachableError("the Disconnect-Request got no answer on any connection")


class RadsecConnection(asyncio.Protocol):
    def __init__(self, owner: RadsecListener) -> None:
        self._owner = owner
        self._name: str | None = None
        self._buffer = b""
        self._disconnections: dict[int, Disconnection] = {}
        self.heard = time.monotonic()

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport
        # A connection that was reset at once has no addresses any more.
        self.address, ours = (transport.get_extra_info(name) or ("", 0) for name in ("peername", "sockname"))
        self.local: str = ours[0]
        names = peer_names(transport.get_extra_info("peercert"))
        name = next((name for name in names if name in self._owner.clients), None)
        if name is None:
            return self._refuse("unknown-client", f"no client has the certificate name {printable(', '.join(names))}")
        if len(self._owner.connections[name]) >= MAX_CONNECTIONS_EACH:
            return self._refuse("overload", f"it has {MAX_CONNECTIONS_EACH} connections already")
        self._name = name
        return self._owner.connections[name].append(self)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._name is not None:
            self._owner.connections[self._name].remove(self)

    def pause_writing(self) -> None:
        self.transport.pause_reading()  # A client that does not read gets no more answers to pile up.

    def resume_writing(self) -> None:
        self.transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        data, start, self.heard = self._buffer + data, 0, time.monotonic()
        try:
            while self._name is not None and self._name in self._owner.clients and len(data) - start >= 4:
                size = int.from_bytes(data[start + 2 : start + 4])
                if not HEADER_SIZE <= size <= MAX_PACKET:
                    raise ProtocolError(f"a RADIUS packet cannot be {size} bytes long")
                if len(data) - start < size:
                    break
                self._receive(RadiusPacket(data[start : start + size]), self._owner.clients[self._name])
                start += size
        except ProtocolError as error:  # RFC 6613 2.6.4
            self._refuse(error.reason, str(error))
        self._buffer = data[start:]

    async def disconnect(self, attributes: Iterable[Pair], timeout: float) -> bool:
        identifier = next((number for number in range(256) if number not in self._disconnections), None)
        if identifier is None:
            raise UnreachableError("256 Disconnect-Requests await their answers")
        disconnection = self._disconnections[identifier] = Disconnection(RADSEC_SECRET, identifier, attributes)
        try:
            return await disconnection.run(self.send, [timeout])
        finally:
            del self._disconnections[identifier]

    def _receive(self, packet: RadiusPacket, client: Client) -> None:
        if packet.code not in ANSWERS:
            self._owner.listener.serve(packet, client, self.address, self, False)
        elif packet.identifier in self._disconnections:
            self._disconnections[packet.identifier].datagram_received(bytes(packet))

    def send(self, data: bytes, address: Any = None) -> None:
        if not self.transport.is_closing():
            self.transport.write(data)

    def _refuse(self, kind: str, why: str) -> None:
        self._owner.refuse(self.address[0], kind, why)
        self.transport.abort()

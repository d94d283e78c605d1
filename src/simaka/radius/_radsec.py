"""RADIUS over TLS (RFC 6614, with the framing and errors of RFC 6613)."""

import asyncio
import socket
import ssl
from collections.abc import Iterable, Mapping
from typing import Any

from simaka._base import ProtocolError, UnreachableError, printable
from simaka._net import HANDSHAKE_SECONDS, listening, peer_names
from simaka.radius._disconnect import ANSWERS, Disconnection
from simaka.radius._listener import Listener
from simaka.radius._packet import HEADER_SIZE, MAX_PACKET, Pair, RadiusPacket
from simaka.radius._responder import Client
from simaka.radius._secret import SharedSecret

RADSEC_SECRET = SharedSecret("radsec")  # 2.3
MAX_CONNECTIONS_EACH = 256
"""For one client."""


class RadsecListener:
    """Feeds a `Listener`. `clients` are by a name in their certificate."""

    def __init__(self, listener: Listener, context: ssl.SSLContext, clients: Mapping[str, Client]) -> None:
        self.listener, self.clients = listener, clients
        self.connections: dict[str, list[RadsecConnection]] = {name: [] for name in clients}
        self._context = context
        self._servers: list[asyncio.Server] = []

    async def listen(self, host: str, port: int) -> tuple[str, int]:
        with listening(host, port):
            server = await asyncio.get_running_loop().create_server(
                lambda: RadsecConnection(self), host, port, ssl=self._context, ssl_handshake_timeout=HANDSHAKE_SECONDS
            )
        self._servers.append(server)
        self.listener.start()
        host, port = server.sockets[0].getsockname()[:2]
        return host, port

    def close(self) -> None:
        for server in self._servers:
            server.close()
        for connections in self.connections.values():
            for connection in connections:
                connection.transport.close()


class RadsecConnection(asyncio.Protocol):
    def __init__(self, owner: RadsecListener) -> None:
        self._owner = owner
        self._name: str | None = None
        self._buffer = b""
        self._disconnections: dict[int, Disconnection] = {}

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport
        self.address = transport.get_extra_info("peername")
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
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
        data, start = self._buffer + data, 0
        try:
            while self._name is not None and len(data) - start >= 4:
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
            return await disconnection.run(self._send, [timeout])
        finally:
            del self._disconnections[identifier]

    def _receive(self, packet: RadiusPacket, client: Client) -> None:
        if packet.code not in ANSWERS:
            self._owner.listener.serve(packet, client, self.address, self._send, False)
        elif packet.identifier in self._disconnections:
            self._disconnections[packet.identifier].datagram_received(bytes(packet))

    def _send(self, packet: bytes, _address: object = None) -> None:
        if not self.transport.is_closing():
            self.transport.write(packet)

    def _refuse(self, kind: str, why: str) -> None:
        self._owner.listener.drop(self.address[0], kind, why)
        self.transport.abort()

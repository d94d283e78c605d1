"""A server's UDP socket. It reads many packets for each turn of the event loop, where asyncio's transport reads one."""

import asyncio
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, Protocol, Self

from simaka.radius._packet import MAX_PACKET

MAX_EACH_TURN = 64
RECEIVE_BUFFER = 256 * MAX_PACKET
"""The default does not hold a burst of 256 packets, which is what one client may have outstanding."""
_IP_PKTINFO = {"linux": 8, "darwin": 26}.get(sys.platform)  # Python names it only from 3.12 on.
_ANCILLARY_SIZE = 64


class Channel(Protocol):
    """The way by which a request came, and by which its reply leaves."""

    local: str
    """Our address that the client talks to."""

    def send(self, data: bytes, address: Any) -> None: ...


Handler = Callable[[bytes, Any, Channel], None]


class Port(asyncio.DatagramProtocol):
    def __init__(self, link: socket.socket, handle: Handler) -> None:
        self._link, self._handle, self._loop = link, handle, asyncio.get_running_loop()
        self._transport: asyncio.DatagramTransport | None = None
        self.address: tuple[str, int] = link.getsockname()[:2]
        self.local = self.address[0]
        self._channel_for = lru_cache(maxsize=1024)(partial(_OneAddress, link))

    @classmethod
    async def open(cls, host: str, number: int, handle: Handler) -> Self:
        loop = asyncio.get_running_loop()
        family, kind, _, _, address = (await loop.getaddrinfo(host, number, type=socket.SOCK_DGRAM))[0]
        link = socket.socket(family, kind)
        try:
            link.setblocking(False)
            by_address = address[0] in ("0.0.0.0", "::") and _IP_PKTINFO is not None
            if by_address and family == socket.AF_INET6:
                link.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
            elif by_address and _IP_PKTINFO:
                link.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
            with suppress(OSError):
                if link.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < RECEIVE_BUFFER:
                    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
            link.bind(address)
            port = cls(link, handle)
            try:
                loop.add_reader(link, port._drain_wildcard if by_address else port._drain)
            except NotImplementedError:  # The loop of Windows
                port._transport, _ = await loop.create_datagram_endpoint(lambda: port, sock=link)
        except BaseException:
            link.close()
            raise
        return port

    def close(self) -> None:
        if self._transport is not None:
            return self._transport.close()
        self._loop.remove_reader(self._link)
        return self._link.close()

    def send(self, data: bytes, address: Any) -> None:
        try:
            self._link.sendto(data, address)
        except OSError:  # It is as good as lost: the client asks again, and gets the cached reply.
            return

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._handle(data, addr, self)

    def _drain(self) -> None:
        receive, handle = self._link.recvfrom, self._handle
        for _ in range(MAX_EACH_TURN):
            try:
                data, address = receive(MAX_PACKET)
            except OSError:
                return
            handle(data, address, self)

    def _drain_wildcard(self) -> None:
        for _ in range(MAX_EACH_TURN):
            try:
                data, ancillary, _, address = self._link.recvmsg(MAX_PACKET, _ANCILLARY_SIZE)
            except OSError:
                return
            self._handle(data, address, self._channel_for(*ancillary[0]) if ancillary else self)


class _OneAddress:
    """One of the addresses of a socket that listens on all. A client drops a reply that comes from another."""

    def __init__(self, link: socket.socket, level: int, kind: int, info: bytes) -> None:
        self._link = link
        # The interface is left out, so that the reply follows the routing table.
        if level == socket.IPPROTO_IPV6:
            self.local, info = socket.inet_ntop(socket.AF_INET6, info[:16]), info[:16] + bytes(4)
        else:
            ours = info[4:8] if any(info[4:8]) else info[8:12]
            self.local, info = socket.inet_ntoa(ours), bytes(4) + ours + bytes(4)
        self._ancillary = [(level, kind, info)]

    def send(self, data: bytes, address: Any) -> None:
        with suppress(OSError):
            self._link.sendmsg([data], self._ancillary, 0, address)

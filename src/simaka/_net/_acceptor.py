"""Listening for connections. Unlike asyncio's server, this reports failed handshakes and can change its certificate."""

import asyncio
import os
import socket
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from simaka._net._sctp import SctpTransport, require_sctp, sctp_socket
from simaka._net._serving import Tasks, cause, listening
from simaka._net._tls import HANDSHAKE_SECONDS

MAX_HANDSHAKES = 512
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}


class Acceptor:
    """Accepts connections for one kind of protocol object.

    Args:
        factory: Makes the protocol object of a connection.
        on_failure: Is given the address of each connection that could not be set up, and the cause.
        crashes: Counts the background tasks that failed.
    """

    def __init__(
        self, factory: Callable[[], asyncio.Protocol], on_failure: Callable[[str, str], None], crashes: Counter[str]
    ) -> None:
        self.context: ssl.SSLContext | None = None
        """The context for each new connection to a secure address."""
        self._factory, self._on_failure = factory, on_failure
        self._sockets: list[socket.socket] = []
        self._loops, self._handshakes = Tasks(crashes), Tasks(crashes)

    async def listen(self, host: str, port: int, *, secure: bool) -> tuple[str, int]:
        """Listen with TCP on every address of `host`, and return the first."""
        return await self._listen(host, port, socket.socket, partial(self._set_up_tcp, secure))

    async def listen_sctp(self, host: str, port: int, payload_protocol: int) -> tuple[str, int]:
        async def set_up(link: socket.socket) -> None:
            SctpTransport(link, self._factory(), payload_protocol)

        require_sctp()
        return await self._listen(host, port, sctp_socket, set_up)

    async def close(self) -> None:
        await self._loops.cancel()
        await self._handshakes.cancel()
        while self._sockets:
            self._sockets.pop().close()

    async def _listen(
        self,
        host: str,
        port: int,
        make_socket: Callable[[socket.AddressFamily], socket.socket],
        set_up: Callable[[socket.socket], Awaitable[object]],
    ) -> tuple[str, int]:
        first = len(self._sockets)
        with listening(host, port):
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
            for family, _, _, _, address in dict.fromkeys(found):
                self._sockets.append(link := make_socket(family))
                link.setblocking(False)
                if os.name == "posix":  # On Windows this option would let two servers share the port.
                    link.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                if family == socket.AF_INET6:
                    link.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
                link.bind(address)
                link.listen()
                self._loops.supervise("acceptor", partial(self._accept, link, set_up))
        host, port = self._sockets[first].getsockname()[:2]
        return host, port

    async def _accept(self, listener: socket.socket, set_up: Callable[[socket.socket], Awaitable[object]]) -> None:
        while True:
            with suppress(ConnectionError):  # It was reset before we got to it.
                link, address = await asyncio.get_running_loop().sock_accept(listener)
                if len(self._handshakes) < MAX_HANDSHAKES:
                    self._handshakes.spawn(self._welcome(link, address[0], set_up))
                else:
                    link.close()
                    self._on_failure(address[0], f"{MAX_HANDSHAKES} handshakes are under way")

    async def _welcome(
        self, link: socket.socket, host: str, set_up: Callable[[socket.socket], Awaitable[object]]
    ) -> None:
        try:
            await set_up(link)
        except OSError as error:
            self._on_failure(host, f"the handshake failed: {cause(error)}")
            with suppress(OSError):
                link.close()

    async def _set_up_tcp(self, secure: bool, link: socket.socket) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():  # The system's default finds a dead connection only after two hours.
            if hasattr(socket, name):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        await asyncio.get_running_loop().connect_accepted_socket(
            self._factory,
            link,
            ssl=self.context if secure else None,
            ssl_handshake_timeout=HANDSHAKE_SECONDS if secure else None,
        )

"""SCTP (RFC 9260) through the kernel's one-to-one sockets, as an asyncio transport that keeps messages apart."""

import asyncio
import socket
import struct
import sys
from collections import deque
from contextlib import suppress
from typing import Any

from simaka._base import UsageError

_SCTP = 132
_NODELAY, _DEFAULT_SEND_PARAM = 3, 10  # As Linux numbers them
_READ_SIZE = 1 << 17
_HIGH_WATER = 64 * 1024
"""How many bytes may wait to be sent before the protocol is told to pause, unless it sets another limit."""


def require_sctp() -> None:
    """Raise `UsageError` unless this machine has SCTP."""
    if sys.platform != "linux":
        raise UsageError("simaka has SCTP only on Linux: use TCP")
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, _SCTP).close()
    except OSError as error:
        raise UsageError(f"this kernel has no SCTP ({error.strerror}): run `modprobe sctp`, or use TCP") from None


def sctp_socket(family: socket.AddressFamily) -> socket.socket:
    return socket.socket(family, socket.SOCK_STREAM, _SCTP)


async def connect_sctp(protocol: asyncio.Protocol, host: str, port: int, payload_protocol: int) -> None:
    """Connect to the first address of `host` that answers. Raises `OSError`."""
    loop = asyncio.get_running_loop()
    found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    for family, _, _, _, address in found:
        link = sctp_socket(family)
        try:
            link.setblocking(False)
            await loop.sock_connect(link, address)
            SctpTransport(link, protocol, payload_protocol)
            return
        except BaseException as error:
            link.close()
            if not isinstance(error, OSError) or address == found[-1][4]:
                raise


class SctpTransport(asyncio.Transport):
    """Each `write` is one SCTP message, on stream 0. asyncio's own transport would join writes that have to wait."""

    def __init__(self, link: socket.socket, protocol: asyncio.Protocol, payload_protocol: int) -> None:
        super().__init__({"sockname": link.getsockname(), "peername": link.getpeername()})
        link.setblocking(False)
        link.setsockopt(_SCTP, _NODELAY, 1)
        link.setsockopt(_SCTP, _DEFAULT_SEND_PARAM, struct.pack("!8xI20x", payload_protocol))  # struct sctp_sndrcvinfo
        self._link, self._protocol, self._loop = link, protocol, asyncio.get_running_loop()
        self._unsent: deque[bytes] = deque()
        self._unsent_size, self._high_water = 0, _HIGH_WATER
        self._closing = self._paused = self._gone = False
        self.resume_reading()
        protocol.connection_made(self)

    def is_closing(self) -> bool:
        return self._closing

    def pause_reading(self) -> None:
        if not self._gone:
            self._loop.remove_reader(self._link)

    def resume_reading(self) -> None:
        if not self._closing:
            self._loop.add_reader(self._link, self._read)

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        self._high_water = _HIGH_WATER if high is None else high

    def write(self, data: Any) -> None:
        self._unsent.append(bytes(data))
        self._unsent_size += len(data)
        if len(self._unsent) == 1:
            self._flush()
        elif self._unsent_size > self._high_water and not self._paused:
            self._paused = True
            self._protocol.pause_writing()

    def close(self) -> None:
        self._closing = True
        self.pause_reading()
        if not self._unsent:
            self.abort()

    def abort(self) -> None:
        if not self._gone:
            self._loop.remove_reader(self._link)
            self._loop.remove_writer(self._link)
            self._gone = self._closing = True
            self._link.close()
            self._loop.call_soon(self._protocol.connection_lost, None)

    def _read(self) -> None:
        data = b""
        with suppress(OSError):
            try:
                data = self._link.recv(_READ_SIZE)
            except BlockingIOError:
                return
        if data:
            self._protocol.data_received(data)
        else:
            self.abort()

    def _flush(self) -> None:
        try:
            while self._unsent:
                self._link.send(self._unsent[0])  # SCTP takes a message whole, or not at all.
                self._unsent_size -= len(self._unsent.popleft())
        except BlockingIOError:
            return self._loop.add_writer(self._link, self._flush)
        except OSError:
            return self.abort()
        self._loop.remove_writer(self._link)
        if self._paused:
            self._paused = False
            self._protocol.resume_writing()
        return self.abort() if self._closing else None

"""A client's socket, with retransmission (RFC 5080 2.2.1)."""

import random
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self, TypeVar

from simaka._base import ProtocolError, Tap, UnreachableError, endpoint
from simaka.radius._packet import MAX_PACKET

T = TypeVar("T")

SILENCE_HINT = "is the secret right, and is this host one of its clients?"
_FIRST_WAIT, _LONGEST_WAIT = 2.0, 16.0


class UdpLink:
    def __init__(self, host: str, port: int, tap: Tap | None = None) -> None:
        self._tap = tap
        self._name = endpoint(host, port)
        with self._reaching():
            family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, kind, protocol)
            try:
                self._socket.connect(address)
            except OSError:
                self._socket.close()
                raise
            self._ends = self._socket.getsockname()[:2], self._socket.getpeername()[:2]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def ask(self, request: bytes, accept: Callable[[bytes], T], timeout: float) -> T:
        """Send `request` until a reply comes at which `accept` does not raise `ProtocolError`."""
        hint = SILENCE_HINT
        for wait in waits(timeout):
            with self._reaching():
                self._socket.send(request)
            if self._tap:
                self._tap(request, *self._ends)
            deadline = time.monotonic() + wait
            while (reply := self._receive(deadline)) is not None:
                if self._tap:
                    self._tap(reply, *self._ends[::-1])
                try:
                    return accept(reply)
                except ProtocolError as error:  # A bad reply does not cancel the wait for a good one.
                    hint = f"we dropped a reply, because {error}"
        raise UnreachableError(f"no answer from {self._name} in {timeout:g} s: {hint}")

    def _receive(self, deadline: float) -> bytes | None:
        left = deadline - time.monotonic()
        if left <= 0:
            return None
        with self._reaching():
            self._socket.settimeout(left)
            try:
                return self._socket.recv(MAX_PACKET)
            except TimeoutError:
                return None

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError) as error:
            raise UnreachableError(f"cannot reach {self._name}: {getattr(error, 'strerror', None) or error}") from None


def waits(total: float) -> Iterator[float]:
    """How long to wait after each transmission: doubling, with jitter, `total` seconds in all."""
    wait = min(_FIRST_WAIT, total / 4)
    while total > 0:
        jittered = min(total, wait * random.uniform(0.9, 1.1))
        yield jittered
        total, wait = total - jittered, min(2 * wait, _LONGEST_WAIT)

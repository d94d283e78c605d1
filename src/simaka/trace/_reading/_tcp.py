"""Messages out of TCP segments that may be split, repeated, out of order or missing."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto

from attrs import Factory, define

from simaka._base import ExpiringTable, ProtocolError
from simaka.diameter._internal import HEADER_SIZE, framed_size
from simaka.trace._reading._frames import Address, Segment
from simaka.trace._reading._http import START_LINE, message_size
from simaka.trace._reading._radius import as_radius

MAX_STREAMS = 4096
MAX_EARLY = 32
"""Segments that wait for a missing one. After that, it is taken to be lost."""
MAX_MESSAGE = 1 << 20
_WRAP = 1 << 32
_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_HTTP2_FRAME = re.compile(rb"\0..[\0-\x09][\0-\x2d]\0...", re.DOTALL)
_UNFINISHED_LINE = re.compile(rb"[A-Z][ -~]{0,4096}\r?")
_TLS_RECORD = re.compile(rb"[\x14-\x17]\x03[\0-\x04]")


class Framing(Enum):
    DIAMETER = auto()
    TEXT = auto()
    """HTTP/1 or SIP."""
    HTTP2 = auto()
    TLS = auto()
    RADIUS = auto()


Delivery = tuple[Framing, bytes, Address, Address]


@define
class _Stream:
    expected: int
    buffer: bytearray = Factory(bytearray)
    early: dict[int, bytes] = Factory(dict)
    wanted: int = 0
    """How long the buffer must be before it is worth another look."""


class Streams:
    def __init__(self, on_loss: Callable[[], None] = lambda: None) -> None:
        self._streams: ExpiringTable[tuple[Address, Address], _Stream] = ExpiringTable(MAX_STREAMS, 1)
        self._on_loss = on_loss

    def add_next(self, data: bytes, source: Address, destination: Address) -> Iterator[Delivery]:
        """Take bytes that are known to follow the last."""
        stream = self._streams.get((source, destination), 0)
        return self.add(Segment(data, source, destination, stream.expected if stream else 0, False))

    def add(self, segment: Segment) -> Iterator[Delivery]:
        key = segment.source, segment.destination
        if segment.syn:
            self._streams.remove(key)
        stream = self._streams.get(key, 0)
        if not segment.payload or (stream is None and _framed(segment.payload) is None):
            return
        stream = stream or _Stream(segment.sequence)
        self._streams.put(key, stream, 0)
        stream.early[segment.sequence] = max(segment.payload, stream.early.get(segment.sequence, b""), key=len)
        for framing, message in self._drain(stream, MAX_EARLY):
            yield framing, message, *key

    def flush(self) -> Iterator[Delivery]:
        """At the end, yield what waited behind a segment that never came, and bodies that end with their connection."""
        for key, stream in self._streams.items():
            for framing, message in self._drain(stream, 0):
                yield framing, message, *key
            if START_LINE.match(stream.buffer):
                yield Framing.TEXT, bytes(stream.buffer), *key
                stream.buffer.clear()

    def _drain(self, stream: _Stream, patience: int) -> Iterator[tuple[Framing, bytes]]:
        def ahead(sequence: int) -> int:
            return (sequence - stream.expected + _WRAP // 2) % _WRAP - _WRAP // 2

        buffer = stream.buffer
        while stream.early:
            sequence = min(stream.early, key=ahead)
            if ahead(sequence) > 0:
                if len(stream.early) <= patience:
                    return
                stream.expected, stream.wanted = sequence, 0
                buffer.clear()
                self._on_loss()
            fresh = stream.early.pop(sequence)[-ahead(sequence) :]
            stream.expected = (stream.expected + len(fresh)) % _WRAP
            buffer += fresh
            while buffer and len(buffer) >= stream.wanted:
                framing, size = _framed(buffer) or (None, len(buffer))
                stream.wanted = size if len(buffer) < size <= MAX_MESSAGE else 0
                if size > MAX_MESSAGE:
                    buffer.clear()
                    self._on_loss()
                elif not stream.wanted:
                    if framing is not None:
                        yield framing, bytes(buffer[:size])
                    del buffer[:size]


def _framed(data: bytes | bytearray) -> tuple[Framing | None, int] | None:
    """Return what begins here and its size, or the least that it can have.

    Return None if it is nothing that we know.
    """
    if data[0] == 1 and len(data) < 8:
        return Framing.DIAMETER, 8
    if data[0] == 1 and not data[4] & 0x0F and data[1] <= 2:
        with suppress(ProtocolError):
            return Framing.DIAMETER, max(HEADER_SIZE, framed_size(data))
    if data.startswith(_PREFACE):
        return None, len(_PREFACE)
    if data.startswith(b"\r\n"):  # SIP's keep-alive
        return None, 2
    if START_LINE.match(data):
        return Framing.TEXT, message_size(data)
    if _HTTP2_FRAME.match(data):
        return Framing.HTTP2, 9 + int.from_bytes(data[:3])
    if _TLS_RECORD.match(data):
        return Framing.TLS, 5 + int.from_bytes(data[3:5])
    if data[0] in (1, 2, 3, 11) and 20 <= (size := int.from_bytes(data[2:4])) <= 4096 and as_radius(bytes(data[:size])):
        return Framing.RADIUS, size
    # Too few bytes to tell may be the start of an HTTP/2 frame, or of a line of text.
    return (None, len(data) + 1) if (len(data) < 9 and not data[0]) or _UNFINISHED_LINE.fullmatch(data) else None

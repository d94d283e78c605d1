"""Diameter messages out of TCP segments that may be split, repeated, out of order or missing."""

from collections.abc import Iterator

from attrs import Factory, define

from simaka._base import ExpiringTable, ProtocolError
from simaka.diameter._internal import HEADER_SIZE, Message, framed_size
from simaka.trace._reading._frames import Address, Segment

MAX_STREAMS = 4096
MAX_EARLY = 32
"""Segments that wait for a missing one. After that, it is taken to be lost."""

_WRAP = 1 << 32


@define
class _Stream:
    expected: int
    buffer: bytes = b""
    early: dict[int, bytes] = Factory(dict)


class Streams:
    def __init__(self) -> None:
        self._streams: ExpiringTable[tuple[Address, Address], _Stream] = ExpiringTable(MAX_STREAMS, 1)

    def add_next(self, data: bytes, source: Address, destination: Address) -> Iterator[Message]:
        """For bytes that are known to follow the last."""
        stream = self._streams.get((source, destination), 0)
        return self.add(Segment(data, source, destination, stream.expected if stream else 0, False))

    def add(self, segment: Segment) -> Iterator[Message]:
        key = segment.source, segment.destination
        if segment.syn:
            self._streams.remove(key)
        stream = self._streams.get(key, 0)
        if not segment.payload or (stream is None and not _begins_message(segment.payload)):
            return
        stream = stream or _Stream(segment.sequence)
        self._streams.put(key, stream, 0)
        stream.early[segment.sequence] = max(segment.payload, stream.early.get(segment.sequence, b""), key=len)
        yield from _drain(stream, MAX_EARLY)

    def flush(self) -> Iterator[tuple[Message, Address, Address]]:
        """At the end, what waited behind a segment that never came."""
        for key, stream in self._streams.items():
            for message in _drain(stream, 0):
                yield message, *key


def _drain(stream: _Stream, patience: int) -> Iterator[Message]:
    def ahead(sequence: int) -> int:
        return (sequence - stream.expected + _WRAP // 2) % _WRAP - _WRAP // 2

    while stream.early:
        sequence = min(stream.early, key=ahead)
        if ahead(sequence) > 0:
            if len(stream.early) <= patience:
                return
            stream.expected, stream.buffer = sequence, b""
        fresh = stream.early.pop(sequence)[-ahead(sequence) :]
        stream.expected, data = (stream.expected + len(fresh)) % _WRAP, stream.buffer + fresh
        while (sound := _begins_message(data)) and len(data) >= max(HEADER_SIZE, size := int.from_bytes(data[1:4])):
            yield Message(data[:size])
            data = data[size:]
        stream.buffer = data if sound else b""


def _begins_message(data: bytes) -> bool:
    try:
        return (len(data) < 4 and data[:1] in (b"", b"\1")) or (
            bool(framed_size(data)) and not (data[4:5] and data[4] & 0x0F)
        )
    except ProtocolError:
        return False

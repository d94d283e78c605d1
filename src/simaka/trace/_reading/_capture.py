"""The frames of a pcap or pcapng file, as a stream."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from simaka._base import ProtocolError

MAX_BLOCK = 1 << 24
MAX_INTERFACES = 4096

_PCAP = {
    b"\xd4\xc3\xb2\xa1": "<",
    b"\x4d\x3c\xb2\xa1": "<",
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xa1\xb2\x3c\x4d": ">",
}
_SECTION = b"\n\r\r\n"
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION = 9


class Frame(NamedTuple):
    link_type: int
    time: float
    data: bytes


def is_capture(head: bytes) -> bool:
    return head[:4] in _PCAP or (head[:4] == _SECTION and head[8:12] in (b"\x1a\x2b\x3c\x4d", b"\x4d\x3c\x2b\x1a"))


def read_frames(magic: bytes, file: BinaryIO) -> Iterator[Frame]:
    """`magic` is the four bytes that were read from it. Raises `ProtocolError` where it is damaged or cut short."""
    try:
        yield from _pcapng(file) if magic == _SECTION else _pcap(_PCAP[magic], file)
    except (struct.error, IndexError):
        raise ProtocolError("the capture is damaged") from None


def _pcap(order: str, file: BinaryIO) -> Iterator[Frame]:
    link_type = struct.unpack(order + "16xI", _read(file, 20))[0] & 0xFFFF
    while first := file.read(1):
        seconds, size = struct.unpack(order + "I4xI4x", first + _read(file, 15))
        yield Frame(link_type, seconds, _read(file, size))


def _pcapng(file: BinaryIO) -> Iterator[Frame]:
    kind, order, time = _SECTION, "<", 0.0
    interfaces: list[tuple[int, float]] = []
    while kind:
        head = _read(file, 12 - len(kind))
        if kind == _SECTION:
            order, interfaces = ">" if head[4] == 0x1A else "<", []
        number, size = struct.unpack(order + "II", (kind + head)[:8])
        body = (head[-4:] + _read(file, size - 12))[:-4]
        if number == _INTERFACE and len(interfaces) < MAX_INTERFACES:
            interfaces.append((struct.unpack_from(order + "H", body)[0], _resolution(order, body[8:])))
        elif number in (_PACKET, _OLD_PACKET):
            index, high, low, captured = struct.unpack_from(order + ("IIII" if number == _PACKET else "H2xIII"), body)
            time = (high << 32 | low) * interfaces[index][1]
            yield Frame(interfaces[index][0], time, body[20 : 20 + captured])
        elif number == _SIMPLE_PACKET:
            yield Frame(interfaces[0][0], time, body[4 : 4 + struct.unpack_from(order + "I", body)[0]])
        kind = file.read(4)


def _resolution(order: str, options: bytes) -> float:
    at = 0
    while at + 5 <= len(options):
        code, size = struct.unpack_from(order + "HH", options, at)
        if code == _RESOLUTION:
            return (2.0 if options[at + 4] & 0x80 else 10.0) ** -(options[at + 4] & 0x7F)
        at += 4 + size + -size % 4
    return 1e-6


def _read(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= MAX_BLOCK:
        raise ProtocolError("the capture is damaged")
    data = file.read(size)
    if len(data) < size:
        raise ProtocolError("the capture ends in the middle of a frame")
    return data

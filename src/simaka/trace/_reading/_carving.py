"""Finds the packets in a run of bytes that came from text, wherever they lie in it."""

import re
from bisect import bisect
from collections.abc import Collection, Iterator
from enum import Enum, auto
from typing import NamedTuple

from simaka.radius import RadiusPacket
from simaka.trace._reading._radius import as_radius

_METHOD = rb"[\x01\x02].[\x00-\x0f].(?:[\x17\x32][\x01\x02\x04\x05\x0c-\x0e]|\x12[\x0a-\x0e])\0\0"
_IDENTITY = rb"[\x01\x02].\0\x05\x01(?!.\0\x05)|\x02.[\x00-\x03].\x01\0?[!-~]{4}|\x01.\0.\x01\0?[ -~]{5}"
"""The lookahead keeps the header of EAPOL from being taken for an empty identity."""
_NAK = rb"\x02.\0[\x06-\x09]\x03[\x12\x17\x32]"
_VERDICT = rb"[\x03\x04].\0\x04"
_AUTHENTICATE = rb"[\x00-\x03\x40-\x4f\xa0]\x88\0(?:\x81\x22\x10.{16}\x10.{16}|\x80\x11\x10.{16}|\0\x10.{16})"
_DIAMETER = rb"\x01[\x00\x01]..[\x40\x60\x80\xc0\xd0\0]\0\x01\x0c"
_WRAPPER_ENDS = (b"\0\4", b"\x4f\6", b"\0\x08", b"\0\x0c")
"""What stands before a four-byte packet in EAPOL or NAS, in RADIUS, in IKEv2 and in Diameter."""

_SURE = re.compile(b"|".join((_METHOD, _IDENTITY, _NAK)), re.DOTALL)
_ANY = re.compile(b"(%b)|(%b)|(%b)|%b" % (_DIAMETER, _AUTHENTICATE, _VERDICT, _SURE.pattern), re.DOTALL)
_OF_A_METHOD = re.compile(_METHOD, re.DOTALL)
_RADIUS_CODES = (1, 2, 3, 11)
_MESSAGE_AUTHENTICATOR = 80
_EAPOL_HEADER = 4


class Kind(Enum):
    EAP = auto()
    RADIUS = auto()
    DIAMETER = auto()
    APDU = auto()


class Carved(NamedTuple):
    kind: Kind
    offset: int
    data: bytes
    size: int
    """What its header states. It is more than the length of `data` if the packet was cut short."""


def opens_packet(data: bytes) -> bool:
    """Whether these bytes begin with a header that is very unlikely to be there by chance."""
    if (match := _ANY.match(data)) and match[3]:
        return len(data) == 4 or bool(_SURE.match(data, 4))
    return bool(match) or (_stated(data, 0) == len(data) > 4 and data[0] in _RADIUS_CODES)


def opens_with_whole_packet(data: bytes) -> bool:
    """Whether these bytes begin with a well-formed packet of RADIUS, or of a method, alone or behind EAPOL's header."""
    return _method_packet_at(data, 0) or _radius_at(data, 0) is not None


def carve(data: bytes, starts: Collection[int]) -> Iterator[Carved]:
    """`starts` has the offsets at which a line began with what looks like a packet."""
    at, ends = 0, sorted({*starts, len(data)})
    while at < len(data):
        found = _at_start(data, at, ends) or _search(data, at, ends)
        if found is None:
            return
        yield found
        at = found.offset + len(found.data)


def _stated(data: bytes, at: int) -> int:
    return int.from_bytes(data[at + 2 : at + 4])


def _at_start(data: bytes, at: int, ends: list[int]) -> Carved | None:
    """Where a packet is expected, RADIUS is recognised too, and so is EAP of any type that fills its lines."""
    size = _stated(data, at)
    if size <= 4 or at + size > len(data) or data[at] not in _RADIUS_CODES:
        return None
    if packet := _radius_at(data, at):
        return Carved(Kind.RADIUS, at, bytes(packet), size)
    if _ANY.match(data, at):
        return None
    if data[at] <= 2 and at + size == ends[bisect(ends, at)] and not _ANY.search(data, at + 4, at + size):
        return Carved(Kind.EAP, at, data[at : at + size], size)
    return None


def _method_packet_at(data: bytes, at: int) -> bool:
    """Whether a well-formed packet of a method begins here, alone or behind the header of EAPOL."""
    size = _stated(data, at)
    return any(
        _OF_A_METHOD.match(data, start)
        and _stated(data, start) == size <= len(data) - start
        and _attributes_fit(data, start, start + size)
        for start in (at, at + _EAPOL_HEADER)
    )


def _radius_at(data: bytes, at: int) -> RadiusPacket | None:
    """RADIUS, EAP and EAPOL have headers of one shape, so the reading that chance is less likely to give holds.

    A RAND or an IV can parse as RADIUS attributes, so a method's header outweighs those. An Authenticator can look like
    the start of an identity, so the attributes outweigh that.
    """
    if _OF_A_METHOD.match(data, at) or _method_packet_at(data, at):
        return None
    packet = as_radius(data[at : at + _stated(data, at)])
    return packet if packet and _carries_eap(packet) else None


def _carries_eap(packet: RadiusPacket) -> bool:
    """Random bytes often parse as one long RADIUS attribute, so the type of an attribute alone proves little."""
    eap = packet.eap
    is_signed = len(packet.get(_MESSAGE_AUTHENTICATOR) or b"") == 16
    if is_signed or eap is None:
        return is_signed
    return not eap or (1 <= eap[0] <= 4 and _stated(eap, 0) == len(eap)) or bool(_SURE.match(eap))


def _search(data: bytes, start: int, ends: list[int]) -> Carved | None:
    at = start
    while match := _ANY.search(data, at):
        at, size = match.start(), _stated(data, match.start())
        if match[1]:
            size = int.from_bytes(data[at + 1 : at + 4])
            if 20 <= size <= len(data) - at:
                return Carved(Kind.DIAMETER, at, data[at : at + size], size)
        elif match[2]:
            return Carved(Kind.APDU, at, match[2], len(match[2]))
        elif match[3]:
            if at == start or data.endswith(_WRAPPER_ENDS, 0, at) or at == ends[bisect(ends, at) - 1]:
                return Carved(Kind.EAP, at, match[3], 4)
        elif size >= len(match[0]):
            return Carved(Kind.EAP, at, data[at : _end_of(data, at, size, ends)], size)
        at += 1
    return None


def _end_of(data: bytes, at: int, size: int, ends: list[int]) -> int:
    """EAP does not nest, so a packet that has another's header in it was cut short there.

    Random values can look like a header too. So a packet that is well formed up to its stated end is whole.
    """
    end = min(at + size, ends[bisect(ends, at)])
    inner = _OF_A_METHOD.search(data, at + 5, end + 7)
    cut = inner.start() if inner else end
    return at + size if cut < at + size and _is_whole(data, at, cut) else cut


def _is_whole(data: bytes, at: int, suspect: int) -> bool:
    """Whether the packet at `at` is whole, although another seems to begin inside it, at `suspect`."""
    end = at + _stated(data, at)
    if end > len(data) or not _OF_A_METHOD.match(data, at) or not _attributes_fit(data, at, end):
        return False
    if end < len(data) and not _ANY.match(data, end) and not _ANY.match(data, end + _EAPOL_HEADER):
        return False
    # The next packet of the conversation may happen to fill the gap exactly. Its identifier gives it away.
    return suspect + 1 >= len(data) or (data[suspect + 1] - data[at + 1]) % 256 > 1


def _attributes_fit(data: bytes, at: int, end: int) -> bool:
    """Whether the attributes of the packet at `at` follow each other right up to `end`."""
    at += 8
    while at + 2 <= end and data[at + 1]:
        at += 4 * data[at + 1]
    return at == end

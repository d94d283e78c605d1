"""Packets as people paste them: hex, hex dumps, log lines and base64."""

import re
from base64 import b64decode
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from simaka._base import UsageError, from_hex

MAX_TEXT = 1 << 24
"""Characters of hex or base64. A log may be of any size."""

_URL_SAFE = str.maketrans("-_", "+/")
_HEAD = 5000
_LOGGED = re.compile(
    r"(?:hexdump\(len=\d+\):|\bValue:|EAP-Message\s*=|EAP-Payload\s*[:=])\s*((?:0x)?[0-9a-fA-F][0-9a-fA-F :]*)\s*$"
)
_DUMP_LINE = re.compile(r"\s*(?:0x)?([0-9a-fA-F]{4,8}):?\s+(.*)")
_DUMP_BYTES = re.compile(
    r"(?:[0-9a-f]{4} ?(?=\S)|[0-9a-f]{4}){1,8}(?:[0-9a-f]{2}(?!\S))?"  # xxd and tcpdump
    r"|(?:[0-9a-f]{2}(?: {1,2}(?=\S)|(?!\S))){1,16}",  # Wireshark and hexdump
    re.IGNORECASE,
)


def read_pasted(lines: Iterator[str]) -> Iterator[bytes]:
    head = list(islice(lines, _HEAD))
    if any(_LOGGED.search(line) for line in head):
        yield from _logged(chain(head, lines))
        return
    kept, size = [], 0
    for line in chain(head, lines):
        if (size := size + len(line)) > MAX_TEXT:
            raise UsageError(f"the text is longer than {MAX_TEXT} characters")
        if not line.lstrip().startswith(("#", "```")):
            kept.append(line.rstrip())
    first = next(filter(None, map(_DUMP_LINE.match, kept)), None)
    if first and not int(first[1], 16):
        yield from _dumped(kept)
        return
    one_a_line = [_decoded(line) for line in kept if line]
    if one_a_line and all(each and is_whole(each) for each in one_a_line):
        yield from filter(None, one_a_line)
        return
    for block in filter(str.strip, "\n".join(kept).split("\n\n")):
        yield _decoded(block) or from_hex("the input", _bare(block))


def is_whole(packet: bytes) -> bool:
    """Whether it has the header of EAP or RADIUS, with the right length."""
    return len(packet) >= 4 and packet[0] in (1, 2, 3, 4, 11) and int.from_bytes(packet[2:4]) == len(packet)


def is_diameter(packet: bytes) -> bool:
    """Whether it is one whole Diameter-EAP message. No EAP type has the bits that its flags have."""
    return (
        len(packet) >= 20
        and is_whole(packet)
        and packet[:2] == b"\1\0"
        and not packet[4] & 0x0F
        and packet[5:8] == b"\0\1\x0c"
    )


def _logged(lines: Iterable[str]) -> Iterator[bytes]:
    """Logs dump keys and much else, so only what is a whole packet is taken. One line alone is taken as it is."""
    found, other, count = False, b"", 0
    for line in lines:
        if "MAC - msg" in line:  # hostap, with AT_MAC set to zero
            continue
        if (match := _LOGGED.search(line)) and (packet := _decoded(match[1])):
            other, count = packet, count + 1
            if is_whole(packet) and (len(packet) > 4 or packet[0] in (3, 4)):
                found = True
                yield packet
    if count == 1 and not found:
        yield other


def _dumped(lines: Iterable[str]) -> Iterator[bytes]:
    packet = b""
    for line in lines:
        match = _DUMP_LINE.match(line)
        cells = match and _DUMP_BYTES.match(match[2])
        if match and cells:
            offset = int(match[1], 16)
            if offset == 0 and packet:
                yield packet
            elif offset > len(packet):
                raise UsageError(f"the hex dump lacks the bytes before offset {offset:#x}")
            packet = packet[:offset] + bytes.fromhex(cells[0])
    yield packet


def _bare(text: str) -> str:
    return re.sub(r"""\bb(?=['"])|\\x|[\[\]{}'";]""", " ", text)


def _decoded(text: str) -> bytes | None:
    """Hex, unless only base64 makes a whole packet of it."""
    letters, from_base64 = "".join(text.split()).rstrip("="), b""
    if re.fullmatch(r"[\w+/-]+", letters, re.ASCII) and len(letters) % 4 != 1:
        from_base64 = b64decode(letters.translate(_URL_SAFE) + "==")
    if is_whole(from_base64):
        return from_base64
    try:
        return from_hex("it", _bare(text))
    except UsageError:
        return from_base64 if from_base64[:1] in (b"\1", b"\2") else None

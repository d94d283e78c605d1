"""The text forms of keys, sequence numbers, digits and bytes from the network."""

import re

from simaka._base._checks import MAX_SQN, integer, one_of
from simaka._base._errors import UsageError

_PLAIN_HEX = re.compile(r"[0-9a-fA-F]*").fullmatch
_HEX_DECORATION = re.compile(r"(?:^|(?<=[\s:,]))0x|[\s:,-]", re.IGNORECASE)


def from_hex(name: str, text: str, *sizes: int) -> bytes:
    """Parse hex as people write it: in either case, with or without `0x`, spaces or colons."""
    if sizes and len(text) == 2 * sizes[0] and _PLAIN_HEX(text):
        return bytes.fromhex(text)
    digits = _HEX_DECORATION.sub("", text)
    if not _PLAIN_HEX(digits):
        raise UsageError(f"{name} has a character that is not a hex digit")
    if sizes and len(digits) not in [2 * size for size in sizes]:
        raise UsageError(f"{name} must be {one_of([2 * size for size in sizes])} hex digits, not {len(digits)}")
    if len(digits) % 2:
        raise UsageError(f"{name} has an odd number of hex digits ({len(digits)})")
    return bytes.fromhex(digits)


def sqn_from_text(text: str) -> int:
    """Parse an SQN. It is hex if it has `0x` or a letter, or is twelve digits with a leading zero."""
    text = re.sub(r"[\s:]", "", text.lower())
    if re.fullmatch(r"[0-9]{1,15}", text) and not (len(text) == 12 and text[0] == "0"):
        return integer("an SQN", int(text), 0, MAX_SQN)
    if re.fullmatch(r"(0x)?[0-9a-f]{1,12}", text):
        return int(text, 16)
    raise UsageError("an SQN must be a decimal number, or up to 12 hex digits")


def to_bcd(digits: str, size: int = 0) -> bytes:
    """Pack digits two to a byte, with the low half first, and fill the rest with F."""
    return bytes.fromhex(digits.ljust(2 * size or len(digits) + len(digits) % 2, "f")[::-1])[::-1]


def from_bcd(data: bytes) -> str:
    return data[::-1].hex()[::-1].rstrip("f")


def printable(data: bytes | str) -> str:
    """Escape text from the network, so that it is safe in a log line or on a terminal."""
    text = data if isinstance(data, str) else data.decode(errors="backslashreplace")
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)

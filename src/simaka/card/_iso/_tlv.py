"""BER-TLV, as cards use it (TS 101 220 7.1), and values with one length byte."""

from simaka.card._errors import CardError

_PADDING = (0x00, 0xFF)


def tlv(tag: int, *parts: bytes) -> bytes:
    value = b"".join(parts)
    size = len(value)
    length = bytes((size,)) if size < 0x80 else bytes((0x81, size)) if size < 0x100 else b"\x82" + size.to_bytes(2)
    return tag.to_bytes(1 + (tag > 0xFF)) + length + value


def parse_tlvs(data: bytes) -> list[tuple[int, bytes]]:
    """Return the tag and value of each object at one level, and skip the padding between and after them."""
    found, at = [], 0
    try:
        while at < len(data):
            tag, at = data[at], at + 1
            if tag in _PADDING:
                continue
            more = tag & 0x1F == 0x1F
            while more:
                tag, more, at = tag << 8 | data[at], bool(data[at] & 0x80), at + 1
            size, at = data[at], at + 1
            if size & 0x80:
                size, at = int.from_bytes(data[at : at + size - 0x80]), at + size - 0x80
            if at + size > len(data):
                raise IndexError
            found.append((tag, data[at : at + size]))
            at += size
    except IndexError:
        raise CardError("a data object from the card is cut short") from None
    return found


def find(data: bytes, *path: int) -> bytes | None:
    """Return the value of the first object under these nested tags."""
    for wanted in path:
        value = next((value for tag, value in parse_tlvs(data) if tag == wanted), None)
        if value is None:
            return None
        data = value
    return data


def with_lengths(*values: bytes) -> bytes:
    return b"".join(bytes((len(value),)) + value for value in values)


def split_lengths(data: bytes) -> list[bytes]:
    """Undo `with_lengths`, and stop at the first value that is cut short."""
    values = []
    while data and data[0] < len(data):
        values.append(data[1 : 1 + data[0]])
        data = data[1 + data[0] :]
    return values

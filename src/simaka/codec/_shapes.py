"""The layouts that attribute values have. A value here is what follows the type and length bytes."""

import struct
from typing import NoReturn, Protocol, TypeVar

from simaka._base import UsageError, integer, octets

T = TypeVar("T")

_RESERVED = bytes(2)


class BadShape(Exception):
    """A value does not have its layout. The parser adds the attribute's name and offset."""


class Shape(Protocol[T]):
    def encode(self, name: str, content: T) -> bytes: ...

    def decode(self, value: bytes) -> T: ...


class Raw:
    """The whole value, which has one fixed size."""

    def __init__(self, size: int) -> None:
        self._size = size

    def encode(self, name: str, content: bytes) -> bytes:
        return octets(name, content, self._size)

    def decode(self, value: bytes) -> bytes:
        if len(value) != self._size:
            raise BadShape(f"holds {len(value)} bytes instead of {self._size}")
        return value


class AfterReserved:
    """Two reserved bytes, which a receiver ignores, and data of one of the given sizes."""

    def __init__(self, sizes: range | tuple[int, ...]) -> None:
        self._sizes = sizes

    def encode(self, name: str, content: bytes) -> bytes:
        if len(octets(name, content)) not in self._sizes:
            raise UsageError(f"{name} cannot hold {len(content)} bytes")
        return _RESERVED + content

    def decode(self, value: bytes) -> bytes:
        if len(value) - 2 not in self._sizes:
            raise BadShape(f"cannot hold {len(value) - 2} bytes")
        return value[2:]


class Number:
    """An unsigned integer of 16 bits."""

    def encode(self, name: str, content: int) -> bytes:
        return integer(name, content, 0, 0xFFFF).to_bytes(2)

    def decode(self, value: bytes) -> int:
        if len(value) != 2:
            raise BadShape(f"holds {len(value)} bytes instead of 2")
        return value[0] << 8 | value[1]


class TopBit:
    """One bit, and fifteen reserved ones."""

    def encode(self, name: str, content: bool) -> bytes:
        return b"\x80\0" if content else _RESERVED

    def decode(self, value: bytes) -> bool:
        return Number().decode(value) >= 0x8000


class Counted:
    """A length in bytes, that many bytes, and padding."""

    def encode(self, name: str, content: bytes) -> bytes:
        return _with_length(integer(f"the length of {name}", len(octets(name, content)), 0, 1016), content)

    def decode(self, value: bytes) -> bytes:
        size = value[0] << 8 | value[1]
        return value[2 : 2 + size] if size <= len(value) - 2 else _overrun(value, size)


class Res:
    """A length in bits, RES, and padding (RFC 4187 10.8). TS 33.102 6.3.7 allows whole bytes only."""

    def encode(self, name: str, content: bytes) -> bytes:
        return _with_length(8 * integer("the length of RES", len(octets(name, content)), 4, 16), content)

    def decode(self, value: bytes) -> bytes:
        bits = value[0] << 8 | value[1]
        if not 32 <= bits <= 128 or bits % 8:
            raise BadShape(f"gives a length of {bits}, which must be in bits: a multiple of 8 from 32 to 128")
        return value[2 : 2 + bits // 8] if bits // 8 <= len(value) - 2 else _overrun(value, bits // 8)


class NumberList:
    """A length in bytes, at least one 16-bit number, and padding (RFC 4186 10.2)."""

    def encode(self, name: str, content: tuple[int, ...]) -> bytes:
        integer(f"the number of entries in {name}", len(content), 1, 508)
        return _with_length(2 * len(content), b"".join(Number().encode(name, each) for each in content))

    def decode(self, value: bytes) -> tuple[int, ...]:
        listed = Counted().decode(value)
        if not listed or len(listed) % 2:
            raise BadShape(f"lists {len(listed)} bytes, which is not one or more 16-bit numbers")
        return struct.unpack(f">{len(listed) // 2}H", listed)


class Zeros:
    """AT_PADDING: 4, 8 or 12 bytes with its header, all zero (RFC 4187 10.12). Its content is that size."""

    def encode(self, name: str, content: int) -> bytes:
        if content not in (4, 8, 12):
            raise UsageError(f"{name} is 4, 8 or 12 bytes long")
        return bytes(content - 2)

    def decode(self, value: bytes) -> int:
        if len(value) > 10 or any(value):
            raise BadShape("must be 4, 8 or 12 bytes long, and all zero")
        return len(value) + 2


def _with_length(length: int, content: bytes) -> bytes:
    return length.to_bytes(2) + content + bytes(-len(content) % 4)


def _overrun(value: bytes, size: int) -> NoReturn:
    raise BadShape(f"states a length of {size} bytes, but holds {len(value) - 2}")

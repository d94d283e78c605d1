"""EAP packets (RFC 3748 4 and 5)."""

import struct
from collections.abc import Iterable
from enum import IntEnum

from attrs import frozen

from simaka._base import ProtocolError, UsageError, octets


class Code(IntEnum):
    """The kind of an EAP packet, which is its first byte (RFC 3748 4)."""

    REQUEST = 1
    RESPONSE = 2
    SUCCESS = 3
    FAILURE = 4


class EapType(IntEnum):
    """The EAP types that are not authentication methods (RFC 3748 5). `Method` has those."""

    IDENTITY = 1
    NOTIFICATION = 2
    """A text for the user. It is not the Notification message of the three methods."""
    NAK = 3
    """The peer refuses a method, and may propose others."""
    EXPANDED = 254
    """A vendor's number and the vendor's own type follow."""


_CODES = {int(code): code for code in Code}
_HEADER = struct.Struct(">BBH")
_IETF = bytes([EapType.EXPANDED, 0, 0, 0])  # An expanded type under vendor 0 (5.7)
_EXPANDED_NAK = _IETF + EapType.NAK.to_bytes(4)


@frozen
class Packet:
    """An EAP packet. `bytes(packet)` encodes it, and raises `UsageError` if the fields do not go together.

    Attributes:
        code: The kind of packet.
        identifier: The number from 0 to 255 that pairs a response with its request.
        type: An `EapType`, a `Method` or another method's number. It is None in Success and Failure.
        data: All that follows the type.
    """

    code: Code
    identifier: int
    type: int | None = None
    data: bytes = b""

    @classmethod
    def parse(cls, data: bytes) -> "Packet":
        """Parse an EAP packet.

        Args:
            data: The packet. Bytes past its EAP length are ignored.

        Returns:
            The packet's fields.

        Raises:
            ProtocolError: The code is unknown, or the length is wrong.
        """
        code, identifier, type_, raw = split(data)
        return cls(code, identifier, type_, raw[5:])

    @classmethod
    def nak(cls, identifier: int, wanted: Iterable[int], *, expanded: bool = False) -> "Packet":
        """Make the response that refuses a method (RFC 3748 5.3).

        Args:
            identifier: The identifier of the request.
            wanted: The types to propose instead. It may be empty.
            expanded: Makes an expanded Nak, which answers a request of an expanded type.

        Returns:
            The Nak.
        """
        types = list(wanted) or [0]
        if not expanded:
            return cls(Code.RESPONSE, identifier, EapType.NAK, bytes(types))
        listed = b"".join(_IETF + type_.to_bytes(4) for type_ in types)
        return cls(Code.RESPONSE, identifier, EapType.EXPANDED, _EXPANDED_NAK[1:] + listed)

    @property
    def wanted(self) -> tuple[int, ...] | None:
        """The IETF types that a Nak of either form asks for. None if this is not a Nak."""
        if self.code == Code.RESPONSE and self.type == EapType.NAK:
            return tuple(type_ for type_ in self.data if type_)
        if self.code == Code.RESPONSE and self.type == EapType.EXPANDED and self.data[:7] == _EXPANDED_NAK[1:]:
            entries = (self.data[at : at + 8] for at in range(7, len(self.data) - 7, 8))
            types = (int.from_bytes(entry[4:]) for entry in entries if entry.startswith(_IETF))
            return tuple(type_ for type_ in types if type_)
        return None

    @property
    def expanded_type(self) -> tuple[int, int] | None:
        """Vendor-Id and Vendor-Type, if the packet has them."""
        if self.type != EapType.EXPANDED or len(self.data) < 7:
            return None
        return int.from_bytes(self.data[:3]), int.from_bytes(self.data[3:7])

    def __bytes__(self) -> bytes:
        if self.type is None:
            if self.code <= Code.RESPONSE or self.data:
                raise UsageError("a Request or a Response needs a type, and data needs a type too")
            return header(self.code, self.identifier, 0)
        if self.code > Code.RESPONSE or not 0 <= self.type <= 255:
            raise UsageError("only a Request or a Response has a type, which is 0 to 255")
        return header(self.code, self.identifier, 1 + len(self.data)) + bytes([self.type]) + self.data


def header(code: int, identifier: int, size: int) -> bytes:
    """Return the EAP header of a packet that has `size` bytes after it."""
    try:
        return _HEADER.pack(code, identifier, 4 + size)
    except struct.error:
        raise UsageError("an EAP identifier is 0 to 255, and a packet at most 65535 bytes long") from None


def split(data: bytes) -> tuple[Code, int, int | None, bytes]:
    """Return the code, the identifier, the type, and the packet without the link layer's padding."""
    if type(data) is not bytes:
        data = octets("an EAP packet", data)
    if len(data) < 4:
        raise ProtocolError(f"an EAP packet has at least 4 bytes, and this has {len(data)}", offset=0)
    number, identifier, length = _HEADER.unpack_from(data)
    code = _CODES.get(number)
    if code is None:
        raise ProtocolError(f"EAP code {number} is unknown", offset=0)
    if length > len(data):
        raise ProtocolError(f"the EAP length is {length}, but only {len(data)} bytes are here", offset=2)
    if number > 2:
        if length != 4:  # 4.2
            raise ProtocolError(f"the length of EAP-{code.name.title()} must be 4, not {length}", offset=2)
        return code, identifier, None, data[:4]
    if length < 5:
        raise ProtocolError(f"an EAP-{code.name.title()} of length {length} has no type", offset=2)
    return code, identifier, data[4], data[:length]

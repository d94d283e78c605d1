"""Skippable attributes from outside the three base RFCs.

They are not in the table. Any message may have them, and each is decoded only when it is asked for, so that a side
that does not use one is not troubled by it (RFC 4187 8.1, RFC 9678 6.5).
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeVar

from simaka._base import ProtocolError, UsageError, integer, octets
from simaka.codec._3gpp import DeviceIdentity, LowByte, NetworkName, PaddedMessage
from simaka.codec._attributes import FIRST_SKIPPABLE, KNOWN, MAX_ATTRIBUTE, NAMES, AttributeType
from simaka.codec._shapes import BadShape, Number

T = TypeVar("T")

MAX_EXTRA = 512
"""Bytes of a caller's own attributes in one message. With names of ordinary length, that fits the minimal EAP MTU."""


class ExtensionType(AttributeType[T]):
    """A kind of attribute from outside the three base RFCs, which is decoded only when it is read."""

    __slots__ = ()

    def read(self, attributes: bytes) -> list[T]:
        """Decode the attributes of this kind.

        Args:
            attributes: Whole attributes, one after another, such as `Success.extensions`.

        Returns:
            The content of each one of this kind, in order.

        Raises:
            ProtocolError: The bytes are not whole attributes, or one of this kind is malformed.
        """
        try:
            return [self._shape.decode(each[2:]) for each in split_attributes(attributes) if each[0] == self.number]
        except BadShape as fault:
            raise ProtocolError(f"{self.name} {fault}") from None

    def first_sound(self, attributes: bytes) -> T | None:
        """Decode the first well-formed attribute of this kind. A receiver ignores the others (TS 24.302 8.2.6)."""
        for each in split_attributes(attributes):
            with suppress(BadShape):
                if each[0] == self.number:
                    return self._shape.decode(each[2:])
        return None


class _Padded:
    """Bytes with no length of their own: they are read back with their padding."""

    def encode(self, name: str, content: bytes) -> bytes:
        integer(f"the length of {name}", len(octets(name, content)), 0, MAX_ATTRIBUTE - 2)
        return content + bytes((2 - len(content)) % 4)

    def decode(self, value: bytes) -> bytes:
        return value


class _TwoBytes:
    def encode(self, name: str, content: tuple[int, int]) -> bytes:
        first, second = content
        return bytes((integer(name, first, 0, 255), integer(name, second, 0, 255)))

    def decode(self, value: bytes) -> tuple[int, int]:
        return divmod(Number().decode(value), 256)


class _OneByte:
    """A number in one byte, and a reserved byte."""

    def encode(self, name: str, content: int) -> bytes:
        return _TwoBytes().encode(name, (content, 0))

    def decode(self, value: bytes) -> int:
        return _TwoBytes().decode(value)[0]


class _Typed:
    """A type, a reserved byte, and padded bytes."""

    def encode(self, name: str, content: tuple[int, bytes]) -> bytes:
        return _Padded().encode(name, _OneByte().encode(name, content[0]) + octets(name, content[1]))

    def decode(self, value: bytes) -> tuple[int, bytes]:
        return value[0], value[2:]


# TS 24.302 8.2. Its edition 17.4.0 gives AT_DEVICE_IDENTITY no number, so that one is from Wireshark.
AT_IPMS_IND = ExtensionType(137, "AT_IPMS_IND", LowByte())
AT_IPMS_RES = ExtensionType(138, "AT_IPMS_RES", LowByte())
AT_TRUST_IND = ExtensionType(139, "AT_TRUST_IND", LowByte())
AT_SHORT_NAME_FOR_NETWORK = ExtensionType(140, "AT_SHORT_NAME_FOR_NETWORK", NetworkName())
AT_FULL_NAME_FOR_NETWORK = ExtensionType(141, "AT_FULL_NAME_FOR_NETWORK", NetworkName())
AT_TWAN_CONN_MODE = ExtensionType(144, "AT_TWAN_CONN_MODE", PaddedMessage())
AT_DEVICE_IDENTITY = ExtensionType(151, "AT_DEVICE_IDENTITY", DeviceIdentity())
# RFC 7458 5
AT_VIRTUAL_NETWORK_ID = ExtensionType(145, "AT_VIRTUAL_NETWORK_ID", _Padded())
AT_VIRTUAL_NETWORK_REQ = ExtensionType(146, "AT_VIRTUAL_NETWORK_REQ", _TwoBytes())
AT_CONNECTIVITY_TYPE = ExtensionType(147, "AT_CONNECTIVITY_TYPE", _OneByte())
AT_HANDOVER_INDICATION = ExtensionType(148, "AT_HANDOVER_INDICATION", _OneByte())
AT_HANDOVER_SESSION_ID = ExtensionType(149, "AT_HANDOVER_SESSION_ID", _Typed())
AT_MN_SERIAL_ID = ExtensionType(150, "AT_MN_SERIAL_ID", _Typed())
# RFC 9678 6
AT_PUB_ECDHE = ExtensionType(152, "AT_PUB_ECDHE", _Padded())
AT_KDF_FS = ExtensionType(153, "AT_KDF_FS", Number())

EXTENSIONS: dict[int, ExtensionType[Any]] = {
    kind.number: kind for kind in list(globals().values()) if isinstance(kind, ExtensionType)
}
NAMES.update((number, kind.name) for number, kind in EXTENSIONS.items())


def split_attributes(data: bytes) -> list[bytes]:
    found = []
    while data:
        size = 4 * data[1] if len(data) > 1 else 0
        if not 0 < size <= len(data):
            raise ProtocolError("the bytes are not whole attributes")
        found.append(data[:size])
        data = data[size:]
    return found


def checked_extras(attributes: Iterable[bytes]) -> list[bytes]:
    try:
        extras = split_attributes(b"".join(octets("each extension", each) for each in attributes))
    except ProtocolError:
        raise UsageError("extensions must be encoded attributes, like AT_CONNECTIVITY_TYPE(2)") from None
    ours = (*KNOWN, AT_PUB_ECDHE.number, AT_KDF_FS.number)
    if any(each[0] < FIRST_SKIPPABLE or each[0] in ours for each in extras) or sum(map(len, extras)) > MAX_EXTRA:
        raise UsageError(
            f"extensions must be skippable attributes that simaka does not send, of {MAX_EXTRA} bytes in all"
        )
    return extras

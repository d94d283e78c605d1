"""RADIUS packets (RFC 2865 3 and 5). An attribute is a pair of a type and bytes; no value is ever read as text."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum

from simaka._base import ProtocolError, UsageError, octets

HEADER_SIZE = 20
MAX_PACKET = 4096
MAX_VALUE = 253

Pair = tuple[int, bytes]


class RadiusCode(IntEnum):
    """The kinds of RADIUS packet, as its Code field gives them."""

    ACCESS_REQUEST = 1
    ACCESS_ACCEPT = 2
    ACCESS_REJECT = 3
    ACCOUNTING_REQUEST = 4
    ACCOUNTING_RESPONSE = 5
    ACCESS_CHALLENGE = 11
    STATUS_SERVER = 12
    DISCONNECT_REQUEST = 40
    DISCONNECT_ACK = 41
    DISCONNECT_NAK = 42


class RadiusAttribute(IntEnum):
    """The attribute types that simaka uses. Wherever one is expected, any other number works as well."""

    USER_NAME = 1
    NAS_IP_ADDRESS = 4
    FRAMED_MTU = 12
    STATE = 24
    CLASS = 25
    VENDOR_SPECIFIC = 26
    SESSION_TIMEOUT = 27
    TERMINATION_ACTION = 29
    CALLED_STATION_ID = 30
    CALLING_STATION_ID = 31
    NAS_IDENTIFIER = 32
    PROXY_STATE = 33
    ACCT_STATUS_TYPE = 40
    ACCT_INPUT_OCTETS = 42
    ACCT_OUTPUT_OCTETS = 43
    ACCT_SESSION_ID = 44
    ACCT_SESSION_TIME = 46
    ACCT_INPUT_GIGAWORDS = 52
    ACCT_OUTPUT_GIGAWORDS = 53
    EVENT_TIMESTAMP = 55
    NAS_PORT_TYPE = 61
    TUNNEL_TYPE = 64
    TUNNEL_MEDIUM_TYPE = 65
    EAP_MESSAGE = 79
    MESSAGE_AUTHENTICATOR = 80
    TUNNEL_PRIVATE_GROUP_ID = 81
    CHARGEABLE_USER_IDENTITY = 89
    NAS_IPV6_ADDRESS = 95
    ERROR_CAUSE = 101
    EAP_KEY_NAME = 102
    OPERATOR_NAME = 126


_EAP_MESSAGE, _PROXY_STATE = int(RadiusAttribute.EAP_MESSAGE), int(RadiusAttribute.PROXY_STATE)
_ATTRIBUTE_HEADER = struct.Struct("BB").pack


class RadiusPacket:
    """A parsed RADIUS packet. Verify it with a `SharedSecret` before you trust it.

    Iterate over it to get each attribute as a pair of a type and bytes.

    Args:
        data: The datagram. Bytes past the packet's stated length are ignored.

    Attributes:
        code: The kind of packet, which `RadiusCode` names.
        identifier: The number that ties a reply to its request.
        authenticator: The 16 bytes of the Request or Response Authenticator.
        eap: The EAP packet, put together from its fragments. It is None if there is no EAP-Message, and empty for
            EAP-Start (RFC 3579 2.1).

    Raises:
        ProtocolError: The length of the packet or of an attribute is wrong.
    """

    __slots__ = ("_data", "_first", "_proxy_states", "_types", "authenticator", "code", "eap", "identifier")

    eap: bytes | None

    def __init__(self, data: bytes) -> None:
        if type(data) is not bytes:
            data = octets("a RADIUS packet", data)
        size = len(data)
        length = data[2] << 8 | data[3] if size > 3 else 0
        if not HEADER_SIZE <= length <= size or length > MAX_PACKET:
            raise ProtocolError(f"{size} bytes with a length field of {length} are no RADIUS packet", offset=2)
        self.code, self.identifier, self.authenticator = data[0], data[1], data[4:HEADER_SIZE]
        self._data = data = data[:length]
        first: dict[int, bytes] = {}
        types: list[int] = []
        start, padded = HEADER_SIZE, data + b"\0"
        while start < length:
            end = start + padded[start + 1]
            if end < start + 2 or end > length:
                raise ProtocolError(f"RADIUS attribute {data[start]} has a wrong length", offset=start)
            types.append(type_ := data[start])
            first.setdefault(type_, data[start + 2 : end])
            start = end
        self._first, self._types = first, types
        self.eap = b"".join(self.all(_EAP_MESSAGE)) if types.count(_EAP_MESSAGE) > 1 else first.get(_EAP_MESSAGE)
        self._proxy_states = b""
        """These attributes are copied into the reply (RFC 2865 5.33)."""
        if _PROXY_STATE in first:
            self._proxy_states = encode_attributes(each for each in self if each[0] == _PROXY_STATE)

    def __bytes__(self) -> bytes:
        return self._data

    def __repr__(self) -> str:
        return f"<RadiusPacket code={self.code} identifier={self.identifier} attributes={list(self._first)}>"

    def __iter__(self) -> Iterator[Pair]:
        """Yield every attribute, in its order on the wire."""
        return decode_attributes(self._data[HEADER_SIZE:])

    def get(self, type_: int) -> bytes | None:
        """Return the first value of an attribute, or None if the packet lacks it.

        Args:
            type_: The attribute's type.
        """
        return self._first.get(type_)

    def all(self, type_: int) -> list[bytes]:
        """Return every value of an attribute, in their order on the wire.

        Args:
            type_: The attribute's type.
        """
        if self._types.count(type_) > 1:
            return [value for each, value in self if each == type_]
        return [self._first[type_]] if type_ in self._first else []

    def vendor(self, vendor: int, vendor_type: int) -> bytes | None:
        """Return the first value of a vendor's attribute (RFC 2865 5.26), or None if the packet lacks it.

        Args:
            vendor: The vendor's enterprise number.
            vendor_type: The attribute's number in the vendor's dictionary.
        """
        for value in self.all(RadiusAttribute.VENDOR_SPECIFIC):
            start = 4 if value[:4] == vendor.to_bytes(4) else len(value)
            while start + 2 <= len(value) and 2 <= value[start + 1] <= len(value) - start:
                if value[start] == vendor_type:
                    return value[start + 2 : start + value[start + 1]]
                start += value[start + 1]
        return None


def first_values(packet: RadiusPacket) -> Mapping[int, bytes]:
    """Return the first value of each type, for a caller that reads many of them."""
    return packet._first


def eap_attributes(packet: bytes) -> list[Pair]:
    """Return the EAP-Message attributes that carry an EAP packet, each with up to 253 bytes of it (RFC 3579 3.1).

    Args:
        packet: The EAP packet.
    """
    return list(decode_attributes(encode_eap(packet)))


def encode_eap(packet: bytes) -> bytes:
    encoded = b""
    while packet:
        fragment, packet = packet[:MAX_VALUE], packet[MAX_VALUE:]
        encoded += _ATTRIBUTE_HEADER(_EAP_MESSAGE, len(fragment) + 2) + fragment
    return encoded


def decode_attributes(data: bytes) -> Iterator[Pair]:
    """The reverse of `encode_attributes`, for bytes that are known to be whole."""
    start = 0
    while start < len(data):
        end = start + data[start + 1]
        yield data[start], data[start + 2 : end]
        start = end


def encode_attributes(attributes: Iterable[Pair]) -> bytes:
    body = b""
    try:
        for type_, value in attributes:
            body += _ATTRIBUTE_HEADER(type_, len(value) + 2) + value
    except (ValueError, TypeError, struct.error):
        raise UsageError(f"a RADIUS attribute has a type of 0 to 255, and up to {MAX_VALUE} bytes") from None
    return body

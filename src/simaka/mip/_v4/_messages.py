"""Registration Request and Registration Reply (RFC 5944 3.3 to 3.5), with the extensions that 3GPP access uses."""

import struct
from collections.abc import Iterator
from enum import IntEnum, IntFlag
from ipaddress import IPv4Address
from typing import NamedTuple

from attrs import field, frozen

from simaka._base import ProtocolError, UsageError, integer, octets, short_name
from simaka.kdf import MipExtension

PORT = 434
MAX_MESSAGE = 4096
MAX_EXTENSIONS = 32
FOREVER = 0xFFFF
"""The lifetime that stands for infinity."""
UNSET = IPv4Address("0.0.0.0")
ALL_ZERO_ONE = (UNSET, IPv4Address("255.255.255.255"))
"""Either one in the Home Agent field asks for a home agent to be assigned (RFC 4433)."""

REQUEST, REPLY = 1, 3
_FIXED = {REQUEST: struct.Struct(">BBH4s4s4sQ"), REPLY: struct.Struct(">BBH4s4sQ")}
_NAMES = {REQUEST: "Registration Request", REPLY: "Registration Reply"}
_FIRST_SKIPPABLE = 128
_NAI, _DYNAMIC_HA, _SERVICE_SELECTION = 131, 139, 151  # RFC 2794, 4433 and 5446
_REQUESTED, _REDIRECTED = 1, 2
_DYNAMIC_HA_AS_DRAWN = (b"\x8b\1\0\4", b"\x8b\2\0\4")
_AUTHENTICATION = frozenset(MipExtension)
_DEFINED_FLAGS = 0xFA  # The r and x bits are ignored on reception.


class RegistrationFlag(IntFlag):
    """The flags of a Registration Request: S, B, D, M, G and T."""

    NONE = 0
    SIMULTANEOUS = 0x80
    BROADCAST = 0x40
    DECAPSULATION = 0x20
    MINIMAL = 0x10
    GRE = 0x08
    REVERSE_TUNNEL = 0x02


class RegistrationCode(IntEnum):
    """The codes of a Registration Reply. Those that begin with FA or HA are denials by that agent."""

    ACCEPTED = 0
    ACCEPTED_WITHOUT_SIMULTANEOUS = 1
    FA_UNSPECIFIED = 64
    FA_PROHIBITED = 65
    FA_INSUFFICIENT_RESOURCES = 66
    FA_NODE_FAILED_AUTHENTICATION = 67
    FA_HOME_AGENT_FAILED_AUTHENTICATION = 68
    FA_LIFETIME_TOO_LONG = 69
    FA_POORLY_FORMED_REQUEST = 70
    FA_POORLY_FORMED_REPLY = 71
    FA_ENCAPSULATION_UNAVAILABLE = 72
    FA_INVALID_CARE_OF_ADDRESS = 77
    FA_TIMEOUT = 78
    FA_HOME_NETWORK_UNREACHABLE = 80
    FA_HOME_AGENT_HOST_UNREACHABLE = 81
    FA_HOME_AGENT_PORT_UNREACHABLE = 82
    FA_HOME_AGENT_UNREACHABLE = 88
    FA_NONZERO_HOME_AGENT_REQUIRED = 90
    FA_NONZERO_HOME_ADDRESS_REQUIRED = 96
    FA_MISSING_NAI = 97
    FA_MISSING_HOME_AGENT = 98
    FA_MISSING_HOME_ADDRESS = 99
    HA_UNSPECIFIED = 128
    HA_PROHIBITED = 129
    HA_INSUFFICIENT_RESOURCES = 130
    HA_NODE_FAILED_AUTHENTICATION = 131
    HA_FOREIGN_AGENT_FAILED_AUTHENTICATION = 132
    HA_IDENTIFICATION_MISMATCH = 133
    HA_POORLY_FORMED_REQUEST = 134
    HA_TOO_MANY_BINDINGS = 135
    HA_UNKNOWN_HOME_AGENT = 136
    HA_REDIRECT = 143
    FA_INVALID_HOME_AGENT = 194


def is_acceptance(code: int) -> bool:
    return code in (RegistrationCode.ACCEPTED, RegistrationCode.ACCEPTED_WITHOUT_SIMULTANEOUS)


def is_from_foreign_agent(code: int) -> bool:
    return 64 <= code < 128 or code == RegistrationCode.FA_INVALID_HOME_AGENT


def code_name(code: int) -> str:
    return next((f"{each.name} ({code})" for each in RegistrationCode if each == code), f"code {code}")


def ipv4(value: str | IPv4Address) -> IPv4Address:
    try:
        return IPv4Address(value)
    except ValueError:
        raise UsageError(f"{value!r} is not an IPv4 address") from None


def optional_ipv4(value: str | IPv4Address | None) -> IPv4Address | None:
    return None if value is None else ipv4(value)


def is_unicast(address: IPv4Address) -> bool:
    return not (address.packed[0] == 0 or address.is_multicast or address.is_reserved)


def unicast(name: str, value: str | IPv4Address) -> IPv4Address:
    if not is_unicast(address := ipv4(value)):
        raise UsageError(f"{name} must be a unicast address, and {address} is not")
    return address


def checked_text(name: str, value: str) -> str:
    """Return an NAI or an APN that the other side's parser takes."""
    if not isinstance(value, str) or not value.isprintable():
        raise UsageError(f"{name} must be printable text")
    short_name(name, value)
    return value


@frozen(kw_only=True)
class RegistrationRequest:
    """A Registration Request. `bytes()` encodes it, and `simaka.kdf.add_mip_extension` then authenticates it.

    Attributes:
        lifetime: The seconds that are asked for. 0 deregisters, and 65,535 stands for infinity.
        care_of_address: Where the home agent's tunnel is to end.
        identification: A timestamp in NTP's 64-bit format.
        flags: What the node asks of the tunnel.
        home_address: The node's address. 0.0.0.0 asks for one to be assigned.
        home_agent: The home agent's address. 0.0.0.0 or 255.255.255.255 asks for one to be assigned.
        nai: The Mobile Node NAI extension, or an empty string.
        apn: The Service Selection extension, or an empty string for the default PDN connection.
        requested_home_agent: The Requested HA extension.
        skipped: The types of the skippable extensions that `parse` did not use. They are not encoded.
    """

    lifetime: int
    care_of_address: IPv4Address = field(converter=ipv4)
    identification: int
    flags: RegistrationFlag = RegistrationFlag.NONE
    home_address: IPv4Address = field(default=UNSET, converter=ipv4)
    home_agent: IPv4Address = field(default=UNSET, converter=ipv4)
    nai: str = ""
    apn: str = ""
    requested_home_agent: IPv4Address | None = field(default=None, converter=optional_ipv4)
    skipped: tuple[int, ...] = field(default=(), eq=False)

    def __bytes__(self) -> bytes:
        addresses = self.home_address, self.home_agent, self.care_of_address
        fixed = _fixed(REQUEST, integer("flags", self.flags, 0, 0xFF), self.lifetime, addresses, self.identification)
        return fixed + _extensions(self.nai, self.apn, _REQUESTED, self.requested_home_agent)

    @staticmethod
    def parse(data: bytes) -> "RegistrationRequest":
        """Read a request, without verifying its authenticators.

        Args:
            data: The UDP payload, of at most 4,096 bytes and 32 extensions.

        Returns:
            The request. Only the extensions before the first authenticator are used.

        Raises:
            ProtocolError: The message is malformed, or has an extension that is unknown and may not be skipped.
        """
        return read_request(data)[0]


@frozen(kw_only=True)
class RegistrationReply:
    """A Registration Reply. `bytes()` encodes it, and `simaka.kdf.add_mip_extension` then authenticates it.

    Attributes:
        code: The result. `RegistrationCode` names the known ones.
        lifetime: The seconds that are granted.
        home_address: The node's address.
        home_agent: The home agent's address.
        identification: The request's timestamp. With code 133, the high 32 bits are the home agent's time instead.
        nai: The Mobile Node NAI extension, or an empty string.
        apn: The Service Selection extension, or an empty string.
        redirected_home_agent: The Redirected HA extension.
        skipped: The types of the skippable extensions that `parse` did not use. They are not encoded.
    """

    code: int
    lifetime: int
    home_address: IPv4Address = field(converter=ipv4)
    home_agent: IPv4Address = field(converter=ipv4)
    identification: int
    nai: str = ""
    apn: str = ""
    redirected_home_agent: IPv4Address | None = field(default=None, converter=optional_ipv4)
    skipped: tuple[int, ...] = field(default=(), eq=False)

    def __bytes__(self) -> bytes:
        addresses = self.home_address, self.home_agent
        fixed = _fixed(REPLY, integer("code", self.code, 0, 0xFF), self.lifetime, addresses, self.identification)
        return fixed + _extensions(self.nai, self.apn, _REDIRECTED, self.redirected_home_agent)

    @staticmethod
    def parse(data: bytes) -> "RegistrationReply":
        """Read a reply, without verifying its authenticators.

        Args:
            data: The UDP payload, of at most 4,096 bytes and 32 extensions.

        Returns:
            The reply. Only the extensions before the first authenticator are used.

        Raises:
            ProtocolError: The message is malformed, or has an extension that is unknown and may not be skipped.
        """
        return read_reply(data)[0]


class Authenticator(NamedTuple):
    """The SPI of an authentication extension, and the offset at which the extension ends."""

    spi: int
    end: int


Authenticators = dict[MipExtension, Authenticator]


class _Extensions(NamedTuple):
    nai: str
    apn: str
    agent: IPv4Address | None
    skipped: tuple[int, ...]
    authenticators: Authenticators


def read_request(data: bytes) -> tuple[RegistrationRequest, Authenticators]:
    found = _read_extensions(data := octets("the message", data), REQUEST, _REQUESTED)
    _, flags, lifetime, home_address, home_agent, care_of_address, identification = _FIXED[REQUEST].unpack_from(data)
    request = RegistrationRequest(
        flags=RegistrationFlag(flags & _DEFINED_FLAGS),
        lifetime=lifetime,
        home_address=home_address,
        home_agent=home_agent,
        care_of_address=care_of_address,
        identification=identification,
        nai=found.nai,
        apn=found.apn,
        requested_home_agent=found.agent,
        skipped=found.skipped,
    )
    return request, found.authenticators


def read_reply(data: bytes) -> tuple[RegistrationReply, Authenticators]:
    found = _read_extensions(data := octets("the message", data), REPLY, _REDIRECTED)
    _, code, lifetime, home_address, home_agent, identification = _FIXED[REPLY].unpack_from(data)
    reply = RegistrationReply(
        code=code,
        lifetime=lifetime,
        home_address=home_address,
        home_agent=home_agent,
        identification=identification,
        nai=found.nai,
        apn=found.apn,
        redirected_home_agent=found.agent,
        skipped=found.skipped,
    )
    return reply, found.authenticators


def _fixed(type_: int, second: int, lifetime: int, addresses: tuple[IPv4Address, ...], identification: int) -> bytes:
    return _FIXED[type_].pack(
        type_,
        second,
        integer("lifetime", lifetime, 0, FOREVER),
        *(each.packed for each in addresses),
        integer("identification", identification, 0, (1 << 64) - 1),
    )


def _extensions(nai: str, apn: str, subtype: int, agent: IPv4Address | None) -> bytes:
    values = {
        _NAI: checked_text("the NAI", nai).encode() if nai else b"",
        _SERVICE_SELECTION: checked_text("the APN", apn).encode() if apn else b"",
        _DYNAMIC_HA: b"" if agent is None else bytes([subtype]) + agent.packed,
    }
    return b"".join(bytes([type_, len(value)]) + value for type_, value in values.items() if value)


def _read_extensions(data: bytes, message_type: int, subtype: int) -> _Extensions:
    if len(data) > MAX_MESSAGE:
        raise ProtocolError(f"the message is longer than {MAX_MESSAGE} bytes")
    if len(data) < _FIXED[message_type].size or data[0] != message_type:
        raise ProtocolError(f"this is not a whole {_NAMES[message_type]}")
    values: dict[int, bytes] = {}
    authenticators: Authenticators = {}
    skipped = []
    for type_, value, end in _walk(data, _FIXED[message_type].size):
        if type_ in values or type_ in authenticators:
            raise ProtocolError(f"extension {type_} is repeated")
        if type_ in _AUTHENTICATION:
            if len(value) < 4:
                raise ProtocolError(f"extension {type_} is too short for an SPI")
            if type_ == MipExtension.MOBILE_HOME and authenticators:  # 3.6.1.3, 3.8.3.3
                raise ProtocolError("the Mobile-Home authenticator must come before the others")
            authenticators[MipExtension(type_)] = Authenticator(int.from_bytes(value[:4]), end)
        elif type_ < _FIRST_SKIPPABLE:  # 1.8
            raise ProtocolError(f"extension {type_} is unknown, and may not be skipped")
        elif type_ == _NAI and authenticators:  # RFC 2794 2
            raise ProtocolError("the NAI must come before the authenticators")
        elif authenticators or type_ not in (_NAI, _SERVICE_SELECTION, _DYNAMIC_HA):
            skipped.append(type_)
        elif type_ == _DYNAMIC_HA and len(value) != 5:
            raise ProtocolError("the Dynamic HA extension does not hold a subtype and one address")
        elif type_ == _DYNAMIC_HA and value[0] != subtype:
            skipped.append(type_)
        else:
            values[type_] = value
    nai, apn = _text("NAI", values.get(_NAI)), _text("APN", values.get(_SERVICE_SELECTION))
    agent = IPv4Address(values[_DYNAMIC_HA][1:]) if _DYNAMIC_HA in values else None
    return _Extensions(nai, apn, agent, tuple(skipped), authenticators)


def _walk(data: bytes, start: int) -> Iterator[tuple[int, bytes, int]]:
    """Yield the type, the value and the end of each extension."""
    for _ in range(MAX_EXTENSIONS):
        if start == len(data):
            return
        # RFC 4433 draws its extension in the long format, which RFC 5944 1.10 forbids a skippable one. We read both.
        if data[start : start + 4] in _DYNAMIC_HA_AS_DRAWN:
            end = start + 8
            value = data[start + 1 : start + 2] + data[start + 4 : end]
        else:
            end = start + 2 + int.from_bytes(data[start + 1 : start + 2])
            value = data[start + 2 : end]
        if end > len(data):
            raise ProtocolError(f"extension {data[start]} runs past the end of the message", offset=start)
        yield data[start], value, end
        start = end
    if start < len(data):
        raise ProtocolError(f"the message has more than {MAX_EXTENSIONS} extensions", offset=start)


def _text(name: str, value: bytes | None) -> str:
    try:
        return "" if value is None else checked_text(name, value.decode())
    except ValueError:
        raise ProtocolError(f"the {name} is not 1 to 253 bytes of printable UTF-8") from None

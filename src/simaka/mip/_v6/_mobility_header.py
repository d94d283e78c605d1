"""The Binding Update, its Acknowledgement, and the IPv6 packets round them (RFC 6275 6, RFC 5555 3).

Each parser raises `ProtocolError`. The format limits a message to 2,048 bytes, and no parser loops over more than that.
"""

import struct
from enum import IntFlag
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from simaka._base import ProtocolError, Reason
from simaka.ike._internal import MOBILITY_HEADER

UNIT = 4
"""Lifetimes are sent in units of this many seconds."""
NO_NAT = 0xFFFFFFFF
"""As the time in the NAT detection option, this says that no NAT was seen."""

_ROUTING, _ESP, _NO_NEXT_HEADER, _DESTINATION_OPTIONS = 43, 50, 59, 60
_UPDATE, _ACKNOWLEDGEMENT = 5, 6
_PAD1, _PADN, _REFRESH_ADVICE, _ALTERNATE_CARE_OF = 0, 1, 2, 3
_IPV4_HOME, _IPV4_ACKNOWLEDGEMENT, _NAT_DETECTION, _IPV4_CARE_OF = 29, 30, 31, 32
_HOME_ADDRESS_OPTION = 201
_SIZES = {_REFRESH_ADVICE: 2, _IPV4_ACKNOWLEDGEMENT: 6, _NAT_DETECTION: 6}


class Flag(IntFlag):
    ACKNOWLEDGE = 0x8000
    HOME_REGISTRATION = 0x4000
    KEY_MOBILITY = 0x1000
    MOBILE_ROUTER = 0x0400
    FORCE_UDP = 0x0100


class Update(NamedTuple):
    sequence: int
    flags: Flag
    lifetime: int
    care_of: IPv4Address | IPv6Address
    ipv4_home: IPv4Address | None


class Acknowledgement(NamedTuple):
    status: int
    sequence: int
    lifetime: int
    refresh: int | None
    """The seconds after which the home agent advises a new update."""
    ipv4: tuple[int, IPv4Address] | None
    """The status of the IPv4 home address, and that address."""
    nat_refresh: int | None
    """The time in the NAT detection option, if that is present."""
    wants_udp: bool
    """Whether that option reports a NAT, or demands UDP without one."""


def encode_update(update: Update, home: IPv6Address, agent: IPv6Address) -> bytes:
    body = struct.pack(">HHH", update.sequence, update.flags, update.lifetime // UNIT)
    message = bytes(6) + body
    if update.ipv4_home is not None:
        message += bytes((_IPV4_HOME, 6, 32 << 2, 0)) + update.ipv4_home.packed
    if update.care_of.version == 4:
        message += bytes((_IPV4_CARE_OF, 6, 0, 0)) + update.care_of.packed
    else:
        message = _padded(message, 6) + bytes((_ALTERNATE_CARE_OF, 16)) + update.care_of.packed
    message = _padded(message, 0)
    head, rest = bytes((_NO_NEXT_HEADER, len(message) // 8 - 1, _UPDATE, 0)), message[6:]
    return head + (-_sum(head + bytes(2) + rest, home, agent) % 0xFFFF).to_bytes(2) + rest


def parse_acknowledgement(message: bytes, home: IPv6Address, agent: IPv6Address) -> Acknowledgement:  # 9.2, 6.1.8
    if len(message) < 16 or not 16 <= (size := 8 * (message[1] + 1)) <= len(message):
        raise ProtocolError("the Mobility Header's length is wrong")
    message = message[:size]
    if _sum(message, agent, home):
        raise ProtocolError("the Mobility Header's checksum is wrong")
    if (message[0], message[2]) != (_NO_NEXT_HEADER, _ACKNOWLEDGEMENT):
        raise ProtocolError("the message is no Binding Acknowledgement", Reason.UNEXPECTED)
    status, sequence, lifetime = struct.unpack_from(">BxHH", message, 6)
    options = _options(message[12:])
    advice, ipv4, nat = map(options.get, (_REFRESH_ADVICE, _IPV4_ACKNOWLEDGEMENT, _NAT_DETECTION))
    return Acknowledgement(
        status,
        sequence,
        lifetime * UNIT,
        int.from_bytes(advice) * UNIT if advice else None,
        (ipv4[0], IPv4Address(ipv4[2:])) if ipv4 else None,
        int.from_bytes(nat[2:]) if nat else None,
        nat is not None and (nat[0] >= 0x80 or int.from_bytes(nat[2:]) != NO_NAT),
    )


def wrap(esp: bytes, home: IPv6Address, agent: IPv6Address, care_of: IPv6Address | None) -> bytes:
    """Return the IPv6 packet for the home agent.

    Inside UDP it comes from the home address (RFC 5555 4.2). Otherwise it comes from `care_of`, and the home address
    is in a destination option (RFC 6275 6.3).
    """
    first, payload = _ESP, esp
    if care_of is not None:
        option = _padded(bytes((_ESP, 2)), 6) + bytes((_HOME_ADDRESS_OPTION, 16)) + home.packed
        first, payload = _DESTINATION_OPTIONS, option + esp
    return struct.pack(">IHBB", 6 << 28, len(payload), first, 64) + (care_of or home).packed + agent.packed + payload


def unwrap(packet: bytes, home: IPv6Address, agent: IPv6Address) -> bytes:
    """Return the ESP in a packet from the home agent to our home address, which a type 2 routing header may hold."""
    if len(packet) < 40 or packet[0] >> 4 != 6 or len(packet) < (end := 40 + int.from_bytes(packet[4:6])):
        raise ProtocolError("this is not a whole IPv6 packet")
    following, destination, payload = packet[6], packet[24:40], packet[40:end]
    if following == _ROUTING and payload[1:4] == bytes((2, 2, 1)):  # RFC 6275 6.4.1, 11.3.3
        following, destination, payload = payload[0], payload[8:24], payload[24:]
    if (following, packet[8:24], destination) != (_ESP, agent.packed, home.packed):
        raise ProtocolError("the packet is not ESP from the home agent to our home address", Reason.UNEXPECTED)
    return payload


def _options(data: bytes) -> dict[int, bytes]:  # 6.2.1
    options, at = dict[int, bytes](), 0
    while at < len(data):
        if (kind := data[at]) == _PAD1:
            at += 1
            continue
        if at + 2 > len(data) or at + 2 + (size := data[at + 1]) > len(data) or _SIZES.get(kind, size) != size:
            raise ProtocolError(f"the length of mobility option {kind} is wrong")
        options.setdefault(kind, data[at + 2 : at + 2 + size])
        at += 2 + size
    return options


def _padded(data: bytes, offset: int) -> bytes:
    """Pad to a length of 8n + `offset`. All our lengths are even, so Pad1 is never needed."""
    size = (offset - len(data)) % 8
    return data + bytes((_PADN, size - 2)) + bytes(size - 2) if size else data


def _sum(message: bytes, source: IPv6Address, destination: IPv6Address) -> int:
    """Return the one's complement sum with the pseudo-header, as a remainder. It is 0 for a correct message."""
    pseudo = source.packed + destination.packed + struct.pack(">II", len(message), MOBILITY_HEADER)
    return int.from_bytes(pseudo + message) % 0xFFFF

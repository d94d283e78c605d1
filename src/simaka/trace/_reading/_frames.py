"""From a frame to its payload: Ethernet, VLAN, Linux cooked, loopback and raw; IPv4 and IPv6; UDP and TCP."""

import socket
from typing import NamedTuple

Address = tuple[str, int]

NULL, ETHERNET, RAW, LINUX_SLL, LINUX_SLL2 = 0, 1, 101, 113, 276
_BARE_IP = {NULL: 4, 108: 4, 12: 0, 14: 0, RAW: 0, 228: 0, 229: 0}
"""Link types, each with the size of its header."""
LINK_TYPES = {ETHERNET, LINUX_SLL, LINUX_SLL2, *_BARE_IP}

UDP, TCP = 17, 6
_IPV4, _IPV6, _EAPOL = b"\x08\x00", b"\x86\xdd", b"\x88\x8e"
_VLANS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44


class Eapol(NamedTuple):
    payload: bytes
    source: bytes
    destination: bytes


class Datagram(NamedTuple):
    payload: bytes
    source: Address
    destination: Address


class Segment(NamedTuple):
    payload: bytes
    source: Address
    destination: Address
    sequence: int
    syn: bool


class Incomplete(NamedTuple):
    why: str


def dissect(link_type: int, frame: bytes) -> Eapol | Datagram | Segment | Incomplete | None:
    if link_type in _BARE_IP:
        return _ip(frame[_BARE_IP[link_type] :])
    if link_type == ETHERNET:
        source, destination, kind, start = frame[6:12], frame[:6], frame[12:14], 14
    elif link_type == LINUX_SLL:
        source, destination, kind, start = frame[6:12], b"", frame[14:16], 16
    else:
        source, destination, kind, start = frame[12:18], b"", frame[:2], 20
    while kind in _VLANS:
        kind, start = frame[start + 2 : start + 4], start + 4
    if kind == _EAPOL:
        return Eapol(frame[start:], source, destination)
    return _ip(frame[start:]) if kind in (_IPV4, _IPV6) else None


def _ip(packet: bytes) -> Datagram | Segment | Incomplete | None:
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        family, hosts, protocol = socket.AF_INET, (packet[12:16], packet[16:20]), packet[9]
        start, end = 4 * (packet[0] & 15), int.from_bytes(packet[2:4]) or len(packet)  # 0 with TCP offloading
        fragment = bool(int.from_bytes(packet[6:8]) & 0x3FFF)
    elif len(packet) >= 40 and packet[0] >> 4 == 6:
        family, hosts, protocol = socket.AF_INET6, (packet[8:24], packet[24:40]), packet[6]
        start, end = 40, 40 + int.from_bytes(packet[4:6])
        while protocol in _IPV6_OPTIONS and start + 2 <= len(packet):
            protocol, start = packet[start], start + 8 + 8 * packet[start + 1]
        fragment = protocol == _IPV6_FRAGMENT
    else:
        return None
    if fragment:
        return Incomplete("are IP fragments, which are not reassembled")
    body = packet[start:end]
    if protocol not in (UDP, TCP) or len(body) < (8 if protocol == UDP else 20):
        return None
    if end > len(packet):
        return Incomplete("were cut short when they were captured")
    source, destination = (
        (socket.inet_ntop(family, hosts[n]), int.from_bytes(body[2 * n : 2 * n + 2])) for n in (0, 1)
    )
    if protocol == UDP:
        return Datagram(body[8:], source, destination)
    return Segment(body[4 * (body[12] >> 4) :], source, destination, int.from_bytes(body[4:8]), bool(body[13] & 2))

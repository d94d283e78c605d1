"""From a frame to its payload, through link layers, IP and tunnels. What cannot be opened is counted by its cause."""

import socket
from collections import Counter
from typing import NamedTuple, Protocol

from simaka._base import ExpiringTable
from simaka.trace._reading._fragments import Fragments

Address = tuple[str, int]

NULL, ETHERNET, RAW, LINUX_SLL, LINUX_SLL2 = 0, 1, 101, 113, 276
UDP, TCP, SCTP = 17, 6, 132
MAX_DEPTH = 8
"""How many tunnels may lie within each other."""

_BARE_IP = {NULL: 4, 108: 4, 12: 0, 14: 0, RAW: 0, 228: 0, 229: 0}
"""Link types, each with the size of its header."""
_WIFI = {105: None, 127: slice(2, 4), 192: slice(2, 4), 119: slice(4, 8)}
"""Link types of 802.11, each with the place where its radio header states its size."""
_PAYLOADS = range(147, 163)
"""Link types that programs such as srsRAN use for their own messages."""
_EXPORTED_PDU = 252
_IPV4, _IPV6, _EAPOL = b"\x08\x00", b"\x86\xdd", b"\x88\x8e"
_VLANS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44
_GRE, _ESP, _IP_IN_IP = 47, 50, (4, 41)
_VXLAN, _GENEVE, _GTP_U, _CAPWAP = (4789, 8472), 6081, 2152, 5247
_TUNNEL_PORTS = frozenset((*_VXLAN, _GENEVE, _GTP_U, _CAPWAP))
_SNAP = (b"\xaa\xaa\x03\0\0\0", b"\xaa\xaa\x03\0\0\xf8")
ESP_IS_CLOSED = "are ESP, which is encrypted: capture inside the tunnel instead"


class Segment(NamedTuple):
    payload: bytes
    source: Address
    destination: Address
    sequence: int
    syn: bool


class Sink(Protocol):
    skipped: Counter[str]

    def add_eapol(self, payload: bytes, source: bytes, destination: bytes) -> None: ...

    def add_datagram(self, payload: bytes, source: Address, destination: Address) -> bool:
        """Return whether it was recognised."""

    def add_segment(self, segment: Segment) -> None: ...

    def add_sctp(self, packet: bytes, source: Address, destination: Address) -> None: ...

    def add_payload(self, data: bytes) -> None:
        """Take a message whose protocol the capture does not state."""


class Dissector:
    def __init__(self, sink: Sink) -> None:
        self._sink, self._depth = sink, 0
        self.fragments = Fragments()
        self._last_sent: ExpiringTable[bytes, bytes] = ExpiringTable(4096, 1)

    def add(self, link_type: int, frame: bytes) -> None:
        self._depth = 0
        try:
            self._link(link_type, frame)
        except IndexError:
            self._sink.skipped["are too short for their headers"] += 1

    def _link(self, link_type: int, frame: bytes) -> None:
        if link_type in _BARE_IP:
            self._ip(frame[_BARE_IP[link_type] :])
        elif link_type == ETHERNET:
            self._ethernet(frame)
        elif link_type == LINUX_SLL:
            self._typed(frame[14:16], frame[16:], frame[6:12])
        elif link_type == LINUX_SLL2:
            self._typed(frame[:2], frame[20:], frame[12:18])
        elif link_type in _WIFI:
            size = _WIFI[link_type]
            self._wifi(frame[int.from_bytes(frame[size], "little") if size else 0 :])
        elif link_type in _PAYLOADS or link_type == _EXPORTED_PDU:
            self._sink.add_payload(frame)
        else:
            self._sink.skipped[
                f"have the link type {link_type}, which is not read: have Wireshark export them as PDUs"
            ] += 1

    def _ethernet(self, frame: bytes) -> None:
        self._typed(frame[12:14], frame[14:], frame[6:12], frame[:6])

    def _typed(self, kind: bytes, data: bytes, source: bytes = b"", destination: bytes = b"") -> None:
        start = 0
        while kind in _VLANS:
            kind, start = data[start + 2 : start + 4], start + 4
        if kind in (_IPV4, _IPV6):
            self._ip(data[start:])
        elif kind == _EAPOL:
            self._sink.add_eapol(data[start:], source, destination)
        elif kind == b"\x88\x64":  # PPPoE
            self._ip(data[start + 8 :])
        elif kind == b"\x88\x47":  # MPLS
            while not data[start + 2] & 1:
                start += 4
            self._ip(data[start + 4 :])

    def _wifi(self, frame: bytes) -> None:
        """IEEE 802.11 9.3.2. Only data frames carry anything of ours."""
        control, flags = frame[0], frame[1]
        if control & 0x4F != 0x08:
            return
        if flags & 0x08 and self._last_sent.get(frame[4:16], 0) == frame[22:24]:  # The radio has repeated it.
            return
        self._last_sent.put(frame[4:16], frame[22:24], 0)
        way, has_qos = flags & 3, control & 0x80
        start = 24 + 6 * (way == 3)
        aggregated = has_qos and frame[start] & 0x80
        start += (2 + 4 * (flags >> 7)) if has_qos else 0
        destination, source = frame[(4, 16, 4, 16)[way] :][:6], frame[(10, 10, 16, 24)[way] :][:6]
        while aggregated and not flags & 0x40 and start + 22 <= len(frame):
            size = 14 + int.from_bytes(frame[start + 12 : start + 14])
            self._typed(
                frame[start + 20 : start + 22],
                frame[start + 22 : start + size],
                frame[start + 6 : start + 12],
                frame[start : start + 6],
            )
            start += size + -size % 4
        for at in (start, start + 2, start + 8):  # Drivers leave padding, or the header of a cipher that they removed.
            if frame[at : at + 6] in _SNAP:
                self._typed(frame[at + 6 : at + 8], frame[at + 8 :], source, destination)
                return
        if flags & 0x40:
            self._sink.skipped["are encrypted 802.11: capture from the association on, or on the wired side"] += 1

    def _ip(self, packet: bytes) -> None:
        self._depth += 1
        fragment = None
        if len(packet) >= 20 and packet[0] >> 4 == 4:
            family, hosts, protocol = socket.AF_INET, (packet[12:16], packet[16:20]), packet[9]
            start, end = 4 * (packet[0] & 15), int.from_bytes(packet[2:4]) or len(packet)  # It is 0 with offloading.
            if field := int.from_bytes(packet[6:8]) & 0x3FFF:
                fragment = packet[4:6], 8 * (field & 0x1FFF), field >> 13
        elif len(packet) >= 40 and packet[0] >> 4 == 6:
            family, hosts, protocol = socket.AF_INET6, (packet[8:24], packet[24:40]), packet[6]
            start, end = 40, 40 + int.from_bytes(packet[4:6])
            while protocol in _IPV6_OPTIONS and start + 2 <= len(packet):
                protocol, start = packet[start], start + 8 + 8 * packet[start + 1]
            if protocol == _IPV6_FRAGMENT:
                field = int.from_bytes(packet[start + 2 : start + 4])
                fragment, protocol, start = (
                    (packet[start + 4 : start + 8], field & ~7, field & 1),
                    packet[start],
                    start + 8,
                )
        else:
            return
        body: bytes | None = packet[start:end]
        if end > len(packet):
            self._sink.skipped["were cut short when they were captured"] += 1
        elif self._depth > MAX_DEPTH:
            self._sink.skipped[f"lie in more than {MAX_DEPTH} tunnels"] += 1
        else:
            if fragment is not None:
                body = self.fragments.add(
                    (hosts, protocol, fragment[0]), fragment[1], packet[start:end], not fragment[2]
                )
            if body is not None:
                self._transport(protocol, body, socket.inet_ntop(family, hosts[0]), socket.inet_ntop(family, hosts[1]))

    def _transport(self, protocol: int, body: bytes, sender: str, receiver: str) -> None:
        source, destination = (sender, int.from_bytes(body[:2])), (receiver, int.from_bytes(body[2:4]))
        if protocol == UDP:
            if not self._sink.add_datagram(body[8:], source, destination):
                for port in _TUNNEL_PORTS.intersection((source[1], destination[1])):
                    self._tunnel(port, body[8:], (source, destination))
        elif protocol == TCP and len(body) >= 20:
            payload = body[4 * (body[12] >> 4) :]
            self._sink.add_segment(Segment(payload, source, destination, int.from_bytes(body[4:8]), bool(body[13] & 2)))
        elif protocol == SCTP:
            self._sink.add_sctp(body, source, destination)
        elif protocol == _GRE:
            self._gre(body)
        elif protocol in _IP_IN_IP:
            self._ip(body)
        elif protocol == _ESP:
            self._sink.skipped[ESP_IS_CLOSED] += 1

    def _gre(self, packet: bytes) -> None:
        kind, data = packet[2:4], packet[4 + 4 * (packet[0] & 0xB0).bit_count() :]
        if kind == b"\x65\x58":
            self._ethernet(data)
        elif kind == b"\x88\xbe":  # ERSPAN has a header in type II, which has sequence numbers, and none in type I.
            self._ethernet(data[8 if packet[0] & 0x10 else 0 :])
        elif kind == b"\x22\xeb":  # ERSPAN of type III
            self._ethernet(data[12 + 8 * (data[11] & 1) :])
        elif kind in (b"\x82\x00", b"\x82\x10", b"\x83\x00", b"\x83\x10"):  # Aruba's access points
            self._wifi(data)
        else:
            self._typed(kind, data)

    def _tunnel(self, port: int, data: bytes, ends: tuple[Address, Address]) -> None:
        if port in _VXLAN:
            self._ethernet(data[8:])
        elif port == _GENEVE:
            self._ethernet(data[8 + 4 * (data[0] & 0x3F) :])
        elif port == _GTP_U and data[1] == 0xFF:  # TS 29.281 5
            start = 12 if data[0] & 7 else 8
            while data[0] & 4 and data[start - 1] and data[start]:
                start += 4 * data[start]
            self._ip(data[start:])
        elif port == _CAPWAP:
            self._capwap(data, ends)

    def _capwap(self, data: bytes, ends: tuple[Address, Address]) -> None:  # RFC 5415 4.3
        if data[0] & 0x0F:
            self._sink.skipped[
                "are CAPWAP under DTLS: turn data encryption off, or capture RADIUS at the controller"
            ] += 1
            return
        frame: bytes | None = data[4 * (data[1] >> 3) :]
        if data[3] & 0x80:
            frame = self.fragments.add(
                (ends, data[4:6]), int.from_bytes(data[6:8]) & ~7, frame or b"", bool(data[3] & 0x40)
            )
        if not frame or data[3] & 0x08:  # It is incomplete, or a keep-alive.
            return
        if not data[2] & 1:
            self._ethernet(frame)
        else:  # Cisco swaps the two bytes of the frame control field.
            self._wifi(frame if frame[0] & 0x0F == 0x08 else frame[1::-1] + frame[2:])

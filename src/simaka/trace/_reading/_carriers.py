"""Recognises the protocol of each payload, and passes it to the reader of that carrier."""

import re
from collections import Counter
from collections.abc import Hashable
from itertools import islice
from urllib.parse import unquote_to_bytes

from simaka._base import ProtocolError, endpoint
from simaka.diameter._internal import Message
from simaka.ike._internal import KeyTable
from simaka.radius import RadiusPacket, SharedSecret
from simaka.trace._reading import _frames
from simaka.trace._reading._5g import is_nas, nas_in_ngap, read_nas
from simaka.trace._reading._bare import BareThreader
from simaka.trace._reading._card import CardThreader
from simaka.trace._reading._carving import Kind, carve
from simaka.trace._reading._diameter import DiameterThreader
from simaka.trace._reading._digest import DigestThreader
from simaka.trace._reading._eapol import EapolThreader, eap_in_eapol
from simaka.trace._reading._fragments import Associations
from simaka.trace._reading._frames import Address, Dissector, Segment
from simaka.trace._reading._http import START_LINE, Http2Bodies, parse_message
from simaka.trace._reading._notations import BASE64
from simaka.trace._reading._radius import RadiusThreader, as_radius
from simaka.trace._reading._tcp import Delivery, Framing, Streams
from simaka.trace._reading._threads import Threads

_GSMTAP_PORT, _NGAP_PORT, _NAT_T_PORT = 4729, 38412, 4500
_DIAMETER, _NGAP, _S1AP = 46, 60, 18
_TLS = "are TLS: decrypt them in Wireshark with the session's keys, and export their PDUs"
_SUPI = re.compile(rb'"(?:imsi-(\d{6,15})|suci-0-(\d{3})-(\d{2,3})-\d{1,4}-0-0-(\d{1,10}))"')
_EAP_ID = re.compile(r"[?&]EAP_ID=([^&]+)", re.IGNORECASE)


class Carriers:
    def __init__(self, threads: Threads, secret: SharedSecret | None, key_table: KeyTable) -> None:
        self.threads, self._key_table = threads, key_table
        self.skipped: Counter[str] = Counter()
        """Frames that could not be used, by the end of the sentence that says why."""
        self.notices: list[str] = []
        self.radius, self.bare = RadiusThreader(threads, secret), BareThreader(threads)
        self.digest, self.card = DigestThreader(threads), CardThreader(threads)
        self.dissector = Dissector(self)
        self._eapol, self._diameter = EapolThreader(threads), DiameterThreader(threads)
        self._streams = Streams(
            lambda: self.skipped.update(["follow a gap in their TCP stream, or a message of over 1 MiB"])
        )
        self._associations, self._http2 = Associations(), Http2Bodies()

    @property
    def warnings(self) -> list[str]:
        lost = {
            "IP packets lack a fragment": self.dissector.fragments.lost,
            "SCTP chunks are parts of incomplete messages": self._associations.lost,
        }
        counted = [f"{count} frames {why}" for why, count in self.skipped.items()]
        return [*counted, *(f"{count} {what}" for what, count in lost.items() if count), *self.notices]

    def finish(self) -> None:
        for delivery in self._streams.flush():
            self._deliver(delivery)

    def add_if_frame(self, data: bytes) -> bool:
        """Take bytes from a text if they are a whole frame with IP or EAPOL in it."""
        for link_type, start in (
            (_frames.RAW, 0),
            (_frames.ETHERNET, 14),
            (_frames.ETHERNET, 18),
            (_frames.LINUX_SLL, 16),
            (_frames.NULL, 4),
        ):
            ip, kind = data[start:], data[start - 2 : start] if start > 4 else b""
            stated = (
                int.from_bytes(ip[2:4])
                if ip[:1] == b"\x45"
                else 40 + int.from_bytes(ip[4:6])
                if ip[:1] == b"\x60"
                else 0
            )
            is_ip = (
                kind in (b"", b"\x08\0", b"\x86\xdd")
                and 28 <= stated <= len(ip) <= stated + 32
                and ip[9 if ip[0] == 0x45 else 6] in (0, 6, 17, 44, 47, 132)
            )
            if is_ip or (kind == b"\x88\x8e" and len(ip) >= 4 + int.from_bytes(ip[2:4])):
                self.dissector.add(link_type, data)
                return True
        return False

    def add_eapol(self, payload: bytes, source: bytes, destination: bytes) -> None:
        if eap := eap_in_eapol(payload):
            self._eapol.add(eap, source, destination)

    def add_datagram(self, payload: bytes, source: Address, destination: Address) -> bool:
        ports = source[1], destination[1]
        if packet := as_radius(payload):
            self.radius.add(packet, source, destination)
        elif self._add_ike(payload[4:] if payload.startswith(bytes(4)) else payload, source, destination):
            pass
        elif START_LINE.match(payload):
            self._add_text(payload, source, destination)
        elif _GSMTAP_PORT in ports and payload[:1] == b"\2" and payload[2:3] == b"\4":
            self.card.add_exchange(payload[4 * payload[1] :])
        elif is_nas(payload):
            self._add_nas(payload, ("NAS", frozenset((source, destination))), "5G NAS")
        elif _NAT_T_PORT in ports and len(payload) > 8:
            self.skipped[_frames.ESP_IS_CLOSED] += 1
        elif payload[1:2] == b"\xfe" and payload[0] in range(20, 24):
            self.skipped[f"are D{_TLS.removeprefix('are ')}"] += 1
        else:
            return False
        return True

    def add_segment(self, segment: Segment) -> None:
        for delivery in self._streams.add(segment):
            self._deliver(delivery)

    def add_stream(self, data: bytes, source: Address, destination: Address) -> None:
        for delivery in self._streams.add_next(data, source, destination):
            self._deliver(delivery)

    def add_sctp(self, packet: bytes, source: Address, destination: Address) -> None:
        for protocol, message in self._associations.add(packet):
            if protocol == _NGAP or (not protocol and _NGAP_PORT in (source[1], destination[1])):
                self._add_ngap(message, source, destination)
            elif protocol in (0, _DIAMETER) or (message[0] == 1 and int.from_bytes(message[1:4]) == len(message)):
                self.add_stream(message, source, destination)
            elif protocol == _S1AP:
                self.skipped["are S1AP, whose AKA is not EAP: give its RAND and AUTN to `simaka calc autn`"] += 1
            else:
                self.skipped[f"are SCTP with the payload protocol {protocol}, which is not read"] += 1

    def add_payload(self, data: bytes) -> None:
        ends = ("client", 0), ("server", 0)
        if start := START_LINE.search(data, 0, 20_000):
            self._add_text(data[start.start() :], *ends)
        elif is_nas(data):
            self._add_nas(data, "NAS", "5G NAS")
        elif not self._add_bodies(data, "PDU", "EAP"):
            for found in carve(data, ()):
                if found.kind is Kind.DIAMETER:
                    self.add_diameter(Message(found.data), *ends)
                elif found.kind is not Kind.APDU:
                    self.bare.add_shared(
                        (RadiusPacket(found.data).eap if found.kind is Kind.RADIUS else None) or found.data,
                        "PDU",
                        "EAP",
                    )

    def add_diameter(self, message: Message, source: Address, destination: Address) -> None:
        if not self._diameter.add(message, source, destination):
            self.skipped["end a Diameter message that is malformed"] += 1

    def _deliver(self, delivery: Delivery) -> None:
        framing, data, source, destination = delivery
        if framing is Framing.DIAMETER:
            self.add_diameter(Message(data), source, destination)
        elif framing is Framing.TEXT:
            self._add_text(data, source, destination)
        elif framing is Framing.RADIUS:
            self.add_datagram(data, source, destination)
        elif framing is Framing.TLS:
            self.skipped[_TLS] += 1
        elif body := self._http2.add(data, (source, destination)):
            self._add_bodies(
                body, ("HTTP", frozenset((source[0], destination[0]))), f"HTTP/2 {_between(source, destination)}"
            )

    def _add_text(self, data: bytes, source: Address, destination: Address) -> None:
        message, channel = parse_message(data), ("HTTP", frozenset((source[0], destination[0])))
        if named := _EAP_ID.search(message.target):  # GSMA TS.43 2.8.1
            self.bare.announce(channel, user=unquote_to_bytes(named[1]))
        self.digest.add(message, source, destination)
        self._add_bodies(message.body, channel, f"HTTP {_between(source, destination)}")

    def _add_bodies(self, body: bytes, channel: Hashable, title: str) -> bool:
        """Take the EAP packets that a body has in base64, under whichever name."""
        decoded = (BASE64.decode(piece.text) for piece in BASE64.pieces(body.decode("latin-1")))
        packets = [
            found.data
            for data in decoded
            for found in islice(carve(data, ()), 1)
            if found.kind is Kind.EAP and found.data == data
        ]
        if not packets and (supi := _SUPI.search(body)):
            self.bare.announce(channel, imsi=b"".join(filter(None, supi.groups())).decode()[:15])
        for packet in packets:
            self.bare.add_shared(packet, channel, title)
        return bool(packets)

    def _add_ngap(self, message: bytes, source: Address, destination: Address) -> None:
        try:
            device, messages = nas_in_ngap(message)
        except IndexError:
            self.skipped["are NGAP that is malformed"] += 1
            return
        for each in messages:
            self._add_nas(
                each,
                (frozenset((source, destination)), device),
                f"NGAP {_between(source, destination)}, device {device}",
            )

    def _add_nas(self, message: bytes, channel: Hashable, title: str) -> None:
        nas = read_nas(message)
        if nas.imsi:
            self.bare.announce(channel, imsi=nas.imsi)
        if nas.eap:
            self.bare.add(nas.eap, channel, title)
        if nas.closed:
            self.skipped[nas.closed] += 1

    def _add_ike(self, message: bytes, source: Address, destination: Address) -> bool:
        if len(message) < 28 or message[17] != 0x20 or int.from_bytes(message[24:28]) != len(message):
            return False
        try:
            opened = self._key_table.open(message)
        except ProtocolError as error:
            self.skipped[f"are IKEv2, and {error}"] += 1
            return True
        if opened is not None:
            channel = message[:16]
            if opened.identity is not None:
                self.bare.announce(channel, user=opened.identity)
            if opened.eap:
                self.bare.add(opened.eap, channel, f"IKEv2 {_between(source, destination)}")
            if opened.refusal:
                thread = self.threads.find(channel) or self.threads.begin(f"IKEv2 {_between(source, destination)}")
                thread.findings.note(f"{opened.refusal}.")
                self.threads.add(thread, None, False)
        return True


def _between(one: Address, other: Address) -> str:
    return f"between {endpoint(*one)} and {endpoint(*other)}" if one[1] else "in the input"

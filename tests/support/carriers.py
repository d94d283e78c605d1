"""Captures of one run in each carrier, built by hand from the standards."""

import gzip
import hashlib
import json
import struct
from base64 import b64encode
from urllib.parse import quote

from simaka.diameter._internal import avp
from simaka.diameter._message import build
from support import pcaps
from support.captures import RUNS

RUN = next(each for each in RUNS if each["name"] == "akaprime_full_reauth")
PACKETS, STATION = pcaps.eap_packets(RUN), bytes.fromhex("020000000011")
SNAP = bytes.fromhex("aaaa03000000")


def ip(protocol, body, to_server=True, fragment=0):
    hosts = b"".join([b"\x0a\0\0\1", b"\x0a\0\0\2"][:: 1 if to_server else -1])
    return struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(body), 7, fragment, 64, protocol, 0) + hosts + body


def ports(port, to_server):
    return struct.pack(">HH", *[40000, port][:: 1 if to_server else -1])


def udp(port, body, to_server=True):
    return ip(17, ports(port, to_server) + struct.pack(">HH", 8 + len(body), 0) + body, to_server)


def ethernet(packet):
    return STATION + pcaps.AP + b"\x08\0" + packet


def tcp(port, messages, size=1400):
    numbers, frames = {True: 1, False: 1}, []
    for to_server, data in messages:
        for at in range(0, len(data), size):
            head = ports(port, to_server) + struct.pack(">IIBBHI", numbers[to_server] + at, 0, 0x50, 0x18, 65535, 0)
            frames.append(ip(6, head + data[at : at + size], to_server))
        numbers[to_server] += len(data)
    return frames


def sctp(port, protocol, messages, size=1400, bundle=1):
    numbers, frames = {True: 2**32 - 3, False: 50}, []
    for sequence, (to_server, data) in enumerate(messages):
        chunks = []
        for at in range(0, len(data), size):
            part, flags = data[at : at + size], 2 * (at == 0) | (at + size >= len(data))
            head = struct.pack(
                ">BBHIHHI", 0, flags, 16 + len(part), numbers[to_server] % 2**32, 0, sequence // 2, protocol
            )
            chunks.append(head + part + bytes(-len(part) % 4))
            numbers[to_server] += 1
        sack = struct.pack(">BBHIIHH", 3, 0, 16, 0, 65535, 0, 0)
        for at in range(0, len(chunks), bundle):
            frames.append(
                ip(
                    132,
                    ports(port, to_server)
                    + struct.pack(">II", 1 + to_server, 0)
                    + sack
                    + b"".join(chunks[at : at + bundle]),
                    to_server,
                )
            )
    return frames


def fragments(packet):
    body = packet[20:]
    parts = [(at, body[at : at + 64], at + 64 < len(body)) for at in range(0, len(body), 64)]
    identifier = hashlib.md5(packet).digest()[:2]
    return [
        packet[:2]
        + (20 + len(part)).to_bytes(2)
        + identifier
        + (more << 13 | at // 8).to_bytes(2)
        + packet[8:20]
        + part
        for at, part, more in reversed(parts)
    ]


def fragments6(packet):
    body, identifier = packet[48:], hashlib.md5(packet).digest()[:4]
    parts = [(at, body[at : at + 64], at + 64 < len(body)) for at in range(0, len(body), 64)]
    return [
        packet[:4]
        + struct.pack(">HBB", 8 + len(part), 44, 64)
        + packet[8:40]
        + struct.pack(">BBH", 17, 0, at | more)
        + identifier
        + part
        for at, part, more in parts
    ]


def wifi(number, eap, qos=True):
    up = eap[0] == 2
    addresses = pcaps.AP + STATION + pcaps.AP if up else STATION + pcaps.AP + pcaps.AP
    head = (
        bytes([0x88 if qos else 0x08, 1 if up else 2, 0, 0])
        + addresses
        + (number << 4).to_bytes(2, "little")
        + bytes(2 * qos)
    )
    return head + SNAP + b"\x88\x8e\2\0" + len(eap).to_bytes(2) + eap


def diameter():
    session = 0
    for number, eap in enumerate(PACKETS):
        result = [] if eap[0] == 2 else [avp.RESULT_CODE(1001 if eap[0] == 1 else 2001)]
        yield (
            eap[0] == 2,
            build(
                0xC0 if eap[0] == 2 else 0x40,
                268,
                16777264,
                number // 2,
                number // 2,
                [avp.SESSION_ID(f"s;{session}"), *result, avp.EAP_PAYLOAD(eap)],
            ),
        )
        session += eap[0] == 3


def nas(eap, protected=False):
    element = len(eap).to_bytes(2) + eap
    plain = b"\x7e\0" + {1: b"\x56\0\2\0\0\x78", 2: b"\x57\x78", 3: b"\x5a\0"}[eap[0]] + element
    return b"\x7e\1MAC!\7" * protected + plain


def ngap(eap, device):
    def sized(data):
        return (len(data).to_bytes(1) if len(data) < 128 else (0x8000 | len(data)).to_bytes(2)) + data

    elements = [(10, b"\0\1"), (85, bytes([0, device])), (38, sized(nas(eap, True)))]
    body = b"\0\0\3" + b"".join(number.to_bytes(2) + b"\0" + sized(value) for number, value in elements)
    return eap[0] == 2, bytes([0, 46 if eap[0] == 2 else 4, 0x40]) + sized(body)


def http(eap, coding):
    body = json.dumps({"eapPayload": b64encode(eap).decode()}).encode()
    start = "POST /nausf-auth/v1/ue-authentications/1/eap-session HTTP/1.1" if eap[0] == 2 else "HTTP/1.1 200 OK"
    if coding == "chunked":
        body = gzip.compress(body)
        headers, body = (
            "Content-Encoding: gzip\r\nTransfer-Encoding: chunked",
            b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in (body[:9], body[9:], b"")),
        )
    else:
        headers = f"Content-Length: {len(body)}"
    return eap[0] == 2, f"{start}\r\nContent-Type: application/json\r\n{headers}\r\n\r\n".encode() + body


def http2(number, eap):
    def frame(kind, flags, body):
        return len(body).to_bytes(3) + bytes([kind, flags]) + (number // 2 * 2 + 1).to_bytes(4) + body

    body = json.dumps({"eapPayload": b64encode(eap).decode()}).encode()
    headers = (b"\x83\x86\x84" if eap[0] == 2 else b"\x88") + b"\x0f\x10\x10application/json"
    preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" * (number == 0) + b"\0\0\0\4\0\0\0\0\0" * (number < 2)
    return eap[0] == 2, preface + frame(1, 4, headers) + frame(0, 0, body[:20]) + frame(0, 1, body[20:])


def entitlement(packets, identity):
    """GSMA TS.43 2.8.1: the identity is in the first URL, and the last answer has no EAP-Success."""
    yield True, f"GET /?vers=1&EAP_ID={quote(identity)} HTTP/1.1\r\nHost: aes\r\n\r\n".encode()
    for eap in packets:
        body = json.dumps({"eap-relay-packet": b64encode(eap).decode()})
        start = "POST / HTTP/1.1" if eap[0] == 2 else "HTTP/1.1 200 OK"
        yield eap[0] == 2, f"{start}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def tunnelled(wrap):
    return [wrap(each) for each in pcaps.radius_frames(RUN)]


def capwap(frame, fragment=b"\0\0\0\0\0"):
    return udp(5247, b"\0\x10\3" + fragment + frame)


RADIOTAP = b"\0\0\x08\0\0\0\0\0"
WIFI = [wifi(number, eap) for number, eap in enumerate(PACKETS)]
CAPTURES = {
    "sctp": (101, sctp(3868, 46, diameter())),
    "sctp fragmented": (101, sctp(3868, 46, diameter(), 48)),
    "sctp bundled": (101, sctp(3868, 46, diameter(), 32, 3)),
    "tcp in pieces": (101, tcp(3868, diameter(), 37)),
    "ipv4 fragments": (101, [part for each in pcaps.radius_frames(RUN) for part in fragments(each)]),
    "ipv6 fragments": (101, [part for each in pcaps.radius_frames(RUN, version=6) for part in fragments6(each)]),
    "802.11": (105, [wifi(number, eap, qos=False) for number, eap in enumerate(PACKETS)]),
    "radiotap": (127, [RADIOTAP + each for each in WIFI]),
    "vxlan": (101, tunnelled(lambda each: udp(4789, b"\x08\0\0\0\0\0\1\0" + ethernet(each)))),
    "gre": (101, tunnelled(lambda each: ip(47, b"\x20\0\x08\0KEY!" + each))),
    "gretap": (101, [ip(47, b"\0\0\x65\x58" + pcaps.eapol(each, STATION)) for each in PACKETS]),
    "erspan 2": (101, tunnelled(lambda each: ip(47, b"\x10\0\x88\xbe\0\0\0\1\x10" + bytes(7) + ethernet(each)))),
    "erspan 3": (101, tunnelled(lambda each: ip(47, b"\x10\0\x22\xeb\0\0\0\1\x20" + bytes(11) + ethernet(each)))),
    "gtp-u": (
        101,
        tunnelled(
            lambda each: udp(2152, struct.pack(">BBHI", 0x34, 255, 8 + len(each), 1) + b"\0\0\0\x85\1\x10\x09\0" + each)
        ),
    ),
    "capwap": (101, [capwap(each[1::-1] + each[2:]) for each in WIFI]),
    "ngap": (101, sctp(38412, 60, [ngap(each, 1) for each in PACKETS])),
    "bare nas": (147, list(map(nas, PACKETS))),
    "http": (101, tcp(80, [http(each, "plain") for each in PACKETS], 50)),
    "http chunked": (101, tcp(80, [http(each, "chunked") for each in PACKETS])),
    "http/2": (101, tcp(7777, [http2(number, each) for number, each in enumerate(PACKETS)])),
}

"""The messages of real cores, from tests/captures/cores/, and stand-ins that say them again."""

import struct
from collections import defaultdict

from diameter.message import Message

from simaka import Milenage, Peer, SoftCard
from support.captures import FOLDER
from support.diameter import TGPP, Hss, HssLink, value

KEYS = Milenage(k=bytes.fromhex("00112233445566778899aabbccddeeff"), opc=bytes(range(16)))


def imsi(number):
    return f"00101{number:010d}"


def core_peer(number, method, **card):
    return Peer(SoftCard(imsi(number), KEYS, mnc_length=2, **card), [method])


def segments(name):
    """The source port and the payload of each TCP segment that has one."""
    data, at = (FOLDER / "cores" / name).read_bytes(), 24
    while at < len(data):
        (size,) = struct.unpack_from("<I", data, at + 8)
        frame, at = data[at + 16 : at + 16 + size], at + 16 + size
        tcp = frame[34:] if frame[12:14] == b"\x08\0" else frame[54:]
        if payload := tcp[(tcp[12] >> 4) * 4 :]:
            yield int.from_bytes(tcp[:2]), payload


def messages(name):
    for _, data in segments(name):
        while data[:1] == b"\1":
            size = int.from_bytes(data[1:4])
            yield Message.from_bytes(data[:size], plain_msg=True)
            data = data[size:]


def sent_by(name, host, command, request=True):
    return [
        each
        for each in messages(name)
        if (value(each, 264), each.header.command_code, each.header.is_request) == (host.encode(), command, request)
    ]


def question(request):
    item = value(request, 612, TGPP) or []
    return value(request, 1), value(request, 614, TGPP), value(item, 608, TGPP)


class RecordedHss(Hss):
    """It gives each request the next answer that Open5GS gave to the same question."""

    def __init__(self, name, **options):
        asked, self.answers = {}, defaultdict(list)
        for each in messages(name):
            if each.header.application_id == 16777265 and each.header.is_request:
                asked[value(each, 263)] = question(each)
            elif each.header.application_id == 16777265:
                self.answers[asked[value(each, 263)]].append([avp for avp in each.avps if avp.code != 263])
        self.capabilities = [each for each in sent_by(name, "hss.localdomain", 257, False)[0].avps if each.code != 268]
        super().__init__("hss.localdomain", **options)

    def open(self, link):
        return type("Link", (HssLink,), {"capabilities": lambda _: self.capabilities})(self, link)

    def handle(self, request):
        self.log.append(request)
        answers = self.answers[question(request)]
        return answers.pop(0) if answers else None

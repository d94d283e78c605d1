"""A gateway and an HSS from TS 29.273, on python-diameter's codec and dictionary."""

import hmac
import itertools
import os
import queue
import socket
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

from diameter.message import Message
from diameter.message.avp import Avp

from support.lab import IMSI, milenage

TGPP, EAP, STA, SWM, SWX, S6B = 10415, 5, 16777250, 16777264, 16777265, 16777272
numbers = itertools.count(int.from_bytes(os.urandom(3)))
SEEN = []
"""Every message that reached one of these."""


def avp(code, value, vendor=0):
    return Avp.new(code, vendor, value=value)


def tgpp(code, value):
    return avp(code, value, TGPP)


def values(avps, code, vendor=0):
    return [each.value for each in getattr(avps, "avps", avps) if (each.code, each.vendor_id) == (code, vendor)]


def value(avps, code, vendor=0):
    return next(iter(values(avps, code, vendor)), None)


def raw(message, code):
    return next((each.payload for each in message.avps if each.code == code), None)


def result(message):
    return value(message, 268) or ("3GPP", value(value(message, 297), 298))


class Endpoint:
    """One connection. Requests from the other side go to `handle`, and are then put in `requests`."""

    def __init__(self, link, host, applications):
        self.link, self.host, self.applications, self.sending = link, host, applications, threading.Lock()
        if link.proto != socket.IPPROTO_SCTP:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.origin = [avp(264, host.encode()), avp(296, host.partition(".")[2].encode())]
        self.answers, self.requests, self.mute = queue.Queue(), queue.Queue(), False
        self.thread = threading.Thread(target=self.read, daemon=True)
        self.thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self.link.shutdown(socket.SHUT_RDWR)
        self.thread.join(5)
        self.link.close()

    def read(self):
        with suppress(OSError), self.link.makefile("rb") as stream:
            while len(head := stream.read(4)) == 4:
                SEEN.append(data := head + stream.read(int.from_bytes(head[1:]) - 4))
                message = Message.from_bytes(data, plain_msg=True)
                if not message.header.is_request:
                    self.answers.put(message)
                    continue
                code = message.header.command_code
                if not self.mute:
                    self.reply(
                        message,
                        [avp(268, 2001), *self.capabilities() * (code == 257)]
                        if code in (257, 280, 282)
                        else self.handle(message),
                    )
                self.requests.put(message)
        self.answers.put(None)

    def handle(self, request):
        return [avp(268, 2001)]

    def capabilities(self):
        return [
            avp(257, "127.0.0.1"),
            avp(266, 0),
            avp(269, "test"),
            avp(265, TGPP),
            *(avp(258, each) for each in self.applications),
        ]

    def encode(self, command, application, avps, flags, hop, end):
        message = Message()
        header = message.header
        header.command_code, header.application_id, header.command_flags = command, application, flags
        header.hop_by_hop_identifier, header.end_to_end_identifier = hop, end
        message.avps = (
            [each for each in avps if each.code == 263]
            + self.origin * (not values(avps, 264))
            + [each for each in avps if each.code != 263]
        )
        return message.as_bytes()

    def send(self, data):
        with self.sending:
            self.link.sendall(data)

    def reply(self, request, avps):
        if avps is not None:
            h, session = request.header, [each for each in request.avps if each.code == 263]
            flags = h.command_flags & 0x40 | 0x20 * (value(avps, 268) in range(3000, 4000))
            self.send(
                self.encode(
                    h.command_code,
                    h.application_id,
                    session + avps,
                    flags,
                    h.hop_by_hop_identifier,
                    h.end_to_end_identifier,
                )
            )

    def ask(self, command, application, avps, *, flags=0xC0, end=None, alter=lambda data: data):
        self.send(alter(self.encode(command, application, avps, flags, next(numbers), end or next(numbers))))
        return self.answers.get(timeout=15)

    def expect(self, command, seconds=10):
        while (request := self.requests.get(timeout=seconds)).header.command_code != command:
            pass
        return request


class Gateway(Endpoint):
    def __init__(self, port, host="epdg.lab", applications=(SWM, STA, S6B, EAP), realm="lab"):
        self.realm = realm.encode()
        super().__init__(
            port if isinstance(port, socket.socket) else socket.create_connection(("127.0.0.1", port)),
            host,
            applications,
        )
        self.cea = self.ask(257, 0, self.capabilities(), flags=0x80)

    def new_session(self):
        return f"{self.host};1;{next(numbers)}"

    def request(self, command, application, session, *avps, **options):
        kind = [avp(295, 1)] if command == 275 else [avp(274, 3 if command == 268 else 2)]
        return self.ask(
            command,
            application,
            [avp(263, session), avp(258, application), avp(283, self.realm), *kind, *avps],
            **options,
        )

    def authenticate(self, peer, application=SWM, *avps):
        ue, session, answers = peer.conversation(), self.new_session(), []
        step = ue.receive(bytes([1, 0, 0, 5, 1]))
        while True:
            answer = self.request(268, application, session, avp(462, step.packet), avp(1, ue.identity.decode()), *avps)
            step, answers = ue.receive(value(answer, 462) or b""), [*answers, answer]
            if result(answer) != 1001:
                return SimpleNamespace(
                    answer=answer,
                    result=result(answer),
                    peer=step,
                    session=session,
                    rounds=len(answers),
                    answers=answers,
                    msk=value(answer, 464),
                )


def separation_bit(done):
    """The top bit of the AMF in the AKA challenge of a run that `Gateway.authenticate` made."""
    challenge = next(eap for each in done.answers if (eap := value(each, 462))[5:6] == b"\1")
    assert challenge[28:30] == b"\2\5"  # AT_AUTN follows AT_RAND.
    return challenge[38] >> 7


def apn(name, number=1, *more):
    return tgpp(1430, [tgpp(1423, number), tgpp(1456, 0), avp(493, name), tgpp(1432, 1), *more])


class OwnAuC:
    """Where osmo-auc-gen is not installed."""

    sqn = resyncs = 0

    def vector(self, amf):
        self.sqn += 32
        made = milenage().vector(os.urandom(16), self.sqn, bytes.fromhex(amf))
        return {
            name: getattr(made, name.lower().replace("res", "xres")).hex()
            for name in ("RAND", "AUTN", "RES", "CK", "IK")
        }

    def resynchronise(self, rand, auts):
        self.sqn, self.resyncs = milenage().open_auts(bytes.fromhex(rand), bytes.fromhex(auts)), self.resyncs + 1


class HssLink(Endpoint):
    server = None

    def __init__(self, hss, link):
        self.hss = hss
        super().__init__(link, hss.host, [SWX])

    def handle(self, request):
        def later():
            with suppress(OSError):
                self.reply(request, self.hss.handle(request))

        self.server = value(request, 264)
        if self.hss.lag is None:
            return self.hss.handle(request)
        return threading.Timer(self.hss.lag(request), later).start()


class Hss:
    """It keeps track of each subscriber's AAA server, and refuses all that TS 29.273 8.1.2 lets it refuse.

    `lag` gives the seconds for which a request is under way, so that a later one can overtake it.
    """

    def __init__(self, host="hss.lab", auc=None, port=0, address="127.0.0.1", protocol=0):
        self.host, self.auc, self.links, self.log = host, auc or OwnAuC(), [], []
        self.user_data = [tgpp(1501, 0), tgpp(1502, 0), avp(27, 900), tgpp(1423, 2), apn("internet"), apn("ims", 2)]
        self.override, self.delay, self.lag, self.intercept = None, 0, None, lambda request: None
        self.imsis, self.schemes, self.amf = {IMSI}, ("EAP-AKA", "EAP-AKA'"), "0000"
        self.barred_networks = set()
        self.servers, self.registered, self.refusals, self.lock = {}, set(), [], threading.Lock()
        self.listener = socket.socket(proto=protocol)
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.listener.bind((address, port))
        self.listener.listen()
        self.port = self.listener.getsockname()[1]
        self.peer = f'connect = "127.0.0.1:{self.port}"\ninterfaces = "swx"'
        self.thread = threading.Thread(target=self.accept, daemon=True)
        self.thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.listener.proto != socket.IPPROTO_SCTP:  # Nothing wakes a thread that accepts there.
            self.listener.shutdown(socket.SHUT_RDWR)
            self.thread.join()
        self.listener.close()
        for link in self.links:
            link.__exit__()

    def accept(self):
        with suppress(OSError):
            while True:
                self.links.append(self.open(self.listener.accept()[0]))

    def open(self, link):
        return HssLink(self, link)

    def assignments(self):
        return [value(each, 614, TGPP) for each in self.log if each.header.command_code == 301]

    def addressed(self, server, imsi):
        common = [avp(263, f"hss;{next(numbers)}"), avp(260, [avp(266, TGPP), avp(258, SWX)]), avp(277, 1)]
        return [*common, avp(293, server), avp(283, b"lab"), avp(1, imsi)]

    def tell(self, command, *avps, imsi=IMSI):
        return result(self.links[-1].ask(command, SWX, [*self.addressed(b"aaa.lab", imsi), *avps]))

    def handle(self, request):
        self.log.append(request)
        time.sleep(self.delay)
        if (scripted := self.intercept(request) or self.override) is not None:
            return scripted or None
        with self.lock:
            answer = self.check(request) or (self.assign if request.header.command_code == 301 else self.vectors)(
                request
            )
        if value(answer, 268) != 2001:
            self.refusals.append((value(request, 614, TGPP), result(answer)))
        return answer

    def check(self, request):
        needed = [(260, 0), (277, 0), (283, 0), (1, 0)]
        needed += [(614, TGPP)] if request.header.command_code == 301 else [(607, TGPP), (612, TGPP), (1032, TGPP)]
        if any(value(request, *each) is None for each in needed):
            return [avp(268, 5005)]
        imsi, sender = value(request, 1), value(request, 264)
        if imsi not in self.imsis:
            return error(5001)
        if request.header.command_code == 303 and value(request, 600, TGPP) in self.barred_networks:
            return error(5004)
        stored = self.servers.get(imsi, sender)
        if stored != sender and value(request, 1518, TGPP) and request.header.command_code == 303:
            notice = [*self.addressed(stored, imsi), tgpp(615, [tgpp(616, 1)])]
            for link in (each for each in self.links if each.server == stored):
                with suppress(OSError):
                    link.send(link.encode(304, SWX, notice, 0xC0, next(numbers), next(numbers)))
        elif stored != sender:
            return error(5005, tgpp(318, stored))
        return None

    def assign(self, request):
        imsi, kind = value(request, 1), value(request, 614, TGPP)
        if imsi not in self.servers:
            return [avp(268, 5012)]
        if kind == 13 and imsi not in self.registered:
            return error(5003)
        if kind == 13 and not self.may_store_gateway(request):
            return [avp(268, 5012)]
        if kind == 1:
            self.registered.add(imsi)
        elif kind not in (12, 13):
            del self.servers[imsi]
            self.registered.discard(imsi)
        return [avp(268, 2001), tgpp(1500, self.user_data)]

    def may_store_gateway(self, request):
        """The APN must be subscribed, and must have no static PDN gateway."""
        subscribed = {value(each, 493): each for each in values(self.user_data, 1430, TGPP)}
        found = subscribed.get(value(request, 493)) or subscribed.get("*")
        if found is None or not value(request, 486):
            return False
        return not value(found, 486) or value(found, 1438, TGPP) == 1

    def vectors(self, request):
        item = value(request, 612, TGPP)
        scheme, resync = value(item, 608, TGPP), value(item, 610, TGPP)
        if scheme not in self.schemes:
            return error(5006)
        if scheme == "EAP-AKA'" and not value(request, 1504, TGPP):
            return [avp(268, 5012)]
        if resync:
            self.auc.resynchronise(resync[:16].hex(), resync[16:].hex())
        self.servers[value(request, 1)] = value(request, 264)
        return [
            avp(268, 2001),
            *(self.item(scheme, value(request, 1504, TGPP)) for _ in range(value(request, 607, TGPP))),
        ]

    def item(self, scheme, anid):
        v = {
            name: bytes.fromhex(text)
            for name, text in self.auc.vector("8000" if scheme == "EAP-AKA'" else self.amf).items()
            if name in ("RAND", "AUTN", "RES", "CK", "IK")
        }
        keys = v["CK"] + v["IK"]
        if scheme == "EAP-AKA'":  # TS 33.402 A.2
            keys = hmac.digest(
                keys, b"\x20" + anid.encode() + len(anid).to_bytes(2) + v["AUTN"][:6] + b"\0\6", "sha256"
            )
        return tgpp(
            612,
            [
                tgpp(608, scheme),
                tgpp(609, v["RAND"] + v["AUTN"]),
                tgpp(610, v["RES"]),
                tgpp(625, keys[:16]),
                tgpp(626, keys[16:]),
            ],
        )


def error(code, *more):
    return [avp(297, [avp(266, TGPP), avp(298, code)]), *more]

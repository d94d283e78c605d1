"""A scripted ePDG, made of our own parts. It is for faults that strongSwan cannot be made to commit."""

import os
from ipaddress import IPv4Address

from simaka import Method, ProtocolError, Send
from simaka.ike import Datagram, Initiator, _suites, _wire
from simaka.ike._dh import KeyExchange
from simaka.ike._esp import ChildSa
from simaka.ike._notify import Notify
from simaka.ike._protection import Prf
from simaka.ike._sa import IkeSa
from simaka.ike._wire import ESP, HEADER, IKE, RESPONSE, VERSION, Exchange, Header, Kind, Payloads, notify, typed
from support.lab import make_peer, make_server

SUITE = "aes128gcm16-prfsha256-x25519"
UE = IPv4Address("203.0.113.7")
IDR = typed(Kind.IDR, 2, b"ims")


class Gateway:
    """`alter(number, payloads)` may replace each response. 0 is IKE_SA_INIT, 1 to 3 hold EAP, and 4 the last AUTH."""

    def __init__(self, alter=lambda number, payloads: payloads, **options):
        self.alter, self.now, self.heard, self.silent = alter, 0.0, [], False
        self.wire = []
        conversation = make_peer(Method.AKA).conversation()
        self.ike = Initiator(conversation, "192.0.2.1", None, **{"eap_only": True, "suites": [SUITE]} | options)
        self.ike.tick(0)
        self.pump()

    def pump(self):
        while output := self.ike.take_output():
            for data, port in output:
                self.wire.append((True, port, data))
                if self.silent or (port == 4500 and any(data[:4])):
                    self.heard.append(data)
                else:
                    self.send(*self._answer(data[4:] if port == 4500 else data), port=port)

    def send(self, *messages, port=4500):
        for each in messages:
            self.wire.append((False, port, bytes(4 * (port == 4500)) + each))
            self.ike.receive(Datagram(bytes(4 * (port == 4500)) + each, port), self.now)

    def ask(self, payloads, exchange=Exchange.INFORMATIONAL):
        self.send(*self.sa.seal(exchange, False, self.sa.our_next, payloads))
        self.sa.our_next += 1
        self.pump()

    def wait(self, until):
        while self.ike.deadline <= until:
            self.now = self.ike.deadline
            self.ike.tick(self.now)
            self.pump()

    def _answer(self, data):
        header = Header.parse(data)
        if header.exchange == Exchange.IKE_SA_INIT:
            return [self._init(header, Payloads(header.first, data[HEADER.size :]))]
        try:
            self.heard.append(request := Payloads(*self.sa.open(header, data)))
        except ProtocolError:  # An altered IKE_SA_INIT gave the two sides different keys.
            return []
        if header.flags & RESPONSE:
            return []
        payloads = self._auth(request) if header.exchange == Exchange.IKE_AUTH else []
        payloads += [notify(Notify.COOKIE2, v[1]) for kind, v in request.notifies.items() if kind == Notify.COOKIE2]
        return self.sa.seal(header.exchange, True, header.message_id, self.alter(header.message_id, payloads))

    def _init(self, header, request):
        suite, exchange = _suites.Suite(_suites.parse_offers(SUITE, IKE)[0]), KeyExchange(31, os.urandom)
        self.nonces, spis = (request.nonce, os.urandom(32)), (header.spi_i, b"gateway!")
        seed = Prf(suite).of_nonces(*self.nonces, exchange.secret(request[Kind.KE]))
        self.sa = IkeSa(suite, seed, b"".join(self.nonces), spis, False, os.urandom)
        payloads = [
            _wire.encode_proposals(_suites.proposals([suite.transforms], IKE)),
            _wire.key_exchange(31, exchange.public),
            (Kind.NONCE, self.nonces[1]),
            notify(Notify.NAT_DETECTION_SOURCE_IP, bytes(20)),
        ]
        first, body = _wire.chain(self.alter(0, payloads))
        self.first = HEADER.pack(*spis, first, VERSION, header.exchange, RESPONSE, 0, HEADER.size + len(body)) + body
        return self.first

    def _auth(self, request):
        if Kind.IDI in request:
            self.asked, self.eap = request, make_server(result_indications=False).conversation()
            return [IDR, (Kind.EAP, self.eap.start(identity=request[Kind.IDI][4:]).packet)]
        if Kind.EAP in request:
            self.step = self.eap.receive(request[Kind.EAP])
            return [(Kind.EAP, getattr(self.step, "packet", None) or b"")]
        assert not isinstance(self.step, Send)
        prf, suite = self.sa.prf, _suites.Suite(_suites.parse_offers(SUITE, ESP)[0])
        octets = self.first + self.nonces[0] + prf(self.sa.sk_pr, IDR[1])
        ue, rest = (
            [_wire.Selector(UE, UE)],
            [_wire.Selector(IPv4Address("198.51.100.0"), IPv4Address("198.51.100.255"))],
        )
        spis = b"gate", _wire.parse_proposals(self.asked[Kind.SA])[0].spi
        self.child = ChildSa(self.sa, suite, b"".join(self.nonces), False, spis, (rest, ue), os.urandom)
        return [
            typed(Kind.AUTH, 2, prf(prf(self.step.keys.msk, b"Key Pad for IKEv2"), octets)),
            typed(Kind.CP, 2, b"\0\1\0\4" + UE.packed),
            _wire.encode_proposals(_suites.proposals([suite.transforms], ESP, b"gate")),
            _wire.encode_selectors(Kind.TSI, ue),
            _wire.encode_selectors(Kind.TSR, rest),
            notify(Notify.MOBIKE_SUPPORTED),
        ]

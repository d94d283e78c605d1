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
KNOWN = [SUITE, "aes128-sha256-sha1-modp2048"]
UE = IPv4Address("203.0.113.7")
IDR = typed(Kind.IDR, 2, b"ims")


def init_response(spi_i, spi_r, payloads):
    first, body = _wire.chain(payloads)
    return HEADER.pack(spi_i, spi_r, first, VERSION, Exchange.IKE_SA_INIT, RESPONSE, 0, HEADER.size + len(body)) + body


def replacing(at, *new, kind=None):
    """Replaces one kind of payload in a response, or all of them."""
    return lambda number, old: [*(each for each in old if kind and each[0] != kind), *new] if number == at else old


def adding(at, *new):
    return lambda number, old: [*old, *new] if number == at else old


class Gateway:
    """`alter(number, payloads)` may replace each response. 0 is IKE_SA_INIT, 1 to 3 hold EAP, and 4 the last AUTH.

    `screen(request)` may return payloads that turn an IKE_SA_INIT away. `delay` holds back each answer.
    """

    def __init__(self, alter=lambda number, payloads: payloads, *, screen=lambda request: None, delay=0, **options):
        self.alter, self.now, self.heard, self.silent = alter, 0.0, [], False
        self.wire, self.screen, self.delay, self.delayed, self.sa = [], screen, delay, [], None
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
                elif self.delay:
                    self.delayed.append((self.now + self.delay, self._answer(data[4:] if port == 4500 else data), port))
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
        while (due := min([self.ike.deadline, *(each[0] for each in self.delayed[:1])])) <= until:
            self.now = max(self.now, due)
            if self.delayed and self.delayed[0][0] == due:
                _, messages, port = self.delayed.pop(0)
                self.send(*messages, port=port)
            else:
                self.ike.tick(self.now)
            self.pump()

    def _answer(self, data):
        header = Header.parse(data)
        if header.exchange == Exchange.IKE_SA_INIT:
            request = Payloads(header.first, data[HEADER.size :])
            if refusal := self.screen(request):
                return [init_response(header.spi_i, bytes(8), refusal)]
            if self.sa is None or data != self.their_first:
                self.their_first = data
                self._init(header, request)
            return [self.first]
        try:
            self.heard.append(request := Payloads(*self.sa.open(header, data)))
        except ProtocolError:  # An altered IKE_SA_INIT gave the two sides different keys.
            return []
        if header.flags & RESPONSE:
            return []
        if header.message_id == self.sa.their_next - 1:
            return self.sa.last_response
        payloads = self._auth(request) if header.exchange == Exchange.IKE_AUTH else []
        payloads += [notify(Notify.COOKIE2, v[1]) for kind, v in request.notifies.items() if kind == Notify.COOKIE2]
        self.sa.their_next, payloads = header.message_id + 1, self.alter(header.message_id, payloads)
        self.sa.last_response = self.sa.seal(header.exchange, True, header.message_id, payloads)
        return self.sa.last_response

    def _init(self, header, request):
        proposals, group = _wire.parse_proposals(request[Kind.SA]), int.from_bytes(request[Kind.KE][:2])
        proposal, suite = _suites.select(proposals, _suites.parse_offers(KNOWN, IKE), [group], group)
        exchange = KeyExchange(group, os.urandom)
        self.nonces, spis = (request.nonce, os.urandom(32)), (header.spi_i, b"gateway!")
        seed = Prf(suite).of_nonces(*self.nonces, exchange.secret(request[Kind.KE]))
        self.sa = IkeSa(suite, seed, b"".join(self.nonces), spis, False, os.urandom)
        payloads = [
            _wire.encode_proposals([proposal._replace(transforms=suite.transforms)]),
            _wire.key_exchange(group, exchange.public),
            (Kind.NONCE, self.nonces[1]),
            notify(Notify.NAT_DETECTION_SOURCE_IP, bytes(20)),
        ]
        self.first = init_response(*spis, self.alter(0, payloads))

    def _auth(self, request):
        if Kind.IDI in request:
            self.asked, self.eap = request, make_server(result_indications=False).conversation()
            return [IDR, (Kind.EAP, self.eap.start(identity=request[Kind.IDI][4:]).packet)]
        if Kind.EAP in request:
            self.step = self.eap.receive(request[Kind.EAP])
            return [(Kind.EAP, getattr(self.step, "packet", None) or b"")]
        assert not isinstance(self.step, Send)
        prf, offered = self.sa.prf, _wire.parse_proposals(self.asked[Kind.SA])
        proposal, suite = _suites.select(offered, _suites.parse_offers(KNOWN, ESP), [], 0)
        pad = prf(self.step.keys.msk, b"Key Pad for IKEv2")
        theirs = self.their_first + self.nonces[1] + prf(self.sa.sk_pi, self.asked[Kind.IDI])
        if request[Kind.AUTH][4:] != prf(pad, theirs):
            return [notify(Notify.AUTHENTICATION_FAILED)]
        octets = self.first + self.nonces[0] + prf(self.sa.sk_pr, IDR[1])
        ue, rest = (
            [_wire.Selector(UE, UE)],
            [_wire.Selector(IPv4Address("198.51.100.0"), IPv4Address("198.51.100.255"))],
        )
        spis = b"gate", proposal.spi
        self.child = ChildSa(self.sa, suite, b"".join(self.nonces), False, spis, (rest, ue), os.urandom)
        return [
            typed(Kind.AUTH, 2, prf(pad, octets)),
            typed(Kind.CP, 2, b"\0\1\0\4" + UE.packed),
            _wire.encode_proposals([proposal._replace(spi=b"gate", transforms=suite.transforms)]),
            _wire.encode_selectors(Kind.TSI, ue),
            _wire.encode_selectors(Kind.TSR, rest),
            notify(Notify.MOBIKE_SUPPORTED),
        ]

"""A scripted home agent, for what strongSwan cannot do. Its Mobility Headers share no code with simaka's."""

import os
import struct
from ipaddress import IPv6Address, IPv6Network, ip_address
from types import SimpleNamespace

from simaka import Method
from simaka.ike import Datagram, _suites, _wire
from simaka.ike._esp import TransportSa
from simaka.ike._notify import Notify
from simaka.ike._wire import ESP, Exchange, Header, Kind, Selector, notify, typed
from simaka.mip import Dsmipv6Node
from support.gateway import KNOWN, SUITE, Gateway
from support.lab import make_peer

AGENT, HOME, PREFIX = IPv6Address("2001:db8:1::1"), IPv6Address("2001:db8:1::7"), IPv6Network("2001:db8:7::/64")
TRANSPORT = notify(Notify.USE_TRANSPORT_MODE)


def attribute(kind, value):
    return struct.pack(">HH", kind, len(value)) + value


ASSIGNED = attribute(8, HOME.packed + b"\x40")


def home_prefix(seconds=0xFFFFFFFF, length=64):
    return attribute(16, seconds.to_bytes(4) + PREFIX[0].packed + bytes([length]))


def checksum(message, source, destination):
    data = source.packed + destination.packed + struct.pack(">II", len(message), 135) + message
    total = sum(struct.unpack(f">{len(data) // 2}H", data))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


def read_update(message):
    assert (message[0], 8 * message[1] + 8, message[2]) == (59, len(message), 5)
    sequence, flags, units = struct.unpack_from(">HHH", message, 6)
    options, at = {}, 12
    while at < len(message):
        kind, size = message[at : at + 2]
        assert {3: at % 8 == 6, 29: at % 4 == 0, 32: at % 4 == 0, 1: True}[kind], "the option is not aligned"
        options[kind], at = message[at + 2 : at + 2 + size], at + 2 + size
    care_of = ip_address(options[3] if 3 in options else options[32][2:])
    return SimpleNamespace(sequence=sequence, flags=flags, lifetime=4 * units, options=options, care_of=str(care_of))


def acknowledgement(update, status=0, *, lifetime=None, sequence=None, options=b""):
    """The checksum is left at zero."""
    units = (update.lifetime if lifetime is None else lifetime) // 4
    body = struct.pack(">BBHH", status, 0x80, update.sequence if sequence is None else sequence, units) + options
    body += bytes(-(6 + len(body)) % 8)
    return bytes([59, (6 + len(body)) // 8 - 1, 6, 0, 0, 0]) + body


def nat_detection(seconds):
    return bytes([31, 6, 0, 0]) + seconds.to_bytes(4)


class HomeAgent(Gateway):
    """`reply(update)` returns the acknowledgement, or None. `configuration` holds the attributes of CFG_REPLY."""

    def __init__(self, reply=acknowledgement, configuration=ASSIGNED, alter=lambda number, old: old, **options):
        self.reply, self.configuration, self.then = reply, configuration, alter
        self.now, self.heard, self.wire, self.silent, self.delay, self.delayed = 0.0, [], [], False, 0, []
        self.sa, self.screen, self.updates, self.children = None, options.pop("screen", lambda request: None), [], {}
        options = {"eap_only": True, "suites": [SUITE], "local": ("192.0.2.2", 5000)} | options
        address = options.pop("home_agent", "192.0.2.1")
        self.ike = self.node = Dsmipv6Node(make_peer(Method.AKA).conversation(), address, None, **options)
        self.wait(0)

    def pump(self):
        while output := self.node.take_output():
            for data, port in output:
                self.wire.append((True, port, data))
                if port in (0, 4191):
                    self._on_update(data, port)
                elif data != b"\xff":
                    self.send(*self._answer(data[4:] if port == 4500 else data), port=port)

    def packet(self, message, checked=True):
        """Return the IPv6 packet that takes a Mobility Header to the node, under the SA that it last used."""
        if checked:
            message = message[:4] + checksum(message, AGENT, self.home).to_bytes(2) + message[6:]
        esp, first = self.child.seal(message), 50
        if self.care_of:
            esp, first = bytes([50, 2, 2, 1, 0, 0, 0, 0]) + self.home.packed + esp, 43
        return (
            struct.pack(">IHBB", 6 << 28, len(esp), first, 64) + AGENT.packed + (self.care_of or self.home.packed) + esp
        )

    def _on_update(self, packet, port):
        self.care_of, home, esp = (
            (None, packet[8:24], packet[40:]) if port else (packet[8:24], packet[48:64], packet[64:])
        )
        self.home, self.child = IPv6Address(home), self.children[esp[:4]]
        update = read_update(message := self.child.open(esp))
        assert (packet[24:40], checksum(message, self.home, AGENT)) == (AGENT.packed, 0)
        assert self.child.remote[0].covers(home)
        update.at, update.home, update.port = self.now, self.home, port
        self.updates.append(update)
        if answer := self.reply(update):
            self.wire.append((False, port, packet := self.packet(answer)))
            self.node.receive(Datagram(packet, port), self.now)

    def _answer(self, data):
        self.exchange = Header.parse(data).exchange
        return super()._answer(data)

    def alter(self, number, payloads):
        if self.exchange == Exchange.CREATE_CHILD_SA:
            request, nonce = self.heard[-1], os.urandom(32)
            ends = [_wire.parse_selectors(request[kind]) for kind in (Kind.TSI, Kind.TSR)]
            payloads = [*self._grant(request, request.nonce + nonce, *ends), (Kind.NONCE, nonce)]
        elif payloads and payloads[0][0] == Kind.AUTH:
            first, last = (HOME, HOME) if ASSIGNED in self.configuration else (PREFIX[0], PREFIX[-1])
            ends = [Selector(first, last, 135, (0x500, 0x500))], [Selector(AGENT, AGENT, 135, (0x600, 0x600))]
            granted = self._grant(self.asked, b"".join(self.nonces), *ends)
            payloads = [payloads[0], typed(Kind.CP, 2, self.configuration), *granted]
        return self.then(number, payloads)

    def _grant(self, request, seed, theirs, ours):
        assert Notify.USE_TRANSPORT_MODE in request.notifies
        offered, spi = _wire.parse_proposals(request[Kind.SA]), os.urandom(4)
        proposal, suite = _suites.select(offered, _suites.parse_offers(KNOWN, ESP), [], 0)
        self.children[spi] = TransportSa(self.sa, suite, seed, False, (spi, proposal.spi), (ours, theirs), os.urandom)
        return [
            _wire.encode_proposals([proposal._replace(spi=spi, transforms=suite.transforms)]),
            _wire.encode_selectors(Kind.TSI, theirs),
            _wire.encode_selectors(Kind.TSR, ours),
            TRANSPORT,
        ]

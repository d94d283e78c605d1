"""A mobile node and its two agents on one clock, and registrations built by hand from RFC 5944."""

import hmac
import struct
from ipaddress import IPv4Address

from simaka.kdf import MipKeys
from simaka.mip import AgentDatagram, ForeignAgent, HomeAgent, HomeKeyQuery, Mipv4Node, MobilityKey

NAI = "001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org"
FA, HA, OTHER_HA = "192.0.2.2", "198.51.100.1", "198.51.100.9"
FROM_NODE, FROM_FA, FROM_HA = ("192.0.2.77", 50000), (FA, 434), (HA, 434)
OLD, NEW = MipKeys(b"\1" * 64), MipKeys(b"\2" * 64)
START, NTP_START = 1_700_000_000, 0xE8FE6F80
"""The same second, counted from 1970 and from 1900."""


def packed(*addresses):
    return b"".join(IPv4Address(each).packed for each in addresses)


def extension(type_, value):
    return bytes([type_, len(value)]) + value


def authenticated(data, type_, spi, key):
    data += struct.pack(">BBI", type_, 20, spi)
    return data + hmac.digest(key, data, "md5")


def fa_rk(keys, **options):
    return MobilityKey(spi=keys.spi(), key=keys.fa_rk, **options)


class Network:
    """`known` are the keys that the AAA server has, and `wire` is every datagram so far."""

    def __init__(self, *, node=(), foreign=(), home=(), skew=0):
        self.now, self.skew, self.known, self.key_lifetime = START, skew, [OLD], 86400
        self.queries, self.wire = [], []
        self.foreign = ForeignAgent(FA, **{"home_agent": HA, "clock": self.clock} | dict(foreign))
        self.home = HomeAgent(HA, **{"pool": "10.45.0.0/24", "clock": self.clock} | dict(home))
        self.node = self.add_node(NAI, **dict(node))

    def clock(self):
        return self.now

    def add_node(self, nai, **options):
        node = Mipv4Node(OLD, nai=nai, clock=lambda: self.now + self.skew, random=bytes, **options)
        node.attach(foreign_agent=FA)
        self.foreign.admit(nai, fa_rk(OLD))
        return node

    def key(self, query):
        self.queries.append((query.spi, str(query.home_agent)))
        for keys in self.known:
            if keys.spi(apn=query.apn) == query.spi:
                key = keys.mn_ha(home_agent=query.home_agent, nai=query.nai, apn=query.apn)
                return MobilityKey(spi=query.spi, key=key, lifetime=self.key_lifetime)
        return None

    def at_home(self, data, source=FROM_FA):
        step = self.home.receive(data, source)
        while isinstance(step, HomeKeyQuery):
            step = self.home.resume(step, self.key(step))
        return step

    def carry(self, request):
        """What the foreign agent sends back to the node, or the step that ends the request's way."""
        self.wire.append(request)
        step = self.foreign.receive(request, FROM_NODE)
        for onward in (self.at_home, lambda data: self.foreign.receive(data, FROM_HA)):
            if isinstance(step, AgentDatagram) and step.destination != FROM_NODE:
                self.wire.append(step.packet)
                step = onward(step.packet)
        self.wire += [step.packet] * isinstance(step, AgentDatagram)
        return step

    def register(self, node=None, **options):
        node, self.now = node or self.node, self.now + 1
        step = self.carry(node.request(**options))
        return node.receive(step.packet) if isinstance(step, AgentDatagram) else step

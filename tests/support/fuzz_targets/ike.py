"""Fuzz targets for IKEv2 and ESP."""

from simaka.ike import Datagram, _suites, _wire
from support.fuzz_targets import APART, parts, target
from support.gateway import SUITE, UE, Gateway
from support.lab import (
    K,
)
from support.strongswan import echo_request


@target(*(bytes([at, which, 0]) + APART + b"\x24\x21" + bytes(8) for at in range(5) for which in range(6)))
def ike(data):
    """One response is altered inside its protection. Requests of the gateway follow, and then bare datagrams."""

    def alter(number, payloads):
        if number == first[0] % 6 and payloads:
            kind, body = payloads[which := first[1] % len(payloads)]
            at, new = int.from_bytes(first[2:3]), first[3:]
            payloads[which] = kind, body[:at] + new + body[at + len(new) :] * (first[1] < 128)
        return payloads

    first, *others = parts(data)
    gateway = Gateway(alter)
    for each in others:
        if gateway.ike.state == "up":
            gateway.ask([(body[0] or 1, body[1:]) for body in each[1:].split(b"\xfd") if body], 36 + each[0] % 2)
            gateway.ike.send(each[:2000], 0)
        gateway.ike.receive(Datagram(each, 4500), 0)


def rekeying(protocol, spi):
    offer = _wire.encode_proposals(_suites.proposals(_suites.parse_offers(SUITE, protocol), protocol, spi))
    first, body = _wire.chain([(41, b"\3\4\x40\x09gate"), offer, (40, K), _wire.key_exchange(31, b"\x09" * 32)])
    return bytes([0, first]) + body


@target(
    rekeying(1, K[:8]), rekeying(3, K[:4]), b"\1\0\0\0\1" + echo_request(UE, 1) + b"\0\4", b"\2\x29\0\1\0\1" + bytes(9)
)
def ike_protected(data):
    """Rekeying, fragments and ESP, each under valid keys."""
    gateway = Gateway()
    for each in parts(data):
        kind, sa, body = each[0] % 3, gateway.sa, each[2:].ljust(4, b"\0")
        if kind == 1:
            gateway.ike.receive(
                Datagram(gateway.child._outbound.seal(gateway.child.their_spi + each[1:5], each[5:]), 4500), 0
            )
            continue
        numbers, body = (body[:4], body[4:]) if kind else (b"", body + b"\0")
        size = 4 + len(numbers) + len(body) + sa._outbound.overhead
        head = _wire.HEADER.pack(*sa.spis, 53 if kind else 46, 0x20, 36, 0, sa.our_next, 28 + size)
        gateway.send(sa._outbound.seal(head + bytes([each[1], 0]) + size.to_bytes(2) + numbers, body))
        sa.our_next += bool(gateway.ike.take_output())

"""ECN between the inner and the outer header (RFC 7296 2.24), through this machine's own sockets."""

import select
import socket
import struct
import sys
from contextlib import contextmanager
from ipaddress import IPv4Address
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from simaka import Method
from simaka.ike import Tunnel, _tunnel
from simaka.ike._outer import with_outer_ecn
from support.gateway import SUITE, UE, Gateway
from support.lab import make_peer
from support.strongswan import SERVICE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The test's own socket options are Linux's.")

NOT_ECT, ECT_1, ECT_0, CE = range(4)
LEAVES_AS = {  # By the inner field, and then by the outer one: the table of RFC 6040. None is a drop.
    NOT_ECT: {NOT_ECT: NOT_ECT, ECT_0: NOT_ECT, ECT_1: NOT_ECT, CE: None},
    ECT_0: {NOT_ECT: ECT_0, ECT_0: ECT_0, ECT_1: ECT_1, CE: CE},
    ECT_1: {NOT_ECT: ECT_1, ECT_0: ECT_1, ECT_1: ECT_1, CE: CE},
    CE: {NOT_ECT: CE, ECT_0: CE, ECT_1: CE, CE: CE},
}


def ipv4(source, destination, ecn, number=0):
    head = struct.pack(">BBHHHBBH4s4s", 0x45, 0xB8 | ecn, 20, number, 0, 64, 59, 0, source.packed, destination.packed)
    total = sum(struct.unpack(">10H", head))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return head[:10] + (total ^ 0xFFFF).to_bytes(2) + head[12:]


@contextmanager
def tunnel_and_far_end():
    """The gateway answers while the tunnel waits, and the test then takes over its socket."""

    def answer(*lists):
        for link in select.select([first, second], [], [], 0)[0]:
            data, gateway.source = link.recvfrom(65535)
            marker = bytes(4 * (link is second))
            for each in gateway._answer(data[len(marker) :]):
                link.sendto(marker + each, gateway.source)
        return select.select(*lists)

    gateway = Gateway()
    with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
        for each in first, second:
            each.bind(("127.0.0.1", 0))
            each.settimeout(30)
        second.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        options = {"eap_only": True, "suites": [SUITE], "ports": (first.getsockname()[1], second.getsockname()[1])}
        with (
            patch.object(_tunnel, "select", SimpleNamespace(select=answer)),
            Tunnel(make_peer(Method.AKA).conversation(), "127.0.0.1", None, **options) as up,
        ):
            yield up, gateway, second


def test_ecn_is_copied_outwards_and_congestion_inwards():
    service = IPv4Address(SERVICE)
    with tunnel_and_far_end() as (up, gateway, link):
        for ecn in ECT_0, NOT_ECT, ECT_1, CE:
            assert up.send(ipv4(UE, service, ecn))
            data, fields, *_ = link.recvmsg(2000, 100)
            assert (gateway.child.open(data), fields[0][2]) == (ipv4(UE, service, ecn), bytes([ecn]))
        for inner, row in LEAVES_AS.items():
            for outer, expected in row.items():
                link.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, outer)
                link.sendto(gateway.child.seal(ipv4(service, UE, inner)), gateway.source)
                if expected is not None:
                    assert up.receive(30) == ipv4(service, UE, expected)
        assert up.dropped == 1


def test_mark_keeps_every_checksum_right_and_the_rest_of_an_ipv6_header():
    for number in range(0x10000):
        assert with_outer_ecn(ipv4(UE, UE, ECT_1, number), CE) == ipv4(UE, UE, CE, number)
    assert with_outer_ecn(b"\x6b\xaf" + b"\xff" * 38, CE) == b"\x6b\xbf" + b"\xff" * 38

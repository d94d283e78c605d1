import os
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simaka import Method, Reason, UnreachableError, UsageError
from simaka.ike import Datagram, Initiator, Tunnel, _wire, epdg_name
from simaka.ike._notify import Notify
from simaka.ike._wire import Exchange, Kind, notify
from support.commands import simaka
from support.gateway import UE, Gateway, replacing
from support.lab import CARD_OPTIONS, make_peer
from support.strongswan import echo_request

REQUEST = echo_request(UE, 1)
REPLY = REQUEST[:12] + REQUEST[16:20] + REQUEST[12:16] + REQUEST[20:]


def test_packets_cross_only_within_the_selectors():
    gateway = Gateway()
    assert (gateway.ike.send(REQUEST, 0), gateway.ike.send(REPLY, 0), gateway.ike.send(b"", 0)) == (True, False, False)
    gateway.pump()
    assert gateway.child.open(gateway.heard[-1]) == REQUEST
    gateway.child.local, gateway.child.remote = gateway.child.remote, gateway.child.local
    assert gateway.ike.receive(Datagram(gateway.child.seal(REQUEST), 4500), 0) is None


def test_replay_window():
    gateway = Gateway()
    packets = [None, *(gateway.child.seal(REPLY) for _ in range(1100))]
    taken = [
        n for n in (2, 1, 2, 1, 1100, 76, 77, 77, 1099, 1100) if gateway.ike.receive(Datagram(packets[n], 4500), 0)
    ]
    assert taken == [2, 1, 1100, 77, 1099]


@pytest.mark.parametrize("at", [0, 1, 2, 3, 4])
@pytest.mark.parametrize(
    ("number", "words", "reason"),
    [
        (14, "NO_PROPOSAL_CHOSEN", Reason.GATEWAY_REFUSED),
        (24, "AUTHENTICATION_FAILED", Reason.GATEWAY_REFUSED),
        (9001, "USER_UNKNOWN", Reason.UNKNOWN_SUBSCRIBER),
        (9002, "NO_APN_SUBSCRIPTION", Reason.NOT_SUBSCRIBED),
        (12345, "error (12345)", Reason.GATEWAY_REFUSED),
    ],
)
def test_error_without_eap_is_reported_by_name(at, number, words, reason):
    (gateway := Gateway(replacing(at, notify(number)))).wait(25)
    failure = gateway.ike.failure
    assert (failure.reason, words in failure.message) == (reason, True)


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (replacing(0, kind=Kind.NOTIFY), "no NAT traversal"),
        (replacing(0, (Kind.NONCE, bytes(15)), kind=Kind.NONCE), "16 to 256"),
        (replacing(0, _wire.key_exchange(31, bytes(32)), kind=Kind.KE), "key"),
        (lambda number, old: [notify(Notify.COOKIE, os.urandom(8))], "keeps asking"),
        (replacing(0, notify(Notify.COOKIE, bytes(65))), "not 1 to 64 bytes"),
        (replacing(0, notify(Notify.COOKIE, b"")), "not 1 to 64 bytes"),
        (replacing(0, notify(Notify.INVALID_KE_PAYLOAD, b"\0\2")), "group 2, which we did not offer"),
        (replacing(1, (Kind.EAP, b"\3\0\0\4"), kind=Kind.EAP), "Success"),
        (replacing(4, _wire.typed(Kind.AUTH, 2, bytes(32)), kind=Kind.AUTH), "does not hold the MSK"),
        (replacing(4, kind=Kind.CP), "no address"),
    ],
)
def test_faulty_gateway(alter, words):
    ike = (gateway := Gateway(alter)).ike
    gateway.wait(25)
    assert (ike.state, ike.info) == ("closed", None)
    assert words in ike.failure.message


@given(st.integers(0, 4), st.integers(0, 5), st.integers(0, 60), st.binary(max_size=8), st.integers(0, 8))
def test_no_payload_makes_the_initiator_raise(at, which, offset, inserted, removed):
    def alter(number, payloads):
        if number == at:
            kind, body = payloads[which % len(payloads)]
            payloads[which % len(payloads)] = kind, body[:offset] + inserted + body[offset + removed :]
        return payloads

    ike = (gateway := Gateway(alter)).ike
    gateway.wait(25)
    assert (ike.state, ike.failure is None) in [("up", True), ("closed", False)]


@given(
    st.sampled_from(list(Exchange)[1:]), st.lists(st.tuples(st.sampled_from(Kind), st.binary(max_size=40)), max_size=4)
)
def test_every_request_of_the_gateway_is_answered(exchange, payloads):
    gateway = Gateway()
    before = len(gateway.heard)
    gateway.ask(payloads, exchange)
    assert len(gateway.heard) > before


def test_keep_alive_then_liveness_check_then_the_end():
    gateway = Gateway()
    gateway.wait(31)
    assert (gateway.heard[-2], gateway.ike.state) == (b"\xff", "up")
    assert Notify.NAT_DETECTION_SOURCE_IP in gateway.heard[-1].notifies
    gateway.silent, gateway.heard = True, []
    gateway.wait(100)
    assert gateway.ike.failure.reason is Reason.GATEWAY_SILENT
    assert gateway.heard[-1] == gateway.heard[-2] == gateway.heard[-3]


def test_junk_does_not_end_the_wait_and_the_time_out_starts_after_our_own_work():
    ike = Initiator(make_peer().conversation(), "127.0.0.1", None, eap_only=True)
    ike.tick(0)
    ((request, port),) = ike.take_output()
    for junk in (request, request[:19] + b"\x20" + request[20:30] + b"\xff" + request[31:]):
        ike.receive(Datagram(junk, port), 0)
    ike.tick(60)
    assert (ike.state, ike.dropped, ike.deadline > 60) == ("opening", 2, True)


def test_move_needs_its_cookie_back():
    for alter, state in ((replacing(9), "up"), (replacing(5), "closed")):
        gateway = Gateway(alter)
        assert gateway.ike.state == "up"
        gateway.ike.moved(1)
        gateway.pump()
        assert gateway.ike.state == state


@pytest.mark.parametrize(
    "options",
    [
        {"eap_only": False},
        {"suites": ["aes128"]},
        {"suites": ["null-sha1-modp2048"]},
        {"apn": "a b"},
        {"versions": [5]},
        {"imei": "1234"},
        {"rekey": -1},
    ],
)
def test_wrong_use(options):
    with pytest.raises(UsageError):
        Initiator(make_peer().conversation(), "127.0.0.1", None, **{"eap_only": True} | options)


def test_silent_gateway_is_unreachable():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        ports = silent.getsockname()[1], 0
        with pytest.raises(UnreachableError, match="did not answer IKE_SA_INIT"):
            Tunnel(make_peer(Method.AKA).conversation(), "127.0.0.1", None, eap_only=True, ports=ports, timeout=0.1)


def test_name_from_the_imsi():
    assert epdg_name("234150999999999", mnc_length=2) == "epdg.epc.mnc015.mcc234.pub.3gppnetwork.org"


def test_command_needs_a_ca():
    done = simaka("tunnel", "--gateway", "127.0.0.1", *CARD_OPTIONS)
    assert (done.status, "give --ca" in done.err) == (2, True)

"""Gateways as the public reports describe them, and the rules of RFC 7296 that strongSwan cannot be made to break."""

import math
import os
import socket
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address

import pytest

from simaka import Method, Reason
from simaka.ike import OPERATOR_SUITES, Datagram, Tunnel, TunnelError, _suites, _tunnel, _wire
from simaka.ike._dh import KeyExchange, prime
from simaka.ike._esp import MAX_SEQUENCE
from simaka.ike._internal import DEFAULT_SUITES
from simaka.ike._notify import Notify
from simaka.ike._wire import ESP, IKE, Exchange, Kind, Selector, notify, typed
from support.commands import simaka
from support.gateway import SUITE, UE, Gateway, adding, init_response, replacing
from support.lab import CARD_OPTIONS, make_peer
from support.serving import wait_for
from support.strongswan import echo_request

IMEI = "490154203237518"
ASKS_FOR_IMEI = notify(Notify.DEVICE_IDENTITY, b"\0\1\1")
GCM = _suites.without_groups(_suites.parse_offers(SUITE, ESP))


def backoff(timer):
    return notify(Notify.BACKOFF_TIMER, bytes([1, timer]))


def transforms(request):
    return [each for proposal in _wire.parse_proposals(request[Kind.SA]) for each in proposal.transforms]


@pytest.mark.parametrize("delay", [0.01, 0.6, 1.7, 4.5, 9])
@pytest.mark.parametrize("group", [31, 14])
@pytest.mark.parametrize("bound_to_key", [False, True])
def test_cookies_work_at_any_delay_and_with_a_change_of_group(delay, group, bound_to_key):
    def screen(request):
        """Each cookie differs, as strongSwan's do. Some gateways also tie it to the KE payload (2.6.1)."""
        tie = request[Kind.KE][:2] * bound_to_key
        if issued.get(request.notifies.get(Notify.COOKIE, (0, 0))[1]) != tie:
            issued[cookie := os.urandom(24)] = tie
            return [notify(Notify.COOKIE, cookie)]
        if request[Kind.KE][:2] != group.to_bytes(2):
            return [notify(Notify.INVALID_KE_PAYLOAD, group.to_bytes(2))]
        return None

    issued = {}
    gateway = Gateway(screen=screen, delay=delay, suites=DEFAULT_SUITES)
    gateway.wait(12 * delay + 10)
    assert (gateway.ike.failure, gateway.ike.state, gateway.sa.suite.group) == (None, "up", group)


@pytest.mark.parametrize("error", [Notify.NO_PROPOSAL_CHOSEN, Notify.INVALID_SYNTAX, Notify.USER_UNKNOWN])
def test_forged_error_does_not_end_the_wait_for_the_real_answer(error):
    gateway = Gateway(delay=2)
    gateway.send(init_response(gateway.wire[0][2][:8], bytes(8), [notify(error)]), port=500)
    gateway.wait(20)
    assert gateway.ike.state == "up"


def test_lasting_error_is_reported_after_the_timeout_and_suggests_the_operator_suite():
    gateway = Gateway(screen=lambda request: [notify(Notify.NO_PROPOSAL_CHOSEN)], suites=DEFAULT_SUITES)
    gateway.wait(19)
    assert gateway.ike.state == "opening"
    gateway.wait(25)
    assert ("--suite operator" in gateway.ike.failure.message, gateway.ike.refusal.code) == (True, 14)


@pytest.mark.parametrize(("suites", "needed", "group"), [(DEFAULT_SUITES, "sha256", 14), (OPERATOR_SUITES, "sha1", 2)])
def test_ciscos_limit_of_16_transforms(suites, needed, group):
    def screen(request):
        if len(transforms(request)) > 16:
            return [notify(Notify.INVALID_SYNTAX)]
        if _suites.NAMES[needed] not in transforms(request):
            return [notify(Notify.NO_PROPOSAL_CHOSEN)]
        return [notify(Notify.INVALID_KE_PAYLOAD, group.to_bytes(2))] * (request[Kind.KE][1] != group)

    gateway = Gateway(screen=screen, suites=suites)
    gateway.wait(5)
    assert (gateway.ike.state, gateway.sa.suite.group, len(transforms(gateway.asked)) <= 16) == ("up", group, True)


@pytest.mark.parametrize("group", [2, 5, 14, 15])
def test_modp_primes_are_safe_primes(group):
    assert [pow(3, each - 1, each) for each in (prime(group), prime(group) // 2)] == [1, 1]


@pytest.mark.parametrize("contact", [True, False])
@pytest.mark.parametrize("mobike", [True, False])
def test_initial_contact_and_mobike_are_in_the_first_request_only_if_wanted(contact, mobike):
    gateway = Gateway(initial_contact=contact, mobike=mobike)
    assert sum(Notify.INITIAL_CONTACT in each.notifies for each in gateway.heard) == contact
    sent = gateway.asked.notifies
    assert (Notify.INITIAL_CONTACT in sent, Notify.MOBIKE_SUPPORTED in sent) == (contact, mobike)
    assert gateway.ike.info.mobike == mobike


def esp_answer(number=1, protocol=ESP, spi=b"gate", offer=GCM[0]):
    return replacing(4, _wire.encode_proposals([_wire.Proposal(number, protocol, spi, offer)]), kind=Kind.SA)


def selectors(kind, *addresses):
    return _wire.encode_selectors(kind, [Selector(ip_address(each), ip_address(each)) for each in addresses])


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (esp_answer(number=2), "did not offer"),
        (esp_answer(protocol=IKE), "did not offer"),
        (esp_answer(spi=bytes(4)), "did not offer"),
        (esp_answer(offer=GCM[0][:1]), "did not offer"),
        (esp_answer(offer=(*GCM[0], _suites.NAMES["aes256gcm16"])), "did not offer"),
        (replacing(4, selectors(Kind.TSR, "2001:db8::1"), kind=Kind.TSR), "wider than"),
        (replacing(4, selectors(Kind.TSI, "203.0.113.8"), kind=Kind.TSI), "selectors do not cover"),
        (adding(4, notify(Notify.USE_TRANSPORT_MODE)), "transport mode"),
        (adding(4, notify(Notify.TS_UNACCEPTABLE)), "TS_UNACCEPTABLE"),
    ],
)
def test_answer_must_fit_our_proposal_and_the_sa_is_deleted_if_not(alter, words):
    gateway = Gateway(alter, versions=[4])
    assert (gateway.ike.state, words in gateway.ike.failure.message) == ("closed", True)
    assert gateway.heard[-1][Kind.DELETE][0] == IKE


def test_unknown_statuses_payloads_and_attributes_are_ignored_in_any_order():
    def alter(number, payloads):
        if number == 4:
            payloads[1] = Kind.CP, payloads[1][1] + b"\0\5\0\4abcd\x70\0\0\0"
        return [(200, b"new"), *reversed(payloads), notify(50000, b"x"), (Kind.VENDOR, b"someone")]

    assert Gateway(alter).ike.info.addresses[0].ip == UE


def test_unknown_critical_payload_is_refused(monkeypatch):
    def critical(payloads):
        first, data = real(payloads)
        return first, data[:1] + b"\x80" + data[2:] if first == 200 else data

    real = _wire.chain
    monkeypatch.setattr("simaka.ike._sa.chain", critical)
    assert "critical and unknown" in Gateway(lambda n, old: [(200, b"")] * (n == 2) + old).ike.failure.message
    (gateway := Gateway()).ask([(200, b"")])
    assert (gateway.heard[-1].notifies, gateway.ike.state) == ({1: (b"", b"\xc8")}, "up")


def test_error_beside_eap_failure_keeps_the_gateways_reason():
    ike = Gateway(replacing(3, (Kind.EAP, b"\4\1\0\4"), notify(Notify.AUTHORIZATION_REJECTED), backoff(0x22))).ike
    assert (ike.refusal.name, ike.backoff, "barred" in ike.failure.message) == ("AUTHORIZATION_REJECTED", 7200, True)


def test_repeated_request_gets_the_same_bytes_and_acts_once():
    gateway = Gateway()
    request = gateway.sa.seal(Exchange.INFORMATIONAL, False, 0, [])
    gateway.send(*request, *request, *gateway.sa.seal(Exchange.INFORMATIONAL, False, 5, []))
    first, second = gateway.ike.take_output()
    assert first == second


def test_unprotected_message_changes_nothing_and_gets_no_answer():
    gateway = Gateway()
    forged = bytearray(init_response(*gateway.sa.spis, [notify(Notify.INVALID_IKE_SPI), _wire.delete(IKE, [])]))
    for forged[17], forged[18], forged[19] in [(0x20, 37, 0x20), (0x20, 37, 0), (0x30, 37, 0)]:
        gateway.send(bytes(forged))
    assert (gateway.ike.state, gateway.ike.take_output(), gateway.ike.dropped) == ("up", [], 3)


@pytest.mark.parametrize("port", [500, 4500, 61000])
def test_request_is_answered_to_the_port_that_it_came_from(port):
    gateway, marker = Gateway(), b"" if port == 500 else bytes(4)
    (request,) = gateway.sa.seal(Exchange.INFORMATIONAL, False, 0, [])
    gateway.ike.receive(Datagram(marker + request, port), 0)
    ((response, to),) = gateway.ike.take_output()
    assert (to, response.startswith(marker + b"".join(gateway.sa.spis))) == (port, True)


def test_proposal_must_have_as_many_transforms_as_it_announces():
    def alter(number, payloads):
        return [
            (kind, body[:7] + b"\7" + body[8:] if (number, kind) == (4, Kind.SA) else body) for kind, body in payloads
        ]

    assert "announces 7 transforms" in Gateway(alter).ike.failure.message


def test_retransmissions_are_the_same_bytes_at_doubling_intervals():
    gateway, times = Gateway(mobike=False), []
    gateway.wait(29)
    gateway.silent, gateway.heard = True, []
    while len(times) < 5:
        gateway.wait(gateway.ike.deadline)
        times += [gateway.now] * (len(gateway.heard) - len(times))
    assert (times, len(set(gateway.heard))) == ([30, 30.5, 31.5, 33.5, 37.5], 1)


def test_assume_eap_only_sends_no_notify_and_needs_no_auth():
    def refusing(number, payloads):
        return [notify(7)] if number == 1 and Notify.EAP_ONLY_AUTHENTICATION in gateway.asked.notifies else payloads

    for assume, state in ((False, "closed"), (True, "up")):
        gateway = Gateway(lambda n, old: old if n == 0 else refusing(n, old), delay=0.1, assume_eap_only=assume)
        gateway.wait(5)
        assert gateway.ike.state == state


@pytest.mark.parametrize(
    ("imei", "coded"), [(IMEI, "000901 94104502237315f8"), (IMEI + "1", "000902 9410450223731518")]
)
def test_imei_is_told_once_the_gateway_is_trusted_and_when_it_asks_later(imei, coded):
    gateway = Gateway(adding(1, ASKS_FOR_IMEI), imei=imei)
    (told,) = (each for each in gateway.heard if Notify.DEVICE_IDENTITY in each.notifies)
    assert (Kind.AUTH in told, told.notifies[Notify.DEVICE_IDENTITY][1]) == (True, bytes.fromhex(coded))
    gateway.ask([ASKS_FOR_IMEI])
    assert gateway.heard[-1].notifies[Notify.DEVICE_IDENTITY][1] == bytes.fromhex(coded)


def test_refusal_says_that_the_imei_was_asked_for():
    ike = Gateway(lambda n, old: replacing(4, notify(24))(n, adding(2, ASKS_FOR_IMEI)(n, old))).ike
    assert "had asked for the IMEI" in ike.failure.message


@pytest.mark.parametrize(
    ("timer", "seconds"),
    [(0x03, 1800), (0x21, 3600), (0x42, 72000), (0x65, 10), (0x82, 60), (0xA3, 180), (0xE0, math.inf)],
)
def test_backoff_timer(timer, seconds):
    ike = Gateway(replacing(4, notify(24), notify(Notify.NETWORK_FAILURE), backoff(timer))).ike
    assert (ike.refusal.code, ike.refusal.meaning, ike.refusal.backoff) == (10500, "the network has a fault", seconds)


def configured(*attributes, first="2001:db8:5::", last="2001:db8:5::ffff:ffff:ffff:ffff", extra=()):
    body = b"".join(kind.to_bytes(2) + len(value).to_bytes(2) + value for kind, value in attributes)
    ours = _wire.encode_selectors(Kind.TSI, [Selector(IPv6Address(first), IPv6Address(last)), Selector(UE, UE)])
    new = [typed(Kind.CP, 2, body), ours, selectors(Kind.TSR, "2001:db8:1::1", "198.51.100.1"), *extra]
    return lambda n, old: [each for each in old if each[0] not in dict(new)] + new if n == 4 else old


def test_gateways_liveness_period_is_followed():
    gateway = Gateway(configured((1, UE.packed), (24, (7).to_bytes(4))), mobike=False)
    gateway.heard.clear()
    gateway.wait(22)
    assert (gateway.ike.info.liveness, len(gateway.heard)) == (7, 3)


@pytest.mark.parametrize("kind", [8, 15])
@pytest.mark.parametrize("only", [None, "2001:db8:5::9"])
def test_prefix_without_an_address(kind, only):
    prefix = IPv6Network("2001:db8:5::/64")
    narrowed = {"first": only, "last": only} if only else {}
    ike = Gateway(configured((kind, prefix[0].packed + b"\x40"), **narrowed)).ike
    (ours,) = ike.info.addresses
    assert (ours.network, ours.ip != prefix[0], list(map(str, ike.info.networks))) == (
        prefix,
        True,
        ["2001:db8:1::1/128"],
    )
    assert ike.send(b"\x60" + bytes(5) + b"\x3b\x40" + ours.packed + IPv6Address("2001:db8:1::1").packed, 0)


@pytest.mark.parametrize("extra", [[], [notify(Notify.INTERNAL_ADDRESS_FAILURE)], [notify(8192)]])
def test_one_family_of_the_two(extra):
    ike = Gateway(configured((1, UE.packed), (8, b""), extra=extra)).ike
    assert ([each.ip for each in ike.info.addresses], list(map(str, ike.info.networks))) == ([UE], ["198.51.100.1/32"])


def child_rekeying(nonce, spi, old=b"gate"):
    return [
        (Kind.NOTIFY, bytes((ESP, 4)) + Notify.REKEY_SA.to_bytes(2) + old),
        _wire.encode_proposals(_suites.proposals(GCM, ESP, spi)),
        (Kind.NONCE, nonce),
        _wire.encode_selectors(Kind.TSI, [Selector(IPv4Address("198.51.100.0"), IPv4Address("198.51.100.255"))]),
        _wire.encode_selectors(Kind.TSR, [Selector(UE, UE)]),
    ]


def about_to_rekey_the_child(answer_nonce):
    def alter(number, payloads):
        if number != 5:
            return payloads
        asked = gateway.heard[-1]
        return [*child_rekeying(answer_nonce, b"ours")[1:3], (Kind.TSI, asked[Kind.TSI]), (Kind.TSR, asked[Kind.TSR])]

    gateway = Gateway(alter)
    gateway.delay, gateway.ike._sas.children[0].sent = 1, MAX_SEQUENCE - 2**28 - 1
    assert gateway.ike.send(echo_request(UE, 1), 0)
    gateway.wait(0.1)
    return gateway


def test_we_rekey_before_the_sequence_numbers_run_out():
    gateway = about_to_rekey_the_child(os.urandom(32))
    gateway.wait(3)
    assert gateway.heard[-1][Kind.DELETE][4:] == gateway.child.their_spi
    gateway.ike.send(echo_request(UE, 2), 3)
    assert gateway.ike.take_output()[0].data[:8] == b"ours\0\0\0\1"


@pytest.mark.parametrize("ours_is_lowest", [True, False])
def test_of_two_rekeyings_that_cross_the_one_with_the_lowest_nonce_is_deleted_by_its_maker(ours_is_lowest):
    low, high = bytes(32), b"\xff" * 32
    gateway = about_to_rekey_the_child(low if ours_is_lowest else high)
    our_new = _wire.parse_proposals(gateway.heard[-1][Kind.SA])[0].spi
    gateway.ask(child_rekeying(high if ours_is_lowest else low, b"them"), Exchange.CREATE_CHILD_SA)
    assert gateway.heard[-1].error is None
    gateway.wait(3)
    assert gateway.heard[-1][Kind.DELETE][4:] == (our_new if ours_is_lowest else gateway.child.their_spi)
    gateway.ask([_wire.delete(ESP, [b"gate" if ours_is_lowest else b"them"])])
    gateway.ike.send(echo_request(UE, 2), 3)
    assert gateway.ike.take_output()[0].data[:4] == (b"them" if ours_is_lowest else b"ours")


def test_deletes_that_cross_are_answered_without_a_delete():
    gateway = about_to_rekey_the_child(os.urandom(32))
    gateway.wait(1.2)
    gateway.ask([_wire.delete(ESP, [b"gate"])])
    assert (Kind.DELETE in gateway.heard[-2], Kind.DELETE in gateway.heard[-1], gateway.ike.state) == (
        True,
        False,
        "up",
    )


def test_ike_rekeying_that_crosses_a_request_of_ours_is_put_off():
    gateway, offer = about_to_rekey_the_child(os.urandom(32)), _suites.parse_offers(SUITE, IKE)
    proposal, key = _wire.encode_proposals(_suites.proposals(offer, IKE, b"12345678")), KeyExchange(31, os.urandom)
    gateway.ask([proposal, (Kind.NONCE, bytes(32)), _wire.key_exchange(31, key.public)], Exchange.CREATE_CHILD_SA)
    assert gateway.heard[-1].error == Notify.TEMPORARY_FAILURE


def test_temporary_failure_is_not_retried_at_once_and_the_default_comes_before_an_hour():
    gateway = Gateway(lambda n, old: [notify(Notify.TEMPORARY_FAILURE)] if n > 4 else old, liveness=1e6)
    gateway.heard.clear()
    while not any(each != b"\xff" for each in gateway.heard):
        gateway.wait(gateway.ike.deadline)
    assert (Notify.REKEY_SA in gateway.heard[-1].notifies, 2600 < gateway.now < 3600) == (True, True)
    assert (gateway.ike.state, 0.9 < gateway.ike._sas.child_due - gateway.now < 5) == ("up", True)


@contextmanager
def on_sockets(alter, host="127.0.0.1"):
    """The scripted gateway on two loopback ports. `.begun` counts the set-ups that it has seen."""

    def serve():
        while not done.is_set():
            for link, marker in zip(links, (b"", bytes(4)), strict=True):
                with suppress(TimeoutError):
                    data, source = link.recvfrom(65535)
                    if data.startswith(marker):
                        gateway.begun.add(data[len(marker) :][:8])
                        for each in gateway._answer(data[len(marker) :]):
                            link.sendto(marker + each, source)
                    gateway.push = lambda data, source=source: links[1].sendto(bytes(4) + data, source)

    gateway, done = Gateway(), threading.Event()
    with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
        for each in (links := (first, second)):
            each.bind((host, 0))
            each.settimeout(0.005)
        gateway.alter, gateway.begun, gateway.ports = alter, set(), tuple(each.getsockname()[1] for each in links)
        (thread := threading.Thread(target=serve)).start()
        try:
            yield gateway
        finally:
            done.set()
            thread.join()


def tunnel(gateway, name="127.0.0.1", **options):
    def renew():
        return make_peer(Method.AKA).conversation()

    return Tunnel(renew(), name, None, eap_only=True, suites=[SUITE], ports=gateway.ports, renew=renew, **options)


def test_addresses_of_a_name_are_tried_in_turn(monkeypatch):
    monkeypatch.setattr(_tunnel, "resolved", lambda name: ["127.0.0.2", "127.0.0.1"])
    with on_sockets(adding(9)) as gateway, tunnel(gateway, "epdg.test", timeout=2) as up:
        assert up.gateway == "127.0.0.1"


def test_reconnection_waits_for_the_gateways_timer_and_asks_for_the_old_address():
    events = []
    with on_sockets(adding(9)) as gateway, tunnel(gateway, reconnect=True, on_event=events.append) as up:
        gateway.push(*gateway.sa.seal(Exchange.INFORMATIONAL, False, 0, [_wire.delete(IKE, []), backoff(0x61)]))
        start = time.monotonic()
        wait_for(lambda: up.receive(0.05) or len(gateway.begun) > 1, "the next set-up")
        assert time.monotonic() - start >= 2
        wait_for(lambda: up.receive(0.05) or len(events) == 2, "the tunnel")
        assert events == ["the gateway deleted the tunnel. The next attempt is in 2 s", "the tunnel is up again"]
        assert b"\0\1\0\4" + UE.packed in gateway.asked[Kind.CP]


def test_gateway_that_cannot_rekey_gets_a_new_tunnel():
    events = []
    with (
        on_sockets(replacing(5, notify(Notify.NO_ADDITIONAL_SAS))) as gateway,
        tunnel(gateway, rekey=0.2, on_event=events.append) as up,
    ):
        wait_for(lambda: up.receive(0.05) or events, "the next tunnel")
    assert events[0] == "the tunnel has authenticated again"


def test_second_tunnel_of_a_program_to_the_same_apn_claims_no_initial_contact():
    with on_sockets(adding(9)) as first, on_sockets(adding(9)) as second, tunnel(first), tunnel(second):
        assert [Notify.INITIAL_CONTACT in each.asked.notifies for each in (first, second)] == [True, False]


@pytest.mark.parametrize("why", [notify(Notify.AUTHORIZATION_REJECTED), backoff(0xE0)])
def test_no_reconnection_where_it_cannot_help(why):
    with on_sockets(adding(9)) as gateway, tunnel(gateway, reconnect=True) as up:
        gateway.push(*gateway.sa.seal(Exchange.INFORMATIONAL, False, 0, [_wire.delete(IKE, []), why]))
        with pytest.raises(TunnelError) as raised:
            up.receive(10)
    assert raised.value.failure.reason is Reason.GATEWAY_REFUSED


def test_command_shows_the_meaning_and_the_timer(monkeypatch):
    with on_sockets(replacing(4, notify(Notify.NO_APN_SUBSCRIPTION), backoff(0xA3))) as gateway:
        monkeypatch.setattr("simaka.cli._tunnel.Tunnel", partial(Tunnel, ports=gateway.ports))
        words = ["tunnel", "--gateway", "127.0.0.1", "--assume-eap-only", *CARD_OPTIONS, "--mnc-length", "2"]
        text, document = simaka(*words), simaka(*words, "--json").json
    assert (text.status, "does not have this APN. It asks us not to try again for 180 s" in text.out) == (1, True)
    assert document["refusal"] == {
        "code": 9002,
        "name": "NO_APN_SUBSCRIPTION",
        "meaning": "the subscription does not have this APN",
        "backoff": 180,
        "never_retry": False,
    }


@pytest.mark.parametrize(
    ("kind", "name"),
    [(1, bytes([192, 0, 2, 1])), (2, b"ims"), (3, b"epdg@test"), (5, bytes(16)), (9, b"\x30\0"), (11, b"\0key")],
)
def test_we_send_an_rfc822_identity_and_accept_each_type(kind, name, monkeypatch):
    monkeypatch.setattr("support.gateway.IDR", typed(Kind.IDR, kind, name))
    gateway = Gateway()
    assert (gateway.asked[Kind.IDI][0], gateway.ike.state) == (3, "up")

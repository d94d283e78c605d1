"""Registration at a strict HSS: its order, its owner among several nodes, and how long it is trusted."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from simaka import Method, SoftCard
from support.aaa import WitnessCard, diameter_node, sessions
from support.diameter import S6B, STA, SWM, TGPP, Gateway, Hss, apn, avp, error, result, tgpp, value, values
from support.lab import IMSI, REALM, make_card, make_peer, milenage
from support.serving import wait_for

REGISTRATION, DEREGISTRATION = 1, 5


@contextmanager
def running(tmp_path, db=None, count=1, settings=""):
    with Hss() as hss, ExitStack() as stack:
        peers, db = {"epdg.lab": 'address = "127.0.0.1"', hss.host: hss.peer}, db or tmp_path / "db"
        nodes = [
            stack.enter_context(diameter_node(tmp_path, db, peers, f"[hss]\n{settings}", name=name))
            for name in ("aaa.lab", "aaa2.lab")[:count]
        ]
        gateways = [stack.enter_context(Gateway(each.diameter)) for each in nodes]
        wait_for(lambda: all(each.log().count("is open") == 2 for each in nodes), nodes[0].log)
        yield SimpleNamespace(hss=hss, nodes=nodes, gateways=gateways, gateway=gateways[0], log=nodes[0].log, db=db)


def assignments(hss):
    return [(value(each, 614, TGPP), value(each, 264).decode()) for each in hss.log if each.header.command_code == 301]


@pytest.mark.parametrize("count", [1, 2])
def test_a_thousand_sessions_that_end_and_start_again_leave_exactly_those_with_a_session_registered(
    db, tmp_path, count
):
    def device(number):
        imsi, draw, results = imsis[number], random.Random(number), []
        peer = make_peer(Method.AKA, card=WitnessCard(imsi, []), max_reauths=number % 3)
        with ExitStack() as stack:
            gateways = [stack.enter_context(Gateway(each.diameter)) for each in lab.nodes]
            for turn in range(25):
                done = (gateway := draw.choice(gateways)).authenticate(peer)
                results.append(done.result)
                if turn < 24 or number % 2:
                    results.append(result(gateway.request(275, SWM, done.session)))
                    time.sleep(draw.choice((0, 0.02, 0.3, 0.6)) * draw.random())
        return results

    imsis, lags = [f"0010100000001{number:02d}" for number in range(40)], random.Random(0)
    with running(tmp_path, db, count) as lab, ThreadPoolExecutor(len(imsis)) as pool:
        lab.hss.imsis = set(imsis)
        lab.hss.lag = lambda request: lags.random() * (0.2 if value(request, 614, TGPP) == DEREGISTRATION else 0.005)
        assert {each for results in pool.map(device, range(len(imsis))) for each in results} == {2001}
        wait_for(lambda: set(lab.hss.servers) == set(imsis[::2]), lambda: lab.hss.servers)
        assert lab.hss.registered == {each["imsi"] for each in sessions(db)} == set(imsis[::2])
        assert [each for each in lab.hss.refusals if each[0] == DEREGISTRATION or count == 1] == []


def test_authentication_waits_for_a_slow_deregistration_and_none_comes_in_the_middle_of_one(tmp_path):
    with running(tmp_path) as lab:
        lab.hss.lag = lambda request: 0.5 * (value(request, 614, TGPP) == DEREGISTRATION)
        lab.gateway.request(275, SWM, lab.gateway.authenticate(make_peer(Method.AKA)).session)
        while value(lab.hss.links[0].expect(301), 614, TGPP) != DEREGISTRATION:
            pass
        done = lab.gateway.authenticate(make_peer(Method.AKA))
        assert (done.result, lab.hss.assignments()) == (2001, [REGISTRATION, DEREGISTRATION, REGISTRATION])

        class SlowCard(SoftCard):
            def authenticate(self, rand, autn):
                lab.gateway.request(275, SWM, done.session)
                time.sleep(1.5)
                return super().authenticate(rand, autn)

        assert lab.gateway.authenticate(make_peer(Method.AKA, card=SlowCard(IMSI, milenage()))).result == 2001
        assert (lab.hss.assignments()[3:], lab.hss.registered) == ([REGISTRATION], {IMSI})


@pytest.mark.parametrize("gone", [False, True])
def test_node_that_registered_deregisters_and_another_takes_over_when_it_is_gone(tmp_path, gone):
    with running(tmp_path, count=2, settings=f"take_over_after = {1 if gone else 60}") as lab:
        done = lab.gateway.authenticate(make_peer(Method.AKA))
        if gone:
            lab.nodes[0].child.kill()
        assert result(lab.gateways[1].request(275, SWM, done.session)) == 2001
        wait_for(lambda: not lab.hss.servers, lambda: assignments(lab.hss))
        assert assignments(lab.hss) == [(REGISTRATION, "aaa.lab"), (DEREGISTRATION, "aaa2.lab" if gone else "aaa.lab")]


def test_sessions_survive_a_move_to_our_other_node_but_not_one_to_a_foreign_server(tmp_path):
    with running(tmp_path, count=2) as lab:
        for gateway in lab.gateways[::-1]:
            assert gateway.authenticate(make_peer(Method.AKA)).result == 2001
        assert (lab.hss.servers, len(sessions(lab.db))) == ({IMSI: b"aaa.lab"}, 2)
        lab.hss.servers[IMSI] = b"foreign.lab"
        lab.hss.links.sort(key=lambda each: each.server == b"aaa.lab")
        assert lab.hss.tell(304, tgpp(615, [tgpp(616, 1)])) == 2001
        wait_for(lambda: not sessions(lab.db), lab.log)
        assert lab.gateway.authenticate(make_peer(Method.AKA)).result == 3006


@pytest.mark.parametrize("fault", [[], [avp(268, 3004)], [avp(268, 5012)]], ids=["silence", "3004", "5012"])
def test_deregistration_that_fails_is_tried_again(tmp_path, fault):
    with running(tmp_path, settings="timeout = 1") as lab:
        done = lab.gateway.authenticate(make_peer(Method.AKA))
        lab.hss.override = fault
        lab.gateway.request(275, SWM, done.session)
        wait_for(lambda: "has not deregistered" in lab.log(), lab.log)
        lab.hss.override = None
        wait_for(lambda: not lab.hss.registered, lab.log)


def test_requests_name_the_hss_that_has_answered_until_it_cannot_be_reached(tmp_path):
    def behind_a_relay(request):
        if value(request, 293) not in (None, holder):
            return [avp(268, 3002)]
        return [avp(264, holder), avp(296, b"far"), *Hss.handle(lab.hss, request)]

    with running(tmp_path) as lab:
        lab.hss.handle, holder = behind_a_relay, b"hss7.far"
        first = lab.gateway.authenticate(make_peer(Method.AKA))
        holder = b"hss8.far"
        for done in (first, lab.gateway.authenticate(make_peer(Method.AKA))):
            lab.gateway.request(275, SWM, done.session)
        wait_for(lambda: not lab.hss.registered, lab.log)
        assert [(value(each, 293), value(each, 283)) for each in lab.hss.log] == [
            (None, b"lab"),
            (b"hss7.far", b"far"),
            (None, b"lab"),
            (b"hss8.far", b"far"),
            (b"hss8.far", b"far"),
        ]


@pytest.mark.parametrize("fault", [[avp(268, code)] for code in (3002, 3003, 3005, 3007, 4002, 5012)] + [error(4181)])
def test_protocol_or_transient_error_on_the_registration_is_no_failed_authentication(tmp_path, fault):
    with running(tmp_path) as lab:
        lab.hss.intercept = lambda request: fault if request.header.command_code == 301 else None
        assert lab.gateway.authenticate(make_peer(Method.AKA)).result == 5012


def test_hss_that_has_lost_our_name_is_given_it_again(tmp_path):
    with running(tmp_path, settings="recheck_after = 0") as lab:
        lab.gateway.authenticate(peer := make_peer(Method.AKA))
        lab.hss.servers.clear()
        done = lab.gateway.authenticate(peer)
        assert (done.result, done.peer.fast, lab.hss.servers) == (2001, True, {IMSI: b"aaa.lab"})


@pytest.mark.parametrize("use", ["fast", "AAR", "S6b"])
@pytest.mark.parametrize("change", ["deleted", "changed"])
def test_stored_profile_is_trusted_only_for_a_while(tmp_path, use, change):
    def ask():
        if use == "fast":
            return lab.gateway.authenticate(peer, SWM, avp(493, "ims")).result
        application, session = (SWM, done.session) if use == "AAR" else (S6B, "pdn")
        return result(lab.gateway.request(265, application, session, avp(1, IMSI), avp(493, "ims")))

    with running(tmp_path, settings="recheck_after = 2") as lab:
        done = lab.gateway.authenticate(peer := make_peer(Method.AKA), SWM, avp(493, "ims"))
        lab.hss.imsis, lab.hss.user_data = {IMSI} if change == "changed" else set(), [apn("internet")]
        assert (ask(), lab.hss.assignments()) == (2001, [REGISTRATION])
        time.sleep(2)
        refusal = ("3GPP", 5001) if change == "deleted" else ("3GPP", 5451) if use == "fast" else 5003
        assert ask() == refusal
        wait_for(lambda: not sessions(lab.db), lab.log)


def test_answers_and_requests_have_the_conditional_avps_of_ts_29_273(tmp_path):
    passed_on = [
        tgpp(1427, "province1.mnc001.mcc001.gprs"),
        avp(443, [avp(450, 0), avp(444, "15550100")]),
        tgpp(1616, 1),
        tgpp(1680, 130),
    ]
    terminal = tgpp(1401, [tgpp(1402, "35349006987331")])
    with running(tmp_path) as lab:
        lab.hss.user_data += passed_on
        peer = make_peer(Method.AKA)
        lab.gateway.authenticate(peer, SWM, terminal, avp(493, "ims"))
        assert [value(value(each, 1401, TGPP), 1402, TGPP) for each in lab.hss.log] == ["35349006987331"] * 2
        assert (value(lab.hss.log[0], 1032, TGPP), value(lab.hss.log[1], 493)) == (1, "ims")
        lab.hss.tell(305, tgpp(1500, [avp(27, 77)]))
        fast = lab.gateway.authenticate(peer)
        assert value(fast.answers[0], 1).startswith("4")
        for answer in (fast.answer, lab.gateway.request(265, SWM, fast.session)):
            assert values(answer, 1) == [f"{IMSI}@{REALM}"]
            assert {(each.code, each.payload) for each in passed_on} <= {
                (each.code, each.payload) for each in answer.avps
            }
        trusted = lab.gateway.authenticate(make_peer(card=make_card()), STA, tgpp(1504, "WLAN"), avp(124, 1))
        untrusted = lab.gateway.authenticate(make_peer(Method.AKA), STA)
        assert (
            value(trusted.answers[0], 1503, TGPP),
            value(trusted.answers[1], 1503, TGPP),
            value(trusted.answer, 124),
        ) == (0, None, 0)
        assert {value(each, 1503, TGPP) for each in untrusted.answers} == {1}


@pytest.mark.parametrize(("amf", "outcome"), [("8000", 2001), ("0000", 4001)])
def test_keys_for_aka_prime_are_derived_from_an_aka_vector_only_with_its_separation_bit(tmp_path, amf, outcome):
    with running(tmp_path, settings="derive_prime_keys = true") as lab:
        lab.hss.schemes, lab.hss.amf = ["EAP-AKA"], amf
        done = lab.gateway.authenticate(make_peer(card=make_card(sqn=1 << 40)), STA, tgpp(1504, "WLAN"))
        assert (done.result, done.msk) == (outcome, done.peer.keys.msk if outcome == 2001 else None)
        wait_for(lambda: ("accepted" if outcome == 2001 else "reason=separation-bit-clear") in lab.log(), lab.log)

"""The conditional AVPs of TS 29.273. Each test names the table or the clause that gives its expected values."""

from contextlib import contextmanager

import pytest

from simaka import Method
from support.aaa import diameter_node, provision
from support.diameter import S6B, STA, SWM, TGPP, Gateway, Hss, apn, avp, result, tgpp, value, values
from support.lab import IMSI, make_peer
from support.serving import wait_for

MAR, PPR, AAR, RAR = 303, 305, 265, 258
REGISTRATION, PGW_UPDATE = 1, 13
PDN_GATEWAY = avp(486, [avp(334, "192.0.2.9")])


@contextmanager
def running(tmp_path, settings=""):
    with Hss() as hss:
        peers = {"epdg.lab": 'address = "127.0.0.1"\nnetwork_names = ["WLAN", "HRPD"]', hss.host: hss.peer}
        with (
            diameter_node(tmp_path, tmp_path / "db", peers, f"[hss]\n{settings}") as server,
            Gateway(server.diameter) as gateway,
        ):
            wait_for(lambda: server.log().count("is open") == 2, server.log)
            yield gateway, hss


def terminal(imei):
    return tgpp(1401, [tgpp(1402, imei)])


def imeis_registered(hss):
    registrations = [each for each in hss.log if value(each, 614, TGPP) == REGISTRATION]
    return [value(value(each, 1401, TGPP) or [], 1402, TGPP) for each in registrations]


@pytest.mark.parametrize(("anid", "default_apn", "has_ambr"), [("WLAN", 1, False), ("HRPD", 2, True)])
def test_anid_decides_the_default_apn_and_the_ambr_on_sta(tmp_path, anid, default_apn, has_ambr):
    """Tables 5.1.2.1/2 and 5.1.2.3.1/4."""
    with running(tmp_path) as (gateway, hss):
        hss.user_data += [tgpp(1512, 1), tgpp(1435, [tgpp(516, 1000), tgpp(515, 2000)])]
        done = gateway.authenticate(make_peer(), STA, tgpp(1504, anid))
        assert hss.tell(PPR, tgpp(1500, [avp(27, 77)])) == 2001
        for answer in (done.answer, gateway.request(AAR, STA, done.session)):
            assert (values(answer, 1423, TGPP), bool(value(answer, 1435, TGPP))) == ([default_apn], has_ambr)


def test_default_apn_for_trusted_wlan_that_is_not_subscribed_gives_way_to_the_usual_one(tmp_path):
    with running(tmp_path) as (gateway, hss):
        hss.user_data.append(tgpp(1512, 9))
        assert value(gateway.authenticate(make_peer(), STA, tgpp(1504, "WLAN")).answer, 1423, TGPP) == 2


def test_each_interface_repeats_its_own_part_of_the_user_data(tmp_path):
    """Tables 4.1.2.1/2, 5.1.2.1/2 and 7.1.2.1.1/2, and for the M bit 5.2.3.1/2 and 7.2.3.1/2."""

    def repeated(method, *request):
        answer = gateway.authenticate(make_peer(method), *request).answer
        return {each.code: each.is_mandatory for each in answer.avps if each.code in (443, 1616, 1704)}

    with running(tmp_path) as (gateway, hss):
        hss.user_data += [avp(443, [avp(450, 0), avp(444, "15550100")]), tgpp(1616, 2), tgpp(1704, 2)]
        assert repeated(Method.AKA, STA) == {1616: False}
        assert repeated(Method.AKA_PRIME, STA, tgpp(1504, "WLAN")) == {443: False, 1616: False}
        assert repeated(Method.AKA, SWM) == {443: True, 1616: False, 1704: False}


@pytest.mark.parametrize(
    ("method", "request_", "kind"),
    [(Method.AKA, [STA], 1), (Method.AKA_PRIME, [STA, tgpp(1504, "WLAN")], 0), (Method.AKA, [SWM], 0)],
    ids=["SWa", "STa", "SWm"],
)
def test_new_profile_asks_for_authentication_on_swa_and_for_authorization_elsewhere(tmp_path, method, request_, kind):
    """Tables 4.1.2.4.1/1, 5.1.2.3.1/1 and 7.1.2.5.1/1."""
    with running(tmp_path) as (gateway, hss):
        gateway.authenticate(make_peer(method), *request_)
        hss.tell(PPR, tgpp(1500, [avp(27, 77)]))
        assert value(gateway.expect(RAR), 285) == kind


def test_end_of_a_trace_is_told_only_to_sessions_that_were_there(tmp_path):
    """Tables 7.1.2.1.1/2, 7.1.2.2.1/2 and 9.1.2.2.1/2."""

    def trace(answer):
        assert result(answer) == 2001
        return [each.code for each in value(answer, 1505, TGPP) or []]

    def pdn(session):
        return gateway.request(AAR, S6B, session, avp(1, IMSI), avp(493, "ims"))

    reference = tgpp(1459, bytes.fromhex("00f110000001"))
    with running(tmp_path) as (gateway, hss):
        hss.user_data.append(tgpp(1505, [tgpp(1458, [reference])]))
        done = gateway.authenticate(peer := make_peer(Method.AKA))
        assert (trace(done.answer), trace(pdn("old"))) == ([1458], [1458])
        hss.tell(PPR, tgpp(1500, [tgpp(1505, [reference])]))
        assert (trace(gateway.request(AAR, SWM, done.session)), trace(pdn("old"))) == ([1459], [1459])
        assert (trace(gateway.authenticate(peer).answer), trace(pdn("new"))) == ([], [])


def test_hss_is_told_of_a_pdn_gateway_only_where_it_is_dynamic(tmp_path):
    """Table 8.1.2.2.2.1/1. Without PDN-GW-Allocation-Type, a gateway is static (TS 29.272)."""
    with running(tmp_path) as (gateway, hss):
        apns = {
            "static": [PDN_GATEWAY, tgpp(1438, 0)],
            "unmarked": [PDN_GATEWAY],
            "dynamic": [PDN_GATEWAY, tgpp(1438, 1)],
            "unset": [],
        }
        hss.user_data = [apn(name, number, *more) for number, (name, more) in enumerate(apns.items(), 1)]
        gateway.authenticate(make_peer(Method.AKA))
        for name in apns:
            assert result(gateway.request(AAR, S6B, name, avp(1, IMSI), avp(493, name), PDN_GATEWAY)) == 2001
        wait_for(lambda: value(hss.log[-1], 493) == "unset", hss.assignments)
        assert [value(each, 493) for each in hss.log if value(each, 614, TGPP) == PGW_UPDATE] == ["dynamic", "unset"]
        assert hss.refusals == []


def test_fast_run_from_another_visited_network_is_put_to_the_hss(tmp_path):
    """Clause 8.1.2.1.1: the request for a vector is made when the VPLMN has changed."""
    with running(tmp_path) as (gateway, hss):
        hss.barred_networks, peer = {b"barred"}, make_peer(Method.AKA)
        runs = [gateway.authenticate(peer, SWM, tgpp(600, each)) for each in (b"a", b"a", b"b", b"b", b"barred")]
        assert [each.result for each in runs] == [2001, 2001, 2001, 2001, ("3GPP", 5004)]
        assert [each.peer.fast for each in runs[:4]] == [False, True, True, True]
        assert [value(each, 600, TGPP) for each in hss.log if each.header.command_code == MAR] == [
            b"a",
            b"b",
            b"barred",
        ]


def test_subscriber_with_keys_in_the_store_moves_without_the_hss(tmp_path):
    provision(tmp_path / "db")
    with running(tmp_path) as (gateway, hss):
        peer = make_peer(Method.AKA)
        runs = [gateway.authenticate(peer, SWM, tgpp(600, each), terminal("35349006987331")) for each in (b"a", b"b")]
        assert ([each.result for each in runs], hss.log) == ([2001, 2001], [])


def test_fast_run_reports_terminal_information_that_is_new(tmp_path):
    """Table 8.1.2.2.2.1/1."""
    first, second = "35349006987331", "49015420323751"
    with running(tmp_path) as (gateway, hss):
        peer = make_peer(Method.AKA)
        for avps in ([], [terminal(first)], [terminal(first)], [], [terminal(second)]):
            assert gateway.authenticate(peer, SWM, *avps).result == 2001
        assert imeis_registered(hss) == [None, first, second]


def test_registration_that_is_renewed_repeats_the_terminal_information_until_the_next_full_run(tmp_path):
    """Table 8.1.2.2.2.1/1."""
    imei = "35349006987331"
    with running(tmp_path, "recheck_after = 0") as (gateway, hss):
        for avps in ([terminal(imei)], []):
            done = gateway.authenticate(make_peer(Method.AKA), SWM, *avps)
            assert result(gateway.request(AAR, SWM, done.session)) == 2001
        assert imeis_registered(hss) == [imei, imei, None, None]

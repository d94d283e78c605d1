"""EAP on S6b, with python-diameter as the home agent of DSMIPv6 (TS 33.402 9.2.2, TS 29.273 9.1.2.1)."""

import pytest

from simaka import Method, Peer, SoftCard, Success, UsageError
from simaka.diameter import DiameterClient, MobilityFeature
from support.aaa import diameter_node, provision, sessions
from support.commands import simaka
from support.diameter import S6B, STA, SWM, TGPP, Gateway, Hss, apn, avp, result, separation_bit, tgpp, value
from support.lab import CARD_OPTIONS, FAR_AHEAD, IMSI, REALM, make_card, make_peer, milenage
from support.serving import wait_for

PEERS = {"ha.lab": 'address = "127.0.0.1"', "epdg.lab": 'address = "127.0.0.1"\ninterfaces = "swm"'}
DSMIPV6, GTP, INITIAL_ATTACH = 1, 1 << 46, tgpp(1523, 1)


def at(address):
    return avp(486, [avp(334, address)])


def named(host):
    return avp(486, [avp(348, [avp(283, b"lab"), avp(293, host)])])


def bootstrap(lab, *avps, peer=None, agent=None):
    always = [avp(124, 0), agent or at("2001:db8::1"), avp(487, "192.0.2.7"), tgpp(600, b"mnc002.mcc001")]
    return lab.agent.authenticate(peer or make_peer(Method.AKA), S6B, *always, *avps)


@pytest.fixture
def lab(db, tmp_path):
    provision(db, IMSI, "--apns", "ims,internet", "--max-tunnels", 1, "--session-timeout", 600, "--amf", "8000")
    with diameter_node(tmp_path, db, PEERS) as server, Gateway(server.diameter, "ha.lab") as server.agent:
        yield server


@pytest.fixture
def core(tmp_path):
    with (
        Hss() as hss,
        diameter_node(tmp_path, tmp_path / "db", PEERS | {"hss.lab": hss.peer}, "[hss]") as server,
        Gateway(server.diameter, "ha.lab") as server.agent,
    ):
        server.hss = hss
        yield server


def test_full_and_fast_with_the_separation_bit_clear(lab):
    peer = make_peer(Method.AKA, card=make_card(sqn=FAR_AHEAD))
    full, fast = bootstrap(lab, peer=peer), bootstrap(lab, avp(493, "internet"), peer=peer)
    assert value(full.answers[0], 462)[4:6] == bytes([23, 1])  # The Challenge, with no identity round before it
    assert (separation_bit(full), full.peer.resynchronised, fast.peer.fast) == (0, True, True)
    for done, name in ((full, "ims"), (fast, "internet")):
        answer = done.answer
        assert (done.result, done.msk, value(value(answer, 1430, TGPP), 493)) == (2001, done.peer.keys.msk, name)
        assert [value(answer, code) for code in (274, 124, 506, 27)] == [3, DSMIPV6, f"{IMSI}@{REALM}", 600]


def test_only_eap_aka_is_run(lab):
    assert [bootstrap(lab, peer=make_peer(method)).result for method in (Method.SIM, Method.AKA_PRIME)] == [4001] * 2
    assert bootstrap(lab, peer=make_peer()).peer.method == Method.AKA


def test_apn_is_authorised_in_full_and_fast_runs(lab, db):
    peer = make_peer(Method.AKA)
    full, _, fast = (bootstrap(lab, avp(493, name), peer=peer) for name in ("mms", "ims", "mms"))
    assert [(each.result, each.msk, each.peer.fast) for each in (full, fast)] == [
        (("3GPP", 5451), None, False),
        (("3GPP", 5451), None, True),
    ]
    assert bootstrap(lab, peer=Peer(SoftCard("001010000000009", milenage()), [Method.AKA])).result == ("3GPP", 5001)
    simaka("subscriber", "bar", IMSI, "--db", db)
    assert bootstrap(lab).result == 5003


def test_limit_on_ike_sas_ends_the_oldest_of_the_apn(lab, db):
    """A tunnel to the ePDG, a connection over GTP and an IKE SA for another APN do not count."""
    agent, peer, station = lab.agent, make_peer(Method.AKA), avp(31, "192.0.2.7")
    kept = [agent.authenticate(make_peer(Method.AKA), SWM).session, "pgw;1"]
    assert result(agent.request(265, S6B, "pgw;1", avp(1, IMSI), avp(124, GTP))) == 2001
    kept.append(bootstrap(lab, avp(493, "internet"), peer=peer).session)
    old, new = bootstrap(lab, station, peer=peer), bootstrap(lab, station, peer=peer)
    abort = agent.expect(274)
    assert (value(abort, 263), abort.header.application_id, value(abort, 1)) == (old.session, S6B, f"{IMSI}@{REALM}")
    wait_for(lambda: len(sessions(db)) == 4, lab.log)
    for application, session in zip((SWM, S6B, S6B, S6B), (*kept, new.session), strict=True):
        assert result(agent.request(265, application, session, avp(1, IMSI))) == 2001
    assert result(agent.request(275, S6B, new.session, avp(1, f"{IMSI}@{REALM}"))) == 2001
    assert len(sessions(db)) == 3


def test_session_of_a_home_agent_is_no_access_session(lab):
    done = bootstrap(lab)
    assert result(lab.agent.request(265, S6B, done.session, avp(1, IMSI))) == 2001
    assert result(lab.agent.request(265, S6B, "another", avp(1, IMSI), avp(124, GTP))) == 5003


def test_home_agent_hears_whether_the_access_is_trusted(lab):
    def told():
        answers = bootstrap(lab, peer=peer).answers
        return [value(each, 1503, TGPP) for each in (answers[0], answers[-1])]

    peer = make_peer(Method.AKA)
    assert told() == [None, None]
    lab.agent.authenticate(make_peer(), STA, tgpp(1504, "WLAN"))
    assert told() == [0, 0]
    lab.agent.authenticate(make_peer(Method.AKA), SWM)
    assert told() == [1, 1]


def test_peer_needs_the_interface(lab):
    with Gateway(lab.diameter, "epdg.lab") as epdg:
        assert epdg.authenticate(make_peer(Method.AKA), S6B).result == 3007


def test_oversized_identity_of_the_home_agent_is_refused(lab):
    assert bootstrap(lab, agent=named(b"a" * 1000)).result == 5012


def test_hss_gives_the_vector_and_learns_the_home_agent(core):
    hss, done = core.hss, bootstrap(core, INITIAL_ATTACH)
    assert (done.result, done.msk, separation_bit(done)) == (2001, done.peer.keys.msk, 0)
    wait_for(lambda: hss.assignments() == [1, 13], core.log)
    mar, _, update = hss.log
    assert (value(value(mar, 612, TGPP), 608, TGPP), value(mar, 1504, TGPP), value(mar, 600, TGPP)) == (
        "EAP-AKA",
        None,
        None,
    )
    assert (value(value(update, 486), 334)[1], value(update, 493)) == ("2001:db8::1", "ims")
    assert value(update, 600, TGPP) == b"mnc002.mcc001"
    core.agent.request(275, S6B, done.session)
    wait_for(lambda: hss.assignments() == [1, 13, 5], core.log)
    assert hss.refusals == []


def test_vector_with_the_separation_bit_set_is_never_sent(core):
    core.hss.amf = "8000"
    done = bootstrap(core)
    assert (done.result, done.rounds, value(done.answer, 462)[0]) == (5012, 1, 4)
    wait_for(lambda: "separation bit set, and DSMIPv6 needs it clear" in core.log(), core.log)


def test_hss_must_authorise_dsmipv6(core):
    core.hss.user_data = [apn("ims"), avp(124, GTP | DSMIPV6)]
    done = bootstrap(core)
    assert core.hss.tell(305, tgpp(1500, [avp(27, 60)])) == 2001
    assert (done.result, value(core.agent.expect(258), 263)) == (2001, done.session)
    again = core.agent.request(265, S6B, done.session, avp(1, IMSI))
    assert (result(again), value(again, 27)) == (2001, 60)
    assert core.hss.tell(305, tgpp(1500, [avp(124, GTP)])) == 2001
    assert result(core.agent.request(265, S6B, done.session, avp(1, IMSI))) == 5003
    core.hss.user_data = [apn("ims"), avp(124, GTP)]
    refused = bootstrap(core)
    assert (refused.result, refused.msk) == (5003, None)


def test_device_is_sent_to_the_home_agent_that_the_hss_names(core):
    other, static, dynamic = at("2001:db8::2"), tgpp(1438, 0), tgpp(1438, 1)
    for stored, agent, flags, expected in [
        ([other, static], at("2001:db8::1"), [INITIAL_ATTACH], 2009),
        ([other, static], other, [INITIAL_ATTACH], 2001),
        ([other, dynamic], at("2001:db8::1"), [], 2009),
        ([other, dynamic], at("2001:db8::1"), [INITIAL_ATTACH], 2001),
        ([named(b"ha2.lab"), static], named(b"ha.lab"), [], 2009),
        ([named(b"HA.lab"), static], named(b"ha.lab"), [], 2001),
        ([other, static], named(b"ha.lab"), [], 2001),
    ]:
        core.hss.user_data = [apn("ims", 1, *stored)]
        done = bootstrap(core, *flags, agent=agent)
        assert (done.result, done.msk) == (expected, done.peer.keys.msk)
        target = [each.payload for each in done.answer.avps if each.code == 486]
        assert target == [stored[0].payload] * (expected == 2009)
        assert (value(done.answer, 1430, TGPP) is None) == (expected == 2009)


def test_our_client_plays_the_home_agent(core, tmp_path):
    core.hss.user_data = [apn("ims"), apn("internet", 2, named(b"ha2.lab"))]
    for name, expected in (("ims", (2001, ("ims",), None)), ("internet", (2009, (), "ha2.lab"))):
        with DiameterClient("127.0.0.1", core.diameter, interface="s6b", origin_host="ha.lab", apn=name) as client:
            done = client.authenticate(make_peer(Method.AKA).conversation())
        assert (type(done.outcome), done.mobility) == (Success, MobilityFeature.MIP6_INTEGRATED)
        assert (done.result_code, done.apns, done.relocate_to) == expected
        assert sessions(tmp_path / "db") == []
    with pytest.raises(UsageError, match="no mobility protocol is chosen"):
        DiameterClient("127.0.0.1", interface="s6b", origin_host="ha.lab", mobility=MobilityFeature.GTP)


def test_auth_plays_the_home_agent(lab):
    options = ["--diameter", f"127.0.0.1:{lab.diameter}", "--interface", "s6b", "--origin-host", "ha.lab"]
    done = simaka("auth", *options, "--method", "aka", *CARD_OPTIONS, "--reauth", 1, "--json")
    runs = [(each["kind"], each["gateway_mobility"]) for each in done.json["authentications"]]
    assert (done.status, runs) == (0, [("full", "mip6_integrated"), ("fast", "mip6_integrated")])

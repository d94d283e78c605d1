"""The choice of a mobility protocol and the rule for PMIP, with python-diameter as the gateway.

The numbers are those of TS 24.302 8.2.1 and TS 29.273 5.2.3.3.
"""

import pytest

from simaka import Method
from simaka.codec import MobilityOffer
from simaka.kdf import MipKeys
from support.aaa import START, account, diameter_node, provision, sign_in
from support.commands import simaka
from support.diameter import S6B, STA, SWM, TGPP, Gateway, Hss, apn, avp, result, tgpp, value
from support.lab import CARD_OPTIONS, IMSI, make_peer

PEERS = {"epdg.lab": 'address = "127.0.0.1"'}
PMIP, LOCAL_IP, MIP4, GTP = 0x10000000000, 0x80000000000, 0x100000000000, 0x400000000000
DSMIPV6, NBM, MIPV4 = "8a010001", "8a010002", "8a010003"
WLAN = tgpp(1504, "WLAN")


@pytest.fixture
def lab(db, tmp_path):
    provision(db, IMSI, "--apns", "ims,internet")
    with diameter_node(tmp_path, db, PEERS) as server, Gateway(server.diameter) as server.gateway:
        yield server


def attach(gateway, peer, supported, application=STA):
    """Return what the device and the gateway are told."""
    avps = [WLAN] * (application == STA) + ([] if supported is None else [avp(124, supported)])
    done = gateway.authenticate(peer, application, *avps)
    assert done.result == 2001
    granted = value(done.answer, 124)
    assert value(done.answer, 1506, TGPP) == (MipKeys(done.peer.keys.emsk).fa_rk if granted == MIP4 else None)
    if supported is not None:
        assert value(gateway.request(265, application, done.session, avp(124, supported)), 124) == granted
    return done.peer.extensions.hex(), granted


def pdn(gateway, used, name="ims", session=None):
    answer = gateway.request(265, S6B, session or gateway.new_session(), avp(1, IMSI), avp(493, name), avp(124, used))
    return result(answer), value(answer, 124)


def test_device_and_gateway_are_told_the_same_in_full_and_fast_runs(lab):
    for application, offer, supported, expected in [
        (STA, 1, PMIP | MIP4, (DSMIPV6, LOCAL_IP)),
        (STA, 2, PMIP | GTP | MIP4, (NBM, PMIP | GTP)),
        (STA, 3, PMIP | MIP4, (MIPV4, MIP4)),
        (STA, 3, GTP, (NBM, GTP)),
        (STA, 4, GTP, (NBM, GTP)),
        (STA, 7, 0, (DSMIPV6, LOCAL_IP)),
        (STA, 9, MIP4, (MIPV4, MIP4)),
        (STA, 10, GTP, (DSMIPV6, LOCAL_IP)),
        (STA, 12, GTP | MIP4, (MIPV4, MIP4)),
        (STA, 13, GTP | MIP4, (DSMIPV6, LOCAL_IP)),
        (STA, 2, 0, ("", 0)),
        (STA, 6, None, ("", None)),
        (STA, None, GTP | MIP4, ("", GTP)),
        (STA, None, MIP4, ("", MIP4)),
        (SWM, 6, PMIP, (DSMIPV6, LOCAL_IP)),
        (SWM, 8, PMIP | MIP4, (NBM, PMIP)),
    ]:
        peer = make_peer(
            Method.AKA if application == SWM else Method.AKA_PRIME, mobility=offer and MobilityOffer(offer)
        )
        for _ in ("full", "fast"):
            assert attach(lab.gateway, peer, supported, application) == expected, (application, offer, supported)
    assert lab.log().count("kind=fast") >= 15


def test_reauthentication_without_the_vector_keeps_the_choice(lab):
    gateway, peer = lab.gateway, make_peer(mobility=MobilityOffer.MIPV4)
    gateway.new_session = lambda: "the same"
    first, second = gateway.authenticate(peer, STA, WLAN, avp(124, GTP | MIP4)), gateway.authenticate(peer, STA, WLAN)
    keys = [MipKeys(each.peer.keys.emsk).fa_rk for each in (first, second)]
    assert [value(each.answer, 1506, TGPP) for each in (first, second)] == keys
    assert second.peer.extensions.hex() == MIPV4


def test_hss_narrows_the_choice(tmp_path):
    with (
        Hss() as hss,
        diameter_node(tmp_path, tmp_path / "db", PEERS | {"hss.lab": hss.peer}, "[hss]") as server,
        Gateway(server.diameter) as gateway,
    ):
        for subscribed, expected in [(1 | MIP4, (MIPV4, MIP4)), (1, (DSMIPV6, LOCAL_IP)), (0, (NBM, GTP))]:
            hss.user_data = [apn("ims"), avp(124, subscribed)]
            assert attach(gateway, make_peer(mobility=MobilityOffer(10)), GTP | MIP4) == expected


def test_eap_sim_gets_gtp_and_no_pmip(lab):
    gateway, peer = lab.gateway, make_peer(Method.SIM)
    for _ in ("full", "fast"):
        assert attach(gateway, peer, PMIP | GTP, SWM) == ("", GTP)
    assert attach(gateway, peer, PMIP, SWM) == ("", 0)
    on_swa = gateway.authenticate(make_peer(Method.SIM), STA, avp(124, PMIP | GTP))
    assert value(on_swa.answer, 124) == GTP
    assert "is refused PMIP" in lab.log()


def test_pdn_gateway_gets_pmip_only_over_an_access_with_aka(lab):
    gateway = lab.gateway
    gateway.authenticate(make_peer(Method.SIM), SWM, avp(493, "ims"))
    assert [pdn(gateway, used) for used in (PMIP, GTP, PMIP | GTP)] == [(5003, None), (2001, GTP), (2001, GTP)]
    other_apn = gateway.authenticate(make_peer(Method.AKA), SWM, avp(493, "internet"))
    assert [pdn(gateway, PMIP), pdn(gateway, PMIP, "internet", "pdn")] == [(5003, None), (2001, PMIP)]
    gateway.request(275, SWM, other_apn.session)
    assert pdn(gateway, PMIP, "internet", "pdn") == (5003, None)
    assert result(gateway.request(275, S6B, "pdn")) == 5002  # The refusal has ended it.
    gateway.authenticate(make_peer(), STA, WLAN)
    assert pdn(gateway, PMIP) == (2001, PMIP)


def test_rule_for_pmip_holds_for_access_over_radius(lab):
    station = "02-00-00-00-00-01"
    for method, expected in [(Method.SIM, (5003, None)), (Method.AKA, (2001, PMIP)), (Method.SIM, (5003, None))]:
        sign_in(lab, make_peer(method), station)
        account(lab, START, station, None, "first")
        assert pdn(lab.gateway, PMIP) == expected


def test_auth_offers_and_prints_the_choice(lab):
    def auth(*options, method="aka-prime"):
        server = ["--diameter", f"127.0.0.1:{lab.diameter}", "--origin-host", "epdg.lab"]
        return simaka("auth", *server, "--method", method, *CARD_OPTIONS, *options)

    assert "  mobility: dsmipv6\n  gateway mobility: assign_local_ip\n" in auth("--mobility", "dsmipv6,nbm").out
    (run,) = auth("--mobility", "mipv4,nbm", "--gateway-mobility", "pmip6,gtp", "--json").json["authentications"]
    assert (run["mobility"], run["gateway_mobility"]) == ("nbm", "pmip6,gtp")
    wrong = [auth("--mobility", "gtp"), auth("--gateway-mobility", "nbm"), auth("--mobility", "nbm", method="sim")]
    assert [each.status for each in wrong] == [2, 2, 2]

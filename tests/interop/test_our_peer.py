"""Our peer and RADIUS client against hostapd and FreeRADIUS. A `Success` implies matching MPPE keys."""

import json

import pytest

from simaka import Method, Milenage, Reason, SoftCard, Success
from simaka.radius import RadiusAttribute, RadiusClient
from support.commands import simaka
from support.freeradius import freeradius
from support.hostap import PREFIXES, hostapd
from support.lab import (
    AKA_METHODS,
    CARD_OPTIONS,
    FAR_AHEAD,
    IMSI,
    METHODS,
    OP,
    OPTION,
    REALM,
    SECRET,
    K,
    make_card,
    make_peer,
    permanent,
)
from support.osmocom import OsmoAuC

pytestmark = pytest.mark.interop


def authenticate(server, peer):
    result = RadiusClient("127.0.0.1", server.port, secret=SECRET).authenticate(peer.conversation())
    assert isinstance(result.outcome, Success), result.outcome
    return result


@pytest.mark.parametrize("result_ind", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_full_then_fast_twice(method, result_ind):
    peer = make_peer(method)
    with hostapd(result_ind=result_ind) as server:
        results = [authenticate(server, peer) for _ in range(3)]
        log = server.log()
    assert [result.outcome.fast for result in results] == [False, True, True]
    assert log.count("Generating Notification") == (3 if result_ind else 0)
    assert all(result.reply.get(RadiusAttribute.EAP_KEY_NAME) == result.outcome.keys.session_id for result in results)
    assert results[0].outcome.keys.emsk.hex(" ") in log


@pytest.mark.parametrize("method", METHODS)
def test_pseudonym(method):
    peer = make_peer(method)
    with hostapd(identities=1) as server:
        authenticate(server, peer)
        pseudonym = peer.pseudonym
        second = authenticate(server, peer).outcome
    assert (second.fast, second.identity) == (False, f"{pseudonym}@{REALM}".encode())
    assert peer.pseudonym not in (None, pseudonym)


@pytest.mark.parametrize("method", METHODS)
def test_unknown_pseudonym(method):
    peer = make_peer(method)
    peer.restore(json.dumps(json.loads(peer.save()) | {"pseudonym": PREFIXES[method][1] + "0123456789abcdef0123"}))
    with hostapd() as server:
        assert authenticate(server, peer).outcome.identity == permanent(method)
        assert "AT_PERMANENT_ID_REQ" in server.log()


@pytest.mark.parametrize("method", METHODS)
def test_identities_of_a_restarted_server(method):
    peer = make_peer(method)
    for _ in range(2):
        with hostapd() as server:
            assert authenticate(server, peer).outcome.identity == permanent(method)


@pytest.mark.parametrize("method", AKA_METHODS)
def test_resynchronisation(method):
    with hostapd() as server:
        assert authenticate(server, make_peer(method, card=make_card(sqn=FAR_AHEAD))).outcome.resynchronised
    assert server.auc.resyncs == 1


@pytest.mark.parametrize("method", METHODS)
def test_anonymous_identity_and_nak(method):
    peer = make_peer(method, outer_identity=f"anonymous@{REALM}")
    with hostapd() as server:
        assert [authenticate(server, peer).outcome.fast for _ in range(2)] == [False, True]


@pytest.mark.parametrize("method", METHODS)
def test_op_given_as_opc(method):
    peer = make_peer(method, card=SoftCard(IMSI, Milenage(k=K, opc=OP)))
    with hostapd() as server:
        failure = RadiusClient("127.0.0.1", server.port, secret=SECRET).authenticate(peer.conversation()).outcome
    assert failure.reason == (Reason.MAC_INVALID if method == Method.SIM else Reason.AUTN_INVALID)
    assert "OP and OPc confused" in failure.message


@pytest.mark.parametrize("method", METHODS)
def test_auth_command(method):
    with hostapd() as server:
        options = ["--radius", f"127.0.0.1:{server.port}", "--secret", SECRET, "--method", OPTION[method]]
        done = simaka("auth", *options, *CARD_OPTIONS, "--reauth", 2, "--json", "--show-keys")
        log = server.log()
    assert (done.status, [entry["kind"] for entry in done.json["authentications"]]) == (0, ["full", "fast", "fast"])
    assert all(bytes.fromhex(entry["msk"]).hex(" ") in log for entry in done.json["authentications"])


def test_sim_against_freeradius(tmp_path):
    vectors = [OsmoAuC().vector() for _ in range(3)]
    names = {"Rand": "RAND", "SRES": "SRES", "KC": "Kc"}
    items = [f"EAP-Sim-{name}{n} := 0x{v[key]}" for n, v in enumerate(vectors, 1) for name, key in names.items()]
    (tmp_path / "users").write_text(f"DEFAULT {', '.join(items)}\n")
    modules = f"files {{\nfilename = {tmp_path}/users\n}}\neap {{\ndefault_eap_type = sim\nsim {{\n}}\n}}"
    with freeradius(tmp_path, modules=modules, server="authorize {\nfiles\neap\n}\nauthenticate {\neap\n}") as server:
        assert authenticate(server, make_peer(Method.SIM)).outcome.identity == permanent(Method.SIM)

import http.client
import os
import time

import pytest

from simaka import Method, Peer, Reason, SoftCard, Success, UnreachableError
from simaka.algorithms import Comp128
from simaka.codec import Message, Subtype
from simaka.radius import RadiusPacket, SharedSecret, eap_attributes
from simaka.store._key_ring import current_keys
from simaka.store._sql._schema import open_database
from simaka.store._sql._tables import SqlTables
from simaka.store._tables import MAX_CONTEXTS_EACH
from support.aaa import ask, node, provision, sessions, sign_in
from support.commands import simaka
from support.lab import FAR_AHEAD, IMSI, METHODS, SECRET, K, make_card, make_peer, permanent

secret = SharedSecret(SECRET)


def opening(server, method):
    identity = permanent(method)
    eap = bytes([2, 1, 0, 5 + len(identity), 1]) + identity
    return ask(server.port, secret.request(1, os.urandom(16), eap_attributes(eap)))


def test_each_method_full_fast_and_resynchronised(db, tmp_path):
    provision(db, IMSI, "--session-timeout", "600")
    with node(tmp_path, db) as server:
        card = make_card(sqn=FAR_AHEAD)
        for peer in (make_peer(method, card=card) for method in METHODS):
            full, fast = sign_in(server, peer), sign_in(server, peer)
            assert (full.outcome.fast, fast.outcome.fast) == (False, True)
            assert (fast.reply.get(27), fast.reply.get(29)) == ((600).to_bytes(4), (1).to_bytes(4))
    assert simaka("subscriber", "show", IMSI, "--db", db, "--json").json["sqn"] == card.sqn > FAR_AHEAD


@pytest.mark.parametrize(
    ("access", "asked", "method", "subtype"),
    [
        ("wlan", Method.AKA, Method.AKA, Subtype.AKA_IDENTITY),
        ("trusted", Method.AKA, Method.AKA_PRIME, Subtype.AKA_IDENTITY),
        ("tunnel", Method.AKA_PRIME, Method.AKA, Subtype.AKA_CHALLENGE),
    ],
)
def test_access_type_decides_method_and_identity_round(tmp_path, access, asked, method, subtype):
    provision(db := tmp_path / "db", IMSI, "--amf", "8000")
    with node(tmp_path, db, client=f'access = "{access}"\nnetwork_names = ["HRPD"]') as server:
        request = Message(opening(server, asked).eap)
        assert (request.method, request.subtype) == (method, subtype)
        outcome = sign_in(server, make_peer(method)).outcome
        assert outcome.network_name == ("HRPD" if access == "trusted" else None)
        assert bool(outcome.keys.session_id[23] & 0x80) == (access == "trusted")


def test_subscription_prevails_over_the_method_asked_for(tmp_path):
    provision(db := tmp_path / "db", IMSI, "--methods", "aka")
    simaka("subscriber", "add", "001010000000002", "--db", db, "--algorithm", "comp128v3", "--k", K.hex())
    sim = SoftCard("001010000000002", Comp128(k=K, version=3))
    with node(tmp_path, db) as server:
        assert sign_in(server, make_peer(Method.SIM, Method.AKA)).outcome.method == Method.AKA
        assert not isinstance(sign_in(server, make_peer(Method.SIM)).outcome, Success)
        assert sign_in(server, Peer(sim, outer_identity="6001010000000002")).outcome.method == Method.SIM
    assert "reason=method-not-subscribed" in server.log()


@pytest.mark.parametrize("fast", [False, True])
def test_barred_removed_and_foreign_apns_are_refused(db, tmp_path, fast):
    provision(db, IMSI, "--apns", "ims,internet")
    peer = make_peer(Method.AKA, max_reauths=9 * fast)
    with node(tmp_path, db, client='access = "tunnel"\ndisconnect_port = 0') as server:

        def attempt(apn):
            outcome = sign_in(server, peer, "", apn).outcome
            return getattr(outcome, "reason", None), outcome.fast

        assert attempt("192.0.2.1[4500]") == (None, False)
        assert attempt("Internet.mnc001.mcc001.gprs") == (None, fast)
        assert sorted(each["apn"] for each in sessions(db)) == ["ims", "internet"]
        assert attempt("mms") == (Reason.NOT_SUBSCRIBED, fast)
        assert attempt("ims") == (None, False)
        simaka("subscriber", "bar", IMSI, "--db", db)
        assert attempt("ims") == (Reason.BARRED, fast)
        simaka("subscriber", "unbar", IMSI, "--db", db)
        assert attempt("ims") == (None, False)
        simaka("subscriber", "remove", IMSI, "--db", db)
        assert attempt("ims") == (Reason.REJECTED, False)


def test_pseudonym_key_rotates_and_is_known_before_it_is_used(db):
    with open_database(db, create=True) as database, database.transaction():
        tables = SqlTables(database)
        first, active = current_keys(tables, 100, 0)
        assert (list(first), active, current_keys(tables, 100, 89)) == ([0], 0, (first, 0))
        keys, active = current_keys(tables, 100, 90)
        assert (list(keys), active, current_keys(tables, 100, 100)) == ([0, 1], 0, (keys, 1))
        for now in range(190, 2000, 100):
            keys, _ = current_keys(tables, 100, now)
        assert (len(set(keys.values())), current_keys(tables, 0, 1e9)) == (16, (keys, 20 % 16))
        assert first[0] not in keys.values()


def test_running_server_rotates_and_still_resolves_old_pseudonyms(tmp_path):
    provision(db := tmp_path / "db")
    old, new = make_peer(max_reauths=0, send_imsi=False), make_peer(max_reauths=0)
    with node(tmp_path, db, rest="[eap]\nkey_rotation = 1") as server:
        sign_in(server, old)
        deadline = time.monotonic() + 20
        while sign_in(server, new) and "ABCD".find(new.pseudonym[1]) >= 0:  # These stand for key indicator 0.
            assert time.monotonic() < deadline
            time.sleep(0.1)
        assert isinstance(sign_in(server, old).outcome, Success)


def test_contexts_of_one_subscriber_are_bounded(db, tmp_path):
    provision(db)
    with node(tmp_path, db) as server:
        for _ in range(MAX_CONTEXTS_EACH + 3):
            sign_in(server)
    with open_database(db) as database, database.transaction():
        assert database.run("SELECT COUNT(*) FROM simaka_contexts").fetchone() == (MAX_CONTEXTS_EACH,)
        SqlTables(database).expire(time.time() + 13 * 3600)
        assert database.run("SELECT COUNT(*) FROM simaka_contexts").fetchone() == (0,)


@pytest.mark.parametrize("shown", [False, True])
def test_one_log_line_each_with_the_imsi_masked_and_text_escaped(tmp_path, shown):
    provision(db := tmp_path / "db")
    with node(tmp_path, db, rest=f"[log]\nshow_imsi = {str(shown).lower()}") as server:
        assert isinstance(sign_in(server, None, "x\n2030 INFO accepted\0'; DROP").outcome, Success)
        sign_in(server, Peer(SoftCard("001010000000002", make_card()._aka)))
    lines = server.log().splitlines()[1:]
    assert [line.split()[3] for line in lines] == ["accepted", "rejected", "stopped"]
    assert "reason=unknown-subscriber" in lines[1]
    assert (IMSI in lines[0], server.child.returncode) == (shown, 0)


def test_status_server_shedding_and_metrics(tmp_path):
    provision(db := tmp_path / "db")
    with node(tmp_path, db, rest='[eap]\nmax_conversations = 1\n[metrics]\nlisten = "127.0.0.1:0"') as server:
        status = secret._build(12, 7, os.urandom(16), b"", hashed=False)
        assert [ask(server.ports[kind], status).code for kind in ("RADIUS", "accounting")] == [2, 5]
        sign_in(server)
        ue, reply = make_peer(Method.AKA).conversation(), opening(server, Method.AKA)
        with pytest.raises(UnreachableError):
            sign_in(server, timeout=0.2)
        while reply.code == 11:
            attributes = [*eap_attributes(ue.receive(reply.eap).packet), (24, reply.get(24))]
            reply = RadiusPacket(bytes(ask(server.port, secret.request(2, os.urandom(16), attributes))))
        assert reply.code == 2
        connection = http.client.HTTPConnection("127.0.0.1", server.ports["metrics"])
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
        connection.close()
    assert 'simaka_authentications_total{kind="full",method="aka-prime",result="accepted"} 1.0' in text
    assert 'simaka_dropped_packets_total{cause="overload",protocol="radius"}' in text
    assert "simaka_database_up 1.0" in text

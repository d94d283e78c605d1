from contextlib import contextmanager

import pytest

from simaka import Method
from simaka.store._sql._schema import open_database
from simaka.subscribers._profile import MAX_LIMIT
from support.aaa import (
    INTERIM,
    ON,
    START,
    STOP,
    account,
    disconnect_server,
    is_admitted,
    node,
    provision,
    sessions,
    sign_in,
)
from support.commands import simaka
from support.lab import IMSI, OPC, K, make_peer
from support.serving import wait_for

PHONE, LAPTOP, TABLET = "02-00-00-00-00-01", "02-00-00-00-00-02", "02-00-00-00-00-03"
HALL, CAFE = "0A-00-00-00-00-01:lab", "0A-00-00-00-00-02:lab"


@contextmanager
def running(tmp_path, db, *profile, client="", **options):
    provision(db, IMSI, *profile)
    with disconnect_server(**options) as nas, node(tmp_path, db, client=nas.setting + client) as server:
        server.requests = nas.requests
        yield server


def join(server, station, called, reference):
    sign_in(server, None, station, called)
    account(server, START, station, called, reference)


def states(db):
    return [(each["station"], each["state"]) for each in sessions(db)]


def ended(server, count=1):
    wait_for(lambda: server.log().count(" ended ") == count, server.log)
    return [request[44].decode() for request in server.requests]


def test_accounting_starts_and_stops_a_session(db, tmp_path):
    with running(tmp_path, db) as server:
        sign_in(server, None, PHONE, HALL)
        assert states(db) == [(PHONE, "authenticated")]
        account(server, START, "02:00:00:00:00:01", HALL.lower(), "a")
        sign_in(server, None, PHONE, HALL)
        account(server, STOP, PHONE, HALL, "earlier")
        assert states(db) == [(PHONE, "active")]
        account(server, STOP, None, None, "a")
        assert states(db) == []
        account(server, INTERIM, PHONE, HALL, "b")  # From cached keys, and its Start was lost.
        assert states(db) == [(PHONE, "active")]
        account(server, ON)
        account(server, START, LAPTOP, HALL, "c")
        assert states(db) == []
        assert "that we have not authenticated" in server.log()


@pytest.mark.parametrize("by", [1, 25], ids=["User-Name", "Class"])
def test_session_is_found_without_a_station(tmp_path, by):
    with running(tmp_path, db := str(tmp_path / "db")) as server:
        account(server, START, None, None, "a", extra=[(by, sign_in(server).reply.get(by))])
        assert [(each["state"], each["reference"]) for each in sessions(db)] == [("active", "a")]


def test_oldest_session_ends_past_the_limit_but_not_for_a_pre_authentication(db, tmp_path):
    with running(tmp_path, db, "--max-sessions", 2) as server:
        join(server, PHONE, HALL, "a")
        join(server, LAPTOP, HALL, "b")
        join(server, PHONE, HALL, "a")
        sign_in(server, None, TABLET, CAFE)
        assert states(db) == [(PHONE, "active"), (LAPTOP, "active"), (TABLET, "authenticated")]
        account(server, START, TABLET, CAFE, "c")
        assert ended(server) == ["a"]
        assert states(db) == [(LAPTOP, "active"), (TABLET, "active")]
        assert (server.requests[0][31], server.requests[0][32]) == (PHONE.encode(), b"simaka")
        assert "cause=session-limit" in server.log()


@pytest.mark.parametrize("limit", [1, 2])
def test_same_address_in_another_network_is_fraud_once_the_limit_is_reached(db, tmp_path, limit):
    with running(tmp_path, db, "--max-sessions", limit) as server:
        join(server, PHONE, HALL, "a")
        join(server, PHONE, CAFE, "b")
        if limit == 1:
            assert ended(server) == ["b"]
            assert "cause=fraud" in server.log()
        assert [each["state"] for each in sessions(db)] == ["active"] * limit


def test_oldest_tunnel_of_an_apn_ends(db, tmp_path):
    with running(tmp_path, db, "--max-tunnels", 1, client='access = "tunnel"') as server:
        for apn, reference in [("ims", "a"), ("internet", "b"), ("ims", "a"), ("ims", "c")]:
            sign_in(server, make_peer(Method.AKA), "192.0.2.7", apn, reference)
        assert ended(server) == ["a"]
        account(server, STOP, None, None, "b")
        assert [each["reference"] for each in sessions(db)] == ["c"]


@pytest.mark.parametrize("how", ["bar", "remove", "import", "terminate by IMSI", "terminate by id"])
def test_immediate_termination(db, tmp_path, how):
    (tmp_path / "in.csv").write_text(f"imsi,k,opc,barred\n{IMSI},{K.hex()},{OPC.hex()},yes")
    with running(tmp_path, db) as server:
        join(server, PHONE, HALL, "a")
        which = {"terminate by id": sessions(db)[0]["id"], "import": tmp_path / "in.csv"}.get(how, IMSI)
        assert simaka("session" if " " in how else "subscriber", how.split()[0], which, "--db", db).status == 0
        assert (ended(server), sessions(db)) == (["a"], [])
        assert simaka("session", "terminate", IMSI, "--db", db).status == 1


def test_barred_subscriber_cannot_come_back_from_cached_keys(tmp_path):
    with running(tmp_path, db := str(tmp_path / "db")) as server:
        join(server, PHONE, HALL, "a")
        account(server, STOP, PHONE, HALL, "a")
        simaka("subscriber", "bar", IMSI, "--db", db)
        account(server, START, PHONE, HALL, "b")
        assert ended(server) == ["b"]


@pytest.mark.parametrize(
    ("answers", "gone"), [(["", "29"], True), (["2a6506000001f7"], True), (["2a6506000001f5"], False)]
)
def test_disconnect_is_retransmitted_and_a_nak_is_understood(tmp_path, answers, gone):
    replies = map(bytes.fromhex, answers)
    with running(tmp_path, db := str(tmp_path / "db"), answer=lambda: next(replies)) as server:
        join(server, PHONE, HALL, "a")
        simaka("session", "terminate", IMSI, "--db", db)
        wait_for(lambda: "cause=operator" in server.log(), server.log)
        assert (len(server.requests), states(db)) == (len(answers), [] if gone else [(PHONE, "ending")])


def test_sessions_of_one_subscriber_are_bounded(tmp_path):
    with running(tmp_path, db := str(tmp_path / "db")) as server:
        join(server, PHONE, HALL, "a")
        peer = make_peer()
        for number in range(MAX_LIMIT + 5):
            sign_in(server, peer, f"station {number}")
        assert (len(states(db)), states(db)[0]) == (MAX_LIMIT, (PHONE, "active"))


def test_late_reports_change_nothing(tmp_path):
    with running(tmp_path, db := str(tmp_path / "db")) as server:
        join(server, PHONE, HALL, "a")
        join(server, PHONE, HALL, "b")
        for status in (INTERIM, STOP):
            account(server, status, PHONE, HALL, "a")
        assert [(each["state"], each["reference"]) for each in sessions(db)] == [("active", "b")]
        for status in (STOP, INTERIM):
            account(server, status, PHONE, HALL, "b")
        assert sessions(db) == []


def test_terminated_device_is_ended_again_until_it_authenticates(tmp_path):
    with running(tmp_path, db := str(tmp_path / "db")) as server:
        join(server, PHONE, HALL, "a")
        simaka("session", "terminate", IMSI, "--db", db)
        ended(server)
        account(server, START, PHONE, HALL, "b")
        assert ended(server, 2) == ["a", "b"]
        join(server, PHONE, HALL, "c")
        assert states(db) == [(PHONE, "active")]


def test_tunnels_that_nothing_tells_apart_count_one_by_one(tmp_path):
    with running(tmp_path, db := str(tmp_path / "db"), "--max-tunnels", 1, client='access = "tunnel"') as server:
        for _ in range(2):
            sign_in(server, make_peer(Method.AKA))
        wait_for(lambda: "cause=tunnel-limit" in server.log(), server.log)
        assert len(sessions(db)) == 1


APS = [f"0A-00-00-00-00-0{number}:lab" for number in range(1, 5)]


@pytest.mark.parametrize("last_report", [True, False])
@pytest.mark.parametrize("habit", ["cached keys", "named authentication", "nameless authentication"])
def test_roam_under_one_name_is_one_session(db, tmp_path, habit, last_report):
    with running(tmp_path, db, "--max-sessions", 1) as server:
        join(server, PHONE, APS[0], "a")
        (first,) = sessions(db)
        for called in APS[1:]:
            if habit != "cached keys":
                sign_in(server, None, PHONE, called, "a" if habit == "named authentication" else None)
            if called == APS[1] or (called == APS[-1] and last_report):
                account(server, START if last_report else INTERIM, PHONE, called, "a")
                assert [(each["id"], each["state"], each["network"]) for each in sessions(db)] == [
                    (first["id"], "active", called)
                ]
        account(server, STOP, PHONE, APS[-1], "a")
        assert (sessions(db), server.requests) == ([], [])


def test_accounting_on_forgets_only_the_sessions_of_its_radio_network(db, tmp_path):
    with running(tmp_path, db) as server:
        join(server, PHONE, HALL, "a")
        join(server, LAPTOP, CAFE, "b")
        account(server, ON, None, "0a:00:00:00:00:09:guest")
        account(server, ON, None, HALL)
        assert states(db) == [(LAPTOP, "active")]
        account(server, ON, None, CAFE.partition(":")[0])
        account(server, INTERIM, PHONE, HALL, "a")  # We were wrong to believe that it was over.
        assert states(db) == [(PHONE, "active")]


@pytest.mark.parametrize("how", ["bar", "remove"])
@pytest.mark.parametrize("belief", ["stopped", "restarted", "told to go", "replaced", "expired", "forgotten"])
def test_any_report_on_a_barred_or_removed_subscriber_ends_its_session(tmp_path, belief, how):
    with running(tmp_path, db := str(tmp_path / "db")) as server:
        reply = sign_in(server, None, PHONE, HALL).reply
        account(server, START, PHONE, HALL, "a")
        if belief in ("stopped", "restarted"):
            account(server, STOP if belief == "stopped" else ON, PHONE, HALL, "a")
        elif belief == "replaced":
            join(server, PHONE, HALL, "b")
        elif belief != "told to go":
            with open_database(db) as database, database.transaction():
                database.run(
                    "DELETE FROM simaka_sessions" if belief == "forgotten" else "UPDATE simaka_sessions SET expires = 1"
                )
        simaka("subscriber", how, IMSI, "--db", db)
        ended(server, before := int(belief in ("told to go", "replaced")))
        account(server, INTERIM, PHONE, HALL, "a", extra=[(1, reply.get(1)), (25, reply.get(25))])
        assert ended(server, before + 1)[-1] == "a"


@pytest.mark.parametrize("listen", ["127.0.0.7", "0.0.0.0", "[::]"])
def test_replies_and_the_disconnect_come_from_the_address_that_was_asked(tmp_path, listen):
    provision(db := tmp_path / "db")
    with disconnect_server() as nas, node(tmp_path, db, client=nas.setting, host=listen) as server:
        assert is_admitted(server, host="127.0.0.7")  # The client's socket is connected, so it takes no other source.
        simaka("subscriber", "bar", IMSI, "--db", db)
        assert wait_for(lambda: nas.requests, server.log)[0]["from"] == "127.0.0.7"

import copy
import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from simaka import Method, Success
from simaka.radius import SharedSecret
from simaka.store._sql._schema import open_database
from support.aaa import ask, load, node, provision, sign_in
from support.commands import simaka
from support.lab import IMSI, SECRET, make_peer
from support.serving import wait_for

IMSIS = [f"00101000000000{n}" for n in (1, 2, 3)]


def stored_sqns(db):
    return {each["imsi"]: each["sqn"] for each in simaka("subscriber", "list", "--db", db, "--json").json}


def twin(peer):
    other = make_peer(Method.AKA_PRIME)
    other._memory.__init__(*(copy.copy(getattr(peer._memory, name)) for name in ("pseudonym", "ticket")))
    return other


def test_no_sqn_repeats_after_kills_under_load(db, tmp_path):
    for imsi in IMSIS:
        provision(db, imsi)
    seen, draw = [], random.Random(0)
    for _ in range(12):
        goal = len(seen) + draw.randrange(10, 80)
        with node(tmp_path, db) as server, load([server], IMSIS, seen):
            wait_for(lambda goal=goal: len(seen) >= goal, "the load")
            server.child.kill()
    assert len(seen) == len(set(seen))
    stored = stored_sqns(db)
    assert list(stored) == IMSIS
    assert all(sqn <= stored[imsi] for imsi, sqn in seen)


def test_fast_reauthentication_and_pseudonyms_survive_a_kill(db, tmp_path):
    provision(db)
    peer = make_peer(send_imsi=False)
    for fast in (False, True):
        with node(tmp_path, db) as server:
            outcome = sign_in(server, peer).outcome
            assert (isinstance(outcome, Success), outcome.fast) == (True, fast)
            server.child.kill()


def test_two_nodes_share_sqns_pseudonyms_and_single_use_identities(db, tmp_path):
    with node(tmp_path, db) as first, node(tmp_path, db) as second:
        for imsi in IMSIS:
            provision(db, imsi)
        seen = []
        with load([first, second], IMSIS, seen) as successes:
            wait_for(lambda: len(successes) >= 400, "the load", 60)
        assert len(seen) == len(set(seen))
        assert all(server.log().count("accepted") > 20 for server in (first, second))

        peer = make_peer(Method.AKA_PRIME, max_reauths=0, send_imsi=False)
        sign_in(first, peer)
        assert sign_in(second, peer).outcome.identity.startswith(b"7")

        for _ in range(10):
            sign_in(first, peer := make_peer(Method.AKA_PRIME))
            with ThreadPoolExecutor(4) as pool:
                results = list(pool.map(sign_in, [second, first] * 2, [twin(peer) for _ in range(4)]))
            assert sum(result.outcome.fast for result in results) == 1
        sign_in(first, peer)
        assert sign_in(second, peer).outcome.fast


def answers_status(server):
    return ask(server.port, SharedSecret(SECRET)._signed(12, 1, os.urandom(16), [])).code == 2


def test_slow_database_admits_no_one_stalls_nothing_and_is_recovered_from(db, tmp_path):
    provision(db)
    with node(tmp_path, db) as server, open_database(db) as rival, ThreadPoolExecutor(1) as pool:
        with rival.transaction():
            rival.run("UPDATE simaka_subscribers SET sqn = sqn")
            waiting = pool.submit(sign_in, server)
            answered = 0
            while not waiting.done():
                answered += answers_status(server)
            assert (answered > 20, isinstance(waiting.result().outcome, Success)) == (True, False)
        assert isinstance(sign_in(server).outcome, Success)
    assert "reason=no-vector: the database" in server.log()


@pytest.mark.interop
def test_absent_postgres_is_recovered_from_even_at_the_start(postgres, tmp_path):
    provision(db := postgres.new_database())
    postgres.stop()
    with node(tmp_path, db) as server:
        for _ in range(2):
            try:
                assert answers_status(server)
                assert not isinstance(sign_in(server).outcome, Success)
            finally:
                postgres.start()
            wait_for(lambda: isinstance(sign_in(server).outcome, Success), server.log)
            postgres.stop()
        postgres.start()
    assert "hunter2" not in server.log()
    assert stored_sqns(db)[IMSI] > 0


def test_removed_file_admits_no_one_and_its_replacement_is_used(tmp_path):
    provision(db := tmp_path / "simaka.db")
    with node(tmp_path, db) as server:
        for file in tmp_path.glob("simaka.db*"):
            file.unlink()
        assert not isinstance(sign_in(server).outcome, Success)
        provision(db)
        assert isinstance(sign_in(server).outcome, Success)

import random
from concurrent.futures import ThreadPoolExecutor

from simaka import Method, Success
from support.aaa import load, node, provision, sign_in, twin
from support.commands import simaka
from support.lab import make_peer
from support.serving import wait_for

IMSIS = [f"00101000000000{n}" for n in (1, 2, 3)]


def stored_sqns(db):
    return {each["imsi"]: each["sqn"] for each in simaka("subscriber", "list", "--db", db, "--json").json}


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

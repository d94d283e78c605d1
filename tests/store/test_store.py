"""The store as a program uses it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from simaka import Method, Reason, Server, UsageError
from simaka.auc import VectorRequest
from simaka.store import Store
from simaka.subscribers import Subscriber
from support.lab import FAR_AHEAD, IMSI, METHODS, OPC, K, make_card, make_peer, milenage, run, succeeds


@pytest.fixture
def store(db):
    with Store(db, create=True) as opened:
        opened.add(Subscriber(IMSI, k=K, opc=OPC))
        yield opened


def test_store_is_a_vector_source_that_keeps_the_sqn(store, db):
    card = make_card(sqn=FAR_AHEAD)
    for method in METHODS:
        succeeds(make_peer(method, card=card), Server(store))
    with Store(db) as other:
        assert other.get(IMSI).sqn == card.sqn > FAR_AHEAD


def test_barred_and_unknown_subscribers_get_no_vector(store):
    store.bar(IMSI)
    assert run(make_peer(), Server(store)).server.reason is Reason.BARRED
    store.remove(IMSI)
    assert (store.get(IMSI), run(make_peer(), Server(store)).server.reason) == (None, Reason.UNKNOWN_SUBSCRIBER)


def test_threads_share_a_store_and_never_an_sqn(store):
    with ThreadPoolExecutor(4) as pool:
        vectors = list(pool.map(store.fetch, [VectorRequest(IMSI, Method.AKA)] * 40))
    assert len({milenage().open_autn(each.rand, each.autn)[0] for each in vectors}) == 40


def test_subscriber_comes_back_as_it_was_added(store):
    profile = {"barred": False, "methods": (Method.SIM, Method.AKA), "apns": ("ims", "*"), "max_tunnels": 0}
    subscriber = Subscriber("001010000000002", k=K, opc=OPC, sqn=64, amf=b"\x80\0", **profile)
    store.add(subscriber)
    assert list(store.subscribers()) == [store.get(IMSI), subscriber]
    assert not any(secret in repr(subscriber) for secret in (repr(K), repr(OPC), subscriber.imsi))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"k": K[1:]}, "K must be"),
        ({"opc": None}, "OPc must be"),
        ({"algorithm": "none"}, "there is a key"),
        ({"sqn": -1}, "sqn must be"),
        ({"methods": ()}, "methods must list"),
        ({"apns": "ims"}, "apns must be a tuple"),
        ({"max_sessions": 1000}, "max_sessions must be"),
    ],
)
def test_subscriber_from_a_program_is_checked_like_one_from_a_file(tmp_path, values, message):
    with Store(tmp_path / "db", create=True) as store, pytest.raises(UsageError, match=message):
        store.add(Subscriber(IMSI, **{"k": K, "opc": OPC} | values))


def test_import_works_again_after_one_that_failed(store, tmp_path):
    line = f"001010000000002,{K.hex()},{OPC.hex()}\n"
    (tmp_path / "in.csv").write_text("imsi,k,opc\n" + 2 * line)
    with pytest.raises(UsageError, match="repeated from line 2"):
        store.import_file(tmp_path / "in.csv")
    (tmp_path / "in.csv").write_text("imsi,k,opc\n" + line)
    assert [store.import_file(tmp_path / "in.csv").added for _ in range(2)] == [1, 0]

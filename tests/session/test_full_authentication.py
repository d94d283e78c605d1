"""Whole conversations. What the two sides agree on here is checked against others in interop/."""

import pytest

from simaka import AuC, Method, Peer, Reason, SoftCard, UsageError
from simaka import codec as c
from simaka.algorithms import TripletTable, Tuak, Xor
from simaka.codec import Subtype
from simaka.identity import KeyRing
from simaka.server import MemoryReauthStore
from support.lab import (
    AKA_METHODS,
    FAR_AHEAD,
    IMSI,
    METHODS,
    OPC,
    CountingAuC,
    K,
    each_aka,
    each_method,
    make_card,
    make_peer,
    make_server,
    milenage,
    run,
    succeeds,
)
from support.scripted import hide, peer_for, server_for

BAD_PADDING = bytes.fromhex("06010001")


@pytest.mark.parametrize("method", AKA_METHODS)
def test_card_far_ahead_succeeds_after_one_resynchronisation(method):
    auc = CountingAuC()
    result = succeeds(make_peer(method, card=make_card(sqn=FAR_AHEAD)), make_server(auc))
    assert result.subtypes.count("AKA_CHALLENGE") == 2
    assert (result.server.resynchronised, result.peer.resynchronised) == (True, True)
    assert auc.sqn(IMSI) >> 5 == (FAR_AHEAD >> 5) + 1


def test_triplet_table_without_the_rand_fails_cleanly():
    table = TripletTable(milenage().triplet(bytes([n]) * 16) for n in range(3))
    assert run(Peer(SoftCard(IMSI, table)), make_server()).peer.reason == Reason.RANDS_UNUSABLE


@pytest.mark.parametrize("method", METHODS)
def test_no_repr_shows_a_secret(method):
    store, auc = MemoryReauthStore(), CountingAuC()
    peer, server = make_peer(method), make_server(auc, store=store)
    result = succeeds(peer, server)
    (context,) = store._contexts.values()
    vector = milenage().vector(bytes(16), 0, bytes(2))
    shown = repr([result.server, result.peer, context, vector, milenage(), peer._memory, auc._subscriptions, KeyRing()])
    keys = result.server.keys
    for secret in (K, OPC, keys.msk, keys.emsk, context.k_aut, context.k_encr, context.k_re, vector.ck, vector.ik):
        assert repr(secret)[2:-1] not in shown
        assert secret.hex() not in shown


@pytest.mark.parametrize("method", METHODS)
def test_nonces_rands_and_ivs_are_fresh(method):
    peer, server, seen = make_peer(method), make_server(max_reauths=2), []
    for _ in range(6):
        result = succeeds(peer, server)
        for message in result.messages:
            values = b"".join(message.get(kind) or b"" for kind in (c.AT_RAND, c.AT_IV, c.AT_NONCE_MT))
            seen += [values[at : at + 16] for at in range(0, len(values), 16)]
        seen += [result.peer.keys.session_id[1:17]] * result.peer.fast  # NONCE_S
    assert len(seen) == len(set(seen)) > 20


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "algorithm",
    [Xor(k=K), Tuak(k=K, top=K * 2, res_bits=32), Tuak(k=K * 2, topc=K * 2, res_bits=128, iterations=2)],
    ids=["xor", "tuak-128", "tuak-256"],
)
def test_other_algorithms_serve_card_and_auc(algorithm, method):
    auc = AuC()
    auc.add(IMSI, algorithm)
    result = succeeds(Peer(SoftCard(IMSI, algorithm, sqn=FAR_AHEAD), [method]), make_server(auc))
    assert result.server.resynchronised == (method != Method.SIM)


@pytest.mark.parametrize("size", ["mac_bits", "res_bits", "ck_bits", "ik_bits"])
def test_tuak_sizes_that_aka_has_no_room_for_are_refused_at_once(size):
    with pytest.raises(UsageError, match="AKA needs"):
        AuC().add(IMSI, Tuak(k=K, top=K * 2, **{size: 256}))


@each_method
def test_wrong_mac_is_found_before_any_other_fault(method):  # 10.15
    checkcode = b"" if method == Method.SIM else c.AT_CHECKCODE(bytes(20))
    server = server_for(method).enrol()
    server.reauthenticate(0, checkcode, hidden=[BAD_PADDING], k_aut=bytes(16))
    assert server.refused(Reason.MAC_INVALID)

    peer = peer_for(method).enrol()
    peer.answer_fast(checkcode, counter=9, hidden=[BAD_PADDING], nonce=b"")
    assert peer.refused(Reason.MAC_INVALID)

    peer = peer_for(method).open_challenge()
    peer.answer(checkcode, hide(peer.keys, BAD_PADDING), res=bytes(8), k_aut=bytes(16))
    assert peer.refused(Reason.MAC_INVALID)


@each_aka
def test_peer_checks_autn_before_the_mac(method):  # 9.3
    server = server_for(method, card=make_card(sqn=FAR_AHEAD))
    assert server.challenge(identity=b"another").subtype == Subtype.SYNCHRONIZATION_FAILURE

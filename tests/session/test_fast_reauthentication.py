"""Fast re-authentication between our two sides, and against scripted ones."""

import pytest
from attrs import evolve

from simaka import Reason, Success, UsageError
from simaka import codec as c
from simaka.identity import KeyRing
from simaka.server import MemoryReauthStore
from support.lab import (
    IMSI,
    METHODS,
    CountingAuC,
    each_method,
    make_peer,
    make_server,
    succeeds,
)
from support.scripted import ScriptedPeer, ScriptedServer, peer_for, server_for

FULL = c.AT_FULLAUTH_ID_REQ


@pytest.mark.parametrize("result_indications", [True, False])
@pytest.mark.parametrize("identity_round", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_full_then_fast_uses_one_vector(method, identity_round, result_indications):
    auc, peer = CountingAuC(), make_peer(method, result_indications=result_indications)
    server = make_server(auc, identity_round=identity_round)
    results = [succeeds(peer, server) for _ in range(3)]
    assert [(result.server.fast, result.peer.fast) for result in results] == [
        (False, False),
        (True, True),
        (True, True),
    ]
    assert len({result.server.keys.msk for result in results}) == 3
    assert [len(result.identity_requests) for result in results] == [identity_round, 0, 0]
    assert all(("NOTIFICATION" in result.subtypes) == result_indications for result in results)
    assert (len(auc.requests), results[2].server.imsi) == (1, IMSI)


@pytest.mark.parametrize("side", ["peer", "server"])
def test_cap_on_fast_reauthentications(side):
    peer = make_peer(max_reauths=2) if side == "peer" else make_peer()
    server = make_server(max_reauths=2) if side == "server" else make_server()
    assert [succeeds(peer, server).server.fast for _ in range(5)] == [False, True, True, False, True]


def test_lifetime_counts_from_the_full_authentication():
    now, peer = [0], make_peer()
    server = make_server(reauth_lifetime=100, clock=lambda: now[0])
    assert [succeeds(peer, server).server.fast for now[0] in (0, 60, 99, 100, 101)] == [False, True, True, False, True]


def test_lowered_cap_applies_to_stored_contexts():
    shared = {"source": CountingAuC(), "store": MemoryReauthStore(), "identities": KeyRing()}
    peer = make_peer()
    succeeds(peer, make_server(**shared))
    assert not succeeds(peer, make_server(**shared, max_reauths=0)).server.fast


def test_full_store_costs_only_a_full_authentication():
    store, first, second = MemoryReauthStore(limit=1), make_peer(), make_peer()
    server = make_server(store=store)
    assert [succeeds(peer, server).server.fast for peer in (first, second, first)] == [False, False, False]
    assert len(store) == 1


def test_fast_reauthentication_stays_in_its_network():
    peer, server = make_peer(), make_server()
    succeeds(peer, server)
    moved = succeeds(peer, server, network_name="HRPD")
    assert (moved.server.fast, moved.peer.network_name) == (False, "HRPD")
    assert peer.conversation(network_name="WLAN").identity.startswith(b"7")


@each_method
def test_counter_rises_and_the_transient_keys_stay(method):
    peer, counters, keys = peer_for(method).enrol(), [], []
    for _ in range(3):
        peer.request.verify(peer.keys.k_aut)
        keys.append(peer.answer_fast().keys)
        counters.append(peer.delivered[c.AT_COUNTER])
        peer.restart(peer.delivered[c.AT_NEXT_REAUTH_ID])
    assert counters == [1, 2, 3]
    assert len({key for each in (peer.keys, *keys) for key in (each.msk, each.emsk)}) == 8


@each_method
def test_run_that_delivers_no_reauth_identity_ends_the_context(method):
    for last in (ScriptedServer.challenge, lambda server: server.reauthenticate(1)):
        server = server_for(method).enrol()
        last(server)
        assert isinstance(server.success(), Success)
        assert server.restart().identity != b"fast"
        server.reauthenticate(2)
        assert server.refused(Reason.UNEXPECTED)


@pytest.mark.parametrize(("first", "second"), [(one, other) for one in METHODS for other in METHODS if one != other])
def test_neither_side_resumes_a_context_in_another_method(first, second):  # RFC 9048 7
    server = ScriptedServer(make_peer(first, second), first).enrol()
    server.method = second
    server.reauthenticate(1)
    assert server.refused(Reason.UNEXPECTED)

    peer = peer_for(first)
    peer.answer()
    other = ScriptedPeer(peer.server, second)
    other.send(other.request.subtype, c.AT_IDENTITY(peer.delivered[c.AT_NEXT_REAUTH_ID]))
    assert other.request.identity_request is FULL


@pytest.mark.parametrize("method", METHODS)
def test_context_with_a_cut_key_from_a_store_of_ones_own_is_an_error(method):
    class Cutting(MemoryReauthStore):
        def put(self, username, context):
            super().put(username, evolve(context, k_re=context.k_re[:16]))

    peer, server = make_peer(method), make_server(store=Cutting())
    succeeds(peer, server)
    with pytest.raises(UsageError, match="bytes, not 16"):
        succeeds(peer, server)

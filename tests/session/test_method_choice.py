"""How the two sides agree on a method, and how bidding down is caught."""

from types import SimpleNamespace

import pytest

from simaka import AuC, Method, Peer, Reason, Send, SoftCard
from simaka import codec as c
from simaka.algorithms import GsmMilenage
from simaka.auc import Refusal
from support.lab import (
    IMSI,
    CountingAuC,
    make_peer,
    make_server,
    milenage,
    permanent,
    run,
    succeeds,
)


def test_usim_refuses_sim_unless_asked():
    refused = run(make_peer(), make_server(methods=[Method.SIM]))
    assert (refused.peer.reason, refused.server.reason) == (Reason.NO_COMMON_METHOD,) * 2
    assert succeeds(make_peer(Method.AKA, Method.SIM), make_server(methods=[Method.SIM])).peer.method == Method.SIM


def test_subscription_prevails_over_the_method_asked_for():
    auc = AuC()
    auc.add(IMSI, GsmMilenage(milenage()))
    assert succeeds(make_peer(Method.AKA, Method.SIM), make_server(auc)).subtypes[0] == "SIM_START"
    assert run(make_peer(Method.AKA), make_server(auc)).server.reason == Reason.METHOD_NOT_SUBSCRIBED
    usim_only = make_server(CountingAuC(allow_sim=False))
    assert succeeds(make_peer(Method.SIM, Method.AKA), usim_only).server.method == Method.AKA


def test_sim_card_answers_the_default_method_with_nak():
    peer = Peer(SoftCard(IMSI, GsmMilenage(milenage())), outer_identity="anonymous")
    result = succeeds(peer, make_server())
    assert (result.packets[2][4], result.packets[3][4:]) == (50, bytes([3, 18]))


def test_bidding_down_is_caught_and_the_next_run_recovers():
    peer, server = make_peer(), make_server(strict_bidding=True)
    succeeds(peer, make_server(methods=[Method.AKA]))  # Leaves identities that name EAP-AKA.
    assert run(peer, server).peer.reason == Reason.BIDDING_DOWN
    assert succeeds(peer, server).peer.method == Method.AKA_PRIME


def test_forged_nak_does_not_bid_down():
    def forge(packet):
        return bytes(c.Packet.nak(packet[1], [23])) if packet[4] == 50 else packet

    ue, aaa = make_peer().conversation(), make_server().conversation()
    step = aaa.receive(ue.receive(aaa.start().packet).packet)
    step = aaa.receive(forge(step.packet))
    while isinstance(step, Send):
        step = aaa.receive(ue.receive(step.packet).packet)
    assert ue.receive(step.packet).reason == Reason.BIDDING_DOWN


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("max_reauths", [0, 1])
def test_subscription_without_aka_prime_never_looks_like_bidding_down(max_reauths, strict):
    auc, refusal = CountingAuC(), Refusal(Reason.METHOD_NOT_SUBSCRIBED, "no")
    source = SimpleNamespace(fetch=lambda request: refusal if request.method == 50 else auc.fetch(request))
    peer, server = make_peer(), make_server(source, max_reauths=max_reauths, strict_bidding=strict)
    assert {succeeds(peer, server).peer.method for _ in range(6)} == {Method.AKA}


def test_peer_whose_outer_identity_names_aka_is_bid_down_only_once():
    peer, server = make_peer(outer_identity=permanent(Method.AKA)), make_server(strict_bidding=True)
    assert run(peer, server).peer.reason == Reason.BIDDING_DOWN
    assert {succeeds(peer, server).peer.method for _ in range(4)} == {Method.AKA_PRIME}
    old_server = make_server(methods=[Method.AKA])
    assert run(peer, old_server).peer.reason == Reason.NO_COMMON_METHOD
    assert succeeds(peer, old_server).peer.method == Method.AKA


@pytest.mark.parametrize("max_reauths", [0, 1])
def test_peer_with_both_methods_and_a_0_identity_gets_in_at_once(max_reauths):
    peer, server = make_peer(permanent_identity=permanent(Method.AKA)), make_server(max_reauths=max_reauths)
    assert {succeeds(peer, server).peer.method for _ in range(4)} == {Method.AKA}


def test_peer_with_aka_alone_is_never_offered_aka_prime():
    peer, server = make_peer(Method.AKA), make_server(max_reauths=0)
    assert [len(succeeds(peer, server).packets) for _ in range(3)] == [8, 8, 8]


def test_nak_that_lists_both_methods_gets_aka_prime():
    aaa = make_server().conversation()
    offer = aaa.start(permanent(Method.SIM)).packet
    assert aaa.receive(bytes(c.Packet.nak(offer[1], [23, 50]))).packet[4] == 50

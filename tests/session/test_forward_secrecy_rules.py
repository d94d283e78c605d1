"""The requirements of RFC 9678 on each side, against a scripted other side."""

import gc

import pytest
from cryptography.hazmat.primitives.asymmetric import x25519

from simaka import Group, Method, Reason
from simaka import codec as c
from simaka.codec import Subtype
from support import rfc9678
from support.lab import (
    FAR_AHEAD,
    make_peer,
    make_server,
    milenage,
    succeeds,
)
from support.scripted import peer_for, server_for

PRIME = Method.AKA_PRIME
ON = {"forward_secrecy": "preferred"}
OFFER = (c.AT_KDF_FS(1), c.AT_PUB_ECDHE(rfc9678.BASES[1]))


@pytest.mark.parametrize("group", Group)
def test_public_keys_are_new_in_each_run(group):
    peer, server = make_peer(max_reauths=0, **ON), make_server(groups=[group], **ON)
    keys = [key for _ in range(3) for each in succeeds(peer, server).messages for key in each.all(c.AT_PUB_ECDHE)]
    assert len(keys) == len(set(keys)) == 6


@pytest.mark.parametrize("half", OFFER, ids=["AT_KDF_FS", "AT_PUB_ECDHE"])
def test_half_an_offer_is_no_offer(half):
    server = server_for(PRIME, **ON)
    assert c.AT_PUB_ECDHE not in server.challenge(half)
    success = server.success()
    assert (success.forward_secret, success.keys.msk) == (False, server.keys.msk)


def test_offer_that_changes_unasked_fails_like_a_bad_mac():
    server = server_for(PRIME, **ON)
    assert c.AT_AUTS in server.challenge(*OFFER, sqn=0)
    server.challenge(*OFFER, c.AT_KDF_FS(2))
    assert server.refused(Reason.KDF_CHANGED)


def test_peer_checks_the_public_key_and_then_the_mac():
    for key, reason in [(c.AT_PUB_ECDHE(bytes(32)), Reason.PUBLIC_KEY_INVALID), (OFFER[1], Reason.MAC_INVALID)]:
        server = server_for(PRIME, **ON)
        server.challenge(OFFER[0], key, identity=b"another")
        assert server.refused(reason)


@pytest.mark.parametrize(
    ("fault", "reason"), [({"res": bytes(8)}, Reason.RES_INVALID), ({"k_aut": bytes(32)}, Reason.MAC_INVALID)]
)
def test_server_checks_res_and_the_mac_before_it_uses_the_public_key(fault, reason):
    peer = peer_for(PRIME, **ON)
    peer.answer(c.AT_PUB_ECDHE(bytes(32)), **fault)
    assert peer.refused(reason)


def test_server_ignores_the_offer_in_other_messages():
    peer = peer_for(PRIME, **ON)
    peer.send(Subtype.AKA_IDENTITY, c.AT_IDENTITY(peer.identity), *OFFER)
    auts = milenage().auts(peer.request[c.AT_RAND], FAR_AHEAD)
    peer.send(Subtype.SYNCHRONIZATION_FAILURE, c.AT_AUTS(auts), c.AT_KDF(1), *OFFER)
    success = peer.answer()
    assert (success.resynchronised, success.forward_secret) == (True, False)
    assert peer_for(PRIME, **ON).identify().send(Subtype.AUTHENTICATION_REJECT, *OFFER).reason == Reason.AUTN_INVALID
    error = peer_for(PRIME, **ON).send(Subtype.CLIENT_ERROR, c.AT_CLIENT_ERROR_CODE(0), *OFFER)
    assert error.reason == Reason.CLIENT_ERROR


def test_no_private_key_outlives_its_run():
    def held(root):
        """The private keys that can be reached from an object, other than through code."""
        seen, waiting = {}, [root]
        while waiting:
            each = waiting.pop()
            if id(each) not in seen and not callable(each) and type(each).__name__ != "module":
                seen[id(each)] = each
                waiting += gc.get_referents(each)
        return [each for each in seen.values() if isinstance(each, x25519.X25519PrivateKey)]

    peer, server = make_peer(**ON), make_server(identity_round=False, result_indications=False, **ON)
    ue, aaa = peer.conversation(), server.conversation()
    challenge = aaa.start(ue.identity)
    assert held(aaa)
    success = aaa.receive(ue.receive(challenge.packet).packet)
    outcomes = success, ue.receive(success.packet)
    assert [each.forward_secret for each in outcomes] == [True, True]
    assert held((peer, server, ue, aaa, outcomes)) == []

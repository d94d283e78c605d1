import io
import os

import pytest

from simaka import Group, Method, Reason, Success, UsageError
from simaka import codec as c
from simaka._selftest._figures import load, unhex
from simaka.codec import Code, Message, Subtype
from simaka.kdf import ck_ik_prime
from simaka.server import MemoryReauthStore
from simaka.trace import Decoder
from support import rfc9678
from support.lab import FAR_AHEAD, make_card, make_peer, make_server, milenage, run, succeeds
from support.scripted import ScriptedPeer, ScriptedServer

ON = {"forward_secrecy": "preferred"}
POLICIES = ["off", "preferred", "required"]
BAD_KEYS = [
    (1, bytes(32)),
    (1, b"\1" + bytes(31)),
    (1, b"\x09\0"),
    (2, b"\2" + bytes(31) + b"\1"),
    (2, b"\4" + bytes(32)),
]


def rewritten(packet, change):
    """A Challenge with other attributes, and its old AT_MAC."""
    if packet[4:6] != b"\x32\x01":
        return packet
    return c.build_message(
        Code(packet[0]), packet[1], Method.AKA_PRIME, Subtype.AKA_CHALLENGE, change(list(map(bytes, Message(packet))))
    )


@pytest.mark.parametrize("case", load("eap_aka_prime_fs_simaka")["cases"], ids=["x25519", "p256"])
def test_our_figures_follow_from_the_rfc(case):
    inputs = unhex(case, "server_private_key", "peer_private_key", "ck_prime", "ik_prime")
    assert rfc9678.figures(case["kdf_fs"], *inputs, case["identity_text"].encode()).items() <= case.items()


@pytest.mark.parametrize("group", Group)
def test_both_machines_derive_what_the_rfc_says(group):
    def random(private):
        return lambda size: private if size == 32 else os.urandom(size)

    at_server, at_peer = b"\5" * 32, b"\7" * 32
    result = succeeds(
        make_peer(**ON, random=random(at_peer)), make_server(**ON, groups=[group], random=random(at_server))
    )
    request, response = result.messages[2:4]
    _, ck, ik, _ = milenage().f2345(request[c.AT_RAND])
    primes = ck_ik_prime(ck=ck, ik=ik, network_name="WLAN", autn=request[c.AT_AUTN])
    expected = rfc9678.figures(group, at_server, at_peer, *primes, result.peer.identity)
    assert (result.peer.keys.msk.hex(), result.peer.keys.emsk.hex()) == (expected["msk"], expected["emsk"])
    for message, name in ((request, "server_public_key"), (response, "peer_public_key")):
        assert b"\x98\x09" + bytes.fromhex(expected[name]).ljust(34, b"\0") in bytes(message)
    assert bytes([153, 1, 0, group]) in bytes(request)


@pytest.mark.parametrize("at_server", POLICIES)
@pytest.mark.parametrize("at_peer", POLICIES)
def test_policies(at_peer, at_server):
    peer, server = (
        make_peer(card=make_card(sqn=FAR_AHEAD), forward_secrecy=at_peer),
        make_server(forward_secrecy=at_server),
    )
    if {at_peer, at_server} == {"off", "required"}:
        result = run(peer, server)
        assert (result.peer if at_peer == "required" else result.server).reason == Reason.FORWARD_SECRECY_MISSING
        assert not any(isinstance(side, Success) for side in (result.peer, result.server))
        return
    for fast in (False, True):
        result = succeeds(peer, server)
        assert {(each.fast, each.forward_secret) for each in (result.peer, result.server)} == {
            (fast, "off" not in (at_peer, at_server))
        }


def test_required_leaves_no_other_method_and_no_older_context():
    store, peer = MemoryReauthStore(), make_peer(**ON)
    succeeds(peer, make_server(store=store))
    after = succeeds(peer, make_server(store=store, forward_secrecy="required")).server
    assert (after.fast, after.forward_secret) == (False, True)
    assert run(make_peer(Method.AKA), make_server(forward_secrecy="required")).server.reason == Reason.NO_COMMON_METHOD
    assert (
        run(make_peer(forward_secrecy="required"), make_server(methods=[Method.AKA])).peer.reason
        == Reason.NO_COMMON_METHOD
    )
    with pytest.raises(UsageError, match="needs EAP-AKA'"):
        make_peer(Method.SIM, forward_secrecy="required")


def test_change_of_group_uses_the_vector_once_and_outlasts_a_resynchronisation():
    card = make_card(sqn=FAR_AHEAD)
    result = succeeds(make_peer(card=card, groups=[Group.P256], **ON), make_server(**ON))
    challenges = [each for each in result.messages[::2] if c.AT_RAND in each]
    assert [each.all(c.AT_KDF_FS) for each in challenges] == [[1, 2], [2, 1, 2], [2, 1, 2]]
    assert [each.name for each in result.messages[3]] == ["AT_KDF_FS"]
    assert (challenges[0][c.AT_RAND], card.uses, result.peer.forward_secret) == (challenges[1][c.AT_RAND], 2, True)
    assert len({each[c.AT_PUB_ECDHE] for each in challenges}) == 3


def test_no_common_group_falls_back():
    assert not succeeds(
        make_peer(groups=[Group.P256], **ON), make_server(groups=[Group.X25519], **ON)
    ).peer.forward_secret


@pytest.mark.parametrize(
    ("direction", "change"),
    [
        ("to_peer", lambda attributes: [each for each in attributes if each[0] not in (152, 153)]),
        ("to_peer", lambda attributes: [each for each in attributes if each[0] != 152]),
        ("to_peer", lambda attributes: [each for each in attributes if each != c.AT_KDF_FS(2)]),
        ("to_peer", lambda attributes: [c.AT_KDF_FS(3 - each[3]) if each[0] == 153 else each for each in attributes]),
        ("to_peer", lambda attributes: [c.AT_KDF_FS(9) if each == c.AT_KDF_FS(1) else each for each in attributes]),
        ("to_server", lambda attributes: [each for each in attributes if each[0] != 152]),
        ("to_server", lambda attributes: [c.AT_KDF_FS(2)]),
    ],
)
def test_stripped_or_reordered_offer_is_detected(direction, change):
    result = run(make_peer(**ON), make_server(**ON), **{direction: lambda packet: rewritten(packet, change)})
    assert not any(isinstance(side, Success) for side in (result.peer, result.server))


def test_peer_refuses_an_offer_with_a_value_twice_or_one_that_changes():
    def offer(*groups):
        return *map(c.AT_KDF_FS, groups), c.AT_PUB_ECDHE(rfc9678.BASES[groups[0]])

    server = ScriptedServer(make_peer(Method.AKA_PRIME, **ON), Method.AKA_PRIME)
    server.challenge(*offer(1, 2, 1))
    assert server.refused(Reason.KDF_UNSUPPORTED, Subtype.AUTHENTICATION_REJECT)
    server = ScriptedServer(make_peer(Method.AKA_PRIME, groups=[Group.P256], **ON), Method.AKA_PRIME)
    server.challenge(*offer(1, 2))
    server.challenge(*offer(2, 1))
    assert server.refused(Reason.KDF_CHANGED)


@pytest.mark.parametrize("asked", [[[1]], [[3]], [[2, 2]], [[2], [1]]])
def test_server_refuses_a_change_that_it_did_not_offer(asked):
    peer = ScriptedPeer(make_server(**ON), Method.AKA_PRIME).open_challenge()
    for groups in asked:
        peer.send(Subtype.AKA_CHALLENGE, *map(c.AT_KDF_FS, groups))
    assert peer.refused(Reason.KDF_UNSUPPORTED)


@pytest.mark.parametrize(("group", "key"), BAD_KEYS)
def test_invalid_public_keys_are_refused_under_a_valid_mac(group, key):
    server = ScriptedServer(make_peer(Method.AKA_PRIME, **ON), Method.AKA_PRIME)
    server.challenge(c.AT_KDF_FS(group), c.AT_PUB_ECDHE(key))
    assert server.refused(Reason.PUBLIC_KEY_INVALID)
    peer = ScriptedPeer(make_server(groups=[group], **ON), Method.AKA_PRIME)
    peer.answer(c.AT_PUB_ECDHE(key))
    assert peer.refused(Reason.PUBLIC_KEY_INVALID)


def test_attributes_are_ignored_in_other_messages():
    server = ScriptedServer(make_peer(Method.AKA_PRIME, **ON), Method.AKA_PRIME)
    assert c.AT_IDENTITY in server.send(Subtype.AKA_IDENTITY, c.AT_ANY_ID_REQ(), c.AT_KDF_FS(1), c.AT_PUB_ECDHE(b""))


def test_p256_key_outside_the_range_is_drawn_again():
    draws = io.BytesIO(b"\xff" * 32 + os.urandom(200))
    assert succeeds(make_peer(random=draws.read, **ON), make_server(groups=[Group.P256], **ON)).peer.forward_secret


def test_decoder_checks_the_packets_and_claims_no_msk():
    peer, server, decoder = make_peer(**ON), make_server(**ON), Decoder(milenage())
    for _ in range(3):
        result = succeeds(peer, server)
        for packet in [*result.packets, result.server.packet]:
            decoder.add_eap(packet)
        (conversation,) = decoder.finish()
        assert (conversation.ok, conversation.forward_secret, conversation.keys) == (True, True, None)
        assert "AT_MAC" in [check.name for check in conversation.packets[-2].checks]

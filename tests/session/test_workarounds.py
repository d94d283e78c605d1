"""Peers and servers that depart from the RFCs as deployed ones do. docs/workarounds.md lists them."""

import pytest

from simaka import Discard, Method, Reason, Success
from simaka import codec as c
from simaka.codec import Subtype
from simaka.trace import Decoder
from support.lab import IMSI, REALM, each_aka, each_method, make_server, milenage, permanent
from support.scripted import ScriptedPeer, peer_for, server_for


def raw(number, value):
    return bytes(c.Attribute(number, bytes.fromhex(value)))


@each_method
@pytest.mark.parametrize("outer", [f"anonymous@{REALM}", f"{REALM}!anonymous@visited.example"])
def test_reauthentication_identity_falls_back_on_the_outer_realm(method, outer):
    peer = ScriptedPeer(make_server(methods=[method]), method, outer.encode())
    peer.identify(permanent(method).partition(b"@")[0]).answer()
    assert peer.delivered[c.AT_NEXT_REAUTH_ID].endswith(f"@{REALM}".encode())


def test_inner_realm_comes_before_the_outer():
    peer = ScriptedPeer(make_server(), Method.AKA_PRIME, b"anonymous@outer.example")
    peer.identify(f"6{IMSI}@inner.example".encode()).answer()
    assert peer.delivered[c.AT_NEXT_REAUTH_ID].endswith(b"@inner.example")


def test_echoed_kdf_asks_for_no_change():
    peer = peer_for(Method.AKA_PRIME)
    assert peer.answer(c.AT_KDF(1)).keys.msk == peer.keys.msk


@pytest.mark.parametrize("kdfs", [[2], [1, 2], [1, 1]])
def test_other_kdfs_beside_res_are_still_refused(kdfs):
    peer = peer_for(Method.AKA_PRIME)
    peer.answer(*map(c.AT_KDF, kdfs))
    assert peer.refused(Reason.KDF_UNSUPPORTED)


@each_method
def test_pseudonym_in_a_fast_run_is_passed_over(method):
    server = server_for(method).enrol()
    server.reauthenticate(1, hidden=[c.AT_NEXT_PSEUDONYM(b"late")])
    assert (server.success().fast, server.peer.pseudonym) == (True, "pseudo")


@each_method
def test_pseudonym_in_clear_is_not_taken(method):
    server = server_for(method)
    server.challenge(c.AT_NEXT_PSEUDONYM(b"visible"))
    assert (type(server.success()), server.peer.pseudonym) == (Success, None)


@each_method
@pytest.mark.parametrize("stray", [c.AT_RESULT_IND(), c.AT_IV(bytes(16)), c.AT_CHECKCODE(b""), c.AT_BIDDING(True)])
def test_skippable_attribute_in_an_identity_request(method, stray):
    server = server_for(method)
    assert c.AT_IDENTITY in server.ask(c.AT_ANY_ID_REQ, lambda: stray)
    server.challenge()
    assert server.success().keys.msk == server.keys.msk


@each_aka
@pytest.mark.parametrize(
    ("attribute", "trusted"),
    [
        (raw(139, "000100000000"), False),
        (raw(139, "ff01"), True),
        (raw(139, "0009"), False),
        (raw(135, "00" * 6), False),
    ],
)
def test_odd_skippable_attribute_in_a_challenge(method, attribute, trusted):
    server = server_for(method)
    server.challenge(attribute)
    assert server.success().trusted is trusted


def test_odd_forward_secrecy_offer_does_not_trouble_a_peer_without_it():
    server = server_for(Method.AKA_PRIME)
    server.challenge(raw(153, "00" * 6), c.AT_PUB_ECDHE(bytes(32)))
    assert isinstance(server.success(), Success)


@pytest.mark.parametrize("protection", [raw(136, "800000000000"), raw(134, "00" * 6), raw(129, "00" * 6)])
def test_odd_attribute_that_protects_still_ends_the_run(protection):
    server = server_for(Method.AKA)
    server.challenge(protection)
    assert server.refused(Reason.MALFORMED)


def test_decoder_still_reports_what_the_roles_pass_over():
    packet = c.build_message(c.Code.REQUEST, 1, 23, Subtype.AKA_IDENTITY, [c.AT_ANY_ID_REQ(), c.AT_RESULT_IND()])
    (conversation,) = Decoder(milenage()).decode(packet.hex().encode())
    assert [fault.message for fault in conversation.packets[0].faults] == ["AT_RESULT_IND is not allowed here"]


@each_method
def test_every_request_may_have_the_same_identifier(method):
    server = server_for(method)
    server.ask(c.AT_ANY_ID_REQ)
    server.identifier -= 1
    server.ask(c.AT_PERMANENT_ID_REQ)
    server.identifier -= 1
    server.challenge(c.AT_RESULT_IND())
    server.identifier -= 1
    server.notify(c.Notification.SUCCESS)
    assert (server.identifier, server.success().keys.msk) == (1, server.keys.msk)


@each_method
def test_second_challenge_with_the_same_identifier_neither_ends_the_run_nor_reaches_the_card(method):
    server = server_for(method)
    server.challenge()
    altered = server.request[:-1] + bytes([server.request[-1] ^ 1])
    assert isinstance(server.ue.receive(altered), Discard)
    assert server.success().keys.msk == server.keys.msk


@each_method
def test_result_indication_that_comes_twice_counts_once(method):
    server = server_for(method)
    assert c.AT_RESULT_IND in server.challenge(c.AT_RESULT_IND(), c.AT_RESULT_IND())
    server.notify(c.Notification.SUCCESS)
    assert server.success().keys.msk == server.keys.msk


@each_aka
@pytest.mark.parametrize("value", ["0009", "000200000000"])
def test_odd_trust_indication_leaves_the_configured_trust(method, value):
    server = server_for(method, trusted=True)
    server.challenge(raw(139, value))
    assert server.success().trusted is True


@each_aka
def test_challenge_after_a_resynchronisation_may_have_the_same_identifier(method):
    server = server_for(method)
    assert server.challenge(sqn=1 << 47).subtype == Subtype.SYNCHRONIZATION_FAILURE
    server.identifier -= 1
    server.challenge()
    assert server.success().keys.msk == server.keys.msk

"""The server against a peer that misbehaves, and against sources that do."""

from types import SimpleNamespace

import pytest

from simaka import Discard, Failure, Method, Reason, Server, Success, UsageError
from simaka import codec as c
from simaka._selftest._figures import load, unhex
from simaka.auc import PrimedVector, Vector
from simaka.codec import Code, Packet, Subtype
from simaka.identity import IdentityKind, KeyRing
from support.lab import (
    AKA_METHODS,
    FAR_AHEAD,
    IMSI,
    METHODS,
    REALM,
    CountingAuC,
    flip,
    make_server,
    milenage,
    permanent,
)
from support.scripted import NONCE, RANDS, ScriptedPeer

each_method = pytest.mark.parametrize("method", METHODS)
each_aka = pytest.mark.parametrize("method", AKA_METHODS)


def peer_for(method, identity=None, source=None, **options):
    return ScriptedPeer(make_server(source, **options), method, identity)


def always(answer):
    return SimpleNamespace(fetch=lambda _: answer)


def vector(amf=b"\x80\0"):
    return milenage().vector(RANDS[0], 32, amf)


# Identities


@pytest.mark.parametrize(
    "identity",
    [b"anonymous@realm", f"home!6{IMSI}@visited".encode(), f"6{IMSI}#hpa".encode(), b"", b"\xff\xfe\n", b"6" * 5000],
)
def test_unusable_opening_identity_leads_to_an_identity_round(identity):
    peer = peer_for(Method.AKA_PRIME, identity, identity_round=False)
    assert peer.request.identity_request is c.AT_ANY_ID_REQ
    assert peer.identify(permanent(Method.AKA_PRIME)).answer().identity == permanent(Method.AKA_PRIME)


@pytest.mark.parametrize("identity", [b"", b"\xff", f"home!0{IMSI}@visited".encode(), b"0\xd9\xa1" * 8])
@each_method
def test_three_unusable_identities_end_the_run(method, identity):
    peer, requests = peer_for(method), []
    while peer.request.identity_request:
        requests.append(peer.request.identity_request)
        peer.identify(identity)
    assert requests == [c.AT_ANY_ID_REQ, c.AT_FULLAUTH_ID_REQ, c.AT_PERMANENT_ID_REQ]
    assert peer.refused(Reason.IDENTITY_UNUSABLE)


@pytest.mark.parametrize(
    ("options", "first"),
    [({"max_reauths": 0}, c.AT_FULLAUTH_ID_REQ), ({"max_reauths": 0, "pseudonyms": False}, c.AT_PERMANENT_ID_REQ)],
)
def test_first_request_follows_what_the_server_offers(options, first):
    peer = peer_for(Method.AKA, **options)
    assert peer.request.identity_request is first
    assert [each.name for each in peer.open_challenge().delivered if each.type > 127] == ["AT_NEXT_PSEUDONYM"] * (
        first is c.AT_FULLAUTH_ID_REQ
    )


@pytest.mark.parametrize("identity_round", [True, False])
@each_method
def test_trailing_nul_stays_out_of_the_keys(method, identity_round):
    peer = peer_for(method, permanent(method) + b"\0", identity_round=identity_round)
    assert peer.answer().identity == permanent(method)


def test_inner_identity_prevails_over_the_outer():
    auc = CountingAuC()
    auc.add("001019999999999", milenage())
    assert peer_for(Method.AKA, b"0001019999999999", auc).identify(permanent(Method.AKA)).answer().imsi == IMSI
    assert [request.imsi for request in auc.requests] == ["001019999999999", IMSI]


def test_vector_for_the_outer_identity_is_not_used_after_another_subscribers_fast_run():
    auc = CountingAuC()
    auc.add("001019999999999", milenage())
    peer = peer_for(Method.AKA, permanent(Method.AKA), auc)
    peer.answer()
    peer.restart(b"0001019999999999").identify(peer.delivered[c.AT_NEXT_REAUTH_ID])
    peer.answer_fast(hidden=[c.AT_COUNTER_TOO_SMALL()])
    assert peer.answer().imsi == IMSI
    assert [request.imsi for request in auc.requests] == [IMSI, "001019999999999", IMSI]


def test_pseudonym_of_no_subscriber_leads_to_the_permanent_identity():
    ring = KeyRing()
    peer = peer_for(
        Method.AKA, ring.issue("001019999999999", IdentityKind.PSEUDONYM, Method.AKA).encode(), identities=ring
    )
    assert peer.request.identity_request is c.AT_PERMANENT_ID_REQ
    assert peer.identify(ring.issue(IMSI, IdentityKind.PSEUDONYM, Method.AKA).encode()).refused(
        Reason.IDENTITY_UNUSABLE
    )


@pytest.mark.parametrize("identity_round", [True, False])
def test_unknown_subscriber(identity_round):
    peer = peer_for(Method.AKA, b"0001019999999999", identity_round=identity_round)
    assert (peer.identify() if identity_round else peer).refused(Reason.UNKNOWN_SUBSCRIBER)
    assert peer.step.imsi == "001019999999999"
    assert "9999" not in peer.step.message


@pytest.mark.parametrize(
    ("realm", "options", "expected"),
    [
        (REALM, {}, REALM),
        (REALM, {"reauth_realm": "aaa1.example"}, "aaa1.example"),
        ("x" * 900, {}, ""),
        ("a\nb", {}, ""),
    ],
)
def test_realm_of_the_reauth_identity(realm, options, expected):
    delivered = peer_for(Method.AKA, f"0{IMSI}@{realm}".encode(), **options).open_challenge().delivered
    assert delivered[c.AT_NEXT_REAUTH_ID][24:].decode() == expected
    assert len(delivered[c.AT_NEXT_PSEUDONYM]) == 23


# The EAP layer


def test_responses_that_do_not_match_are_discarded():
    peer = peer_for(Method.AKA)
    outstanding = peer.aaa.request
    for code, identifier, type_ in [(2, 7, 23), (1, 8, 23), (2, 8, 18), (2, 8, 1), (3, 8, None)]:
        assert isinstance(peer.aaa.receive(bytes(Packet(Code(code), identifier, type_))), Discard)
    assert peer.aaa.request == outstanding == bytes(peer.request)
    assert isinstance(peer.answer(), Success)
    assert isinstance(peer.aaa.receive(bytes(Packet(Code.RESPONSE, 9, 1, permanent(Method.AKA)))), Discard)


def test_conversation_opens_only_with_an_identity():
    aaa = make_server().conversation()
    assert isinstance(aaa.receive(bytes(Packet.nak(1, [23]))), Discard)
    aaa.start()
    with pytest.raises(UsageError, match="already"):
        aaa.start()


@pytest.mark.parametrize("expanded", [False, True])
def test_nak_never_returns_to_a_method(expanded):
    peer = peer_for(Method.AKA_PRIME, b"anonymous")
    assert peer.feed(bytes(Packet.nak(8, [4, 18, 23], expanded=expanded))).packet[4] == 18
    assert peer.feed(bytes(Packet.nak(9, [50, 18], expanded=expanded))).reason == Reason.NO_COMMON_METHOD
    assert peer.step.packet.hex() == "04090004"


def test_identifier_wraps():
    aaa = make_server().conversation()
    assert aaa.receive(bytes(Packet(Code.RESPONSE, 255, 1))).packet[1] == 0


# Challenges


@pytest.mark.parametrize(
    ("method", "order"),
    [
        (Method.SIM, "RAND IV ENCR_DATA RESULT_IND MAC"),
        (Method.AKA, "RAND AUTN IV ENCR_DATA CHECKCODE RESULT_IND BIDDING MAC"),
        (Method.AKA_PRIME, "RAND AUTN KDF KDF_INPUT IV ENCR_DATA CHECKCODE RESULT_IND MAC"),
    ],
)
def test_attributes_go_in_the_order_of_the_figures(method, order):
    assert [each.name[3:] for each in peer_for(method).identify().request] == order.split()


@pytest.mark.parametrize(("methods", "bid"), [(METHODS[::-1], True), (METHODS, False), ([Method.AKA], False)])
def test_bidding_says_whether_we_prefer_aka_prime(methods, bid):
    assert peer_for(Method.AKA, methods=methods, strict_bidding=True).identify().request[c.AT_BIDDING] is bid


@each_aka
def test_checkcode_is_empty_without_an_identity_round(method):
    peer = peer_for(method, identity_round=False)
    assert peer.request[c.AT_CHECKCODE] == b""
    assert isinstance(peer.answer(c.AT_CHECKCODE(b"")), Success)


# Resynchronisation


def out_of_sync(peer, *more, sqn=FAR_AHEAD, alter=bytes):
    auts = milenage().auts(peer.request[c.AT_RAND], sqn)
    return peer.send(Subtype.SYNCHRONIZATION_FAILURE, c.AT_AUTS(alter(auts)), *more)


@pytest.mark.parametrize(("kdfs", "accepted"), [([], True), ([1], True), ([2], False), ([1, 1], False)])
def test_synchronization_failure_with_and_without_the_kdf_list(kdfs, accepted):
    peer = peer_for(Method.AKA_PRIME).identify()
    out_of_sync(peer, *map(c.AT_KDF, kdfs))
    assert peer.answer().resynchronised if accepted else peer.refused(Reason.KDF_CHANGED)


@each_aka
def test_second_synchronization_failure_ends_the_run(method):
    peer = peer_for(method).identify()
    out_of_sync(peer)
    out_of_sync(peer)
    assert peer.refused(Reason.RESYNC_FAILED)


@pytest.mark.parametrize(
    ("options", "reason"), [({"alter": flip}, Reason.RESYNC_FAILED), ({"sqn": 2**48 - 1}, Reason.NO_VECTOR)]
)
def test_unusable_auts_changes_nothing(options, reason):
    auc = CountingAuC()
    peer = peer_for(Method.AKA, source=auc).identify()
    before = auc.sqn(IMSI)
    out_of_sync(peer, **options)
    assert peer.refused(reason)
    assert auc.sqn(IMSI) == before


# Fast re-authentication and notifications


@each_method
def test_reauth_identity_works_once(method):
    peer = peer_for(method).enrol()
    assert peer.request.subtype == Subtype.REAUTHENTICATION
    assert peer.restart(peer.identity).request.identity_request is c.AT_FULLAUTH_ID_REQ
    assert peer.identify().request.identity_request is c.AT_PERMANENT_ID_REQ


@each_method
def test_reauth_identity_of_a_failed_run_is_worthless(method):
    peer = peer_for(method)
    peer.answer(k_aut=bytes(16))
    assert peer.restart(peer.delivered[c.AT_NEXT_REAUTH_ID]).request.identity_request is c.AT_FULLAUTH_ID_REQ


def test_context_of_another_method_is_not_used():
    peer = peer_for(Method.AKA)
    peer.answer()
    other = ScriptedPeer(peer.server, Method.AKA_PRIME).identify(peer.delivered[c.AT_NEXT_REAUTH_ID])
    assert other.request.identity_request is c.AT_FULLAUTH_ID_REQ


@each_method
def test_counter_too_small_leads_to_a_full_run_under_the_same_identity(method):
    peer = peer_for(method).enrol()
    peer.answer_fast(hidden=[c.AT_COUNTER_TOO_SMALL()])
    assert peer.request.identity_request is None
    success = peer.answer()
    assert (success.fast, success.identity, success.keys.msk) == (False, peer.identity, peer.keys.msk)


@each_method
def test_any_response_to_the_success_notification_will_do(method):
    peer = peer_for(method)
    peer.answer(c.AT_RESULT_IND())
    assert peer.request[c.AT_NOTIFICATION] == 32768
    peer.request.verify(peer.keys.k_aut)
    assert isinstance(peer.send(Subtype.CLIENT_ERROR, b"junk"), Success)


def test_no_result_indication_unless_we_offered_it():
    assert isinstance(peer_for(Method.AKA, result_indications=False).answer(c.AT_RESULT_IND()), Success)


# Sources


@pytest.mark.parametrize("primed", [False, True])
@pytest.mark.parametrize("case", load("eap_aka_prime_rfc9048")["cases"], ids=lambda case: case["case"])
def test_rfc9048_keys_from_either_kind_of_vector(case, primed):
    rand, autn, res, k_aut = unhex(case, "rand", "autn", "res", "k_aut")
    name, common = case["network_name_text"], {"rand": rand, "autn": autn, "xres": res}
    if primed:
        ck, ik = unhex(case, "ck_prime", "ik_prime")
        answer = PrimedVector(**common, ck_prime=ck, ik_prime=ik, network_name=name)
    else:
        answer = Vector(**common, **dict(zip(("ck", "ik"), unhex(case, "ck", "ik"), strict=True)))
        assert PrimedVector.from_vector(answer, name).ck_prime.hex() == case["ck_prime"]
    server = Server(always(answer), [Method.AKA_PRIME], network_name=name, identity_round=False)
    peer = ScriptedPeer(server, Method.AKA_PRIME, case["identity_text"].encode())
    keys = peer.send(Subtype.AKA_CHALLENGE, c.AT_RES(res), k_aut=k_aut).keys
    assert (keys.msk.hex(), keys.emsk.hex(), keys.session_id) == (case["msk"], case["emsk"], b"\x32" + rand + autn)


@pytest.mark.parametrize(
    ("method", "answer", "reason"),
    [
        (Method.AKA_PRIME, PrimedVector.from_vector(vector(), "HRPD"), Reason.NETWORK_NAME_MISMATCH),
        (Method.AKA_PRIME, vector(bytes(2)), Reason.SEPARATION_BIT_CLEAR),
        (Method.SIM, [milenage().triplet(NONCE)], Reason.NO_VECTOR),
        (Method.SIM, [milenage().triplet(NONCE)] * 2, Reason.NO_VECTOR),
    ],
)
def test_unusable_vectors_are_never_sent(method, answer, reason):
    assert peer_for(method, source=always(answer)).identify().refused(reason)


@pytest.mark.parametrize(
    ("asked", "answer", "offered"),
    [
        (Method.AKA, [milenage().triplet(rand) for rand in RANDS], Method.SIM),
        (Method.SIM, vector(), Method.AKA_PRIME),
        (Method.AKA, PrimedVector.from_vector(vector(), "WLAN"), Method.AKA_PRIME),
    ],
)
def test_kind_of_vector_decides_the_method(asked, answer, offered):
    assert peer_for(asked, source=always(answer)).request.method == offered


def test_broken_source_ends_the_conversation():
    aaa = Server(always(None)).conversation()
    with pytest.raises(UsageError, match="returned NoneType"):
        aaa.start(permanent(Method.AKA))
    assert isinstance(aaa.receive(bytes(Packet(Code.RESPONSE, 1, 1))), Discard)


@pytest.mark.parametrize(
    "options", [{"network_name": ""}, {"network_name": b"WLAN"}, {"max_reauths": 65536}, {"reauth_lifetime": 0}]
)
def test_bad_arguments(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        make_server(**options)


@pytest.mark.parametrize("name", [b"3foreign@x", b"7foreign", b"5foreign"])
def test_start_response_without_a_nonce_is_taken_as_a_reauthentication_identity(name):
    peer = ScriptedPeer(make_server(), Method.SIM, permanent(Method.SIM))
    peer.send(Subtype.SIM_START, c.AT_IDENTITY(name))
    assert c.AT_FULLAUTH_ID_REQ in peer.request


def test_finished_conversation_cannot_start_again():
    peer = ScriptedPeer(make_server(), Method.AKA)
    assert isinstance(peer.send(c.Subtype.CLIENT_ERROR, c.AT_CLIENT_ERROR_CODE(0)), Failure)
    with pytest.raises(UsageError):
        peer.aaa.start()


def test_source_is_not_asked_about_a_pseudonym_that_does_not_resolve():
    peer = ScriptedPeer(make_server(auc := CountingAuC()), Method.AKA, b"2unknown")
    assert (peer.request.identity_request, auc.requests) == (c.AT_PERMANENT_ID_REQ, [])

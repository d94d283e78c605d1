"""The peer against a server that misbehaves."""

import json

import pytest

from simaka import Discard, Method, Milenage, Peer, Reason, Send, SoftCard, Success, UsageError
from simaka import codec as c
from simaka.algorithms import GsmMilenage
from simaka.codec import Code, Message, Packet, Subtype
from simaka.identity import Domain
from support.lab import (
    AKA_METHODS,
    FAR_AHEAD,
    IMSI,
    METHODS,
    OP,
    REALM,
    K,
    flip,
    make_card,
    make_peer,
    milenage,
    permanent,
)
from support.scripted import NONCE, RANDS, ScriptedServer, hide

ANY, FULL, PERMANENT = c.AT_ANY_ID_REQ, c.AT_FULLAUTH_ID_REQ, c.AT_PERMANENT_ID_REQ
REJECT = Subtype.AUTHENTICATION_REJECT
each_method = pytest.mark.parametrize("method", METHODS)
each_aka = pytest.mark.parametrize("method", AKA_METHODS)


def server_for(method, **options):
    return ScriptedServer(make_peer(method, **options), method)


def request(identifier, type_, data=b""):
    return bytes(Packet(Code.REQUEST, identifier, type_, data))


# Identities


@each_method
def test_pseudonym_gains_the_realm_and_reauth_identity_is_sent_as_given(method):
    server = server_for(method).enrol()
    assert server.identity == b"fast"
    assert server.ask(FULL)[c.AT_IDENTITY] == f"pseudo@{REALM}".encode()


def test_reauth_identity_gains_the_realm_on_request():
    assert server_for(Method.AKA, complete_reauth_identity=True).enrol().identity == f"fast@{REALM}".encode()
    assert server_for(Method.AKA, complete_reauth_identity=True).enrol(reauth=b"a@b").identity == b"a@b"


@pytest.mark.parametrize("temporary", ["reauth", "pseudonym"])
@each_method
def test_challenge_at_once_uses_the_identity_last_sent(method, temporary):
    server = server_for(method).enrol()
    if temporary == "pseudonym":
        server.restart()
    sent = b"fast" if temporary == "reauth" else f"pseudo@{REALM}".encode()
    server.challenge(identity=sent)
    success = server.success()
    assert (success.identity, success.keys.msk) == (sent, server.keys.msk)


@each_method
def test_keys_from_another_identity_fail(method):
    server = server_for(method).enrol()
    server.challenge(identity=permanent(method))
    assert server.refused(Reason.MAC_INVALID)


@each_method
def test_reauth_identity_is_used_once_even_if_the_run_is_abandoned(method):
    assert server_for(method).enrol().restart().identity == f"pseudo@{REALM}".encode()


@pytest.mark.parametrize("name", [b"", b"\xff\xfe", b"x" * 254, b"@realm"])
def test_unusable_temporary_identities_are_ignored(name):
    assert server_for(Method.AKA).enrol(name, name).identity == permanent(Method.AKA)


def test_trailing_nul_is_no_part_of_a_temporary_identity():
    server = server_for(Method.AKA).enrol(b"pseudo\0", b"fast\0")
    assert (server.identity, server.peer.pseudonym) == (b"fast", "pseudo")


def test_identities_are_kept_only_after_success():
    server = server_for(Method.AKA).enrol().restart()
    server.challenge(hidden=[c.AT_NEXT_PSEUDONYM(b"other"), c.AT_NEXT_REAUTH_ID(b"other")])
    assert server.failure().reason == Reason.REJECTED
    assert server.restart().identity == f"pseudo@{REALM}".encode()


@pytest.mark.parametrize(
    ("policy", "sends"), [(True, True), (False, False), (lambda: True, True), (lambda: False, False)]
)
@each_method
def test_policy_on_a_request_for_the_imsi(method, policy, sends):
    server = server_for(method, send_imsi=policy)
    assert server.ask(PERMANENT)[c.AT_IDENTITY] == permanent(method)  # It has no pseudonym yet.
    server.enrol().ask(PERMANENT)
    if sends:
        assert server.response[c.AT_IDENTITY] == permanent(method)
    else:
        assert server.refused(Reason.IMSI_WITHHELD)
        server.peer.forget()
        assert server.restart().identity == permanent(method)


def test_asking_in_another_method_does_not_reveal_the_imsi():
    server = ScriptedServer(make_peer(Method.AKA, Method.SIM, send_imsi=False), Method.AKA).enrol()
    server.method = Method.SIM
    assert server.ask(ANY)[c.AT_IDENTITY] == f"pseudo@{REALM}".encode()


@pytest.mark.parametrize(
    ("card", "options", "identity"),
    [
        ({"mnc_length": None}, {}, f"6{IMSI}"),
        ({}, {"realm": None}, f"6{IMSI}"),
        ({}, {"realm": Domain.EPC}, f"6{IMSI}@nai.epc.mnc001.mcc001.3gppnetwork.org"),
        ({"mnc_length": 3}, {}, f"6{IMSI}@wlan.mnc010.mcc001.3gppnetwork.org"),
        ({}, {"permanent_identity": "me@example.org"}, "me@example.org"),
    ],
)
def test_realm_is_never_guessed(card, options, identity):
    assert make_peer(card=make_card(**card), **options).conversation().identity == identity.encode()


# The EAP layer


@each_method
def test_retransmitted_requests_get_the_same_response(method):
    card = make_card()
    server = server_for(method, card=card)
    response = bytes(server.ask(ANY))
    assert server.ue.receive(server.request + b"pad") == Send(response)
    once = b"" if method == Method.SIM else c.AT_CHECKCODE(c.checkcode(method, server.request + response))
    response = bytes(server.challenge(once))
    assert server.ue.receive(server.request) == Send(response)
    assert card.uses == (3 if method == Method.SIM else 1)
    assert isinstance(server.success(), Success)


def test_new_request_with_the_old_identifier_is_discarded():
    server = server_for(Method.AKA)
    server.ask(ANY)
    assert isinstance(server.ue.receive(flip(server.request, 7)), Discard)


@pytest.mark.parametrize("stage", ["identity", "round", "resync", "kdf", "awaiting result", "too small"])
def test_success_before_the_exchange_is_complete_gives_no_keys(stage):
    server = server_for(Method.AKA_PRIME)
    {
        "identity": lambda: None,
        "round": lambda: server.ask(ANY),
        "resync": lambda: server.challenge(sqn=0),
        "kdf": lambda: server.challenge(kdfs=(2, 1)),
        "awaiting result": lambda: server.challenge(c.AT_RESULT_IND()),
        "too small": lambda: server.enrol().reauthenticate(0),
    }[stage]()
    assert isinstance(server.success(), Discard)
    assert isinstance(server.failure(), Discard) == (stage != "identity")


def test_canned_success_is_discarded():
    assert isinstance(make_peer().conversation().receive(bytes.fromhex("03000004")), Discard)


@pytest.mark.parametrize(("step", "accepted"), [(0, True), (1, True), (2, False), (-1, False)])
def test_identifier_of_success_with_the_freeradius_workaround(step, accepted):
    server = server_for(Method.SIM)
    server.challenge()
    server.identifier += step
    assert isinstance(server.success(), Success) == accepted


def test_nothing_follows_the_end():
    server = server_for(Method.AKA)
    server.challenge()
    assert [type(server.success()), type(server.success()), type(server.failure())] == [Success, Discard, Discard]


def test_nak_and_expanded_nak():
    ue = make_peer().conversation()
    assert ue.receive(request(1, 4, b"md5")).packet.hex() == "0201000703" + "3217"
    expanded = ue.receive(request(2, 254, bytes.fromhex("00001400000006"))).packet
    assert expanded.hex() == "0202001c" + "fe00000000000003" + "fe00000000000032" + "fe00000000000017"
    assert ue.receive(request(3, 254, bytes.fromhex("00000000000017"))).packet[4] == 3
    assert isinstance(ue.receive(request(4, 3, b"\x04")), Discard)
    assert "EAP type 254" in ue.receive(bytes.fromhex("04030004")).message


@pytest.mark.parametrize("type_", [1, 4, 18, 50])
def test_other_types_are_discarded_in_the_middle_of_a_method(type_):
    server = ScriptedServer(make_peer(*METHODS), Method.AKA)
    server.ask(ANY)
    assert isinstance(server.ue.receive(request(9, type_, bytes(3))), Discard)


def test_eap_notification_is_answered_escaped_and_bounded():
    ue = make_peer().conversation()
    for identifier in range(40):
        assert ue.receive(request(identifier, 2, b"hi\x1b[2J\n\xff")).packet == bytes([2, identifier, 0, 5, 2])
    assert ue.notices == ("hi\\x1b[2J\\n\\xff",) * 16


# EAP-SIM


@pytest.mark.parametrize(
    ("rands", "least", "code"),
    [
        (RANDS[:1], 2, 2),
        (RANDS[:2], 3, 2),
        ([RANDS[0]] * 2, 2, 3),
        ([*RANDS[:2], RANDS[0]], 2, 3),
        ([*RANDS, NONCE], 2, 0),
    ],
)
def test_unusable_rands_never_reach_the_card(rands, least, code):
    card = make_card()
    server = server_for(Method.SIM, card=card, min_triplets=least)
    server.challenge(rands=rands)
    assert server.refused(Reason.RANDS_UNUSABLE, code=code)
    assert card.uses == 0


def test_two_rands_give_a_session_id_of_49_bytes():
    server = server_for(Method.SIM)
    server.challenge(rands=RANDS[:2])
    assert server.success().keys.session_id == b"\x12" + RANDS[0] + RANDS[1] + server.nonce_mt


def test_start_has_one_nonce_and_none_for_a_fast_run():
    server = server_for(Method.SIM).enrol()
    assert [each.name for each in server.ask(ANY)] == ["AT_IDENTITY"]
    assert server.ask(FULL)[c.AT_NONCE_MT] == server.ask(PERMANENT)[c.AT_NONCE_MT]


# EAP-AKA and EAP-AKA'


@each_aka
def test_bad_mac_with_an_old_sqn_is_a_reject_not_a_resync(method):
    server = server_for(method, card=SoftCard(IMSI, Milenage(k=K, opc=OP), sqn=FAR_AHEAD))
    server.challenge()
    assert server.refused(Reason.AUTN_INVALID, REJECT)
    assert "OP and OPc confused" in server.ue.failure.message


def test_synchronization_failure_echoes_the_kdf_list():
    server = server_for(Method.AKA_PRIME, card=make_card(sqn=FAR_AHEAD))
    response = server.challenge(kdfs=(1, 7))
    assert response.all(c.AT_KDF) == [1, 7]
    assert bytes(response)[8:24] == b"\x04\x04" + milenage().auts(RANDS[0], FAR_AHEAD)
    server.challenge(kdfs=(1,))
    assert server.refused(Reason.KDF_CHANGED)


@each_aka
def test_resynchronisation_is_bounded(method):
    server = server_for(method)
    assert all(c.AT_AUTS in server.challenge(sqn=0) for _ in range(2))
    server.challenge(sqn=0)
    assert server.refused(Reason.RESYNC_FAILED)


@pytest.mark.parametrize("second", [(1, 2, 1), (1,), (1, 2), (2, 1), (1, 1, 2), (1, 2, 1, 3)])
def test_kdf_negotiation_accepts_only_the_change_asked_for(second):
    card = make_card()
    server = server_for(Method.AKA_PRIME, card=card)
    assert (bytes(server.challenge(kdfs=(2, 1)))[8:], card.uses) == (c.AT_KDF(1), 0)
    server.challenge(kdfs=second)
    assert isinstance(server.success(), Success) if second == (1, 2, 1) else server.refused(Reason.KDF_CHANGED)


@pytest.mark.parametrize("kdfs", [(), (2, 3), (1, 1), (1, 2, 1), range(2, 202)])
def test_unusable_kdf_lists(kdfs):
    server = server_for(Method.AKA_PRIME)
    server.challenge(kdfs=kdfs)
    assert server.refused(Reason.KDF_UNSUPPORTED, REJECT)


@pytest.mark.parametrize(
    ("ours", "theirs", "match"),
    [
        *[(ours, b"FOO:BAR", True) for ours in (None, "", "FOO", "FOO:BAR", "FOO:BAR:BAZ")],
        *[(ours, b"FOO:BAR", False) for ours in ("FO", "foo", "FOO:BA", "BAR")],
        (None, b"\xff", True),
        (None, b"", False),
        (None, None, False),
    ],
)
def test_network_name_comparison(ours, theirs, match):
    server = server_for(Method.AKA_PRIME, network_name=ours)
    server.challenge(name=theirs)
    assert isinstance(server.success(), Success) if match else server.refused(Reason.NETWORK_NAME_MISMATCH, REJECT)


def test_lenient_peer_warns_and_uses_the_name_received():
    server = server_for(Method.AKA_PRIME, network_name="WLAN", strict_network_name=False)
    server.challenge(name=b"HRPD")
    assert server.success().keys.msk == server.keys.msk
    assert "HRPD" in server.ue.notices[0]


@pytest.mark.parametrize(
    ("methods", "bid", "refuses"),
    [
        ((Method.AKA_PRIME, Method.AKA), True, True),
        ((Method.SIM, Method.AKA_PRIME, Method.AKA), True, True),
        ((Method.AKA_PRIME, Method.AKA), False, False),
        ((Method.AKA, Method.AKA_PRIME), True, False),
        ((Method.AKA,), True, False),
    ],
)
def test_bidding(methods, bid, refuses):
    server = ScriptedServer(make_peer(*methods), Method.AKA)
    server.challenge(c.AT_BIDDING(bid))
    assert server.refused(Reason.BIDDING_DOWN, REJECT) if refuses else isinstance(server.success(), Success)


@each_aka
def test_checkcode_is_empty_only_without_an_identity_round(method):
    assert server_for(method).challenge(c.AT_CHECKCODE(b""))[c.AT_CHECKCODE] == b""
    server = server_for(method)
    server.ask(ANY)
    assert len(server.challenge()[c.AT_CHECKCODE]) == (20 if method == Method.AKA else 32)


@each_method
def test_mac_covers_reserved_bytes_and_unknown_attributes_as_received(method):
    server = server_for(method)
    server.challenge(bytes.fromhex("c801abcd" + "8701ffff"))
    assert c.AT_RESULT_IND in server.response


@pytest.mark.parametrize("hidden", ["06010001", "8400ffff", "6301ffff", "13010001"])
@each_method
def test_faults_inside_the_encrypted_data(method, hidden):
    server = server_for(method)
    server.challenge(hidden=[bytes.fromhex("c803" + "00" * 10 + hidden)])
    assert server.refused(Reason.MALFORMED)


@each_method
def test_challenge_cut_at_any_offset(method):
    whole = server_for(method)
    whole.challenge()
    for size in range(len(whole.request)):
        ue = make_peer(method).conversation()
        assert isinstance(ue.receive(whole.request[:size]), Discard)
        if size > 4:
            relabelled = whole.request[:2] + size.to_bytes(2) + whole.request[4:size]
            assert Message(ue.receive(relabelled).packet).subtype == Subtype.CLIENT_ERROR


# Fast re-authentication


@each_method
def test_replayed_counter_leads_to_a_full_authentication(method):
    server = server_for(method).enrol()
    server.reauthenticate(5, hidden=[c.AT_NEXT_REAUTH_ID(b"second")])
    assert server.success().fast
    response = server.restart().reauthenticate(5, c.AT_RESULT_IND(), hidden=[c.AT_NEXT_REAUTH_ID(b"ignored")])
    response.verify(server.keys.k_aut, NONCE)
    hidden = response.decrypt(server.keys.k_encr)
    assert (c.AT_COUNTER_TOO_SMALL in hidden, hidden[c.AT_COUNTER], c.AT_RESULT_IND in response) == (True, 5, False)
    server.challenge(identity=b"second")
    assert not server.success().fast
    assert server.restart().identity == permanent(method)


@pytest.mark.parametrize("prelude", ["never offered", "withdrawn", "spent"])
@each_method
def test_reauthentication_that_we_did_not_ask_for(method, prelude):
    server = server_for(method, outer_identity="anonymous" if prelude == "never offered" else None).enrol()
    if prelude == "withdrawn":
        server.ask(FULL)
    if prelude == "spent":
        server.reauthenticate(0)
    server.reauthenticate(1)
    assert server.refused(Reason.UNEXPECTED)


def test_no_new_reauth_identity_ends_the_context():
    server = server_for(Method.AKA).enrol()
    server.reauthenticate(1)
    assert server.success().keys.session_id == b"\x17" + NONCE + server.request[-16:]
    assert server.restart().identity == f"pseudo@{REALM}".encode()


# Notifications


@each_method
def test_failure_notification_before_authentication(method):
    server = server_for(method)
    assert list(server.notify(16384)) == []
    assert server.refused(Reason.REJECTED, Subtype.NOTIFICATION)


@pytest.mark.parametrize("code", [16384, 0, 1234])
@each_method
def test_failure_notification_after_authentication_forbids_success(method, code):
    server = server_for(method)
    server.challenge()
    response = server.notify(code)
    assert [each.name for each in response] == ([] if code == 16384 else ["AT_MAC"])
    assert server.refused(Reason.REJECTED, Subtype.NOTIFICATION)


@each_method
def test_notification_with_a_wrong_mac(method):
    server = server_for(method)
    server.challenge(c.AT_RESULT_IND())
    server.notify(32768, k_aut=bytes(16))
    assert server.refused(Reason.MAC_INVALID)


@pytest.mark.parametrize("counter", [None, 1, 2, 3])
@each_method
def test_notification_in_a_fast_run_needs_its_counter(method, counter):
    server = server_for(method).enrol()
    server.reauthenticate(2, c.AT_RESULT_IND())
    response = server.notify(32768, hide(server.keys, c.AT_COUNTER(counter)) if counter else b"")
    if counter == 2:
        assert response.decrypt(server.keys.k_encr)[c.AT_COUNTER] == 2
        assert [type(server.failure()), type(server.success())] == [Discard, Success]
    else:
        assert server.refused(Reason.COUNTER_INVALID)


def test_result_indication_that_was_not_agreed():
    server = server_for(Method.AKA, result_indications=False)
    assert c.AT_RESULT_IND not in server.challenge(c.AT_RESULT_IND())
    server.notify(32768)
    assert server.refused(Reason.UNEXPECTED)


def test_unknown_success_code_is_acknowledged_once_and_proves_nothing():
    server = server_for(Method.AKA)
    server.challenge(c.AT_RESULT_IND())
    assert server.notify(32769).subtype == Subtype.NOTIFICATION
    assert isinstance(server.success(), Discard)
    server.notify(32768)
    assert server.refused(Reason.UNEXPECTED)


# The caller's mistakes


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Peer(SoftCard(IMSI, GsmMilenage(milenage())), [Method.AKA]), "2G SIM"),
        (lambda: Peer(make_card(), []), "at least one"),
        (lambda: Peer(make_card(), ["aka"]), "at least one"),
        (lambda: make_peer(realm="a b"), "domain name"),
        (lambda: make_peer(realm=None, visited_realm="visited.example"), "home realm"),
        (lambda: make_peer(outer_identity="x" * 254), "253"),
        (lambda: make_peer().conversation().receive("0100000501"), "fromhex"),
    ],
)
def test_bad_arguments(make, cause):
    with pytest.raises(UsageError, match=cause):
        make()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "newer"),
        ({"imsi": "001019999999999"}, "another IMSI"),
        ({"format": "simaka-card"}, "format"),
        ({"pseudonym": 7}, "username"),
        ({"pseudonym": ""}, "username"),
    ],
)
def test_bad_saved_state_changes_nothing(change, cause):
    peer = make_peer()
    peer.restore(f'{{"format": "simaka-peer", "version": 1, "imsi": "{IMSI}", "pseudonym": "7abc"}}')
    with pytest.raises(UsageError, match=cause):
        peer.restore(json.dumps(json.loads(peer.save()) | change))
    assert peer.pseudonym == "7abc"


def test_pseudonym_too_long_for_its_realm_is_not_kept():
    assert ScriptedServer(make_peer(Method.AKA), Method.AKA).enrol(b"p" * 240).peer.pseudonym is None


def test_key_to_conceal_with_must_be_one():
    with pytest.raises(UsageError, match="conceal must be"):
        make_peer(conceal=b"certificate")

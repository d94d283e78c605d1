"""Which identity each side gives, asks for and keeps. Bare clause numbers are those of RFC 4187."""

import json
import re

import pytest

from simaka import Method, Reason
from simaka import codec as c
from simaka.codec import Subtype
from simaka.identity import IdentityKind, KeyRing, Scheme, SuciPrivateKey
from support.lab import (
    AKA_METHODS,
    IMSI,
    METHODS,
    REALM,
    CountingAuC,
    each_method,
    flip,
    make_peer,
    make_server,
    permanent,
    run,
    succeeds,
)
from support.scripted import ScriptedPeer, peer_for, server_for

ANY = c.AT_ANY_ID_REQ
FULL = c.AT_FULLAUTH_ID_REQ
PERMANENT = c.AT_PERMANENT_ID_REQ
PRIME = Method.AKA_PRIME


@pytest.mark.parametrize("identity_round", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_carrier_supplies_the_identity(method, identity_round):
    peer, server = make_peer(method), make_server(identity_round=identity_round)
    for fast in (False, True):
        result = succeeds(peer, server, start=lambda ue: ue.identity)
        assert (result.packets[0][4], result.server.fast) == (method, fast)


@pytest.mark.parametrize("padding", range(4))
@pytest.mark.parametrize("method", METHODS)
def test_identity_lengths_modulo_four(method, padding):
    realm = "example.org" + "x" * padding
    assert succeeds(make_peer(method, realm=realm), make_server()).server.identity.endswith(realm.encode())


@pytest.mark.parametrize("method", METHODS)
def test_another_server_with_the_ring_resolves_the_pseudonym(method):
    ring, auc, peer = KeyRing(), CountingAuC(), make_peer(method, send_imsi=False)
    succeeds(peer, make_server(auc, identities=ring))
    ring.rotate()
    result = succeeds(peer, make_server(auc, identities=KeyRing(ring.keys, active=ring.active)))
    assert result.identity_requests == [c.AT_FULLAUTH_ID_REQ]
    assert not any(IMSI[5:].encode() in packet for packet in result.packets)


@pytest.mark.parametrize("method", METHODS)
def test_three_identity_rounds_with_a_server_that_forgot_everything(method):
    peer, auc = make_peer(method, outer_identity="anonymous"), CountingAuC()
    succeeds(peer, make_server(auc, methods=[method]))
    result = succeeds(peer, make_server(auc, methods=[method]))
    assert result.identity_requests == [c.AT_ANY_ID_REQ, c.AT_FULLAUTH_ID_REQ, c.AT_PERMANENT_ID_REQ]
    assert result.server.identity == permanent(method)


@pytest.mark.parametrize("method", METHODS)
def test_roaming_peer_decorates_only_the_opening_identity(method):
    peer, server = make_peer(method, visited_realm="visited.example"), make_server(identity_round=False)
    for fast in (False, True):
        result = succeeds(peer, server)
        assert result.packets[1][5:] == f"{REALM}!".encode() + result.peer.identity.split(b"@")[0] + b"@visited.example"
        assert (result.server.fast, result.identity_requests) == (fast, [c.AT_ANY_ID_REQ])


@pytest.mark.parametrize("method", AKA_METHODS)
def test_tampered_identity_round_is_caught_by_the_checkcode(method):
    result = run(make_peer(method), make_server(), to_peer=lambda p: flip(p, 7) if p[5:6] == b"\x05" else p)
    assert result.peer.reason == Reason.CHECKCODE_INVALID


def test_pseudonym_survives_save_and_restore():
    first, second, server = make_peer(), make_peer(), make_server()
    succeeds(first, server)
    second.restore(first.save())
    assert succeeds(second, server).server.identity == f"{first.pseudonym}@{REALM}".encode()
    assert set(json.loads(first.save())) == {"format", "version", "imsi", "pseudonym"}


def test_configured_identity_loses_a_trailing_nul():
    peer = make_peer(Method.AKA, permanent_identity=permanent(Method.AKA) + b"\0")
    assert succeeds(peer, make_server()).peer.identity == permanent(Method.AKA)


def test_realm_beyond_ascii_stays_in_the_reauthentication_identity():
    peer, server = make_peer(realm="bücher.example"), make_server()
    succeeds(peer, server)
    assert succeeds(peer, server).peer.identity.endswith("@bücher.example".encode())


@each_method
def test_permanent_identity_that_is_no_imsi_gets_no_prefix(method):
    server = server_for(method, permanent_identity="me@example.org")
    assert server.identity == server.ask(PERMANENT)[c.AT_IDENTITY] == b"me@example.org"


@each_method
def test_peer_without_a_pseudonym_gives_its_permanent_identity_for_a_full_run(method):
    server = server_for(method).enrol(pseudonym=b"")
    assert server.identity == b"fast"
    assert server.ask(FULL)[c.AT_IDENTITY] == permanent(method)


@each_method
def test_identities_of_a_failed_run_are_never_used(method):
    server = server_for(method)
    server.challenge(hidden=[c.AT_NEXT_PSEUDONYM(b"pseudo"), c.AT_NEXT_REAUTH_ID(b"fast")])
    server.notify(0)
    assert server.refused(Reason.REJECTED, Subtype.NOTIFICATION)
    assert server.restart().identity == permanent(method)


@each_method
def test_issued_identities_are_nais_that_share_nothing(method):
    server = make_server()
    runs = [ScriptedPeer(server, method).open_challenge().delivered for _ in range(20)]
    pseudonyms = [each[c.AT_NEXT_PSEUDONYM].decode() for each in runs]
    reauths, realms = zip(*(each[c.AT_NEXT_REAUTH_ID].decode().split("@") for each in runs), strict=True)
    names = [*pseudonyms, *reauths]
    assert set(realms) == {REALM}
    assert all(re.fullmatch(r"[A-Za-z0-9#$%&'*+/=?^_`{|}~-]+", name) for name in names)  # RFC 4282 2.1
    # No seven characters come twice, among the names or from the IMSI.
    pieces = [name[at : at + 7] for name in names for at in range(1, len(name) - 6)]
    assert len(set(pieces)) == len(pieces)
    assert not any(piece in IMSI for piece in pieces)


@pytest.mark.parametrize(
    ("asked", "given", "expected"),
    [
        *[(asked, "permanent", "challenge") for asked in (ANY, FULL, PERMANENT)],
        *[(asked, "pseudonym", "challenge") for asked in (ANY, FULL)],
        (ANY, "reauth", "fast"),
        (ANY, "foreign reauth", FULL),
        (ANY, "foreign pseudonym", PERMANENT),
        (ANY, "junk", FULL),
        *[(FULL, given, PERMANENT) for given in ("reauth", "foreign pseudonym", "junk")],
        *[(PERMANENT, given, "failure") for given in ("pseudonym", "reauth", "junk")],
    ],
    ids=str,
)
@each_method
def test_server_answers_each_kind_of_identity_to_each_request(method, asked, given, expected):  # 4.1.7
    peer = peer_for(method)
    peer.answer()
    identities = {
        "permanent": permanent(method),
        "pseudonym": peer.delivered[c.AT_NEXT_PSEUDONYM],
        "reauth": peer.delivered[c.AT_NEXT_REAUTH_ID],
        "foreign pseudonym": KeyRing({9: bytes(16)}).issue(IMSI, IdentityKind.PSEUDONYM, method).encode(),
        "foreign reauth": KeyRing({9: bytes(16)}).issue(IMSI, IdentityKind.REAUTH, method).encode(),
        "junk": b"junk",
    }
    peer.restart(permanent(method))
    for _ in range((ANY, FULL, PERMANENT).index(asked)):
        peer.identify(b"junk")
    assert peer.request.identity_request is asked
    if asked is ANY and "reauth" in given:  # RFC 4186 9.2: with no nonce and no version
        peer.send(peer.request.subtype, c.AT_IDENTITY(identities[given]))
    else:
        peer.identify(identities[given])
    if expected == "failure":
        assert peer.refused(Reason.IDENTITY_UNUSABLE)
    elif expected == "challenge":
        assert peer.answer().imsi == IMSI
    elif expected == "fast":
        assert peer.answer_fast().fast
    else:
        assert peer.request.identity_request is expected


@each_method
def test_expired_reauth_identity_is_asked_for_again(method):  # TS 33.234 6.1.4.3, against 4.1.7
    now = [0]
    peer = peer_for(method, reauth_lifetime=100, clock=lambda: now[0])
    peer.answer()
    now[0] = 100
    peer.restart(permanent(method)).send(peer.request.subtype, c.AT_IDENTITY(peer.delivered[c.AT_NEXT_REAUTH_ID]))
    assert peer.request.identity_request is FULL


def test_peer_with_a_suci_never_sends_a_pseudonym_or_its_imsi():  # RFC 9048 5.2, 7.1
    server = server_for(PRIME, conceal=SuciPrivateKey(Scheme.A, b"\7" * 32, key_id=1).public_key())
    server.enrol(reauth=b"")
    sent = [server.identity, server.ask(ANY)[c.AT_IDENTITY], server.ask(FULL)[c.AT_IDENTITY]]
    assert all(each.startswith(b"type0.") and IMSI[5:].encode() not in each for each in sent)
    server.ask(PERMANENT)
    assert server.refused(Reason.IMSI_WITHHELD)


@pytest.mark.parametrize("realm", [b"a..b", b"a.b-", b"a.-b", b"a."])
def test_ill_formed_realm_is_not_given_back(realm):
    peer = ScriptedPeer(make_server(), PRIME, f"6{IMSI}@".encode() + realm).open_challenge()
    assert b"@" not in peer.delivered[c.AT_NEXT_REAUTH_ID]

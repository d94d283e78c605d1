"""The SASL mechanism 3GPP-AKA. No other implementation exists, so the values are those of TS 35.208 test set 1."""

import re
from base64 import b64decode, b64encode
from types import SimpleNamespace

import pytest

from simaka import AuC, Milenage, ProtocolError, Reason, SoftCard, UsageError
from simaka.algorithms import Vector
from simaka.sip import SaslClient, SaslVerifier, _sasl
from support.lab import FAR_AHEAD, IMSI, CountingAuC, make_card, milenage

USER, REALM = f"{IMSI}@ims.test", "ims.test"
RAND, AUTN = bytes.fromhex("23553cbe9637a89d218ae64dae47bf35"), bytes.fromhex("55f328b43577b9b94a9ffac354dfafb3")
CK, IK = bytes.fromhex("b40ba9a3c58b2a05bbf0d987b21bf8cb"), bytes.fromhex("f769bcd751044604127672711c6d3441")
RES, SQN = bytes.fromhex("a54211d5e3ba50bf"), 0xFF9BB4D0B607


def b64(data):
    return b64encode(data).decode()


def value_of(header):
    return b64decode(re.search('value="(.*?)"', header)[1])


def with_value(header, value):
    return re.sub('value=".*?"', f'value="{value}"', header)


def published_verifier(xres=RES):
    vector = Vector(rand=RAND, autn=AUTN, xres=xres, ck=CK, ik=IK)
    return SaslVerifier(SimpleNamespace(fetch=lambda _: vector), REALM, random=bytes)


def begin(card=None, source=None, **options):
    client, verifier = SaslClient(card or make_card()), SaslVerifier(source or CountingAuC(), REALM, **options)
    return client, verifier, client.answer(verifier.challenge(USER).www_authenticate)


@pytest.mark.parametrize(
    "challenge",
    [
        f"WWW-Authenticate: SASL mechanism = 3GPP-AKA id = session1 value= {b64(RAND + AUTN)}",
        f"SASL mechanism=3GPP-AKA id=session1 value={b64(RAND)}|{b64(AUTN)}",
        f'sasl value="{b64(RAND + AUTN)}",\r\n ID="session1", other=1, mechanism="3gpp-aka"',
    ],
)
def test_client_answers_each_spelling_with_the_published_res(challenge):
    answer = SaslClient(make_card(sqn=SQN - 64)).answer(challenge)
    assert answer.authorization == 'SASL mechanism=3GPP-AKA, id="session1", value="pUIR1eO6UL8="'
    assert (answer.reason, answer.ck, answer.ik) == (None, CK, IK)
    assert repr(answer) == "SaslAnswer(reason=None)"


def test_verifier_takes_the_published_res_as_the_proposal_writes_it_and_only_once():
    verifier, session = published_verifier(), "0" * 32
    challenge = verifier.challenge(USER)
    assert challenge.www_authenticate == (
        f'SASL realm="ims.test", mechanism=3GPP-AKA, id="{session}", value="{b64(RAND + AUTN)}"'
    )
    answer = f"Authorisation: SASL mechanism =3GPP-AKA id = {session} value= {b64(RES)}"
    result = verifier.verify(answer, username=USER)
    assert (result.imsi, result.ck, result.ik, challenge.ck, challenge.ik) == (IMSI, CK, IK, CK, IK)
    assert not re.search("ck=|ik=", repr(result) + repr(challenge))
    assert verifier.verify(answer, username=USER).reason is Reason.NONCE_UNKNOWN


def test_res_as_long_as_auts_is_still_res():
    verifier = published_verifier(xres := bytes(range(14)))
    answer = with_value(verifier.challenge(USER).www_authenticate, b64(xres))
    assert verifier.verify(answer, username=USER).imsi == IMSI


def test_card_that_is_ahead_resynchronises():
    client, verifier, answer = begin(make_card(sqn=FAR_AHEAD))
    assert (answer.reason, answer.ik, len(value_of(answer.authorization))) == (Reason.OUT_OF_SYNC, None, 14)
    second = client.answer(verifier.verify(answer.authorization, username=USER).www_authenticate)
    assert verifier.verify(second.authorization, username=USER).ik == second.ik


def test_forged_or_second_auts_is_refused():
    _, verifier, answer = begin()
    forged = with_value(answer.authorization, b64(bytes(14)))
    assert verifier.verify(forged, username=USER).reason is Reason.RESYNC_FAILED

    _, verifier, answer = begin(make_card(sqn=FAR_AHEAD), source := CountingAuC())
    again = verifier.verify(answer.authorization, username=USER).www_authenticate
    refusal = verifier.verify(with_value(again, b64(value_of(answer.authorization))), username=USER)
    assert (refusal.reason, len(source.requests)) == (Reason.RESYNC_FAILED, 2)


def test_card_with_another_key_rejects_the_network():
    _, verifier, answer = begin(SoftCard(IMSI, Milenage(k=bytes(16), opc=bytes(16))))
    assert answer.authorization.endswith('value="AUTH-REJECT"')
    assert (answer.reason, answer.ck, answer.ik) == (Reason.AUTN_INVALID, None, None)
    assert verifier.verify(answer.authorization, username=USER).reason is Reason.AUTN_INVALID


@pytest.mark.parametrize("change", [lambda res: bytes(8), lambda res: res[:4], lambda res: res + b"\0", lambda _: b""])
def test_wrong_res_ends_the_challenge(change):
    _, verifier, answer = begin()
    wrong = with_value(answer.authorization, b64(change(value_of(answer.authorization))) or "=")
    assert verifier.verify(wrong, username=USER).reason is Reason.RES_INVALID
    assert verifier.verify(answer.authorization, username=USER).reason is Reason.NONCE_UNKNOWN


def test_answer_serves_only_the_user_and_the_realm_that_were_challenged():
    _, verifier, answer = begin()
    assert verifier.verify(answer.authorization, username="001010000000002@ims.test").reason is Reason.UNEXPECTED
    assert verifier.verify(answer.authorization.replace(REALM, "other"), username=USER).reason is Reason.UNEXPECTED
    assert verifier.verify(answer.authorization, username=USER).username == USER


def test_challenges_expire_and_the_oldest_gives_way(monkeypatch):
    now = [0]
    _, verifier, answer = begin(lifetime=10, clock=lambda: now[0])
    now[0] = 11
    assert verifier.verify(answer.authorization, username=USER).reason is Reason.NONCE_UNKNOWN

    monkeypatch.setattr(_sasl, "MAX_SESSIONS", 1)
    client, verifier, oldest = begin()
    newest = client.answer(verifier.challenge(USER).www_authenticate)
    assert verifier.verify(oldest.authorization, username=USER).reason is Reason.NONCE_UNKNOWN
    assert verifier.verify(newest.authorization, username=USER).imsi == IMSI


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("Digest mechanism=3GPP-AKA id=session1 value=AAAA", "scheme"),
        ("SASL mechanism=PLAIN id=session1 value=AAAA", "mechanism is not"),
        ("SASL id=session1 value=AAAA", "no mechanism"),
        ("SASL mechanism=3GPP-AKA value=AAAA", "no id"),
        ("SASL mechanism=3GPP-AKA id=session1 value=", "no value"),
        ("SASL mechanism=3GPP-AKA id=session value=AAAA", "shorter than 8"),
        ("SASL mechanism=3GPP-AKA id=session1 value=AAAA value=AAAA", "repeated"),
        ('SASL mechanism=3GPP-AKA id="session1"value=AAAA', "malformed"),
        ("SASL mechanism=3GPP-AKA id=session1 value=A*AA", "base64"),
        ('SASL mechanism=3GPP-AKA id="session1\r\nVia: x" value=AAAA', "control character"),
        pytest.param("SASL mechanism=3GPP-AKA id=session1 value=" + "A" * 8192, "longer than 8192", id="long"),
    ],
)
def test_both_sides_name_what_is_wrong_with_a_header(header, cause):
    with pytest.raises(ProtocolError, match=cause):
        SaslClient(card := make_card()).answer(header)
    assert card.uses == 0
    assert cause in published_verifier().verify(header, username=USER).message


def test_wrong_use_and_unknown_subscribers():
    with pytest.raises(ProtocolError, match="has 16 bytes"):
        SaslClient(make_card()).answer(f"SASL mechanism=3GPP-AKA id=session1 value={b64(RAND)}")
    with pytest.raises(UsageError, match="USIM"):
        SaslClient(SimpleNamespace(is_usim=False))
    for realm, lifetime in (("a\r\nb", 1), (REALM, 0)):
        with pytest.raises(UsageError):
            SaslVerifier(AuC(), realm, lifetime=lifetime)
    verifier = SaslVerifier(auc := AuC(), REALM)
    assert verifier.challenge("alice@ims.test").reason is Reason.IDENTITY_UNUSABLE
    assert verifier.challenge(USER).reason is Reason.UNKNOWN_SUBSCRIBER
    auc.add(IMSI, milenage())
    assert len(value_of(verifier.challenge("alice@ims.test", imsi=IMSI).www_authenticate)) == 32

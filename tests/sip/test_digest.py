import hmac
import re
from base64 import b64decode, b64encode
from hashlib import md5
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simaka import Method, Milenage, ProtocolError, Reason, Send, SoftCard, UsageError
from simaka.card import Emulator, SmartCard
from simaka.sip import DigestClient, DigestVerifier, _header, eap_header, parse_eap_header
from simaka.sip._digest import digest
from support.commands import simaka
from support.lab import CARD_OPTIONS, FAR_AHEAD, IMSI, CountingAuC, make_card, make_peer, make_server, milenage

USER, URI, REALM = f"{IMSI}@ims.test", "sip:ims.test", "ims.test"


def begin(card=None, source=None, **options):
    client, verifier = (
        DigestClient(card or make_card(), USER),
        DigestVerifier(source or CountingAuC(), REALM, **options),
    )
    challenge = verifier.challenge(USER).www_authenticate
    return client, verifier, challenge, client.answer(challenge, uri=URI)


def by_the_rfc(password, header, method="REGISTER"):
    def h(text):
        return md5(text.encode("latin-1")).hexdigest()

    f = dict(re.findall(r'(\w+)="?([^",]*)', header))
    a2 = f"{method}:{URI}" + f":{h('')}" * (f.get("qop") == "auth-int")
    middle = f"{f['nc']}:{f['cnonce']}:{f['qop']}:" if "qop" in f else ""
    return h(f"{h(f'{USER}:{REALM}:' + password.decode('latin-1'))}:{f['nonce']}:{middle}{h(a2)}")


def test_example_of_rfc_2617():
    fields = {"username": "Mufasa", "realm": "testrealm@host.com", "nonce": "dcd98b7102dd2f0e8b11d0f600bfb0c093"}
    fields |= {"uri": "/dir/index.html", "qop": "auth", "nc": "00000001", "cnonce": "0a4f113b"}
    assert digest(b"Circle Of Life", fields, "GET", b"") == "6629fae49393a05397450978507c4ef1"


@pytest.mark.parametrize("qop", [(), ("auth",), ("auth-int",)])
@pytest.mark.parametrize("algorithm", ["AKAv1-MD5", "AKAv2-MD5"])
def test_response_rspauth_and_keys(algorithm, qop):
    isim = SmartCard(Emulator(make_card()), application="isim")
    client, verifier, challenge, answer = begin(isim, algorithm=algorithm, qop=qop)
    nonce = b64decode(_header.parse(challenge)["nonce"])
    card = make_card().authenticate(nonce[:16], nonce[16:])
    password, keys = card.res, (card.ck, card.ik)
    if algorithm == "AKAv2-MD5":
        password = b64encode(hmac.digest(card.res + card.ik + card.ck, b"http-digest-akav2-password", "md5"))
        labels = b"http-digest-akav2-cipherkey", b"http-digest-akav2-integritykey"
        keys = tuple(hmac.digest(key, label, "md5") for key, label in zip(keys, labels, strict=True))
    result = verifier.verify(answer.authorization, uri=URI)
    assert f'response="{by_the_rfc(password, answer.authorization)}"' in answer.authorization
    assert f'rspauth="{by_the_rfc(password, answer.authorization, "")}"' in result.authentication_info
    assert (answer.ck, answer.ik) == (result.ck, result.ik) == keys
    client.verify(result.authentication_info)
    with pytest.raises(ProtocolError):
        client.verify('rspauth="00"')


@pytest.mark.parametrize("at", [0, 3, 7])
def test_res_with_a_zero_byte(at):
    vectors = (milenage().vector(rand=n.to_bytes(16), sqn=64, amf=b"\0\0") for n in range(9999))
    vector = next(each for each in vectors if each.xres[at] == 0)
    _, verifier, _, answer = begin(source=SimpleNamespace(fetch=lambda _: vector))
    assert by_the_rfc(vector.xres, answer.authorization) in answer.authorization
    assert verifier.verify(answer.authorization, uri=URI).imsi == IMSI


@pytest.mark.parametrize(("qop", "reason"), [((), Reason.NONCE_UNKNOWN), ("auth", Reason.COUNTER_INVALID)])
def test_replayed_answer_is_refused(qop, reason):
    _, verifier, _, answer = begin(qop=qop)
    assert verifier.verify(answer.authorization, uri=URI).imsi == IMSI
    assert verifier.verify(answer.authorization, uri=URI).reason is reason


def test_nonce_is_counted_on_until_it_expires():
    card, now = make_card(), [0]
    client, verifier, challenge, _ = begin(card, clock=lambda: now[0])
    for count in (2, 3):
        again = client.answer(challenge, uri=URI, method="INVITE").authorization
        assert f"nc=0000000{count}" in verifier.verify(again, uri=URI, method="INVITE").authentication_info
    now[0] = 301
    assert verifier.verify(client.answer(challenge, uri=URI).authorization, uri=URI).reason is Reason.NONCE_UNKNOWN
    assert card.uses == 1


def test_resynchronisation_happens_once():
    client, verifier, _, answer = begin(make_card(sqn=FAR_AHEAD))
    assert (answer.reason, answer.ck) == (Reason.OUT_OF_SYNC, None)
    assert by_the_rfc(b"", answer.authorization) in answer.authorization
    second = verifier.verify(answer.authorization, uri=URI).www_authenticate
    assert verifier.verify(client.answer(second, uri=URI).authorization, uri=URI).imsi == IMSI
    stale = DigestClient(make_card(sqn=FAR_AHEAD + 9999), USER).answer(second, uri=URI)
    assert verifier.verify(stale.authorization, uri=URI).reason is Reason.RESYNC_FAILED


def test_auts_needs_no_response():
    _, verifier, _, answer = begin(make_card(sqn=FAR_AHEAD))
    assert verifier.verify(answer.authorization.partition(", qop")[0], uri=URI).www_authenticate


def test_network_that_fails_authentication():
    _, verifier, _, answer = begin(SoftCard(IMSI, Milenage(k=bytes(16), opc=bytes(16))))
    assert (answer.reason, answer.ik, 'response=""' in answer.authorization) == (Reason.AUTN_INVALID, None, True)
    assert verifier.verify(answer.authorization, uri=URI).reason is Reason.AUTN_INVALID


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('username="0', 'username="9', Reason.UNEXPECTED),
        ("sip:ims", "sip:other", Reason.UNEXPECTED),
        ("qop=auth, ", "", Reason.BIDDING_DOWN),
        ("AKAv1-MD5", "MD5", Reason.BIDDING_DOWN),
        ("nc=00000001", "nc=-1", Reason.MALFORMED),
        ("nc=00000001", "nc=00000001, nc=00000002", Reason.MALFORMED),
        ('response="', 'response="é', Reason.RES_INVALID),
        ("nc=", 'auts="AAAAAAAAAAAAAAAAAAA=", nc=', Reason.RESYNC_FAILED),
    ],
)
def test_altered_answer(old, new, reason):
    _, verifier, _, answer = begin()
    assert verifier.verify(answer.authorization.replace(old, new), uri=URI).reason is reason
    assert hasattr(verifier.verify(answer.authorization, uri=URI), "imsi") == (
        reason not in (Reason.RES_INVALID, Reason.RESYNC_FAILED)
    )


def test_client_takes_the_best_challenge_from_folded_headers():
    auc = CountingAuC()
    offers = [DigestVerifier(auc, REALM, algorithm=f"AKAv{n}-MD5").challenge(USER).www_authenticate for n in (1, 2)]
    offers = ["Basic x", *("WWW-Authenticate: " + each.replace(", ", ",\r\n\t") + ', opaque="o"' for each in offers)]
    assert 'AKAv2-MD5, opaque="o"' in DigestClient(make_card(), USER).answer(offers, uri=URI).authorization


@given(st.text(st.sampled_from('"\\,= \r\n\0a\u2028\x85')), st.sampled_from(["username", "nc", "qop"]))
def test_no_value_breaks_out_of_its_header(value, name):
    if not value.isprintable():
        with pytest.raises(UsageError):
            _header.build({name: value})
    else:
        assert _header.parse("Digest " + _header.build({name: value, "uri": "x"})) == {name: value, "uri": "x"}


def test_eap_in_headers():
    ue, aaa = make_peer(Method.AKA).conversation(), make_server().conversation()
    step = aaa.start()
    while isinstance(step, Send):
        response = ue.receive(parse_eap_header(eap_header(step.packet))).packet
        step = aaa.receive(parse_eap_header(f"Authorization: {eap_header(response)}"))
    assert (ue.receive(step.packet).keys, eap_header(b"\3\1\0\4")) == (step.keys, "eap AwEABA==")
    for header in ("eap ?", "Digest AAAA", "eap AAAA\r\nVia: x", "eap " + "A" * 8192):
        with pytest.raises(ProtocolError):
            parse_eap_header(header)


def test_calc_digest():
    _, verifier, challenge, _ = begin()
    options = ["calc", "digest", "--username", USER, "--uri", URI, *CARD_OPTIONS, "--challenge"]
    assert verifier.verify(simaka(*options, challenge).out, uri=URI).imsi == IMSI
    assert simaka(*options, 'Digest realm="x", nonce="AAAA"').status == 2


def test_kamailios_empty_qop_and_its_nextnonce_that_is_no_aka_nonce():
    client, verifier, _, answer = begin(qop=())
    rspauth = _header.parse(verifier.verify(answer.authorization, uri=URI).authentication_info, None)["rspauth"]
    info = 'Authentication-Info: nextnonce="0a1b2c3d4e5f",qop=,rspauth="{}",cnonce="",nc='
    client.verify(info.format(rspauth))
    with pytest.raises(ProtocolError, match="rspauth is wrong"):
        client.verify(info.format("0" * 32))
    again = client.answer(verifier.challenge(USER).www_authenticate, uri=URI)
    assert ("0a1b2c3d4e5f" in again.authorization, verifier.verify(again.authorization, uri=URI).ck) == (
        False,
        again.ck,
    )

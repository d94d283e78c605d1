"""Fuzz targets for the SIP headers."""

from contextlib import suppress

from simaka import ProtocolError
from simaka.sip import DigestClient, DigestVerifier, parse_eap_header
from support.fuzz_targets import target
from support.lab import (
    IMSI,
    CountingAuC,
    make_card,
)


@target(
    b'Digest realm="r", nonce="NONCE", algorithm=AKAv2-MD5, qop="auth,auth-int", opaque="a\\"b"',
    f'Digest username={IMSI}, realm=r, nonce="NONCE", uri=u, qop=auth, nc=00000001, cnonce=c, response=0'.encode(),
    f'Digest username="{IMSI}", realm="r", nonce="NONCE", uri="u", auts="AAAAAAAAAAAAAAAAAAA="'.encode(),
    b"Authorization: eap AwEABA==",
)
def sip(data):
    verifier, client = DigestVerifier(CountingAuC(), "r"), DigestClient(make_card(), IMSI)
    text = data.decode(errors="surrogateescape")
    text = text.replace("NONCE", verifier.challenge(IMSI).www_authenticate.split('"')[3])
    verifier.verify(text, uri="u")
    with suppress(ProtocolError):
        assert client.answer(text, uri="u").authorization.isprintable()
        client.verify(text[6:])
    with suppress(ProtocolError):
        parse_eap_header(text)

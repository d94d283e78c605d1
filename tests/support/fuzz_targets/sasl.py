"""The fuzz target for the SASL headers of SIP."""

from contextlib import suppress

from simaka import ProtocolError
from simaka.sip import SaslClient, SaslSuccess, SaslVerifier
from support.fuzz_targets import target
from support.lab import IMSI, CountingAuC, make_card


@target(
    b"WWW-Authenticate: SASL mechanism = 3GPP-AKA id = SESSION value= NONCE",
    b'SASL realm="a\\"b", mechanism=3GPP-AKA, id="SESSION", value="AAAAAAAAAAAAAAAAAAAAAA==|AAAAAAAAAAAAAAAAAAAAAA=="',
    b'Authorisation: SASL realm="r", mechanism=3GPP-AKA, id="SESSION", value="AAAAAAAAAAAAAAAAAAA="',
    b"SASL mechanism=3GPP-AKA id=SESSION value=AUTH-REJECT",
)
def sasl(data):
    verifier = SaslVerifier(CountingAuC(), "r")
    session, nonce = verifier.challenge(IMSI).www_authenticate.split('"')[3::2]
    text = data.decode(errors="surrogateescape").replace("SESSION", session).replace("NONCE", nonce)
    assert not isinstance(verifier.verify(text, username=IMSI), SaslSuccess)
    with suppress(ProtocolError):
        assert SaslClient(make_card()).answer(text).authorization.isprintable()

"""AKA in SIP's headers, for use inside any SIP stack: Digest AKA (RFC 3310, 4169), EAP in base64, and SASL."""

from simaka.sip._client import DigestAnswer, DigestClient
from simaka.sip._header import eap_header, parse_eap_header
from simaka.sip._sasl import SaslAnswer, SaslChallenge, SaslClient, SaslSuccess, SaslVerifier
from simaka.sip._verifier import DigestChallenge, DigestSuccess, DigestVerifier

__all__ = [
    "DigestAnswer",
    "DigestChallenge",
    "DigestClient",
    "DigestSuccess",
    "DigestVerifier",
    "SaslAnswer",
    "SaslChallenge",
    "SaslClient",
    "SaslSuccess",
    "SaslVerifier",
    "eap_header",
    "parse_eap_header",
]

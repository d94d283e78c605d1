"""The strength of certificates, and the chains that TS 33.234 6.6A allows and `cryptography` refuses."""

from itertools import pairwise

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from simaka._base import ProtocolError, Reason
from simaka.ike._revocation import describe
from simaka.ike._signature import verifies

WEAK_HINT = ". --allow-weak-certificates accepts SHA-1, and RSA from 1,024 bits"
_HASHES = (hashes.SHA1, hashes.SHA256, hashes.SHA384, hashes.SHA512)


def check_key(certificate: x509.Certificate, allow_weak: bool) -> None:
    key = certificate.public_key()
    least = 256 if isinstance(key, ec.EllipticCurvePublicKey) else 1024 if allow_weak else 2048
    if isinstance(key, rsa.RSAPublicKey | ec.EllipticCurvePublicKey) and key.key_size < least:
        hint = WEAK_HINT * (key.key_size >= 1024)
        raise ProtocolError(
            f"{describe(certificate)} has a key of {key.key_size} bits, and we need {least}{hint}",
            Reason.GATEWAY_UNTRUSTED,
        )


def weakly_signed_path(
    own: x509.Certificate, others: list[x509.Certificate], cas: list[x509.Certificate]
) -> list[x509.Certificate]:
    """Return a path to one of the CAs in which each signature is right, whatever its strength. It may be empty."""
    path = [own]
    while path[-1] not in cas or len(path) == 1:
        issuer = next((each for each in (*cas, *others) if each not in path and _has_signed(each, path[-1])), None)
        if issuer is None:
            return []
        path.append(issuer)
    return path


def stronger_copies(path: list[x509.Certificate]) -> list[x509.Certificate]:
    """Return the same certificates under throwaway keys, so that the usual verifier can check all else about them."""
    keys = [ec.generate_private_key(ec.SECP256R1()) for _ in path]
    copies = []
    for each, (key, signer) in zip(path, pairwise([*keys, keys[-1]]), strict=True):
        builder = x509.CertificateBuilder(
            each.issuer,
            each.subject,
            key.public_key(),
            1,
            each.not_valid_before_utc,
            each.not_valid_after_utc,
            list(each.extensions),
        )
        copies.append(builder.sign(signer, hashes.SHA256()))
    return copies


def _has_signed(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    key, digest = issuer.public_key(), certificate.signature_hash_algorithm
    if issuer.subject != certificate.issuer or not isinstance(key, rsa.RSAPublicKey | ec.EllipticCurvePublicKey):
        return False
    return isinstance(digest, _HASHES) and verifies(
        key, certificate.signature, certificate.tbs_certificate_bytes, digest
    )

"""The gateway's AUTH payload: RSA and ECDSA as in RFC 7296 3.8 and RFC 4754, and the signatures of RFC 7427."""

from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils

from simaka._base import ProtocolError, Reason

HASH_ALGORITHMS = b"\0\2\0\3\0\4"
"""SHA-256, SHA-384 and SHA-512, for SIGNATURE_HASH_ALGORITHMS."""

_RSA, _DIGITAL = 1, 14
_SHA2 = (hashes.SHA256(), hashes.SHA384(), hashes.SHA512())
_ECDSA = dict(zip((9, 10, 11), _SHA2, strict=True))
_PKCS1, _ECDSA_WITH, _NIST_HASH = "06092a864886f70d0101", "06082a8648ce3d0403", "06096086480165030402"
_ALGORITHMS = {
    **{bytes.fromhex(f"{_PKCS1}{0x0B + n:02x}"): (rsa.RSAPublicKey, each) for n, each in enumerate(_SHA2)},
    **{bytes.fromhex(f"{_ECDSA_WITH}{2 + n:02x}"): (ec.EllipticCurvePublicKey, each) for n, each in enumerate(_SHA2)},
}
_PSS = bytes.fromhex(f"{_PKCS1}0a")
_PSS_HASHES = {bytes.fromhex(f"{_NIST_HASH}{1 + n:02x}"): each for n, each in enumerate(_SHA2)}


def verify_auth(key: Any, payload: bytes, signed: bytes) -> None:
    method, signature, pss = payload[0] if payload else 0, payload[4:], False
    kind: Any = None
    digest: Any = None
    if method == _RSA:
        kind, digest = rsa.RSAPublicKey, hashes.SHA1()
    elif method in _ECDSA:
        halves = int.from_bytes(signature[: len(signature) // 2]), int.from_bytes(signature[len(signature) // 2 :])
        kind, digest, signature = ec.EllipticCurvePublicKey, _ECDSA[method], utils.encode_dss_signature(*halves)
    elif method == _DIGITAL and signature:
        algorithm, signature = signature[3 : 1 + signature[0]], signature[1 + signature[0] :]
        if pss := algorithm.startswith(_PSS):
            kind, digest = rsa.RSAPublicKey, next((each for oid, each in _PSS_HASHES.items() if oid in algorithm), None)
        else:
            kind, digest = next((each for oid, each in _ALGORITHMS.items() if algorithm.startswith(oid)), (None, None))
    if digest is None or not isinstance(key, kind):
        raise ProtocolError(
            f"the gateway's AUTH, of method {method}, is no signature that we can check", Reason.GATEWAY_AUTH_INVALID
        )
    if not verifies(key, signature, signed, digest, pss):
        raise ProtocolError(
            "the signature in the gateway's AUTH is wrong: is someone in between?", Reason.GATEWAY_AUTH_INVALID
        )


def verifies(key: Any, signature: bytes, signed: bytes, digest: Any, pss: bool = False) -> bool:
    try:
        if isinstance(key, rsa.RSAPublicKey):
            key.verify(
                signature,
                signed,
                padding.PSS(padding.MGF1(digest), padding.PSS.AUTO) if pss else padding.PKCS1v15(),
                digest,
            )
        else:
            key.verify(signature, signed, ec.ECDSA(digest))
    except (InvalidSignature, TypeError, ValueError):
        return False
    return True

"""The encrypted permanent identity of carrier Wi-Fi.

    NUL | base64(RSA-OAEP with SHA-256 (the NAI)) [| "," | key identifier]

The format is that of Android's "Carrier Wi-Fi" page and of `buildEncryptedIdentity` in its Wi-Fi service. Android 9
encrypts the username alone, and puts "@realm" after the base64.
"""

import binascii
import re
from collections.abc import Sequence
from typing import Any

from simaka._base import ProtocolError, Reason, UsageError, octets
from simaka.identity._nai import Nai

MIN_BITS, MAX_BITS = 2048, 4096
"""A longer key would overflow AT_IDENTITY."""

_KEY_ID = re.compile(r"[!-+\--<>-~]+=[!-+\--~]+")
_MAX_KEY_ID = 200


class ImsiCertificate:
    """The operator's public key, under which a peer encrypts its IMSI. Pass it to `Peer` as `conceal`.

    Args:
        data: A certificate or a bare public key, in PEM or DER. Its dates and its issuer are not checked.
        key_id: Tells the server which key was used. It is `name=value`, like `CertificateSerialNumber=1a2b`.

    Raises:
        UsageError: The data is not an RSA key of 2,048 to 4,096 bits, or `key_id` has another form.
    """

    def __init__(self, data: bytes, *, key_id: str | None = None) -> None:
        from cryptography import x509
        from cryptography.hazmat.primitives import serialization as files

        loaders = (
            lambda data: x509.load_pem_x509_certificate(data).public_key(),
            lambda data: x509.load_der_x509_certificate(data).public_key(),
            files.load_pem_public_key,
            files.load_der_public_key,
        )
        self._key, self.key_id = _load(data, loaders, "certificate or public key"), _checked_id(key_id)

    def encrypt(self, identity: bytes) -> bytes:
        """Encrypt a permanent identity. The padding's random bytes come from OpenSSL, and not from a peer's `random`.

        Args:
            identity: The permanent identity.

        Returns:
            What to send in its place: a NUL, the ciphertext in base64, and a comma and `key_id` if there is one.

        Raises:
            UsageError: The identity is too long for the key.
        """
        try:
            encrypted = self._key.encrypt(identity, _oaep())
        except ValueError:
            raise UsageError("the identity is too long for the RSA key") from None
        return (
            b"\0" + binascii.b2a_base64(encrypted, newline=False) + (f",{self.key_id}" if self.key_id else "").encode()
        )


class ImsiPrivateKey:
    """The operator's private key, with which a server decrypts IMSIs. Pass it to `Server` in `reveal`.

    Args:
        data: The key, in PEM or DER, without a password.
        key_id: The `name=value` by which peers name this key.
        retired: If true, a peer that uses this key is refused and told to replace its certificate.

    Raises:
        UsageError: The data is not an RSA key of 2,048 to 4,096 bits, or `key_id` has another form.
    """

    def __init__(self, data: bytes, *, key_id: str | None = None, retired: bool = False) -> None:
        from cryptography.hazmat.primitives import serialization as files

        loaders = (
            lambda data: files.load_pem_private_key(data, None),
            lambda data: files.load_der_private_key(data, None),
        )
        self._key = _load(data, loaders, "private key without a password")
        self.key_id, self.retired = _checked_id(key_id), retired


def decrypt_identity(identity: bytes, keys: Sequence[ImsiPrivateKey]) -> bytes:
    """Return the permanent identity. Every failure has the same reason, except that of a retired key."""
    body, _, key_id = identity[1:].partition(b",")
    encoded, at, realm = body.partition(b"@")
    named = [key for key in keys if key.key_id and key.key_id.lower().encode() == key_id.lower()]
    retired = ProtocolError("the peer's certificate for the encrypted IMSI is retired", Reason.CERTIFICATE_RETIRED)
    if named and named[0].retired:
        raise retired
    for key in named or [key for key in keys if not (key_id and key.key_id)]:
        try:
            plaintext: bytes = key._key.decrypt(binascii.a2b_base64(encoded), _oaep())
        except ValueError:
            continue
        if key.retired:
            raise retired
        nai = Nai.parse(plaintext)
        if nai.permanent is not None and not nai.decorated:
            return plaintext if nai.realm else plaintext + at + realm
    raise ProtocolError("none of our keys decrypts the peer's identity to an IMSI", Reason.IDENTITY_UNUSABLE)


def _oaep() -> Any:
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import padding

    return padding.OAEP(padding.MGF1(hashes.SHA256()), hashes.SHA256(), None)


def _load(data: bytes, loaders: Sequence[Any], what: str) -> Any:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric import rsa

    data = octets(f"the {what}", data)
    for loader in loaders:
        try:
            key = loader(data)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            continue
        if not isinstance(key, rsa.RSAPublicKey | rsa.RSAPrivateKey) or not MIN_BITS <= key.key_size <= MAX_BITS:
            raise UsageError(f"the key must be RSA, of {MIN_BITS} to {MAX_BITS} bits")
        return key
    raise UsageError(f"it is not a {what}, in PEM or DER")


def _checked_id(key_id: str | None) -> str | None:
    if key_id is not None and not (len(key_id) <= _MAX_KEY_ID and _KEY_ID.fullmatch(key_id)):
        raise UsageError(f"a key identifier is name=value: up to {_MAX_KEY_ID} ASCII characters, no comma or space")
    return key_id

"""Encryption and integrity. IKE and ESP lay out their packets alike: associated data, IV, ciphertext and ICV."""

import hmac
from contextlib import suppress
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from simaka._base import ProtocolError, Random, Reason
from simaka.ike._suites import AES_CBC, AES_GCM, ENCRYPTION, INTEGRITY, NAMES, NULL, PRF, TRIPLE_DES, Suite
from simaka.ike._xcbc import xcbc_prf

_SIZES = {
    "": (0, 16),
    "sha1": (20, 12),
    "aesxcbc": (16, 12),
    "sha256": (32, 16),
    "sha384": (48, 24),
    "sha512": (64, 32),
}
"""Key and ICV, by integrity algorithm."""
_SHAPES = {TRIPLE_DES: (24, 8, 8), NULL: (0, 0, 1), AES_CBC: (0, 16, 16), AES_GCM: (4, 8, 1)}
"""Key beyond its stated length, IV and block, by cipher. GCM's four bytes are a salt (RFC 4106, RFC 5282)."""


def _keyed(name: str, key: bytes, data: bytes) -> bytes:
    return xcbc_prf(key, data) if name == "aesxcbc" else hmac.digest(key, data, name)


class Prf:
    def __init__(self, suite: Suite) -> None:
        self._name = suite.name(PRF).removeprefix("prf")
        self.size = _SIZES[self._name][0]

    def __call__(self, key: bytes, data: bytes) -> bytes:
        return _keyed(self._name, key, data)

    def of_nonces(self, nonce_i: bytes, nonce_r: bytes, secret: bytes) -> bytes:
        """Return SKEYSEED. XCBC takes half of its key from each nonce (RFC 7296 2.14)."""
        return self(nonce_i[:8] + nonce_r[:8] if self._name == "aesxcbc" else nonce_i + nonce_r, secret)

    def expand(self, key: bytes, seed: bytes, *sizes: int) -> list[bytes]:
        """Run prf+, and cut its output into keys of these sizes (2.13)."""
        stream = block = b""
        while len(stream) < sum(sizes):
            block = self(key, block + seed + bytes((len(stream) // self.size + 1,)))
            stream += block
        return [stream[sum(sizes[:n]) : sum(sizes[: n + 1])] for n in range(len(sizes))]


def key_sizes(suite: Suite) -> tuple[int, int]:
    """Return the sizes of the encryption key and the integrity key."""
    cipher = NAMES[suite.name(ENCRYPTION)]
    return cipher.bits // 8 + _SHAPES[cipher.id][0], _SIZES[suite.name(INTEGRITY)][0]


class Protection:
    """One direction of an SA."""

    def __init__(self, suite: Suite, encryption_key: bytes, integrity_key: bytes | None, random: Random) -> None:
        """Only a decoder may do without `integrity_key`. Nothing is checked then."""
        self._cipher, self._integrity = NAMES[suite.name(ENCRYPTION)].id, suite.name(INTEGRITY)
        self._key, self._integrity_key, self._random, self._sealed = encryption_key, integrity_key, random, 0
        (_, self._iv_size, self.block), self._icv_size = _SHAPES[self._cipher], _SIZES[self._integrity][1]
        self.overhead = self._iv_size + self._icv_size
        self._gcm = AESGCM(encryption_key[:-4]) if self._cipher == AES_GCM else None

    def seal(self, associated: bytes, plaintext: bytes) -> bytes:
        if self._gcm is not None:
            self._sealed += 1
            iv = self._sealed.to_bytes(8)
            return associated + iv + self._gcm.encrypt(self._key[-4:] + iv, plaintext, associated)
        iv = self._random(self._iv_size)
        packet = associated + iv + (self._cbc(iv).encryptor().update(plaintext) if iv else plaintext)
        return packet + self._icv(packet)

    def open(self, packet: bytes, start: int) -> bytes:
        """`start` is the length of the associated data."""
        iv, rest = packet[start : start + self._iv_size], packet[start + self._iv_size :]
        ciphertext = rest[: -self._icv_size]
        if ciphertext and self._gcm is not None:
            with suppress(InvalidTag):
                return self._gcm.decrypt(self._key[-4:] + iv, rest, packet[:start])
        elif (
            ciphertext
            and not len(ciphertext) % self.block
            and (
                self._integrity_key is None
                or hmac.compare_digest(rest[-self._icv_size :], self._icv(packet[: -self._icv_size]))
            )
        ):
            return bytes(self._cbc(iv).decryptor().update(ciphertext)) if iv else ciphertext
        raise ProtocolError("the packet fails its integrity check", Reason.MAC_INVALID)

    def _cbc(self, iv: bytes) -> Any:
        return Cipher(TripleDES(self._key) if self._cipher == TRIPLE_DES else algorithms.AES(self._key), modes.CBC(iv))

    def _icv(self, data: bytes) -> bytes:
        return _keyed(self._integrity, self._integrity_key or b"", data)[: self._icv_size]

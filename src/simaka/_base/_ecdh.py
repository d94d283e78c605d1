"""Elliptic-curve Diffie-Hellman, with keys as bytes."""

from enum import IntEnum
from typing import Any

from simaka._base._checks import octets
from simaka._base._errors import ProtocolError, UsageError
from simaka._base._hooks import Random
from simaka._base._reason import Reason

_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


class Group(IntEnum):
    """An elliptic curve for forward secrecy. Its value is that of AT_KDF_FS (RFC 9678 6.3)."""

    X25519 = 1
    P256 = 2


PUBLIC_SIZES = {Group.X25519: 32, Group.P256: 33}


class KeyPair:
    """A private key with its public key, which is 32 bytes for X25519 and a compressed point for P-256."""

    __slots__ = ("_key", "group", "private", "public")

    def __init__(self, group: Group, private: bytes) -> None:
        from cryptography.hazmat.primitives.asymmetric import ec, x25519

        self.group = group
        self.private = private = octets("a private key", private, 32)
        self._key: Any
        if group == Group.X25519:
            self._key = x25519.X25519PrivateKey.from_private_bytes(private)
            self.public: bytes = self._key.public_key().public_bytes_raw()
            return
        if not 0 < int.from_bytes(private) < _P256_ORDER:
            raise UsageError("the private key is outside the range of P-256")
        self._key = ec.derive_private_key(int.from_bytes(private), ec.SECP256R1())
        point = self._key.public_key().public_numbers()
        self.public = bytes((2 | point.y & 1,)) + point.x.to_bytes(32)

    @classmethod
    def generate(cls, group: Group, random: Random) -> "KeyPair":
        private = random(32)
        if group == Group.P256 and not 0 < int.from_bytes(private) < _P256_ORDER:  # Once in 2 ** 32
            private = (int.from_bytes(random(48)) % (_P256_ORDER - 1) + 1).to_bytes(32)
        return cls(group, private)

    @property
    def coordinates(self) -> bytes:
        """The x and y of a P-256 public key, one after the other."""
        point = self._key.public_key().public_numbers()
        return bytes(point.x.to_bytes(32) + point.y.to_bytes(32))

    def exchange(self, public: bytes) -> bytes:
        """Return the shared secret. Raise `ProtocolError` for a point that is off the curve or gives zero."""
        from cryptography.hazmat.primitives.asymmetric import ec, x25519

        try:
            if self.group == Group.X25519:
                return bytes(self._key.exchange(x25519.X25519PublicKey.from_public_bytes(public)))
            return bytes(
                self._key.exchange(ec.ECDH(), ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), public))
            )
        except ValueError:
            raise ProtocolError(f"the {self.group.name} public key is invalid", Reason.PUBLIC_KEY_INVALID) from None

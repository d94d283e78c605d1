"""The Diffie-Hellman groups of IKEv2: MODP (RFC 7296 B, RFC 3526), ECP (RFC 5903) and X25519 (RFC 8031)."""

from contextlib import suppress
from functools import cache

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from simaka._base import Group, KeyPair, ProtocolError, Random, Reason

_X25519 = 31
_CURVES = {19: ec.SECP256R1(), 20: ec.SECP384R1(), 21: ec.SECP521R1()}
_MODP = {
    2: (1024, 129093),
    5: (1536, 741804),
    14: (2048, 124476),
    15: (3072, 1690314),
    16: (4096, 240904),
    17: (6144, 929484),
    18: (8192, 4743158),
}
"""The size of each prime, and the number that the RFCs add to the digits of pi in it."""


@cache
def prime(group: int) -> int:
    bits, offset = _MODP[group]
    scale = 1 << bits - 130 + 64

    def arctan_of_inverse(x: int) -> int:
        total, term, n = 0, scale // x, 1
        while term:
            total, term, n = total + (term // n if n % 4 == 1 else -(term // n)), term // (x * x), n + 2
        return total

    pi = 16 * arctan_of_inverse(5) - 4 * arctan_of_inverse(239) >> 64  # Machin's formula
    return (1 << bits) - (1 << bits - 64) - 1 + (pi + offset << 64)


class KeyExchange:
    def __init__(self, group: int, random: Random) -> None:
        self.group = group
        if group == _X25519:
            self._pair = KeyPair.generate(Group.X25519, random)
            self.public = self._pair.public
        elif curve := _CURVES.get(group):
            self._key = ec.derive_private_key(1 + int.from_bytes(random(80)) % (curve.group_order - 1), curve)
            self.public = self._key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)[1:]
        else:
            self._exponent = int.from_bytes(random(48 if group <= 15 else 80))
            self.public = pow(2, self._exponent, prime(group)).to_bytes(_MODP[group][0] // 8)

    def secret(self, payload: bytes) -> bytes:
        """Return the shared secret, given the body of the other side's KE payload."""
        public, group = payload[4:], self.group
        if int.from_bytes(payload[:2]) == group and len(public) == len(self.public):
            if group == _X25519:
                return self._pair.exchange(public)
            if group in _CURVES:
                with suppress(ValueError):  # The point is not on the curve.
                    return self._key.exchange(
                        ec.ECDH(), ec.EllipticCurvePublicKey.from_encoded_point(_CURVES[group], b"\4" + public)
                    )
            elif 1 < int.from_bytes(public) < prime(group) - 1:  # RFC 6989 2.1
                return pow(int.from_bytes(public), self._exponent, prime(group)).to_bytes(len(public))
        raise ProtocolError(f"the gateway's KE payload is not a public key of group {group}", Reason.PUBLIC_KEY_INVALID)

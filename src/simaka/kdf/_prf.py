"""The two constructions over HMAC-SHA-256."""

from functools import partial
from hashlib import sha256

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from simaka._base import UsageError, hmac_once, integer, octets

MAX_PRF_OUTPUT = 255 * 32
expander = partial(HKDFExpand, SHA256())
"""Takes the length and the data of PRF'. The result's `derive` takes the key."""


def prf_prime(key: bytes, data: bytes, length: int) -> bytes:
    """PRF' of RFC 9048 3.4.1, which is also the PRF+ of RFC 5295 3.1.2 and HKDF-Expand. At most 8160 bytes."""
    integer("length", length, 0, MAX_PRF_OUTPUT)
    key = octets("the key", key)
    return expander(length, octets("the data", data)).derive(key) if length else b""


def kdf_3gpp(key: bytes, fc: int, *parameters: bytes) -> bytes:
    """The generic KDF of TS 33.220 B.2. `fc` is one octet, or two of which the first is FF."""
    if not (0 <= fc < 0xFF or 0xFF00 <= fc <= 0xFFFF):
        raise UsageError("FC must be one octet other than FF, or FF and one more octet")
    data = fc.to_bytes(1 if fc < 0xFF else 2)
    for parameter in parameters:
        if len(parameter) > 0xFFFF:
            raise UsageError("a KDF parameter is at most 65535 bytes long")
        data += parameter + len(parameter).to_bytes(2)
    return hmac_once(key if type(key) is bytes else octets("the key", key), data, sha256)

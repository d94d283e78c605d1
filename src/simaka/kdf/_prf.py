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
    """Compute PRF' of RFC 9048 3.4.1, which is also the PRF+ of RFC 5295 3.1.2 and HKDF-Expand with SHA-256.

    Args:
        key: The key.
        data: The label and whatever else the output is bound to.
        length: How many bytes to generate, at most 8,160.

    Returns:
        The bytes.

    Raises:
        UsageError: The length is out of range.
    """
    integer("length", length, 0, MAX_PRF_OUTPUT)
    key = octets("the key", key)
    return expander(length, octets("the data", data)).derive(key) if length else b""


def kdf_3gpp(key: bytes, fc: int, *parameters: bytes) -> bytes:
    """Compute the generic key derivation function of TS 33.220 B.2.

    Args:
        key: The input key.
        fc: The code that tells one use from another: one octet, or two of which the first is FF.
        parameters: P0, P1 and so on. Their lengths are added here.

    Returns:
        The derived key, 32 bytes.

    Raises:
        UsageError: FC is invalid, or a parameter exceeds 65,535 bytes.
    """
    if not (0 <= fc < 0xFF or 0xFF00 <= fc <= 0xFFFF):
        raise UsageError("FC must be one octet other than FF, or FF and one more octet")
    data = fc.to_bytes(1 if fc < 0xFF else 2)
    for parameter in parameters:
        if len(parameter) > 0xFFFF:
            raise UsageError("a KDF parameter is at most 65535 bytes long")
        data += parameter + len(parameter).to_bytes(2)
    return hmac_once(key if type(key) is bytes else octets("the key", key), data, sha256)

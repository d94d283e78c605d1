"""The primitives that several layers use, in their cheapest form."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

if TYPE_CHECKING:
    from hashlib import _Hash

_INNER_PAD = bytes(byte ^ 0x36 for byte in range(256))
_OUTER_PAD = bytes(byte ^ 0x5C for byte in range(256))
_BLOCK = 64


class Hmac:
    """HMAC (RFC 2104) under one key, for MD5, SHA-1 or SHA-256.

    The key is hashed once, so a key that is used again costs about half of `hmac.digest`.
    """

    __slots__ = ("_inner", "_outer")

    def __init__(self, key: bytes, new_hash: "Callable[[bytes], _Hash]") -> None:
        self._inner, self._outer = map(new_hash, hmac_pads(key, new_hash))

    def __call__(self, data: bytes) -> bytes:
        inner, outer = self._inner.copy(), self._outer.copy()
        inner.update(data)
        outer.update(inner.digest())
        return outer.digest()


def hmac_pads(key: bytes, new_hash: "Callable[[bytes], _Hash]") -> tuple[bytes, bytes]:
    """Return what HMAC puts in front of the data in its inner hash, and in its outer one."""
    block = (new_hash(key).digest() if len(key) > _BLOCK else key).ljust(_BLOCK, b"\0")
    return block.translate(_INNER_PAD), block.translate(_OUTER_PAD)


def hmac_once(key: bytes, data: bytes, new_hash: "Callable[[bytes], _Hash]") -> bytes:
    """Return the same as `Hmac`, for a key that is not kept. It is a quarter faster than `hmac.digest`."""
    block = (new_hash(key).digest() if len(key) > _BLOCK else key).ljust(_BLOCK, b"\0")
    return new_hash(block.translate(_OUTER_PAD) + new_hash(block.translate(_INNER_PAD) + data).digest()).digest()


def aes_ecb(key: bytes) -> Cipher[modes.ECB]:
    return Cipher(algorithms.AES(key), modes.ECB())


def aes_cbc(key: bytes, iv: bytes) -> Cipher[modes.CBC]:
    return Cipher(algorithms.AES(key), modes.CBC(iv))


def aes_ctr(key: bytes, counter: bytes) -> Cipher[modes.CTR]:
    return Cipher(algorithms.AES(key), modes.CTR(counter))


def xor(left: bytes, right: bytes) -> bytes:
    """The XOR of two strings of one length."""
    return (int.from_bytes(left) ^ int.from_bytes(right)).to_bytes(len(left))

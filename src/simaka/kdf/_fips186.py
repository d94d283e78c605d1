"""The generator of FIPS 186-2 change notice 1, as EAP-SIM and EAP-AKA use it (RFC 4186 Appendix B).

Its function G is one round of SHA-1's compression, without padding, which `hashlib` does not offer. The
reference below is plain Python. Where the OpenSSL behind `hashlib` exports `SHA1_Transform`, and that
reproduces a published answer, it is used instead.
"""

import struct
from collections.abc import Callable
from functools import cache

from simaka._base import integer, octets

Compress = Callable[[bytes], bytes]
"""G: from XVAL to w, both of 20 bytes."""

_INITIAL = (0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0)
_WORD = 0xFFFFFFFF
_MASK = (1 << 160) - 1
_PADDING = bytes(44)
_BIG_ENDIAN = struct.Struct(">5I")

# NIST's example for the generator: XKEY, and the first w.
_KNOWN_XKEY = bytes.fromhex("bd029bbe7f51960bcf9edb2b61f06f0feb5a38b6")
_KNOWN_W = bytes.fromhex("2070b3223dba372fde1c0ffc7b2e3b498b260614")


def fips186_prf(xkey: bytes, length: int) -> bytes:
    """Run the generator from which EAP-SIM and EAP-AKA take their keys (RFC 4186 Appendix B).

    Args:
        xkey: The seed, 20 bytes.
        length: How many bytes to generate, at most 65,535.

    Returns:
        The bytes.

    Raises:
        UsageError: The seed has the wrong length, or `length` is out of range.
    """
    return generate(fastest_g(), octets("XKEY", xkey, 20), integer("length", length, 0, 0xFFFF))


def generate(g: Compress, xkey: bytes, length: int) -> bytes:
    state, output = int.from_bytes(xkey), b""
    for _ in range(0, length, 20):
        w = g(state.to_bytes(20))
        state = (1 + state + int.from_bytes(w)) & _MASK
        output += w
    return output[:length]


def reference_g(xval: bytes) -> bytes:
    words = [*_BIG_ENDIAN.unpack(xval), *[0] * 11]
    for t in range(16, 80):
        mixed = words[t - 3] ^ words[t - 8] ^ words[t - 14] ^ words[t - 16]
        words.append((mixed << 1 | mixed >> 31) & _WORD)
    a, b, c, d, e = _INITIAL
    for t, word in enumerate(words):
        if t < 20:
            f = (b & c | ~b & d) + 0x5A827999
        elif t < 40:
            f = (b ^ c ^ d) + 0x6ED9EBA1
        elif t < 60:
            f = (b & c | b & d | c & d) + 0x8F1BBCDC
        else:
            f = (b ^ c ^ d) + 0xCA62C1D6
        a, b, c, d, e = ((a << 5 | a >> 27) + f + e + word) & _WORD, a, (b << 30 | b >> 2) & _WORD, c, d
    sums = [(start + end) & _WORD for start, end in zip(_INITIAL, (a, b, c, d, e), strict=True)]
    return _BIG_ENDIAN.pack(*sums)


def openssl_g() -> Compress | None:
    try:
        import _hashlib
        import ctypes

        # Symbols are looked up in the module's dependencies too, so this finds the OpenSSL already loaded.
        transform = ctypes.PyDLL(getattr(_hashlib, "__file__", None)).SHA1_Transform
    except (ImportError, OSError, AttributeError, TypeError):
        return None
    transform.restype = None
    native = struct.Struct("=5I")
    initial = native.pack(*_INITIAL).ljust(128, b"\0")  # SHA_CTX opens with its five words, and is 96 bytes.
    new_context = (ctypes.c_char * len(initial)).from_buffer_copy

    def g(xval: bytes) -> bytes:
        context = new_context(initial)
        transform(context, xval + _PADDING)
        return _BIG_ENDIAN.pack(*native.unpack_from(context))

    return g


@cache
def fastest_g() -> Compress:
    g = openssl_g()
    return g if g is not None and g(_KNOWN_XKEY) == _KNOWN_W else reference_g

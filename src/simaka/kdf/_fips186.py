"""The generator of FIPS 186-2 change notice 1, as EAP-SIM and EAP-AKA use it (RFC 4186 Appendix B).

Its function G is one round of SHA-1's compression, without padding, which `hashlib` does not offer. The
reference below is plain Python. Where the OpenSSL behind `hashlib` exports `SHA1_Transform`, and that
reproduces a published answer, it is used instead.
"""

import struct
from collections.abc import Callable
from functools import cache

from simaka._base import integer, octets

Compress = Callable[[int], int]
"""G: from XVAL to w, both of 160 bits."""

_INITIAL = (0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0)
_WORD = 0xFFFFFFFF
_MASK = (1 << 160) - 1
_PADDING = bytes(44)
_BIG_ENDIAN = struct.Struct(">5I")

# NIST's example for the generator: XKEY, and the first w.
_KNOWN_XKEY = 0xBD029BBE7F51960BCF9EDB2B61F06F0FEB5A38B6
_KNOWN_W = 0x2070B3223DBA372FDE1C0FFC7B2E3B498B260614


def fips186_prf(xkey: bytes, length: int) -> bytes:
    """The first `length` bytes (at most 65535) generated from the 20-byte seed `xkey`."""
    return generate(fastest_g(), octets("XKEY", xkey, 20), integer("length", length, 0, 0xFFFF))


def generate(g: Compress, xkey: bytes, length: int) -> bytes:
    state = int.from_bytes(xkey)
    output = b""
    while len(output) < length:
        w = g(state)
        state = (1 + state + w) & _MASK
        output += w.to_bytes(20)
    return output[:length]


def reference_g(xval: int) -> int:
    words = [*_BIG_ENDIAN.unpack(xval.to_bytes(20)), *[0] * 11]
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
    return int.from_bytes(_BIG_ENDIAN.pack(*sums))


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

    def g(xval: int) -> int:
        context = new_context(initial)
        transform(context, xval.to_bytes(20) + _PADDING)
        return int.from_bytes(_BIG_ENDIAN.pack(*native.unpack_from(context)))

    return g


@cache
def fastest_g() -> Compress:
    g = openssl_g()
    return g if g is not None and g(_KNOWN_XKEY) == _KNOWN_W else reference_g

"""AES-XCBC as a MAC (RFC 3566) and as a PRF (RFC 4434)."""

from simaka._base import aes_cbc, aes_ecb, xor


def xcbc_mac(key: bytes, message: bytes) -> bytes:
    derived = aes_ecb(key).encryptor().update(b"\1" * 16 + b"\2" * 16 + b"\3" * 16)
    whole = bool(message) and len(message) % 16 == 0
    padded = message if whole else message + b"\x80" + bytes(15 - len(message) % 16)
    last = xor(padded[-16:], derived[16:32] if whole else derived[32:])
    return aes_cbc(derived[:16], bytes(16)).encryptor().update(padded[:-16] + last)[-16:]


def xcbc_prf(key: bytes, message: bytes) -> bytes:
    return xcbc_mac(key.ljust(16, b"\0") if len(key) <= 16 else xcbc_mac(bytes(16), key), message)

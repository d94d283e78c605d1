"""Root keys from the EMSK, and their names (RFC 5295)."""

from simaka._base import UsageError, integer
from simaka.kdf._prf import MAX_PRF_OUTPUT, prf_prime

_NAME_LENGTH = 8


def root_key(parent: bytes, label: str, data: bytes = b"", length: int = 64) -> bytes:
    """A usage-specific root key: a USRK if `parent` is the EMSK (3.1), a DSUSRK if it is a DSRK (4)."""
    return _derive(parent, label, data, integer("a root key's length", length, 64, MAX_PRF_OUTPUT))


def domain_root_key(emsk: bytes, domain: str, length: int = 64) -> bytes:
    """The DSRK of a key management domain (4)."""
    if not domain.isascii():
        raise UsageError("a key management domain must be ASCII")
    return root_key(emsk, "dsrk@ietf.org", domain.encode(), length)


def root_key_name(parent_name: bytes, label: str, data: bytes = b"") -> bytes:
    """USRKName if `parent_name` is the Session-Id (3.2), DSUSRKName if it is the EMSKname (4)."""
    return _derive(parent_name, label, data, _NAME_LENGTH)


def emsk_name(session_id: bytes) -> bytes:
    """EMSKname (3.2)."""
    return root_key_name(session_id, "EMSK")


def _derive(key: bytes, label: str, data: bytes, length: int) -> bytes:
    if not (0 < len(label) <= 255 and label.isascii() and label.isprintable()):
        raise UsageError("a key label must be 1 to 255 printable ASCII characters")
    return prf_prime(key, label.encode() + b"\0" + data + length.to_bytes(2), length)

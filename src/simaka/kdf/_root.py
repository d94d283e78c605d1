"""Root keys from the EMSK, and their names (RFC 5295)."""

from simaka._base import UsageError, integer
from simaka.kdf._prf import MAX_PRF_OUTPUT, prf_prime

_NAME_LENGTH = 8


def root_key(parent: bytes, label: str, data: bytes = b"", length: int = 64) -> bytes:
    """Derive a root key for one use (RFC 5295 3.1 and 4).

    Args:
        parent: The EMSK, or a domain's root key.
        label: The name of the use, in 1 to 255 printable ASCII characters.
        data: The optional data that this use defines.
        length: The length of the key, from 64 to 8,160 bytes.

    Returns:
        A USRK if the parent is the EMSK, and a DSUSRK if it is a domain's root key.

    Raises:
        UsageError: The label or the length is invalid.
    """
    return _derive(parent, label, data, integer("a root key's length", length, 64, MAX_PRF_OUTPUT))


def domain_root_key(emsk: bytes, domain: str, length: int = 64) -> bytes:
    """Derive the root key of a key management domain (RFC 5295 4).

    Args:
        emsk: The EMSK.
        domain: The domain's name.
        length: The length of the key, from 64 to 8,160 bytes.

    Returns:
        The DSRK.

    Raises:
        UsageError: The name is not ASCII, or the length is out of range.
    """
    if not domain.isascii():
        raise UsageError("a key management domain must be ASCII")
    return root_key(emsk, "dsrk@ietf.org", domain.encode(), length)


def root_key_name(parent_name: bytes, label: str, data: bytes = b"") -> bytes:
    """Derive the name of a key that `root_key` makes (RFC 5295 3.2 and 4).

    Args:
        parent_name: The run's Session-Id to name a USRK, or the EMSKname to name a DSUSRK.
        label: The label of that key.
        data: The optional data of that key.

    Returns:
        The name, 8 bytes.

    Raises:
        UsageError: The label is not 1 to 255 printable ASCII characters.
    """
    return _derive(parent_name, label, data, _NAME_LENGTH)


def emsk_name(session_id: bytes) -> bytes:
    """Derive the name of a run's EMSK (RFC 5295 3.2).

    Args:
        session_id: The run's Session-Id.

    Returns:
        EMSKname, 8 bytes.
    """
    return root_key_name(session_id, "EMSK")


def _derive(key: bytes, label: str, data: bytes, length: int) -> bytes:
    if not (0 < len(label) <= 255 and label.isascii() and label.isprintable()):
        raise UsageError("a key label must be 1 to 255 printable ASCII characters")
    return prf_prime(key, label.encode() + b"\0" + data + length.to_bytes(2), length)

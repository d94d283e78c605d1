"""Keys at rest. Each secret is encrypted with AES-SIV (RFC 5297), and bound to its table, column and row."""

import hmac
import os
import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from simaka._base import SimakaError, UsageError, read_lines

SECRETS = {
    "simaka_subscribers": (("imsi",), ("k", "opc", "gsm_k")),
    "simaka_contexts": (("imsi", "username"), ("k_encr", "k_aut", "k_re")),
    "simaka_pseudonym_keys": (("generation",), ("key",)),
    "simaka_mobility": (("id",), ("mip_rk",)),
}
"""For each table with secrets, the columns that name a row and the columns that are sealed."""

_KEY_LINE = re.compile(r"(?:simaka-key-1:)?([0-9a-fA-F]{64})")
_VERSION = b"\1"
"""It is sealed in front of each value. AES-SIV could not seal an empty one otherwise."""


class Seal:
    """Seals and opens rows. Without a key, it leaves them as they are."""

    def __init__(self, key: bytes | None = None) -> None:
        self.key_id = key and hmac.digest(key, b"simaka store: name of the key", "sha256")[:16]
        """What the database keeps in order to tell a wrong key."""
        self._cipher = AESSIV(hmac.digest(key, b"simaka store: AES-SIV", "sha512")) if key else None

    def sealed(self, table: str, columns: Sequence[str], row: Sequence[Any]) -> Sequence[Any]:
        cipher = self._cipher
        return (
            row
            if cipher is None
            else _changed(table, columns, row, lambda value, place: cipher.encrypt(_VERSION + value, place))
        )

    def opened(self, table: str, columns: Sequence[str], row: Sequence[Any]) -> Sequence[Any]:
        cipher = self._cipher
        try:
            return (
                row
                if cipher is None
                else _changed(table, columns, row, lambda value, place: _unwrapped(cipher.decrypt(value, place)))
            )
        except (InvalidTag, ValueError):
            raise SimakaError(f"a secret in {table} has been altered, or moved from another row") from None


def _unwrapped(opened: bytes) -> bytes:
    if not opened.startswith(_VERSION):
        raise SimakaError("a secret is sealed in the format of a newer release: upgrade simaka")
    return opened.removeprefix(_VERSION)


def _changed(
    table: str, columns: Sequence[str], row: Sequence[Any], change: Callable[[bytes, list[bytes]], bytes]
) -> Sequence[Any]:
    naming, secret = SECRETS.get(table, ((), ()))
    values = dict(zip(columns, row, strict=True))
    names = [str(values[column]).encode() for column in naming]
    for column in secret:
        if values[column] is not None:
            values[column] = change(values[column], [table.encode(), column.encode(), *names])
    return tuple(values.values())


def read_seal(path: Path | None) -> Seal:
    if path is None:
        return Seal()
    try:
        with path.open("rb") as file:
            lines = [line.strip() for line in islice(read_lines(file), 100) if line.strip()]
    except OSError as error:
        raise UsageError(f"cannot read the key file {path}: {error.strerror}") from None
    except UsageError:
        lines = []
    if lines and re.match(r"simaka-key-(?!1:)[0-9]+:", lines[0]):
        raise UsageError(f"the key file {path} has the format of a newer release: upgrade simaka")
    if len(lines) != 1 or not (match := _KEY_LINE.fullmatch(lines[0])):
        raise UsageError(f"{path} is no key file: it must have one line of 64 hex digits, or one that simaka wrote")
    return Seal(bytes.fromhex(match[1]))


def make_key_file(path: Path) -> None:
    """Write a new key that only its owner can read. It is on disk before anything is sealed with it."""
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(f"simaka-key-1:{os.urandom(32).hex()}\n")
            file.flush()
            os.fsync(file.fileno())
        sync_folder(path.parent)
    except OSError as error:
        raise UsageError(f"cannot create the key file {path}: {error.strerror}") from None


def sync_folder(path: Path) -> None:
    """Make a new name in this folder survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

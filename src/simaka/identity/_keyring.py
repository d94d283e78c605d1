"""Pseudonyms and re-authentication identities as encrypted IMSIs (TS 33.234 6.4).

A username is 138 bits in base64, which makes 23 characters:

    tag (6 bits) | key indicator (4 bits) | AES(compressed IMSI | 8 random bytes)
"""

import os
import re
from binascii import a2b_base64, b2a_base64
from collections.abc import Iterable, Mapping
from typing import Protocol

from simaka._base import Method, Random, UsageError, aes_ecb, checked_imsi, integer, is_imsi, octets
from simaka.identity._nai import MEANINGS, TAGS, Claim, IdentityKind

_INDICATORS = 16
_AFTER_TAG = re.compile(r"[A-Za-z0-9+/]{22}")


class IdentityIssuer(Protocol):
    """Makes and reads a server's temporary usernames. `KeyRing` is the standard's way to do it."""

    def issue(self, imsi: str, kind: IdentityKind, method: Method) -> str:
        """A new username, without a realm, that cannot be linked to any other."""

    def resolve(self, username: str) -> Claim | None:
        """What a username stands for, or None if it does not look like a temporary one."""


class KeyRing:
    """One active key and up to 15 suspended ones. Servers that share the keys resolve each other's usernames.

    `keys` maps key indicators (0 to 15) to 16-byte keys, and `active` picks one of them. With neither, the ring
    starts with a random key. If `home_networks` lists MCC-and-MNC prefixes, other IMSIs fail the sanity check.
    """

    __slots__ = ("_active", "_decrypt", "_encrypt", "_home_networks", "_keys", "_random")

    def __init__(
        self,
        keys: Mapping[int, bytes] | None = None,
        *,
        active: int | None = None,
        home_networks: Iterable[str] = (),
        random: Random = os.urandom,
    ) -> None:
        self._random = random
        self._home_networks = tuple(home_networks)
        if not all(re.fullmatch(r"[0-9]{5,6}", network) for network in self._home_networks):
            raise UsageError("each home network must be an MCC and an MNC: five or six digits")
        keys = {0: random(16)} if keys is None else keys
        if active is None and len(keys) == 1:
            (active,) = keys
        if active is None or active not in keys:
            raise UsageError("active must be the indicator of one of the keys")
        self._install(keys, active)

    @property
    def active(self) -> int:
        """The indicator of the key that makes new usernames."""
        return self._active

    @property
    def keys(self) -> dict[int, bytes]:
        """A copy of the secret keys, to store or to give to the other servers."""
        return dict(self._keys)

    def rotate(self, key: bytes | None = None, *, keep: int = _INDICATORS - 1) -> None:
        """Activate `key`, or a random one, and keep the `keep` newest of the others as suspended (6.4.2)."""
        integer("keep", keep, 1, _INDICATORS - 1)
        newest = [(self._active - age) % _INDICATORS for age in range(_INDICATORS - 1)]
        kept = [indicator for indicator in newest if indicator in self._keys][:keep]
        active = (self._active + 1) % _INDICATORS
        keys = {indicator: self._keys[indicator] for indicator in kept}
        self._install(keys | {active: self._random(16) if key is None else key}, active)

    def issue(self, imsi: str, kind: IdentityKind, method: Method) -> str:
        if kind is IdentityKind.PERMANENT:
            raise UsageError("a key ring issues only pseudonyms and re-authentication identities")
        imsi = imsi if type(imsi) is str and is_imsi(imsi) else checked_imsi(imsi)
        encrypted = self._encrypt(bytes.fromhex(imsi.rjust(16, "f")) + self._random(8))
        # Twelve zero bits in front fill base64's groups, and come out as two characters that are dropped.
        return TAGS[kind, method] + b2a_base64(self._active.to_bytes(2) + encrypted)[2:24].decode()

    def resolve(self, username: str) -> Claim | None:
        meaning = MEANINGS.get(username[:1])
        if meaning is None or meaning[0] is IdentityKind.PERMANENT:
            return None
        return Claim(*meaning, self._imsi_in(username[1:]))

    def _imsi_in(self, encoded: str) -> str | None:
        if not _AFTER_TAG.fullmatch(encoded):
            return None
        decoded = a2b_base64("AA" + encoded)
        decrypt = self._decrypt.get(decoded[1])
        if decrypt is None:
            return None
        imsi = decrypt(decoded[2:])[:8].hex().lstrip("f")
        at_home = not self._home_networks or imsi.startswith(self._home_networks)
        return imsi if is_imsi(imsi) and at_home else None  # The sanity check of 6.4.1

    def _install(self, keys: Mapping[int, bytes], active: int) -> None:
        self._keys = {
            integer("a key indicator", indicator, 0, _INDICATORS - 1): octets("Kpseu", key, 16)
            for indicator, key in keys.items()
        }
        self._active = active
        self._encrypt = aes_ecb(self._keys[active]).encryptor().update
        self._decrypt = {indicator: aes_ecb(key).decryptor().update for indicator, key in self._keys.items()}

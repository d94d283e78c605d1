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
        """Make a new username that an observer cannot link to any other.

        Args:
            imsi: The subscriber.
            kind: A pseudonym or a re-authentication identity.
            method: The method that it is meant for.

        Returns:
            The username, without a realm.
        """

    def resolve(self, username: str) -> Claim | None:
        """Find out what a username stands for.

        Args:
            username: The username that a peer sent, without its realm. It may be any text.

        Returns:
            None if it does not look like a temporary username. Otherwise a claim, whose `imsi` is None if the username
            cannot be resolved.
        """


class KeyRing:
    """An `IdentityIssuer` whose usernames are encrypted IMSIs (TS 33.234 6.4).

    One active key makes new usernames, and up to 15 suspended keys still resolve old ones. Servers that share the keys
    resolve each other's usernames.

    Args:
        keys: Maps key indicators (0 to 15) to keys of 16 bytes. The default is one random key.
        active: The indicator of the active key. It may be left out if there is only one key.
        home_networks: MCC-and-MNC prefixes. If any are given, a username that decrypts to another network's IMSI is not
            resolved.
        random: Returns the given number of unpredictable bytes.

    Raises:
        UsageError: A key, an indicator or a network is invalid, or `active` names none of the keys.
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
        """Activate a new key, and suspend the one that was active (TS 33.234 6.4.2).

        Args:
            key: The new key, 16 bytes. The default is a random one.
            keep: How many of the newest other keys to keep, from 1 to 15.

        Raises:
            UsageError: The key has the wrong length, or `keep` is out of range.
        """
        integer("keep", keep, 1, _INDICATORS - 1)
        newest = [(self._active - age) % _INDICATORS for age in range(_INDICATORS - 1)]
        kept = [indicator for indicator in newest if indicator in self._keys][:keep]
        active = (self._active + 1) % _INDICATORS
        keys = {indicator: self._keys[indicator] for indicator in kept}
        self._install(keys | {active: self._random(16) if key is None else key}, active)

    def issue(self, imsi: str, kind: IdentityKind, method: Method) -> str:
        """Make a new username under the active key.

        Args:
            imsi: The subscriber.
            kind: A pseudonym or a re-authentication identity.
            method: The method that it is meant for.

        Returns:
            A username of 23 characters, without a realm.

        Raises:
            UsageError: The IMSI is invalid, or the kind is `PERMANENT`.
        """
        if kind is IdentityKind.PERMANENT:
            raise UsageError("a key ring issues only pseudonyms and re-authentication identities")
        imsi = imsi if type(imsi) is str and is_imsi(imsi) else checked_imsi(imsi)
        encrypted = self._encrypt(bytes.fromhex(imsi.rjust(16, "f")) + self._random(8))
        # Twelve zero bits in front fill base64's groups, and come out as two characters that are dropped.
        return TAGS[kind, method] + b2a_base64(self._active.to_bytes(2) + encrypted)[2:24].decode()

    def resolve(self, username: str) -> Claim | None:
        """Decrypt a username.

        Args:
            username: The username that a peer sent, without its realm.

        Returns:
            None if its first character is not that of a temporary username. Otherwise a claim, whose `imsi` is None if
            the key is gone or the result is not an IMSI of a home network.
        """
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

"""The envelope of a saved conversation, and the ticket that lets it succeed only once.

Version 1 is `1.` followed by unpadded URL-safe base64 of:

    key check (4 bytes) | salt (16 bytes) | AES-256-GCM of the packed values

The cipher's key is derived from the state key and the salt, so each one is used once and the nonce can be zero.
"""

import re
import struct
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Awaitable, Callable, Iterable
from hashlib import sha256
from typing import Any

from attrs import frozen
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from simaka._base import Clock, ExpiringTable, Hmac, ProtocolError, Random, Reason, UsageError, octets

MAX_SAVED = 4000
"""A browser keeps cookies of 4,096 bytes, with their name."""
MAX_KEYS = 16
MAX_SPENT = 1_000_000

Spend = Callable[[str, float], bool]
AsyncSpend = Callable[[str, float], Awaitable[bool] | bool]

_VERSION = b"1"
_FORM = re.compile(rb"([0-9]{1,4})\.([A-Za-z0-9_-]{48,})")
_NONCE = bytes(12)
_NUMBER = struct.Struct(">d")


@frozen
class Ticket:
    """What all the saved states of one run share. The run asks it as a query before it succeeds."""

    name: str
    expires: float
    spend: AsyncSpend

    def __call__(self, backend: object) -> object:
        return self.spend(self.name, self.expires)


class Sealer:
    """Encrypts saved states under the first of the keys, and decrypts them under any."""

    def __init__(
        self, keys: bytes | Iterable[bytes], lifetime: float, spend: AsyncSpend | None, clock: Clock, random: Random
    ) -> None:
        listed = [keys] if isinstance(keys, str | bytes | bytearray | memoryview) else list(keys)
        if not 0 < len(listed) <= MAX_KEYS:
            raise UsageError(f"state_key must be one key, or a list of 1 to {MAX_KEYS}")
        if not lifetime > 0:
            raise UsageError("state_lifetime must be more than 0 seconds")
        derivers = [Hmac(octets("state_key", key, 32), sha256) for key in listed]
        self._keys = {derive(b"simaka conversation: key check")[:4]: derive for derive in derivers}
        self._lifetime, self._clock, self._random = lifetime, clock, random
        self._spent: ExpiringTable[str, bool] = ExpiringTable(MAX_SPENT, lifetime)
        self._spend = self._spend_here if spend is None else spend

    def new_ticket(self) -> Ticket:
        return Ticket(self._random(16).hex(), self._clock() + self._lifetime, self._spend)

    def seal(self, ticket: Ticket, values: list[Any]) -> bytes:
        check, salt = next(iter(self._keys)), self._random(16)
        sealed = self._cipher(check, salt).encrypt(_NONCE, _pack([ticket.name, ticket.expires, values]), _VERSION)
        saved = _VERSION + b"." + urlsafe_b64encode(check + salt + sealed).rstrip(b"=")
        if len(saved) > MAX_SAVED:
            message = f"the peer's identities or attributes are so long that the state exceeds {MAX_SAVED} bytes"
            raise ProtocolError(message, Reason.STATE_INVALID)
        return saved

    def open(self, saved: bytes | str) -> tuple[Ticket, list[Any]]:
        text = saved.encode(errors="replace") if isinstance(saved, str) else octets("a saved state", saved)
        form = _FORM.fullmatch(text) if len(text) <= MAX_SAVED else None
        if form is None or len(form[2]) % 4 == 1:
            raise _invalid("is not one that `save` returned, or was cut short")
        if form[1] != _VERSION:
            raise _invalid(f"has format version {int(form[1])}, and this release reads version 1")
        data = urlsafe_b64decode(form[2] + b"==")
        if data[:4] not in self._keys:
            raise _invalid("was sealed under a state key that this server does not have")
        try:
            if urlsafe_b64encode(data).rstrip(b"=") != form[2]:  # The last character has spare bits.
                raise InvalidTag
            packed = self._cipher(data[:4], data[4:20]).decrypt(_NONCE, data[20:], _VERSION)
        except InvalidTag:
            raise _invalid("has been altered or cut short") from None
        (name, expires, values), _ = _unpack(packed, 0)
        if (late := self._clock() - expires) >= 0:
            raise ProtocolError(f"the saved state expired {late:.0f} s ago", Reason.STATE_EXPIRED)
        return Ticket(name, expires, self._spend), values

    def _cipher(self, check: bytes, salt: bytes) -> AESGCM:
        return AESGCM(self._keys[check](b"simaka conversation: cipher key" + salt))

    def _spend_here(self, name: str, expires: float) -> bool:
        now = self._clock()
        self._spent.expire(now)
        if self._spent.get(name, now):
            return False
        self._spent.put(name, True, now)
        return True


def _invalid(why: str) -> ProtocolError:
    return ProtocolError(f"the saved state {why}", Reason.STATE_INVALID)


def _pack(value: Any) -> bytes:
    """Encode a value as a letter for its type, and then its content. JSON would not fit a cookie."""
    if value is None or isinstance(value, bool):
        return {None: b"N", True: b"T", False: b"F"}[value]
    if isinstance(value, int) and 0 <= value <= 0xFFFF:
        return b"i" + value.to_bytes(2)
    if isinstance(value, int | float):
        return b"f" + _NUMBER.pack(value)
    if isinstance(value, list | tuple):
        return b"l" + len(value).to_bytes(1) + b"".join(map(_pack, value))
    letter, data = (b"s", value.encode()) if isinstance(value, str) else (b"b", value)
    return letter + min(len(data), 0xFFFF).to_bytes(2) + data  # Anything that long fails the limit in `seal`.


def _unpack(data: bytes, at: int) -> tuple[Any, int]:
    """Decode what `_pack` made, and return where it ends. The data has been authenticated."""
    letter, at = chr(data[at]), at + 1
    if letter in "NTF":
        return {"N": None, "T": True, "F": False}[letter], at
    if letter == "f":
        return _NUMBER.unpack_from(data, at)[0], at + 8
    if letter == "l":
        count, at, values = data[at], at + 1, []
        for _ in range(count):
            value, at = _unpack(data, at)
            values.append(value)
        return values, at
    number, at = int.from_bytes(data[at : at + 2]), at + 2
    if letter == "i":
        return number, at
    content = data[at : at + number]
    return content.decode() if letter == "s" else content, at + number

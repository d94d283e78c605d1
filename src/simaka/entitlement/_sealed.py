"""What a server hands to a device and must get back unaltered: the token, and the parameters in the cookie.

Version 1 is `1.` followed by unpadded URL-safe base64 of a 16-byte salt and AES-256-GCM of JSON. The cipher's key is
derived from the server's key and the salt, so each one is used once and the nonce can be zero.
"""

import json
import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from simaka._base import Hmac, Random

_FORM = re.compile(r"1\.([A-Za-z0-9_-]{44,4000})")
_LABEL = b"simaka entitlement 1: cipher key"
_NONCE = bytes(12)


class Seal:
    """Encrypts under the first key, and decrypts under any. A value opens only for the purpose it was sealed for."""

    def __init__(self, keys: Iterable[bytes], random: Random) -> None:
        self._derivers, self._random = [Hmac(key, sha256) for key in keys], random

    def close(self, purpose: str, value: list[Any]) -> str:
        salt, plain = self._random(16), json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode()
        sealed = AESGCM(self._derivers[0](_LABEL + salt)).encrypt(_NONCE, plain, purpose.encode())
        return "1." + urlsafe_b64encode(salt + sealed).decode().rstrip("=")

    def open(self, purpose: str, text: str) -> list[Any] | None:
        form = _FORM.fullmatch(text)
        if form is None or len(form[1]) % 4 == 1:
            return None
        data = urlsafe_b64decode(form[1] + "==")
        if urlsafe_b64encode(data).decode().rstrip("=") != form[1]:  # The last character has spare bits.
            return None
        for derive in self._derivers:
            with suppress(InvalidTag):
                return list(json.loads(AESGCM(derive(_LABEL + data[:16])).decrypt(_NONCE, data[16:], purpose.encode())))
        return None

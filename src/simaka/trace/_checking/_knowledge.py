"""What the decoder knows beside the packets: the keys that it was given, and the identities that it has followed."""

import re
from collections.abc import Callable

from attrs import define, field

from simaka._base import ExpiringTable, Method, is_imsi
from simaka.algorithms import GsmAlgorithm
from simaka.identity import IdentityIssuer, Nai
from simaka.identity._internal import Revealer
from simaka.kdf import KeySet
from simaka.trace._checking._key_log import KeyLog

MAX_UNUSED = 200_000
MAX_USED = 4096
"""An identity is meant for one use, but may be seen again on another link, or after a failure."""


@define
class Known:
    """What a temporary identity stands for."""

    imsi: str | None
    method: Method | None = None
    keys: KeySet | None = field(default=None, repr=False)
    """The keys of the full authentication, if this is a re-authentication identity."""
    forward_secret: bool = False


@define(repr=False)
class Knowledge:
    algorithm_for: Callable[[str | None, Method], GsmAlgorithm | None]
    ck_ik: tuple[bytes, bytes] | None
    has_keys: bool
    identities: IdentityIssuer | None
    revealer: Revealer
    imsi: str | None
    key_log: KeyLog
    _unused: ExpiringTable[str, Known] = field(factory=lambda: ExpiringTable(MAX_UNUSED, 1), init=False)
    _used: ExpiringTable[str, Known] = field(factory=lambda: ExpiringTable(MAX_USED, 1), init=False)

    def recall(self, identity: bytes) -> Known | None:
        nai = Nai.parse(identity)
        if known := self._unused.get(nai.username, 0) or self._used.get(nai.username, 0):
            self._unused.remove(nai.username)
            self._used.put(nai.username, known, 0)
            return known
        claim = nai.permanent or (self.identities and self.identities.resolve(nai.username))
        return Known(claim.imsi) if claim and claim.imsi else None

    def bare_imsi(self, identity: bytes) -> str | None:
        """Return the IMSI if the identity is one with no method digit before it.

        Few IMSIs have 14 digits. So 15 digits are taken for a whole IMSI, unless the realm or the keys say otherwise.
        """
        user, _, realm = identity.decode(errors="replace").partition("@")
        if not is_imsi(user) or user[0] not in "016":
            return user if is_imsi(user) and len(user) >= 14 else None
        if plmn := re.search(r"mnc(\d{3})\.mcc(\d{3})", realm.lower()):
            homes = plmn[2] + plmn[1], plmn[2] + plmn[1].removeprefix("0")
            if user[1:].startswith(homes) != user.startswith(homes):
                return user if user.startswith(homes) else None
        has_keys = [each == self.imsi or self.algorithm_for(each, Method.SIM) is not None for each in (user, user[1:])]
        return user if (has_keys[0] if has_keys[0] != has_keys[1] else len(user) == 15) else None

    def remember(self, identity: bytes, known: Known) -> None:
        self._unused.put(Nai.parse(identity.rstrip(b"\0")).username, known, 0)

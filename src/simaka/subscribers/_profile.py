"""What a subscriber may do, and the text forms of its lists."""

import re
from collections.abc import Iterable
from functools import lru_cache

from attrs import frozen

from simaka._base import BY_OPTION, OPTION_OF, STRONGEST_FIRST, Method, UsageError

ANY_APN = "*"
MAX_APNS = 64
MAX_LIMIT = 64
"""The most sessions that are kept for one subscriber, and so the highest limit on them."""
MAX_VLAN = 4094
MAX_TIMEOUT = (1 << 31) - 1

_APN = re.compile(r"[a-z0-9]([a-z0-9._-]{0,98}[a-z0-9])?")
_OPERATOR_PART = re.compile(
    r"(\.apn\.epc)?\.mnc[0-9]{3}\.mcc[0-9]{3}\.(gprs|(pub\.)?3gppnetwork\.org)$"
)  # TS 23.003 9.1


@frozen(kw_only=True, cache_hash=True)
class Profile:
    """What a subscriber may do.

    Attributes:
        barred: Whether the subscriber is refused.
        methods: The EAP methods that it may use.
        apns: The APNs that it may connect to. The first is the default, and `*` allows any.
        max_sessions: How many sessions of direct access it may have at once. 0 is no limit.
        max_tunnels: How many tunnels it may have to each APN. 0 is no limit.
        session_timeout: The seconds after which it must authenticate again.
        vlan: The VLAN that a RADIUS client is told to put it in. 0 leaves that to the client.
    """

    barred: bool = False
    methods: tuple[Method, ...] = STRONGEST_FIRST
    apns: tuple[str, ...] = (ANY_APN,)
    max_sessions: int = 0
    max_tunnels: int = 0
    session_timeout: int = 24 * 3600
    vlan: int = 0

    def apn_for(self, requested: str) -> str | None:
        """Choose the APN for a connection (TS 29.273 7.1.2.1.2).

        Args:
            requested: The APN's network identifier in lower case, or an empty text to ask for the default.

        Returns:
            The APN to use, or None if it is not subscribed. The default is empty if the profile has only `*`.
        """
        if not requested:
            return next((apn for apn in self.apns if apn != ANY_APN), "" if self.apns else None)
        return requested if requested in self.apns or ANY_APN in self.apns else None


@lru_cache(maxsize=256)
def parse_methods(text: str) -> tuple[Method, ...]:
    names = _words(text)
    if not names or not set(names) <= set(BY_OPTION):
        raise UsageError(f"the methods must be among {', '.join(BY_OPTION)}")
    return tuple(BY_OPTION[name] for name in names)


def methods_text(methods: Iterable[Method]) -> str:
    return " ".join(OPTION_OF[method] for method in methods)


@lru_cache(maxsize=1024)
def parse_apns(text: str) -> tuple[str, ...]:
    apns = tuple(map(bare_apn, _words(text)))
    if not 0 < len(apns) <= MAX_APNS or not all(apn == ANY_APN or _APN.fullmatch(apn) for apn in apns):
        raise UsageError(f"the APNs must be 1 to {MAX_APNS} names of letters, digits, dots and hyphens, or {ANY_APN}")
    return apns


def bare_apn(apn: str) -> str:
    """The network identifier alone, in lower case."""
    return _OPERATOR_PART.sub("", apn.lower())


def _words(text: str) -> list[str]:
    return list(dict.fromkeys(filter(None, re.split(r"[\s,;]+", text.lower()))))

"""Network Access Identifiers and realms (TS 23.003 14 and 19, RFC 7542)."""

import re
from enum import StrEnum
from functools import lru_cache

from attrs import frozen

from simaka._base import Method, UsageError, checked_imsi, integer, is_imsi


class IdentityKind(StrEnum):
    """The three kinds of username (RFC 4187 4.1.1.3)."""

    PERMANENT = "permanent"
    """It holds the IMSI."""
    PSEUDONYM = "pseudonym"
    """It stands for the IMSI in a full authentication."""
    REAUTH = "reauth"
    """It names the keys of one fast re-authentication."""


class Domain(StrEnum):
    """The kinds of 3GPP realm. A member's value is the labels that open the realm (TS 23.003)."""

    WLAN = "wlan"
    """WLAN interworking (14.2)."""
    EPC = "nai.epc"
    """Non-3GPP access to the EPC, an ePDG included (19.3.2)."""
    EMERGENCY_WLAN = "sos.wlan"
    """Emergency access through WLAN interworking (14.8)."""
    EMERGENCY_EPC = "sos.nai.epc"
    """Emergency access to the EPC (19.3.9)."""
    FIVE_GC = "5gc"
    """A 5G core, which is the realm of a SUCI (28.7.3)."""
    NSWO = "5gc-nswo"
    """WLAN offload with 5G credentials (28.7.12)."""


# The first character of a username (14.3, 14.5, 19.3.2, 19.3.4, 19.3.5).
TAGS = {
    (IdentityKind.PERMANENT, Method.AKA): "0",
    (IdentityKind.PERMANENT, Method.SIM): "1",
    (IdentityKind.PSEUDONYM, Method.AKA): "2",
    (IdentityKind.PSEUDONYM, Method.SIM): "3",
    (IdentityKind.REAUTH, Method.AKA): "4",
    (IdentityKind.REAUTH, Method.SIM): "5",
    (IdentityKind.PERMANENT, Method.AKA_PRIME): "6",
    (IdentityKind.PSEUDONYM, Method.AKA_PRIME): "7",
    (IdentityKind.REAUTH, Method.AKA_PRIME): "8",
}
MEANINGS = {tag: meaning for meaning, tag in TAGS.items()}
_PERMANENT_METHODS = {tag: method for tag, (kind, method) in MEANINGS.items() if kind is IdentityKind.PERMANENT}

_HIGH_PRIORITY = "#hpa"  # 19.3.10
_REALM = re.compile(r"[^\W_]+(?:(?:\.|-+)[^\W_]+)*")  # RFC 7542 2.2 allows letters beyond ASCII.


@frozen
class Claim:
    """What a username says about its sender. Nothing of it is authenticated yet.

    Attributes:
        kind: The kind of username.
        method: The method that the username is meant for.
        imsi: The subscriber, or None for a temporary identity that cannot be resolved.
    """

    kind: IdentityKind
    method: Method
    imsi: str | None


@frozen
class Nai:
    """An identity (a Network Access Identifier), taken apart.

    Attributes:
        username: The part that names the subscriber, without any decoration.
        realm: The home realm, if the identity has one.
        decorated: Whether routing or priority marks were taken off (TS 23.003 14.4, 19.3.3, 19.3.10).
    """

    username: str
    realm: str | None = None
    decorated: bool = False

    @classmethod
    def parse(cls, identity: bytes | str) -> "Nai":
        """Take an identity apart. This never fails.

        Args:
            identity: The identity as it was sent. Bytes that are not UTF-8 become U+FFFD, and so match no subscriber.

        Returns:
            Its parts.
        """
        return cls(*_split(identity))

    @property
    def permanent(self) -> Claim | None:
        """The IMSI and the method, if this is a permanent identity."""
        return _permanent(self.username)


def _split(identity: bytes | str) -> tuple[str, str | None, bool]:
    text = identity if isinstance(identity, str) else identity.decode(errors="replace")
    user, _, realm = text.partition("@")
    route, _, username = user.rpartition("!")
    username = username.removesuffix(_HIGH_PRIORITY)
    return username, route.rpartition("!")[2] or realm or None, username != user


def _permanent(username: str) -> Claim | None:
    method = _PERMANENT_METHODS.get(username[:1])
    return Claim(IdentityKind.PERMANENT, method, username[1:]) if method and is_imsi(username[1:]) else None


@lru_cache(maxsize=256)
def read_nai(identity: bytes) -> tuple[str, Claim | None, bool]:
    """Return an identity's `username`, `permanent` and `decorated`, as `Nai` has them.

    A run gives the same identity twice, so the cache needs room only for the runs that are between those two packets.
    """
    username, _, decorated = _split(identity)
    return username, _permanent(username), decorated


@lru_cache(maxsize=256)
def is_realm(text: str) -> bool:
    return len(text) <= 200 and _REALM.fullmatch(text) is not None and len(text.encode()) <= 200


def checked_realm(text: str) -> str:
    if not is_realm(text):
        raise UsageError("a realm must be a domain name of letters, digits, dots and hyphens, of at most 200 bytes")
    return text


def home_realm(imsi: str, *, mnc_length: int, domain: Domain = Domain.WLAN) -> str:
    """Derive the realm of a subscriber's home network.

    Args:
        imsi: The IMSI.
        mnc_length: 2 or 3. The IMSI does not show how long its MNC is, so this comes from the card's EF_AD.
        domain: The kind of realm.

    Returns:
        A realm such as "wlan.mnc001.mcc001.3gppnetwork.org".

    Raises:
        UsageError: The IMSI or the length is invalid.
    """
    mcc, mnc = checked_imsi(imsi)[:3], imsi[3 : 3 + integer("mnc_length", mnc_length, 2, 3)]
    return f"{domain}.mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org"


def root_nai(imsi: str, method: Method, realm: str | None = None) -> str:
    """Make a subscriber's permanent identity (TS 23.003 14.3, 19.3.2).

    Args:
        imsi: The IMSI.
        method: The method, which selects the digit in front of the IMSI.
        realm: The realm to add, if any.

    Returns:
        The identity.

    Raises:
        UsageError: The IMSI or the realm is invalid.
    """
    username = TAGS[IdentityKind.PERMANENT, method] + checked_imsi(imsi)
    return username if realm is None else f"{username}@{checked_realm(realm)}"


def decorate(nai: str, visited_realm: str) -> str:
    """Route an identity through a visited network (TS 23.003 14.4, 19.3.3).

    Args:
        nai: An identity of the form `user@home`.
        visited_realm: The realm of the visited network.

    Returns:
        The identity in the form `home!user@visited`.

    Raises:
        UsageError: The identity has no realm, or the visited realm is invalid.
    """
    username, _, realm = nai.partition("@")
    if not realm:
        raise UsageError("only an identity with a realm can be decorated")
    return f"{realm}!{username}@{checked_realm(visited_realm)}"

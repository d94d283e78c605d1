"""Settings that peer and server have in common."""

from collections.abc import Iterable
from enum import Enum, StrEnum
from typing import TypeVar

from simaka._base._ecdh import Group
from simaka._base._errors import UsageError
from simaka._base._method import Method

E = TypeVar("E", bound=Enum)


class ForwardSecrecy(StrEnum):
    """Whether EAP-AKA' adds the key exchange of RFC 9678, which keeps past sessions secret if K is stolen."""

    OFF = "off"
    """The exchange is neither offered nor taken up."""
    PREFERRED = "preferred"
    """It is used if the other side has it too."""
    REQUIRED = "required"
    """A run without it fails, so only EAP-AKA' is left."""


class SupiFormat(StrEnum):
    """The identity in the keys under a network name that begins with `5G:`."""

    IMSI = "imsi"
    """The bare digits, as TS 33.501 F.3 has it."""
    PREFIXED = "prefixed"
    """`imsi-` and the digits, as some cores have it."""
    NAI = "nai"
    """The identity last sent, as in RFC 5448."""

    def identity(self, imsi: str, sent: bytes) -> bytes:
        """Write a subscriber's identity in this form.

        Args:
            imsi: The IMSI.
            sent: The identity that the peer sent last.

        Returns:
            The identity from which the keys are derived.
        """
        return sent if self is SupiFormat.NAI else (imsi if self is SupiFormat.IMSI else f"imsi-{imsi}").encode()


def is_5g(network_name: str) -> bool:
    return network_name.startswith("5G:")  # RFC 9048 5.3.1


def member(name: str, kind: type[E], value: object) -> E:
    try:
        return kind(value)
    except ValueError:
        raise UsageError(f"{name} must be one of {', '.join(str(each.value) for each in kind)}") from None


def checked_groups(forward_secrecy: ForwardSecrecy, groups: Iterable[Group]) -> tuple[Group, ...]:
    """Check the groups and return them, or return none if forward secrecy is off."""
    chosen = tuple(dict.fromkeys(member("each group", Group, each) for each in groups))
    if not chosen:
        raise UsageError("groups must list at least one group")
    return () if forward_secrecy is ForwardSecrecy.OFF else chosen


def only_aka_prime(methods: tuple[Method, ...], why: str) -> tuple[Method, ...]:
    if Method.AKA_PRIME not in methods:
        raise UsageError(f"{why} needs EAP-AKA'")
    return (Method.AKA_PRIME,)


def parse_groups(names: Iterable[str]) -> list[Group]:
    found = [Group.__members__.get(name.upper().replace("-", "")) for name in names]
    if not found or None in found:
        raise UsageError("it must list x25519, p256 or both")
    return list(filter(None, found))

"""The choices that the standards leave to an operator. The probe tries one only if its user says that it was made."""

import math
from collections.abc import Iterable

from attrs import frozen

from simaka._base import UsageError, printable
from simaka.testing._probe._case import Case

FORWARD_SECRECY = "requires-forward-secrecy"
RESYNC_LIMIT = "limits-resynchronisation"
NETWORK_NAME = "checks-network-name"
WITHHOLDS_IMSI = "withholds-imsi"
SUCI = "uses-suci"
NO_SIM = "sim-not-subscribed"
LIFETIME = "reauth-lifetime"

MOST_RESYNCS = 5
"""A side that limits resynchronisation allows at most this many in one conversation."""
_MAX_LIFETIME = 3600


@frozen
class Policies:
    """What the user has said about the other side."""

    names: frozenset[str] = frozenset()
    lifetime: float = 0.0

    def __contains__(self, name: str) -> bool:
        return name in self.names


def read_policies(given: Iterable[str], cases: Iterable[Case]) -> Policies:
    """Read a list like `["uses-suci", "reauth-lifetime=5"]`. Each policy must be one that these cases try."""
    known, names, lifetime = sorted({case.policy for case in cases if case.policy}), set(), 0.0
    for text in [given] if isinstance(given, str) else given:
        name, _, value = text.partition("=")
        if name not in known or (name != LIFETIME and name != text):
            choice = ", ".join(known)
            raise UsageError(f"there is no policy '{printable(text)}' for this role, method and carrier, only {choice}")
        names.add(name)
        lifetime = _seconds(value) if name == LIFETIME else lifetime
    return Policies(frozenset(names), lifetime)


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= _MAX_LIFETIME:
        raise UsageError(f"write {LIFETIME}=SECONDS, with more than 0 and at most {_MAX_LIFETIME} seconds")
    return seconds

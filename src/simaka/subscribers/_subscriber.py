"""A subscriber as it is provisioned: its keys, and the parts of its profile that differ from the default."""

from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

from attrs import evolve, field, fields, frozen

from simaka._base import Method
from simaka.algorithms import AkaAlgorithm, GsmAlgorithm
from simaka.algorithms._internal import build_algorithm, split_algorithms
from simaka.subscribers._profile import Profile, methods_text, parse_apns, parse_methods

NO_KEYS = "none"
"""The algorithm of a subscriber whose keys are in an HLR or an HSS."""


@frozen(weakref_slot=False)
class Subscriber:
    """One subscriber of a file or a store. The values are checked when it is added to a store.

    None stands for a value that was not given. An import then keeps the value that the store has, and otherwise the
    server's default applies.

    Attributes:
        imsi: The IMSI, of 6 to 15 digits.
        algorithm: The algorithm's name with any parameters, as in `tuak:res=128`. It is `none` if the keys are in an
            HLR or an HSS.
        k: The subscriber's key.
        opc: The operator's key as derived for this subscriber, if the algorithm has one.
        gsm_algorithm: The algorithm for EAP-SIM, where a USIM has a separate one.
        gsm_k: The key for `gsm_algorithm`.
        sqn: The last sequence number that was issued.
        amf: The two bytes of AMF. The server sets or clears their top bit, which is the separation bit.
        ind_bits: How many bits of an SQN are its index, IND.
        barred: Whether the subscriber is refused.
        methods: The EAP methods that it may use.
        apns: The APNs that it may connect to. The first is the default, and `*` allows any.
        max_sessions: How many sessions of direct access it may have at once. 0 is no limit.
        max_tunnels: How many tunnels it may have to each APN. 0 is no limit.
        session_timeout: The seconds after which it must authenticate again.
        vlan: The VLAN that a RADIUS client is told to put it in. 0 leaves that to the client.
    """

    imsi: str = field(repr=False)
    algorithm: str = field(default="milenage", kw_only=True)
    k: bytes | None = field(default=None, kw_only=True, repr=False)
    opc: bytes | None = field(default=None, kw_only=True, repr=False)
    gsm_algorithm: str | None = field(default=None, kw_only=True)
    gsm_k: bytes | None = field(default=None, kw_only=True, repr=False)
    sqn: int = field(default=0, kw_only=True)
    amf: bytes | None = field(default=None, kw_only=True)
    ind_bits: int | None = field(default=None, kw_only=True)
    barred: bool | None = field(default=None, kw_only=True)
    methods: tuple[Method, ...] | None = field(default=None, kw_only=True)
    apns: tuple[str, ...] | None = field(default=None, kw_only=True)
    max_sessions: int | None = field(default=None, kw_only=True)
    max_tunnels: int | None = field(default=None, kw_only=True)
    session_timeout: int | None = field(default=None, kw_only=True)
    vlan: int | None = field(default=None, kw_only=True)

    def profile(self, default: Profile) -> Profile:
        """Return the profile that holds for this subscriber.

        Args:
            default: The profile that fills in what the subscriber leaves as None. A bar in either of the two holds.
        """
        own = _own_profile(self)
        return default if own == _NOTHING_OWN else overridden(default, own)

    def algorithms(self) -> tuple[AkaAlgorithm | None, GsmAlgorithm | None]:
        """Return the keyed algorithms for AKA and for EAP-SIM. Each is None if the subscriber lacks it.

        Raises:
            UsageError: An algorithm's name is unknown, or a key does not fit it.
        """
        if self.k is None:
            return None, None
        gsm = build_algorithm(self.gsm_algorithm, k=self.gsm_k or b"", opc=None) if self.gsm_algorithm else None
        return split_algorithms(build_algorithm(self.algorithm, k=self.k, opc=self.opc), gsm)


FIELDS = tuple(each.name for each in fields(Subscriber))
KEY_FIELDS = ("algorithm", "k", "opc", "gsm_algorithm", "gsm_k")
PROFILE_FIELDS = tuple(each.name for each in fields(Profile))

_own_profile = attrgetter(*PROFILE_FIELDS)
_NOTHING_OWN = (None,) * len(PROFILE_FIELDS)
_values = attrgetter(*FIELDS)
_BARRED = FIELDS.index("barred")


@lru_cache(maxsize=1024)
def overridden(default: Profile, own: tuple[Any, ...]) -> Profile:
    """Return `default` with those of the values of `PROFILE_FIELDS` that are not None."""
    changes: dict[str, Any] = {
        name: value for name, value in zip(PROFILE_FIELDS, own, strict=True) if value is not None
    }
    changes["barred"] = changes.get("barred") or default.barred
    return evolve(default, **changes)


def as_row(subscriber: Subscriber) -> tuple[Any, ...]:
    """Return the values of `FIELDS` as an export and a database hold them: a list as text, and a flag as a number."""
    values = _values(subscriber)
    barred, methods, apns = values[_BARRED : _BARRED + 3]
    plain = None if barred is None else int(barred), methods and methods_text(methods), apns and " ".join(apns)
    return *values[:_BARRED], *plain, *values[_BARRED + 3 :]


def from_row(row: Sequence[Any]) -> Subscriber:
    """The reverse of `as_row`."""
    return Subscriber(**dict(zip(FIELDS, (*row[:_BARRED], *profile_from_row(row[_BARRED:])), strict=True)))


def profile_from_row(row: Sequence[Any]) -> tuple[Any, ...]:
    """Convert the columns of `PROFILE_FIELDS` alone."""
    barred, methods, apns, *numbers = row
    return (
        None if barred is None else bool(barred),
        methods and parse_methods(methods),
        apns and parse_apns(apns),
        *numbers,
    )

"""The kinds of access, and what a client is trusted with in each."""

from attrs import frozen

from simaka._base import STRONGEST_FIRST, Method
from simaka.store._internal import AccessType

METHODS = {
    AccessType.WLAN: STRONGEST_FIRST,
    AccessType.TRUSTED: (Method.AKA_PRIME,),
    AccessType.TUNNEL: (Method.AKA, Method.SIM),
}
"""The separation bit follows the method: it is set for EAP-AKA' alone."""


@frozen(kw_only=True, cache_hash=True)
class Access:
    """What one client is trusted with."""

    type: AccessType = AccessType.WLAN
    methods: tuple[Method, ...] = STRONGEST_FIRST
    network_names: tuple[str, ...] = ("WLAN",)
    """The network names that the client may claim. The first holds where it claims none."""
    identity_round: bool = True
    trusted: bool | None = None
    """The trust indication to send."""

    @classmethod
    def usual(cls, type: AccessType) -> "Access":
        """Return the defaults. A tunnel skips the identity round, because IKEv2 protects the first identity."""
        return cls(type=type, methods=METHODS[type], identity_round=type != AccessType.TUNNEL)

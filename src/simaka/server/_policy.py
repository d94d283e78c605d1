"""The arguments of `Server`, checked."""

import os
import time
from collections.abc import Callable, Iterable

from attrs import evolve, field, frozen

from simaka._base import (
    KDF_CK_IK_PRIME,
    Clock,
    ForwardSecrecy,
    Group,
    Method,
    Random,
    SupiFormat,
    UsageError,
    checked_methods,
    is_5g,
    only_aka_prime,
    short_name,
)
from simaka._session import ReauthContext
from simaka.codec import (
    AT_ANY_ID_REQ,
    AT_FULLAUTH_ID_REQ,
    AT_KDF,
    AT_KDF_INPUT,
    AT_PERMANENT_ID_REQ,
    AT_RESULT_IND,
    AT_TRUST_IND,
    Trust,
)
from simaka.codec._internal import FlagType
from simaka.identity import IdentityIssuer
from simaka.identity._internal import Revealer
from simaka.server._sealing import Sealer


@frozen(kw_only=True)
class Policy:
    methods: tuple[Method, ...]
    network_name: str
    identity_round: bool
    pseudonyms: bool
    max_reauths: int
    reauth_lifetime: float
    reauth_realm: str | None
    result_indications: bool
    identities: IdentityIssuer
    forward_secrecy: ForwardSecrecy
    groups: tuple[Group, ...]
    """Empty if forward secrecy is off."""
    revealer: Revealer | None
    supi_format: SupiFormat
    trusted: bool | None
    strict_bidding: bool = False
    extensions: bytes = b""
    sealer: Sealer | None = None
    key_log: Callable[[str], object] | None = None
    clock: Clock = time.time
    random: Random = os.urandom

    # What follows from the arguments is worked out once.
    in_5g: bool = field(init=False)
    first_request: FlagType = field(init=False)
    kdf_attributes: bytes = field(init=False)
    indications: dict[Method, bytes] = field(init=False, eq=False)
    """The attributes that close a Challenge, or the request of a fast run."""

    @in_5g.default
    def _in_5g(self) -> bool:
        return is_5g(self.network_name)

    @first_request.default
    def _first_request(self) -> FlagType:
        """Return the widest identity request that this server can make use of (RFC 4187 4.1.4)."""
        if self.in_5g:  # A 5G peer refuses the request for its IMSI (TS 33.501 F.2).
            return AT_FULLAUTH_ID_REQ
        if self.max_reauths:
            return AT_ANY_ID_REQ
        return AT_FULLAUTH_ID_REQ if self.pseudonyms or self.revealer else AT_PERMANENT_ID_REQ

    @kdf_attributes.default
    def _kdf_attributes(self) -> bytes:
        return AT_KDF(KDF_CK_IK_PRIME) + AT_KDF_INPUT(self.network_name.encode())

    @indications.default
    def _indications(self) -> dict[Method, bytes]:
        result = AT_RESULT_IND() if self.result_indications else b""
        trust = b"" if self.trusted is None else AT_TRUST_IND(Trust.TRUSTED if self.trusted else Trust.UNTRUSTED)
        return {Method.SIM: result, Method.AKA: result + trust, Method.AKA_PRIME: result + trust}

    def allows_fast_run(self, context: ReauthContext, method: Method) -> bool:
        """Return whether a fast re-authentication in this method may use the context."""
        return (
            context.method == method
            and context.network_name in (None, self.network_name)  # RFC 9048 3.3
            and context.counter < self.max_reauths
            and self.clock() < context.expires
            and (context.forward_secret or self.forward_secrecy is not ForwardSecrecy.REQUIRED)
        )

    def in_network(self, name: str | None) -> "Policy":
        """Return the same policy under another network name. None keeps the name."""
        return self if name in (None, self.network_name) else evolve(self, network_name=checked_network_name(name))


def usable_methods(methods: Iterable[Method], forward_secrecy: ForwardSecrecy) -> tuple[Method, ...]:
    """Check a list of methods, and leave only EAP-AKA' of it where forward secrecy is required."""
    usable = checked_methods(methods)
    return only_aka_prime(usable, "forward secrecy") if forward_secrecy is ForwardSecrecy.REQUIRED else usable


def checked_network_name(name: object) -> str:
    if not isinstance(name, str):
        raise UsageError("network_name must be a string")
    short_name("network_name", name)
    return name

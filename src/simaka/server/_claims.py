"""What an identity says about its sender."""

from typing import NamedTuple

from simaka._base import Method, is_5g, is_imsi
from simaka.identity import Claim, IdentityKind, Nai
from simaka.server._policy import Policy


class Reading(NamedTuple):
    identity: bytes
    """As it enters the keys."""
    username: str
    claim: Claim | None
    decorated: bool


def read_identity(identity: bytes, policy: Policy) -> Reading:
    """Raises `ProtocolError` for a concealed identity that our keys do not reveal."""
    identity = identity.rstrip(b"\0")  # RFC 4187 7
    nai = Nai.parse(identity)
    if policy.revealer is not None and (revealed := policy.revealer.reveal(identity)):
        return Reading(revealed[1], "", revealed[0], nai.decorated)
    claim = nai.permanent or policy.identities.resolve(nai.username)
    if claim is None and is_5g(policy.network_name) and nai.username[:5] == "imsi-" and is_imsi(nai.username[5:]):
        claim = Claim(IdentityKind.PERMANENT, Method.AKA_PRIME, nai.username[5:])  # A SUPI, from the serving network
    return Reading(identity, nai.username, claim, nai.decorated)

"""What an identity says about its sender."""

from simaka._base import Method, is_imsi
from simaka.identity import Claim, IdentityKind
from simaka.identity._internal import read_nai
from simaka.server._policy import Policy

Reading = tuple[bytes, str, Claim | None, bool]
"""The identity as it enters the keys, its username, what that claims, and whether the identity was decorated."""


def read_identity(identity: bytes, policy: Policy) -> Reading:
    """Take an identity apart. Raise `ProtocolError` for a concealed one that our keys do not reveal."""
    identity = identity.rstrip(b"\0")  # RFC 4187 7
    username, permanent, decorated = read_nai(identity)
    if policy.revealer is not None and (revealed := policy.revealer.reveal(identity)):
        return revealed[1], "", revealed[0], decorated
    claim = permanent or policy.identities.resolve(username)
    if claim is None and policy.in_5g and username[:5] == "imsi-" and is_imsi(username[5:]):
        claim = Claim(IdentityKind.PERMANENT, Method.AKA_PRIME, username[5:])  # A SUPI, from the serving network
    return identity, username, claim, decorated

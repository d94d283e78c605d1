"""From a source's answer to a Challenge's keys and attributes."""

from collections.abc import Sequence

from simaka._base import Method, ProtocolError, Reason, UsageError
from simaka._session import Session
from simaka.algorithms import Triplet, Vector, has_separation_bit
from simaka.auc import Answer, PrimedVector, Refusal
from simaka.codec import AT_AUTN, AT_RAND
from simaka.kdf import sim_keys
from simaka.kdf._internal import derive_aka, derive_aka_prime, derive_primed
from simaka.server._policy import Policy

Challenge = tuple[Session, bytes, bytes]
"""The keys, the attributes, and what is expected back: XRES or the SRES values."""


def suited(answer: object, method: Method) -> Answer:
    """Return the source's answer, or a refusal if it is for the other kind of card (TS 33.234 6.1, step 3)."""
    if isinstance(answer, Vector):
        fits = method != Method.SIM
    elif isinstance(answer, Refusal):
        return answer
    elif isinstance(answer, PrimedVector):
        fits = method == Method.AKA_PRIME
    elif isinstance(answer, Sequence) and all(isinstance(triplet, Triplet) for triplet in answer):
        fits = method == Method.SIM
    else:
        raise UsageError(f"the vector source returned {type(answer).__name__}, not a vector, triplets or a Refusal")
    return answer if fits else Refusal(Reason.METHOD_NOT_SUBSCRIBED, f"the subscription does not cover {method}")


def make_challenge(answer: Answer, method: Method, identity: bytes, policy: Policy, nonce_mt: bytes) -> Challenge:
    """Derive a Challenge from an answer that `suited` has returned. `nonce_mt` matters only to EAP-SIM."""
    if isinstance(answer, Refusal):
        raise ProtocolError(answer.message, answer.reason)
    if not isinstance(answer, (Vector, PrimedVector)):
        return _sim(answer, identity, nonce_mt)
    attributes, name = AT_RAND(answer.rand) + AT_AUTN(answer.autn), answer.rand + answer.autn
    if method == Method.AKA and isinstance(answer, Vector):
        return Session(method, derive_aka(identity, answer.ck, answer.ik), name), attributes, answer.xres
    keys = derive_aka_prime(identity, *primed_keys(answer, policy.network_name))
    return Session(method, keys, name, policy.network_name), attributes + policy.kdf_attributes, answer.xres


def _sim(triplets: Sequence[Triplet], identity: bytes, nonce_mt: bytes) -> Challenge:
    triplets = triplets[:3]
    rands = [triplet.rand for triplet in triplets]
    if len(rands) < 2 or len(set(rands)) != len(rands):  # RFC 4186 10.9
        raise ProtocolError("the vector source must give two or three triplets with different RANDs", Reason.NO_VECTOR)
    joined = b"".join(rands)
    keys = sim_keys(identity, kcs=[triplet.kc for triplet in triplets], nonce_mt=nonce_mt)
    return Session(Method.SIM, keys, joined + nonce_mt), AT_RAND(joined), b"".join(each.sres for each in triplets)


def primed_keys(vector: Vector | PrimedVector, network_name: str) -> tuple[bytes, bytes]:
    if not has_separation_bit(vector.autn):  # RFC 9048 3.3
        message = "the vector source left the AMF separation bit clear, and EAP-AKA' needs it set"
        raise ProtocolError(message, Reason.SEPARATION_BIT_CLEAR)
    if isinstance(vector, Vector):
        return derive_primed(vector.ck, vector.ik, network_name.encode(), vector.autn)
    if vector.network_name != network_name:
        raise ProtocolError("the vector source gave CK' and IK' for another network", Reason.NETWORK_NAME_MISMATCH)
    return vector.ck_prime, vector.ik_prime

"""From a source's answer to a Challenge's keys and attributes."""

from collections.abc import Sequence

from attrs import define

from simaka._base import KDF_CK_IK_PRIME, Method, ProtocolError, Reason, UsageError
from simaka._session import Session
from simaka.algorithms import Triplet, Vector, has_separation_bit
from simaka.auc import PrimedVector, Refusal
from simaka.auc._internal import Answer
from simaka.codec import AT_AUTN, AT_KDF, AT_KDF_INPUT, AT_RAND
from simaka.kdf import aka_keys, aka_prime_keys, ck_ik_prime, sim_keys

_OUR_KDFS = AT_KDF(KDF_CK_IK_PRIME)


@define(repr=False)
class Challenge:
    session: Session
    attributes: bytes
    expected: bytes
    """XRES, or the SRES values."""


def suited(answer: object, method: Method) -> Answer:
    """The source's answer, or a refusal if it is for the other kind of card (TS 33.234 6.1, step 3)."""
    if isinstance(answer, Refusal):
        return answer
    if isinstance(answer, Vector):
        fits = method != Method.SIM
    elif isinstance(answer, PrimedVector):
        fits = method == Method.AKA_PRIME
    elif isinstance(answer, Sequence) and all(isinstance(triplet, Triplet) for triplet in answer):
        fits = method == Method.SIM
    else:
        raise UsageError(f"the vector source returned {type(answer).__name__}, not a vector, triplets or a Refusal")
    return answer if fits else Refusal(Reason.METHOD_NOT_SUBSCRIBED, f"the subscription does not cover {method}")


def make_challenge(answer: Answer, method: Method, identity: bytes, network_name: str, nonce_mt: bytes) -> Challenge:
    """`answer` has been through `suited`. `nonce_mt` matters only to EAP-SIM."""
    if isinstance(answer, Refusal):
        raise ProtocolError(answer.message, answer.reason)
    if not isinstance(answer, (Vector, PrimedVector)):
        return _sim(answer, identity, nonce_mt)
    attributes = AT_RAND(answer.rand) + AT_AUTN(answer.autn)
    if isinstance(answer, Vector) and method == Method.AKA:
        session = Session(method, aka_keys(identity, ck=answer.ck, ik=answer.ik), answer.rand + answer.autn)
        return Challenge(session, attributes, answer.xres)
    ck_prime, ik_prime = primed_keys(answer, network_name)
    keys = aka_prime_keys(identity, ck_prime=ck_prime, ik_prime=ik_prime)
    session = Session(method, keys, answer.rand + answer.autn, network_name)
    return Challenge(session, attributes + _OUR_KDFS + AT_KDF_INPUT(network_name.encode()), answer.xres)


def _sim(triplets: Sequence[Triplet], identity: bytes, nonce_mt: bytes) -> Challenge:
    triplets = triplets[:3]
    rands = [triplet.rand for triplet in triplets]
    if len(rands) < 2 or len(set(rands)) != len(rands):  # RFC 4186 10.9
        raise ProtocolError("the vector source must give two or three triplets with different RANDs", Reason.NO_VECTOR)
    joined = b"".join(rands)
    keys = sim_keys(identity, kcs=[triplet.kc for triplet in triplets], nonce_mt=nonce_mt)
    session = Session(Method.SIM, keys, joined + nonce_mt)
    return Challenge(session, AT_RAND(joined), b"".join(triplet.sres for triplet in triplets))


def primed_keys(vector: Vector | PrimedVector, network_name: str) -> tuple[bytes, bytes]:
    if not has_separation_bit(vector.autn):  # RFC 9048 3.3
        message = "the vector source left the AMF separation bit clear, and EAP-AKA' needs it set"
        raise ProtocolError(message, Reason.SEPARATION_BIT_CLEAR)
    if isinstance(vector, Vector):
        return ck_ik_prime(ck=vector.ck, ik=vector.ik, network_name=network_name, autn=vector.autn)
    if vector.network_name != network_name:
        raise ProtocolError("the vector source gave CK' and IK' for another network", Reason.NETWORK_NAME_MISMATCH)
    return vector.ck_prime, vector.ik_prime

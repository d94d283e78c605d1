"""From a stored subscriber to its next vector."""

from functools import lru_cache

from attrs import evolve

from simaka._base import Method, Reason
from simaka.algorithms import SqnScheme
from simaka.auc import Refusal
from simaka.auc._internal import Subscription
from simaka.subscribers import Subscriber

BARRED = Refusal(Reason.BARRED, "the subscriber is barred")


def subscription_of(subscriber: Subscriber) -> Subscription | None:
    """Return None if the subscriber's keys are in an HLR or an HSS."""
    if subscriber.k is None:
        return None
    return Subscription(*subscriber.algorithms(), subscriber.amf or bytes(2), subscriber.sqn)


def not_allowed(method: Method) -> Refusal:
    return Refusal(Reason.METHOD_NOT_SUBSCRIBED, f"the subscriber's profile does not allow {method}")


@lru_cache(maxsize=32)
def with_ind_bits(scheme: SqnScheme, ind_bits: int | None) -> SqnScheme:
    if ind_bits is None or ind_bits == scheme.ind_bits:
        return scheme
    indices = range(min(scheme.indices.start, (1 << ind_bits) - 1), min(scheme.indices.stop, 1 << ind_bits))
    return evolve(scheme, ind_bits=ind_bits, indices=indices)

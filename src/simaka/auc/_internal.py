"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.auc._auc import UNKNOWN_SUBSCRIBER, Subscription
from simaka.auc._source import Answer

__all__ = ["UNKNOWN_SUBSCRIBER", "Answer", "Subscription"]

"""The server's credentials: the `VectorSource` interface, and an AuC that holds keys in memory."""

from simaka.algorithms import Triplet, Vector
from simaka.auc._auc import AuC
from simaka.auc._source import Answer, AsyncVectorSource, PrimedVector, Refusal, Resync, VectorRequest, VectorSource

__all__ = [
    "Answer",
    "AsyncVectorSource",
    "AuC",
    "PrimedVector",
    "Refusal",
    "Resync",
    "Triplet",
    "Vector",
    "VectorRequest",
    "VectorSource",
]

"""What a server asks of whoever holds the subscribers' keys, and the answers that it can get."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

from attrs import field, frozen

from simaka._base import Method, Reason
from simaka.algorithms import Triplet, Vector
from simaka.algorithms._internal import check_vector
from simaka.kdf import ck_ik_prime


@frozen(kw_only=True)
class PrimedVector:
    """A vector for EAP-AKA' in one named network, as an HSS returns it (TS 33.402 6.2)."""

    rand: bytes
    autn: bytes
    xres: bytes = field(repr=False)
    ck_prime: bytes = field(repr=False)
    ik_prime: bytes = field(repr=False)
    network_name: str

    def __attrs_post_init__(self) -> None:
        check_vector(self.rand, self.autn, self.xres, self.ck_prime, self.ik_prime)

    @classmethod
    def from_vector(cls, vector: Vector, network_name: str) -> "PrimedVector":
        ck, ik = ck_ik_prime(ck=vector.ck, ik=vector.ik, network_name=network_name, autn=vector.autn)
        return cls(
            rand=vector.rand, autn=vector.autn, xres=vector.xres, ck_prime=ck, ik_prime=ik, network_name=network_name
        )


@frozen(kw_only=True)
class Resync:
    """A card's answer to a challenge whose SQN it refused."""

    rand: bytes
    auts: bytes


@frozen
class VectorRequest:
    imsi: str
    method: Method
    network_name: str | None = field(default=None, kw_only=True)
    """Given for EAP-AKA', whose vector must have the separation bit set."""
    resync: Resync | None = field(default=None, kw_only=True)
    """If given, resynchronise before making the vector."""


@frozen
class Refusal:
    """No, and why. `message` ends up in the `Failure`, so it must hold no secret."""

    reason: Reason
    message: str


Answer: TypeAlias = Vector | PrimedVector | Sequence[Triplet] | Refusal
"""What the `fetch` of a source returns."""


class VectorSource(Protocol):
    """An AuC, an HLR or an HSS."""

    def fetch(self, request: VectorRequest) -> Answer:
        """Two or three triplets for EAP-SIM, a `Vector` for EAP-AKA, either kind of vector for EAP-AKA'.

        If the subscription does not cover the method, refuse with `Reason.METHOD_NOT_SUBSCRIBED`, or return what it
        does cover: the server tries another method. Raise only if the source itself is broken.
        """


class AsyncVectorSource(Protocol):
    """A `VectorSource` that `AsyncServer` awaits."""

    async def fetch(self, request: VectorRequest) -> Answer: ...

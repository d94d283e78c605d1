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
    """A vector for EAP-AKA' in one named network, as an HSS returns it (TS 33.402 6.2).

    Attributes:
        rand: RAND, 16 bytes.
        autn: AUTN, 16 bytes, with the separation bit set.
        xres: The response that the card must give, 4 to 16 bytes.
        ck_prime: CK', 16 bytes.
        ik_prime: IK', 16 bytes.
        network_name: The name that CK' and IK' are bound to.

    Raises:
        UsageError: A value has the wrong length.
    """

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
        """Bind a vector to one network, as an HSS does.

        Args:
            vector: A vector with the separation bit set. The bit is not checked here.
            network_name: The access network identity.

        Returns:
            The vector with CK' and IK' in place of CK and IK.
        """
        ck, ik = ck_ik_prime(ck=vector.ck, ik=vector.ik, network_name=network_name, autn=vector.autn)
        return cls(
            rand=vector.rand, autn=vector.autn, xres=vector.xres, ck_prime=ck, ik_prime=ik, network_name=network_name
        )


@frozen(kw_only=True)
class Resync:
    """A card's answer to a challenge whose SQN it refused.

    Attributes:
        rand: The RAND of that challenge.
        auts: The card's AUTS, 14 bytes, which conceals its highest SQN.
    """

    rand: bytes
    auts: bytes


@frozen
class VectorRequest:
    """What a server asks of its source for one challenge.

    Attributes:
        imsi: The IMSI that the peer claims.
        method: The method that the server wants to run.
        network_name: It is given for EAP-AKA', whose vector must have the separation bit set.
        resync: If it is given, the source must resynchronise before it makes the vector.
    """

    imsi: str
    method: Method
    network_name: str | None = field(default=None, kw_only=True)
    resync: Resync | None = field(default=None, kw_only=True)


@frozen
class Refusal:
    """The answer of a source, or of an `authorize` function, that refuses a subscriber.

    Attributes:
        reason: The cause, such as `Reason.UNKNOWN_SUBSCRIBER` or `Reason.BARRED`.
        message: The cause for a person. It ends up in the `Failure`, so it must hold no secret.
    """

    reason: Reason
    message: str


Answer: TypeAlias = Vector | PrimedVector | Sequence[Triplet] | Refusal
"""What the `fetch` of a source returns."""


class VectorSource(Protocol):
    """Whatever holds the subscribers' keys and makes their vectors: an AuC, an HLR or an HSS."""

    def fetch(self, request: VectorRequest) -> Answer:
        """Make fresh credentials for one challenge. Raise an exception only if the source itself is broken.

        If the subscription does not cover the method, refuse with `Reason.METHOD_NOT_SUBSCRIBED`, or return what it
        does cover. The server then tries another method.

        Args:
            request: The subscriber and the method.

        Returns:
            Two or three triplets for EAP-SIM, a `Vector` for EAP-AKA, a `Vector` or a `PrimedVector` for EAP-AKA', or a
            `Refusal`.
        """


class AsyncVectorSource(Protocol):
    """A `VectorSource` that `AsyncServer` awaits."""

    async def fetch(self, request: VectorRequest) -> Answer:
        """Make fresh credentials for one challenge, as `VectorSource.fetch` does.

        Args:
            request: The subscriber and the method.

        Returns:
            Triplets, a vector or a `Refusal`.
        """
        ...

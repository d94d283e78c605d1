"""GSM authentication (A3 and A8), and the conversions between GSM and UMTS of TS 33.102 6.8."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import cycle, islice

from attrs import field, frozen

from simaka._base import Random, SimakaError, UsageError, octets, xor

RES_SIZES = range(4, 17)  # TS 33.102 6.3.7


class UnknownRandError(SimakaError):
    """A table of triplets has no entry for a RAND."""


@frozen(kw_only=True)
class Triplet:
    """A GSM challenge with its response and its key.

    Attributes:
        rand: The random challenge, 16 bytes.
        sres: The response, 4 bytes.
        kc: The cipher key, 8 bytes.

    Raises:
        UsageError: A value has the wrong length.
    """

    rand: bytes
    sres: bytes = field(repr=False)
    kc: bytes = field(repr=False)

    def __attrs_post_init__(self) -> None:
        octets("RAND", self.rand, 16)
        octets("SRES", self.sres, 4)
        octets("Kc", self.kc, 8)


class GsmAlgorithm(ABC):
    """The GSM functions A3 and A8 under one subscriber's key. For your own, subclass it and write `triplet`."""

    __slots__ = ()

    @abstractmethod
    def triplet(self, rand: bytes) -> Triplet:
        """Answer a GSM challenge.

        Args:
            rand: RAND, 16 bytes.

        Returns:
            The RAND with its SRES and Kc.

        Raises:
            UsageError: RAND has the wrong length.
        """

    def triplets(self, count: int, random: Random) -> tuple[Triplet, ...]:
        """Make fresh triplets, as an AuC does.

        Args:
            count: How many to make.
            random: Returns the given number of unpredictable bytes, for RAND.

        Returns:
            The triplets.
        """
        return tuple(self.triplet(random(16)) for _ in range(count))

    def _confusions(self) -> Iterator["GsmAlgorithm"]:
        """For diagnosis: this algorithm with its OPc taken for OP, and then, if OP is known, with that as OPc."""
        return iter(())


class TripletTable(GsmAlgorithm):
    """Triplets in place of a key: for test vectors, or for a SIM whose key is not known.

    An AuC hands them out in turn, and starts again after the last. RFC 4186 10.9 wants every RAND to be fresh, so this
    is for tests only.

    Args:
        triplets: The known triplets.

    Raises:
        UsageError: There are fewer than two, or a RAND is repeated.
    """

    __slots__ = ("_by_rand", "_in_turn")

    def __init__(self, triplets: Iterable[Triplet]) -> None:
        listed = list(triplets)
        self._by_rand = {triplet.rand: triplet for triplet in listed}
        if len(listed) < 2 or len(self._by_rand) != len(listed):
            raise UsageError("a table needs at least two triplets, and no RAND twice")
        self._in_turn = cycle(listed)

    def triplet(self, rand: bytes) -> Triplet:
        """Look up a GSM challenge.

        Args:
            rand: RAND, 16 bytes.

        Returns:
            The triplet with this RAND.

        Raises:
            UnknownRandError: The table has none.
            UsageError: RAND has the wrong length.
        """
        try:
            return self._by_rand[octets("RAND", rand, 16)]
        except KeyError:
            raise UnknownRandError(f"the table has no triplet for RAND {rand.hex()}") from None

    def triplets(self, count: int, random: Random) -> tuple[Triplet, ...]:
        """Take the next triplets in turn.

        Args:
            count: How many to take.
            random: It is not used.

        Returns:
            That many triplets, or all of them if the table has fewer.
        """
        return tuple(islice(self._in_turn, min(count, len(self._by_rand))))


def c2(res: bytes) -> bytes:
    """Convert a UMTS response to a GSM one (TS 33.102 6.8.1.2).

    Args:
        res: RES, 4 to 16 bytes.

    Returns:
        SRES, 4 bytes.

    Raises:
        UsageError: RES has the wrong length.
    """
    padded = octets("RES", res, *RES_SIZES).ljust(16, b"\0")
    folded = xor(padded[:8], padded[8:])
    return xor(folded[:4], folded[4:])


def c3(*, ck: bytes, ik: bytes) -> bytes:
    """Convert the UMTS keys to a GSM key (TS 33.102 6.8.1.2).

    Args:
        ck: CK, 16 bytes.
        ik: IK, 16 bytes.

    Returns:
        Kc, 8 bytes.

    Raises:
        UsageError: A key has the wrong length.
    """
    folded = xor(octets("CK", ck, 16), octets("IK", ik, 16))
    return xor(folded[:8], folded[8:])


def c4(kc: bytes) -> bytes:
    """Convert a GSM key to a UMTS cipher key (TS 33.102 6.8.2.3).

    Args:
        kc: Kc, 8 bytes.

    Returns:
        CK, 16 bytes.

    Raises:
        UsageError: Kc has the wrong length.
    """
    return octets("Kc", kc, 8) * 2


def c5(kc: bytes) -> bytes:
    """Convert a GSM key to a UMTS integrity key (TS 33.102 6.8.2.3).

    Args:
        kc: Kc, 8 bytes.

    Returns:
        IK, 16 bytes.

    Raises:
        UsageError: Kc has the wrong length.
    """
    kc = octets("Kc", kc, 8)
    folded = xor(kc[:4], kc[4:])
    return folded + kc + folded


def confusions_of(algorithm: GsmAlgorithm) -> Iterator[GsmAlgorithm]:
    """Yield the algorithm with its OPc taken for OP, and then, if OP is known, with OP taken for OPc."""
    return algorithm._confusions()

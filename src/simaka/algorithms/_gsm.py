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
    """A GSM challenge with its response and its key."""

    rand: bytes
    sres: bytes = field(repr=False)
    kc: bytes = field(repr=False)

    def __attrs_post_init__(self) -> None:
        octets("RAND", self.rand, 16)
        octets("SRES", self.sres, 4)
        octets("Kc", self.kc, 8)


class GsmAlgorithm(ABC):
    """A3 and A8 under one subscriber's key. Subclass it for an algorithm of your own."""

    __slots__ = ()

    @abstractmethod
    def triplet(self, rand: bytes) -> Triplet:
        """SRES and Kc for this RAND."""

    def triplets(self, count: int, random: Random) -> tuple[Triplet, ...]:
        """Fresh triplets, as an AuC issues them."""
        return tuple(self.triplet(random(16)) for _ in range(count))

    def _confusions(self) -> Iterator["GsmAlgorithm"]:
        """For diagnosis: this algorithm with its OPc taken for OP, and then, if OP is known, with that as OPc."""
        return iter(())


class TripletTable(GsmAlgorithm):
    """Triplets in place of a key: for test vectors, or for a SIM whose key is not known.

    An AuC hands them out in turn and starts again after the last. RFC 4186 10.9 wants every RAND to be
    fresh, so this is for tests only.
    """

    __slots__ = ("_by_rand", "_in_turn")

    def __init__(self, triplets: Iterable[Triplet]) -> None:
        listed = list(triplets)
        self._by_rand = {triplet.rand: triplet for triplet in listed}
        if len(listed) < 2 or len(self._by_rand) != len(listed):
            raise UsageError("a table needs at least two triplets, and no RAND twice")
        self._in_turn = cycle(listed)

    def triplet(self, rand: bytes) -> Triplet:
        try:
            return self._by_rand[octets("RAND", rand, 16)]
        except KeyError:
            raise UnknownRandError(f"the table has no triplet for RAND {rand.hex()}") from None

    def triplets(self, count: int, random: Random) -> tuple[Triplet, ...]:
        return tuple(islice(self._in_turn, min(count, len(self._by_rand))))


def c2(res: bytes) -> bytes:
    """SRES from RES (TS 33.102 6.8.1.2)."""
    padded = octets("RES", res, *RES_SIZES).ljust(16, b"\0")
    folded = xor(padded[:8], padded[8:])
    return xor(folded[:4], folded[4:])


def c3(*, ck: bytes, ik: bytes) -> bytes:
    """Kc from CK and IK (TS 33.102 6.8.1.2)."""
    folded = xor(octets("CK", ck, 16), octets("IK", ik, 16))
    return xor(folded[:8], folded[8:])


def c4(kc: bytes) -> bytes:
    """CK from Kc (TS 33.102 6.8.2.3)."""
    return octets("Kc", kc, 8) * 2


def c5(kc: bytes) -> bytes:
    """IK from Kc (TS 33.102 6.8.2.3)."""
    kc = octets("Kc", kc, 8)
    folded = xor(kc[:4], kc[4:])
    return folded + kc + folded


def confusions_of(algorithm: GsmAlgorithm) -> Iterator[GsmAlgorithm]:
    """Yield the algorithm with its OPc taken for OP, and then, if OP is known, with OP taken for OPc."""
    return algorithm._confusions()

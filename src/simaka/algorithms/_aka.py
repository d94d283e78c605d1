"""UMTS AKA over any set of functions f1 to f5*: vectors, AUTN and AUTS (TS 33.102 6.3)."""

from abc import abstractmethod
from hmac import compare_digest

from attrs import field, frozen

from simaka._base import MAX_SQN, UsageError, integer, octets, xor
from simaka.algorithms._gsm import RES_SIZES, GsmAlgorithm, Triplet, c2, c3

_RESYNC_AMF = bytes(2)  # TS 33.102 6.3.3


@frozen(kw_only=True)
class Vector:
    """A UMTS authentication vector, with CK and IK as the card derives them."""

    rand: bytes
    autn: bytes
    xres: bytes = field(repr=False)
    ck: bytes = field(repr=False)
    ik: bytes = field(repr=False)

    def __attrs_post_init__(self) -> None:
        check_vector(self.rand, self.autn, self.xres, self.ck, self.ik)


@frozen(kw_only=True)
class Authenticated:
    """The card accepts AUTN."""

    res: bytes = field(repr=False)
    ck: bytes = field(repr=False)
    ik: bytes = field(repr=False)


@frozen
class BadAutn:
    """The MAC in AUTN is wrong: the network does not hold the card's key."""


def check_vector(rand: bytes, autn: bytes, xres: bytes, ck: bytes, ik: bytes) -> None:
    for name, value in (("RAND", rand), ("AUTN", autn), ("CK", ck), ("IK", ik)):
        if type(value) is not bytes or len(value) != 16:
            octets(name, value, 16)
    if type(xres) is not bytes or len(xres) not in RES_SIZES:
        octets("XRES", xres, *RES_SIZES)


def has_separation_bit(autn: bytes) -> bool:
    """Whether the top bit of the AMF in AUTN is set, as EAP-AKA' requires (TS 33.102 Annex H)."""
    return bool(autn[6] & 0x80)


def res_octets(bits: int, most: int) -> int:
    if integer("res_bits", bits, 32, most) % 8:
        raise UsageError("res_bits must be a multiple of 8")
    return bits // 8


def sqn_octets(sqn: int) -> bytes:
    return integer("SQN", sqn, 0, MAX_SQN).to_bytes(6)


class AkaAlgorithm(GsmAlgorithm):
    """The functions f1 to f5* under one subscriber's key. Subclass it for an algorithm of your own."""

    __slots__ = ()

    @abstractmethod
    def f1(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        """MAC-A."""

    @abstractmethod
    def f1_star(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        """MAC-S."""

    @abstractmethod
    def f2345(self, rand: bytes) -> tuple[bytes, bytes, bytes, bytes]:
        """RES, CK, IK and AK."""

    @abstractmethod
    def f5_star(self, rand: bytes) -> bytes:
        """The AK of a resynchronisation."""

    def vector(self, rand: bytes, sqn: int, amf: bytes) -> Vector:
        """The vector that an AuC issues (6.3.2)."""
        res, ck, ik, ak = self.f2345(rand)
        autn = xor(sqn_octets(sqn), ak) + amf + self.f1(rand, sqn, amf)
        return Vector(rand=rand, autn=autn, xres=res, ck=ck, ik=ik)

    def open_autn(self, rand: bytes, autn: bytes) -> tuple[int, Authenticated] | None:
        """The SQN in AUTN and the card's answer, or None if the MAC is wrong. Freshness is not checked."""
        autn = octets("AUTN", autn, 16)
        res, ck, ik, ak = self.f2345(rand)
        sqn = int.from_bytes(xor(autn[:6], ak))
        if not compare_digest(autn[8:], self.f1(rand, sqn, autn[6:8])):
            return None
        return sqn, Authenticated(res=res, ck=ck, ik=ik)

    def auts(self, rand: bytes, sqn: int) -> bytes:
        """The token with which a card reports its highest SQN (6.3.3)."""
        return xor(sqn_octets(sqn), self.f5_star(rand)) + self.f1_star(rand, sqn, _RESYNC_AMF)

    def open_auts(self, rand: bytes, auts: bytes) -> int | None:
        """The card's SQN, or None if MAC-S is wrong (6.3.5)."""
        auts = octets("AUTS", auts, 14)
        sqn = int.from_bytes(xor(auts[:6], self.f5_star(rand)))
        return sqn if compare_digest(auts[6:], self.f1_star(rand, sqn, _RESYNC_AMF)) else None

    def triplet(self, rand: bytes) -> Triplet:
        """What a USIM answers in GSM context (6.8.1.5)."""
        res, ck, ik, _ = self.f2345(rand)
        return Triplet(rand=rand, sres=c2(res), kc=c3(ck=ck, ik=ik))

    def _check_sizes(self) -> None:
        """Raise `UsageError` if the outputs do not fit AUTN and the messages of AKA."""


def split_algorithms(algorithm: object, gsm: object | None) -> tuple[AkaAlgorithm | None, GsmAlgorithm]:
    """What answers for a subscriber in UMTS context, if anything does, and what answers in GSM context."""
    gsm = algorithm if gsm is None else gsm
    if not isinstance(algorithm, GsmAlgorithm) or not isinstance(gsm, GsmAlgorithm):
        raise UsageError("the algorithm must be an AkaAlgorithm or a GsmAlgorithm, like Milenage(k=..., opc=...)")
    if not isinstance(algorithm, AkaAlgorithm):
        return None, gsm
    algorithm._check_sizes()
    return algorithm, gsm

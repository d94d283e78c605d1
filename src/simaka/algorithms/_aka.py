"""UMTS AKA over any set of functions f1 to f5*: vectors, AUTN and AUTS (TS 33.102 6.3)."""

from abc import abstractmethod
from hmac import compare_digest

from attrs import field, frozen

from simaka._base import MAX_SQN, UsageError, integer, octets, xor
from simaka.algorithms._gsm import RES_SIZES, GsmAlgorithm, Triplet, c2, c3

_RESYNC_AMF = bytes(2)  # TS 33.102 6.3.3


@frozen(kw_only=True)
class Vector:
    """A UMTS authentication vector, with CK and IK as the card derives them.

    Attributes:
        rand: The random challenge, 16 bytes.
        autn: The token with which the network proves itself to the card, 16 bytes.
        xres: The response that the card must give, 4 to 16 bytes.
        ck: The cipher key, 16 bytes.
        ik: The integrity key, 16 bytes.

    Raises:
        UsageError: A value has the wrong length.
    """

    rand: bytes
    autn: bytes
    xres: bytes = field(repr=False)
    ck: bytes = field(repr=False)
    ik: bytes = field(repr=False)

    def __attrs_post_init__(self) -> None:
        check_vector(self.rand, self.autn, self.xres, self.ck, self.ik)


@frozen(kw_only=True)
class Authenticated:
    """The answer of a card that accepts AUTN.

    Attributes:
        res: The response, 4 to 16 bytes.
        ck: The cipher key, 16 bytes.
        ik: The integrity key, 16 bytes.
    """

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
    """Test the top bit of the AMF, which EAP-AKA', LTE and 5G require (TS 33.102 Annex H).

    Args:
        autn: AUTN, 16 bytes.

    Returns:
        Whether the bit is set.
    """
    return bool(autn[6] & 0x80)


def res_octets(bits: int, most: int) -> int:
    if integer("res_bits", bits, 32, most) % 8:
        raise UsageError("res_bits must be a multiple of 8")
    return bits // 8


def sqn_octets(sqn: int) -> bytes:
    return integer("SQN", sqn, 0, MAX_SQN).to_bytes(6)


class AkaAlgorithm(GsmAlgorithm):
    """The functions f1 to f5* of UMTS AKA under one subscriber's key (TS 33.102 6.3).

    For an algorithm of your own, subclass it and write `f1`, `f1_star`, `f2345` and `f5_star`. In simaka's algorithms,
    every method raises `UsageError` for an argument of the wrong length or range.
    """

    __slots__ = ()

    @abstractmethod
    def f1(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        """Compute the MAC with which the network proves itself in AUTN.

        Args:
            rand: RAND, 16 bytes.
            sqn: The sequence number, of 48 bits.
            amf: The AMF, 2 bytes.

        Returns:
            MAC-A, which has 8 bytes in AKA.
        """

    @abstractmethod
    def f1_star(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        """Compute the MAC with which the card proves itself in AUTS.

        Args:
            rand: RAND, 16 bytes.
            sqn: The card's sequence number, of 48 bits.
            amf: The AMF, 2 bytes. In AUTS it is zero.

        Returns:
            MAC-S, which has 8 bytes in AKA.
        """

    @abstractmethod
    def f2345(self, rand: bytes) -> tuple[bytes, bytes, bytes, bytes]:
        """Compute the response and the keys for a challenge.

        Args:
            rand: RAND, 16 bytes.

        Returns:
            RES, CK, IK and AK, in that order. AK has 6 bytes, and conceals the sequence number in AUTN.
        """

    @abstractmethod
    def f5_star(self, rand: bytes) -> bytes:
        """Compute the key that conceals the sequence number in AUTS.

        Args:
            rand: RAND, 16 bytes.

        Returns:
            The AK of a resynchronisation, 6 bytes.
        """

    def vector(self, rand: bytes, sqn: int, amf: bytes) -> Vector:
        """Make a vector, as an AuC does (TS 33.102 6.3.2).

        Args:
            rand: A fresh RAND, 16 bytes.
            sqn: The sequence number, of 48 bits.
            amf: The AMF, 2 bytes.

        Returns:
            The vector.
        """
        res, ck, ik, ak = self.f2345(rand)
        autn = xor(sqn_octets(sqn), ak) + amf + self.f1(rand, sqn, amf)
        return Vector(rand=rand, autn=autn, xres=res, ck=ck, ik=ik)

    def open_autn(self, rand: bytes, autn: bytes) -> tuple[int, Authenticated] | None:
        """Check the MAC in AUTN, as a card does. The caller must check that the sequence number is fresh.

        Args:
            rand: The challenge's RAND, 16 bytes.
            autn: The challenge's AUTN, 16 bytes.

        Returns:
            The sequence number and the card's answer, or None if the MAC is wrong.
        """
        autn = octets("AUTN", autn, 16)
        res, ck, ik, ak = self.f2345(rand)
        sqn = int.from_bytes(xor(autn[:6], ak))
        if not compare_digest(autn[8:], self.f1(rand, sqn, autn[6:8])):
            return None
        return sqn, Authenticated(res=res, ck=ck, ik=ik)

    def auts(self, rand: bytes, sqn: int) -> bytes:
        """Make the token with which a card asks for resynchronisation (TS 33.102 6.3.3).

        Args:
            rand: The RAND of the challenge that the card refuses.
            sqn: The highest sequence number that the card has accepted.

        Returns:
            AUTS, 14 bytes.
        """
        return xor(sqn_octets(sqn), self.f5_star(rand)) + self.f1_star(rand, sqn, _RESYNC_AMF)

    def open_auts(self, rand: bytes, auts: bytes) -> int | None:
        """Check a card's request for resynchronisation, as an AuC does (TS 33.102 6.3.5).

        Args:
            rand: The RAND of the challenge that the card refused.
            auts: AUTS, 14 bytes.

        Returns:
            The card's sequence number, or None if the MAC is wrong.
        """
        auts = octets("AUTS", auts, 14)
        sqn = int.from_bytes(xor(auts[:6], self.f5_star(rand)))
        return sqn if compare_digest(auts[6:], self.f1_star(rand, sqn, _RESYNC_AMF)) else None

    def triplet(self, rand: bytes) -> Triplet:
        """Answer a GSM challenge as a USIM does, through the conversions c2 and c3 (TS 33.102 6.8.1.5).

        Args:
            rand: RAND, 16 bytes.

        Returns:
            The RAND with its SRES and Kc.
        """
        res, ck, ik, _ = self.f2345(rand)
        return Triplet(rand=rand, sres=c2(res), kc=c3(ck=ck, ik=ik))

    def _check_sizes(self) -> None:
        """Raise `UsageError` if the outputs do not fit AUTN and the messages of AKA."""


def split_algorithms(algorithm: object, gsm: object | None) -> tuple[AkaAlgorithm | None, GsmAlgorithm]:
    """Return a subscriber's algorithm for UMTS context, if there is one, and the algorithm for GSM context."""
    gsm = algorithm if gsm is None else gsm
    if not isinstance(algorithm, GsmAlgorithm) or not isinstance(gsm, GsmAlgorithm):
        raise UsageError("the algorithm must be an AkaAlgorithm or a GsmAlgorithm, like Milenage(k=..., opc=...)")
    if not isinstance(algorithm, AkaAlgorithm):
        return None, gsm
    algorithm._check_sizes()
    return algorithm, gsm

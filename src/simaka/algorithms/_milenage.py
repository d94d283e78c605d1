"""Milenage (TS 35.206 4.1) and GSM-Milenage (TS 55.205).

Blocks are held as integers, and all the blocks of one result go through AES in one call.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy

from simaka._base import MAX_SQN, UsageError, aes_ecb, integer, octets, xor
from simaka.algorithms._aka import AkaAlgorithm, Vector, res_octets
from simaka.algorithms._gsm import GsmAlgorithm, Triplet, c2, c3

_ONES = (1 << 128) - 1
_R = (64, 0, 32, 64, 96)
_C = (0, 1, 2, 4, 8)
_STANDARD = tuple(zip(_R, _C, strict=True))


class Milenage(AkaAlgorithm):
    """Milenage, the algorithm of most USIMs (TS 35.206). Give either `opc` or `op`.

    Args:
        k: The subscriber's key, 16 bytes.
        opc: OPc, 16 bytes, which is derived from OP and K and so differs for each card.
        op: The operator's key OP, 16 bytes.
        r: An operator's own five rotations, in bits (TS 35.206 5.3).
        c: An operator's own five constants, of 16 bytes each.
        res_bits: The length of RES, for a card that cuts it short. It is a multiple of 8 from 32 to 64.

    Raises:
        UsageError: Both `opc` and `op` are given, or neither is, or a value is invalid.
    """

    __slots__ = ("_aes", "_constants", "_k", "_op", "_opc", "_res_end")

    def __init__(
        self,
        *,
        k: bytes,
        opc: bytes | None = None,
        op: bytes | None = None,
        r: Sequence[int] | None = None,
        c: Sequence[bytes] | None = None,
        res_bits: int = 64,
    ) -> None:
        self._res_end = 8 + res_octets(res_bits, 64)
        self._k, self._op = octets("K", k, 16), op
        self._aes: Callable[[bytes], bytes] | None = None
        self._constants = _STANDARD if r is None and c is None else _own_constants(r, c)
        if op is not None and opc is None:
            opc = xor(octets("OP", op, 16), aes_ecb(self._k).encryptor().update(op))
        elif op is not None or opc is None:
            raise UsageError("give either op or opc")
        self._opc = int.from_bytes(octets("OPc", opc, 16))

    def __repr__(self) -> str:
        return "Milenage(...)"

    @property
    def opc(self) -> bytes:
        """OPc, as it was given or as it is derived from OP. It is a secret."""
        return self._opc.to_bytes(16)

    def f1(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        return self._outputs(rand, (1,), sqn, amf)[:8]

    def f1_star(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        return self._outputs(rand, (1,), sqn, amf)[8:]

    def f2345(self, rand: bytes) -> tuple[bytes, bytes, bytes, bytes]:
        out = self._outputs(rand, (2, 3, 4))
        return out[8 : self._res_end], out[16:32], out[32:48], out[:6]

    def f5_star(self, rand: bytes) -> bytes:
        return self._outputs(rand, (5,))[:6]

    def vector(self, rand: bytes, sqn: int, amf: bytes) -> Vector:
        out = self._outputs(rand, (2, 3, 4, 1), sqn, amf)
        autn = (sqn ^ int.from_bytes(out[:6])).to_bytes(6) + amf + out[48:56]
        return Vector(rand=rand, autn=autn, xres=out[8 : self._res_end], ck=out[16:32], ik=out[32:48])

    def _confusions(self) -> Iterator["Milenage"]:
        for opc in filter(None, (Milenage(k=self._k, op=self.opc).opc, self._op)):
            confused = copy(self)
            confused._opc = int.from_bytes(opc)
            yield confused

    def _outputs(self, rand: bytes, numbers: tuple[int, ...], sqn: int = 0, amf: bytes = bytes(2)) -> bytes:
        """Return the blocks OUT1 to OUT5 that `numbers` names, one after another. Only OUT1 needs SQN and AMF."""
        if type(rand) is not bytes or type(amf) is not bytes or (len(rand), len(amf)) != (16, 2):
            rand, amf = octets("RAND", rand, 16), octets("AMF", amf, 2)
        if self._aes is None:  # An AuC holds many subscribers who never appear.
            self._aes = aes_ecb(self._k).encryptor().update
        aes, opc = self._aes, self._opc
        half = integer("SQN", sqn, 0, MAX_SQN) << 16 | amf[0] << 8 | amf[1]
        temp = int.from_bytes(aes((int.from_bytes(rand) ^ opc).to_bytes(16)))
        inputs = mask = 0
        for number in numbers:
            r, c = self._constants[number - 1]
            block, added = (temp ^ opc, c) if number > 1 else ((half << 64 | half) ^ opc, c ^ temp)
            inputs = inputs << 128 | (block << r | block >> 128 - r) & _ONES ^ added
            mask = mask << 128 | opc
        size = 16 * len(numbers)
        return (int.from_bytes(aes(inputs.to_bytes(size))) ^ mask).to_bytes(size)


def _own_constants(r: Sequence[int] | None, c: Sequence[bytes] | None) -> tuple[tuple[int, int], ...]:
    rotations = _R if r is None else [integer("each r", value, 0, 127) for value in r]
    blocks = _C if c is None else [int.from_bytes(octets("each c", value, 16)) for value in c]
    if len(rotations) != 5 or len(blocks) != 5:
        raise UsageError("r and c must each have five entries")
    pairs = tuple(zip(rotations, blocks, strict=True))
    if len(set(pairs)) != 5:
        raise UsageError("the five pairs of r and c must all differ (TS 35.206 5.3)")
    return pairs


class GsmMilenage(GsmAlgorithm):
    """Milenage as the A3 and A8 of a SIM (TS 55.205).

    Args:
        milenage: Holds the subscriber's keys.
        sres_derivation: With 1, SRES is the XOR of the halves of RES, which equals c2. With 2, it is the first half.

    Raises:
        UsageError: The derivation is neither 1 nor 2.
    """

    __slots__ = ("_derivation", "_milenage")

    def __init__(self, milenage: Milenage, *, sres_derivation: int = 1) -> None:
        self._milenage = milenage
        self._derivation = integer("sres_derivation", sres_derivation, 1, 2)

    def triplet(self, rand: bytes) -> Triplet:
        res, ck, ik, _ = self._milenage.f2345(rand)
        return Triplet(rand=rand, sres=c2(res) if self._derivation == 1 else res[:4], kc=c3(ck=ck, ik=ik))

    def _confusions(self) -> Iterator["GsmMilenage"]:
        return (GsmMilenage(each, sres_derivation=self._derivation) for each in self._milenage._confusions())


def other_sres_derivation(algorithm: GsmAlgorithm) -> tuple[Milenage, int] | None:
    """Return the Milenage inside an algorithm, with the derivation of SRES that the algorithm does not use."""
    if isinstance(algorithm, GsmMilenage):
        return algorithm._milenage, 3 - algorithm._derivation
    return (algorithm, 2) if isinstance(algorithm, Milenage) else None


def keys_swapped(algorithm: object) -> "Milenage | None":
    """Return Milenage with K in the place of OP or OPc and the reverse, which is how swapped columns would key it."""
    if not isinstance(algorithm, Milenage):
        return None
    return Milenage(k=algorithm._op, op=algorithm._k) if algorithm._op else Milenage(k=algorithm.opc, opc=algorithm._k)

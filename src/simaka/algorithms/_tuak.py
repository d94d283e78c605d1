"""TUAK (TS 35.231). Every value enters and leaves the Keccak state with its bytes reversed."""

from collections.abc import Iterator
from copy import copy
from hashlib import shake_256

from simaka._base import UsageError, integer, octets
from simaka.algorithms._aka import AkaAlgorithm, sqn_octets
from simaka.algorithms._keccak import keccak_f1600

_NAME = b"TUAK1.0"
_PADDING = b"\x1f" + bytes(38) + b"\x80" + bytes(64)
_OUTPUT = 102

# The bits of INSTANCE
_STARRED, _F2_TO_F5 = 0x80, 0x40
_MAC_OR_RES = {32: 0x00, 64: 0x08, 128: 0x10, 256: 0x20}
_LONG_CK, _LONG_IK, _LONG_K = 0x04, 0x02, 0x01


class Tuak(AkaAlgorithm):
    """TUAK, the USIM algorithm that is built on Keccak (TS 35.231). Give either `topc` or `top`.

    The functions f1 to f5* work in every size. AKA itself has room only for a MAC of 64 bits, CK and IK of 128, and a
    RES of at most 128, so a card or an AuC refuses the other sizes.

    Args:
        k: The subscriber's key, 16 or 32 bytes.
        topc: TOPc, 32 bytes, which is derived from TOP and K and so differs for each card.
        top: The operator's key TOP, 32 bytes.
        res_bits: The length of RES: 32, 64, 128 or 256.
        mac_bits: The length of MAC-A and MAC-S: 64, 128 or 256.
        ck_bits: The length of CK: 128 or 256.
        ik_bits: The length of IK: 128 or 256.
        iterations: How many times the Keccak permutation is applied, from 1 to 255.

    Raises:
        UsageError: Both `topc` and `top` are given, or neither is, or a value is invalid.
    """

    __slots__ = ("_ck_bits", "_ik_bits", "_iterations", "_k", "_mac_bits", "_res_bits", "_top", "_topc")

    def __init__(
        self,
        *,
        k: bytes,
        topc: bytes | None = None,
        top: bytes | None = None,
        res_bits: int = 64,
        mac_bits: int = 64,
        ck_bits: int = 128,
        ik_bits: int = 128,
        iterations: int = 1,
    ) -> None:
        self._k, self._top = octets("K", k, 16, 32), top
        self._res_bits = _size("RES", res_bits, 32, 64, 128, 256)
        self._mac_bits = _size("MAC", mac_bits, 64, 128, 256)
        self._ck_bits, self._ik_bits = _size("CK", ck_bits, 128, 256), _size("IK", ik_bits, 128, 256)
        self._iterations = integer("iterations", iterations, 1, 255)
        if top is not None and topc is None:
            topc = _field(self._permute(octets("TOP", top, 32), 0, bytes(16)), 0, 256)
        elif top is not None or topc is None:
            raise UsageError("give either top or topc")
        self._topc = octets("TOPc", topc, 32)

    def __repr__(self) -> str:
        return "Tuak(...)"

    @property
    def topc(self) -> bytes:
        """TOPc, as it was given or as it is derived from TOP. It is a secret."""
        return self._topc

    def f1(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        return self._mac(0, rand, sqn, amf)

    def f1_star(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        return self._mac(_STARRED, rand, sqn, amf)

    def f2345(self, rand: bytes) -> tuple[bytes, bytes, bytes, bytes]:
        instance = _F2_TO_F5 | _MAC_OR_RES[self._res_bits]
        instance |= _LONG_CK * (self._ck_bits == 256) | _LONG_IK * (self._ik_bits == 256)
        out = self._permute(self._topc, instance, rand)
        ck, ik = _field(out, 32, self._ck_bits), _field(out, 64, self._ik_bits)
        return _field(out, 0, self._res_bits), ck, ik, _field(out, 96, 48)

    def f5_star(self, rand: bytes) -> bytes:
        return _field(self._permute(self._topc, _STARRED | _F2_TO_F5, rand), 96, 48)

    def _check_sizes(self) -> None:
        if (self._mac_bits, self._ck_bits, self._ik_bits) != (64, 128, 128) or self._res_bits > 128:
            raise UsageError("AKA needs a MAC of 64 bits, CK and IK of 128, and a RES of at most 128 (TS 33.102 6.3.7)")

    def _confusions(self) -> Iterator["Tuak"]:
        for topc in filter(None, (Tuak(k=self._k, top=self._topc, iterations=self._iterations).topc, self._top)):
            confused = copy(self)
            confused._topc = topc
            yield confused

    def _mac(self, starred: int, rand: bytes, sqn: int, amf: bytes) -> bytes:
        instance = starred | _MAC_OR_RES[self._mac_bits]
        out = self._permute(self._topc, instance, rand, sqn_octets(sqn) + octets("AMF", amf, 2))
        return _field(out, 0, self._mac_bits)

    def _permute(self, topc: bytes, instance: int, rand: bytes, sqn_and_amf: bytes = bytes(8)) -> bytes:
        instance |= _LONG_K * (len(self._k) == 32)
        fields = (self._k.rjust(32, b"\0"), sqn_and_amf, octets("RAND", rand, 16), _NAME, bytes((instance,)), topc)
        state = b"".join(fields)[::-1]
        if self._iterations == 1:  # The padding is that of SHAKE256.
            return shake_256(state).digest(_OUTPUT)
        state += _PADDING
        for _ in range(self._iterations):
            state = keccak_f1600(state)
        return state


def _field(out: bytes, start: int, bits: int) -> bytes:
    return out[start : start + bits // 8][::-1]


def _size(name: str, bits: int, *allowed: int) -> int:
    if not isinstance(bits, int) or bits not in allowed:
        raise UsageError(f"the length of TUAK's {name} must be one of {', '.join(map(str, allowed))} bits")
    return bits

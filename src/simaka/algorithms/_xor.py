"""The test algorithm of TS 34.108 8.1.2."""

from simaka._base import octets, xor
from simaka.algorithms._aka import AkaAlgorithm, res_octets, sqn_octets


class Xor(AkaAlgorithm):
    """The algorithm of test USIMs and radio testers (TS 34.108 8.1.2).

    One exchange gives the key away, so it is for tests only.

    Args:
        k: The subscriber's key, 16 bytes.
        res_bits: The length of RES, which is a multiple of 8 from 32 to 128.

    Raises:
        UsageError: The key or RES has the wrong length.
    """

    __slots__ = ("_k", "_res_size")

    def __init__(self, *, k: bytes, res_bits: int = 128) -> None:
        self._k = octets("K", k, 16)
        self._res_size = res_octets(res_bits, 128)

    def __repr__(self) -> str:
        return "Xor(...)"

    def f1(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        return xor(self._xdout(rand)[:8], sqn_octets(sqn) + octets("AMF", amf, 2))

    def f1_star(self, rand: bytes, sqn: int, amf: bytes) -> bytes:
        return self.f1(rand, sqn, amf)

    def f2345(self, rand: bytes) -> tuple[bytes, bytes, bytes, bytes]:
        out = self._xdout(rand)
        return out[: self._res_size], out[1:] + out[:1], out[2:] + out[:2], out[3:9]

    def f5_star(self, rand: bytes) -> bytes:
        return self._xdout(rand)[3:9]

    def _xdout(self, rand: bytes) -> bytes:
        return xor(self._k, octets("RAND", rand, 16))

"""COMP128, the A3 and A8 of old SIMs. Each version is rounds of a butterfly of table look-ups and a shuffle of bits."""

from simaka._base import integer, octets, xor
from simaka.algorithms._comp128_tables import V1, V2_INNER, V2_OUTER
from simaka.algorithms._gsm import GsmAlgorithm, Triplet

_ROUNDS = 8
_WEAKENED = 10
"""Versions 1 and 2 end Kc with this many zero bits."""


class Comp128(GsmAlgorithm):
    """COMP128, the GSM algorithm of old SIMs. Use it only for cards that already have it.

    Version 1 is broken: chosen challenges give the key away. In versions 1 and 2, only 54 bits of Kc are secret.

    Args:
        k: The subscriber's key Ki, 16 bytes.
        version: 1, 2 or 3.

    Raises:
        UsageError: The key has the wrong length, or the version is unknown.
    """

    __slots__ = ("_k", "_version")

    def __init__(self, *, k: bytes, version: int) -> None:
        self._k = octets("K", k, 16)
        self._version = integer("version", version, 1, 3)

    def __repr__(self) -> str:
        return f"Comp128(..., version={self._version})"

    def triplet(self, rand: bytes) -> Triplet:
        rand = octets("RAND", rand, 16)
        if self._version == 1:
            out = _version1(self._k, rand)
            kc = int.from_bytes(out[8:]) << _WEAKENED & (1 << 64) - 1
        else:
            out = _version3(self._k, rand)
            kc = int.from_bytes(out[8:]) & -(1 << _WEAKENED if self._version == 2 else 1)
        return Triplet(rand=rand, sres=out[:4], kc=kc.to_bytes(8))


def _version1(k: bytes, block: bytes) -> bytes:
    for _ in range(_ROUNDS):
        state = list(k + block)
        for level, table in enumerate(V1):
            span = 16 >> level
            for low in (index for index in range(32) if not index & span):
                a, b = state[low], state[low + span]
                state[low], state[low + span] = table[(a + 2 * b) % len(table)], table[(2 * a + b) % len(table)]
        bits = "".join(f"{nibble:04b}" for nibble in state)
        block = int("".join(bits[17 * index % 128] for index in range(128)), 2).to_bytes(16)
    return int(bits, 2).to_bytes(16)  # The last round does not shuffle.


def _version3(k: bytes, rand: bytes) -> bytes:
    key, block = xor(k, rand)[::-1], rand[::-1]
    for _ in range(_ROUNDS):
        state = bytearray(block + key)
        for level in range(5):
            span = 1 << level
            mixed = [V2_OUTER[V2_INNER[state[16 + index]] ^ state[index]] for index in range(16)]
            for offset in range(span):  # In place, so the order matters.
                for index in range(offset, 16, span):
                    target = 2 * index - offset
                    state[target + span] = V2_OUTER[V2_INNER[mixed[index]] ^ state[16 + index]]
                    state[target] = mixed[index]
        bits = int.from_bytes(state, "little")
        block = sum((bits >> 19 * (index + 1) % 256 & 1) << index for index in range(128)).to_bytes(16, "little")
    return block[::-1]

"""Algorithms as the command line and subscriber files name them: `milenage`, or `tuak:res=128:iterations=2`."""

import re
from functools import lru_cache

from simaka._base import UsageError
from simaka.algorithms._aka import split_algorithms
from simaka.algorithms._comp128 import Comp128
from simaka.algorithms._gsm import GsmAlgorithm
from simaka.algorithms._milenage import GsmMilenage, Milenage
from simaka.algorithms._tuak import Tuak
from simaka.algorithms._xor import Xor

ALGORITHM_PARAMETERS: dict[str, dict[str, int]] = {
    "milenage": {"res": 64},
    "tuak": {"res": 64, "iterations": 1},
    "xor": {"res": 128},
    "gsm-milenage": {"sres": 1},
    "comp128v1": {},
    "comp128v2": {},
    "comp128v3": {},
}
"""Each algorithm's parameters, with their defaults."""

_NAMES = {name.replace("-", ""): name for name in ALGORITHM_PARAMETERS} | {"mil": "milenage"}


@lru_cache(maxsize=64)
def parse(text: str) -> tuple[str, dict[str, int]]:
    """Return the algorithm's name, and the value of each of its parameters."""
    spelled, *settings = re.sub(r"[\s_-]", "", text.lower()).split(":")
    name = _NAMES.get(spelled)
    if name is None:
        raise UsageError(f"the algorithm must be one of {', '.join(ALGORITHM_PARAMETERS)}")
    values = dict(ALGORITHM_PARAMETERS[name])
    for setting in settings:
        match = re.fullmatch(r"([a-z]+)=([0-9]{1,3})", setting)
        if match is None or match[1] not in values:
            taken = " and ".join(f":{parameter}=N" for parameter in values) or "no parameter"
            raise UsageError(f"{name} takes {taken}")
        values[match[1]] = int(match[2])
    return name, values


@lru_cache(maxsize=64)
def canonical_algorithm(text: str) -> str:
    """Return the usual spelling. Raise `UsageError` unless a card can have this algorithm."""
    name, values = parse(text)
    split_algorithms(build_algorithm(text, k=bytes(16), opc=bytes(operator_key_size(text))), None)
    return name + "".join(
        f":{key}={value}" for key, value in values.items() if value != ALGORITHM_PARAMETERS[name][key]
    )


def subscriber_key_sizes(text: str) -> tuple[int, ...]:
    return (16, 32) if parse(text)[0] == "tuak" else (16,)


def operator_key_size(text: str) -> int:
    """Return the size of OP and OPc, which TUAK calls TOP and TOPc. It is 0 if the algorithm has neither."""
    return {"milenage": 16, "gsm-milenage": 16, "tuak": 32}.get(parse(text)[0], 0)


def derive_opc(text: str, *, k: bytes, op: bytes) -> bytes:
    name, values = parse(text)
    return Tuak(k=k, top=op, iterations=values["iterations"]).topc if name == "tuak" else Milenage(k=k, op=op).opc


def build_algorithm(text: str, *, k: bytes, opc: bytes | None, op: bytes | None = None) -> GsmAlgorithm:
    name, values = parse(text)
    match name:
        case "milenage":
            return Milenage(k=k, opc=opc, op=op, res_bits=values["res"])
        case "gsm-milenage":
            return GsmMilenage(Milenage(k=k, opc=opc, op=op), sres_derivation=values["sres"])
        case "tuak":
            return Tuak(k=k, topc=opc, top=op, res_bits=values["res"], iterations=values["iterations"])
        case "xor":
            return Xor(k=k, res_bits=values["res"])
    return Comp128(k=k, version=int(name[-1]))

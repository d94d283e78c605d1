"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.algorithms._aka import check_vector, split_algorithms
from simaka.algorithms._gsm import RES_SIZES, confusions_of
from simaka.algorithms._keccak import keccak_f1600
from simaka.algorithms._milenage import keys_swapped, other_sres_derivation
from simaka.algorithms._named import (
    ALGORITHM_PARAMETERS,
    build_algorithm,
    canonical_algorithm,
    derive_opc,
    operator_key_size,
    subscriber_key_sizes,
)
from simaka.algorithms._sqn import SqnArray

__all__ = [
    "ALGORITHM_PARAMETERS",
    "RES_SIZES",
    "SqnArray",
    "build_algorithm",
    "canonical_algorithm",
    "check_vector",
    "confusions_of",
    "derive_opc",
    "keccak_f1600",
    "keys_swapped",
    "operator_key_size",
    "other_sres_derivation",
    "split_algorithms",
    "subscriber_key_sizes",
]

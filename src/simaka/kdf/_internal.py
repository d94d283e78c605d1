"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.kdf._eap import all_keys, derive_aka, derive_aka_prime, derive_primed
from simaka.kdf._fips186 import generate, reference_g
from simaka.kdf._gba import checked_hash, encode_impi, flip_res, mask_autn, naf_id, naf_key
from simaka.kdf._mip_keys import mip_keys_from_root

__all__ = [
    "all_keys",
    "checked_hash",
    "derive_aka",
    "derive_aka_prime",
    "derive_primed",
    "encode_impi",
    "flip_res",
    "generate",
    "mask_autn",
    "mip_keys_from_root",
    "naf_id",
    "naf_key",
    "reference_g",
]

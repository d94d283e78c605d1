"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.kdf._fips186 import generate, reference_g
from simaka.kdf._mip_keys import mip_keys_from_root

__all__ = ["generate", "mip_keys_from_root", "reference_g"]

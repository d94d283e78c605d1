"""Key derivation: the keys of the EAP methods, LTE, 5G, GBA and Mobile IPv4, and root keys from the EMSK."""

from simaka.kdf._5g import Aka5gKeys, aka_5g_keys, hres_star, k_ausf, k_seaf, serving_network_name
from simaka.kdf._eap import KeySet, aka_keys, aka_prime_keys, ck_ik_prime, fast_keys, sim_keys
from simaka.kdf._eps import k_asme
from simaka.kdf._fips186 import fips186_prf
from simaka.kdf._gba import ks_naf
from simaka.kdf._mip_extension import MipExtension, add_mip_extension, verify_mip_extension
from simaka.kdf._mip_keys import MipEdition, MipKeys, mn_fa_key
from simaka.kdf._plmn import decode_plmn, encode_plmn
from simaka.kdf._prf import kdf_3gpp, prf_prime
from simaka.kdf._root import domain_root_key, emsk_name, root_key, root_key_name

__all__ = [
    "Aka5gKeys",
    "KeySet",
    "MipEdition",
    "MipExtension",
    "MipKeys",
    "add_mip_extension",
    "aka_5g_keys",
    "aka_keys",
    "aka_prime_keys",
    "ck_ik_prime",
    "decode_plmn",
    "domain_root_key",
    "emsk_name",
    "encode_plmn",
    "fast_keys",
    "fips186_prf",
    "hres_star",
    "k_asme",
    "k_ausf",
    "k_seaf",
    "kdf_3gpp",
    "ks_naf",
    "mn_fa_key",
    "prf_prime",
    "root_key",
    "root_key_name",
    "serving_network_name",
    "sim_keys",
    "verify_mip_extension",
]

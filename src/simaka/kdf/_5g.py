"""The keys that a 5G core takes from EAP-AKA' (TS 33.501 6.1.3.1)."""

import re

from simaka._base import UsageError, octets, utf8
from simaka.kdf._prf import kdf_3gpp

_FC_K_SEAF = 0x6C  # A.6


def serving_network_name(*, mcc: str, mnc: str) -> str:
    """The network name of a 5G network (6.1.1.4)."""
    if not (isinstance(mcc, str) and isinstance(mnc, str) and re.fullmatch(r"[0-9]{3}-[0-9]{2,3}", f"{mcc}-{mnc}")):
        raise UsageError("mcc must be a string of three digits, and mnc one of two or three")
    return f"5G:mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org"


def k_ausf(emsk: bytes) -> bytes:
    return octets("EMSK", emsk, 64)[:32]


def k_seaf(k_ausf: bytes, network_name: str | bytes) -> bytes:
    return kdf_3gpp(octets("K_AUSF", k_ausf, 32), _FC_K_SEAF, utf8(network_name))

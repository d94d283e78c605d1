"""The key that LTE takes from AKA (TS 33.401 A.2)."""

from simaka._base import octets
from simaka.kdf._plmn import decode_plmn
from simaka.kdf._prf import kdf_3gpp

_FC_K_ASME = 0x10


def k_asme(*, ck: bytes, ik: bytes, autn: bytes, plmn: bytes) -> bytes:
    """Derive K_ASME from a card's answer or from a vector.

    Args:
        ck: CK, 16 bytes.
        ik: IK, 16 bytes.
        autn: The challenge's AUTN. Only SQN xor AK is used, so the caller checks the separation bit.
        plmn: The serving network, as `encode_plmn` codes it.

    Returns:
        K_ASME, 32 bytes.

    Raises:
        UsageError: An argument has the wrong length, or `plmn` is not a coded PLMN.
    """
    decode_plmn(plmn)
    key = octets("CK", ck, 16) + octets("IK", ik, 16)
    return kdf_3gpp(key, _FC_K_ASME, plmn, octets("AUTN", autn, 16)[:6])

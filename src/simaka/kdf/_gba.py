"""The keys of the Generic Bootstrapping Architecture, and what GBA_U changes in a vector (TS 33.220 5.3.2, B.3)."""

import hashlib
from typing import Literal
from unicodedata import normalize

from simaka._base import UsageError, octets, short_name, xor
from simaka.kdf._prf import kdf_3gpp

GbaUHash = Literal["sha256", "sha1"]


def ks_naf(
    *, ck: bytes, ik: bytes, rand: bytes, impi: str, naf: str, ua_protocol: bytes, internal: bool = False
) -> bytes:
    """Derive the key that a UE shares with one application server after a bootstrapping.

    Args:
        ck: CK of the bootstrapping.
        ik: IK of the bootstrapping.
        rand: RAND of the bootstrapping.
        impi: The UE's private identity.
        naf: The DNS name of the application server (the NAF). Its case matters.
        ua_protocol: The five bytes that name the protocol in which the key is used (TS 33.220 Annex H).
        internal: Derive Ks_int_NAF, which a GBA_U card keeps to itself.

    Returns:
        The 32 bytes of Ks_NAF, which GBA_U calls Ks_ext_NAF.

    Raises:
        UsageError: A value has the wrong length.
    """
    ks = octets("CK", ck, 16) + octets("IK", ik, 16)
    return naf_key(ks, octets("RAND", rand, 16), encode_impi(impi), naf_id(naf, ua_protocol), internal=internal)


def naf_key(ks: bytes, rand: bytes, impi: bytes, naf: bytes, *, internal: bool = False) -> bytes:
    """Do what `ks_naf` does, with the IMPI and the NAF_Id already encoded, as a card gets them."""
    return kdf_3gpp(ks, 0x01, b"gba-u" if internal else b"gba-me", rand, impi, naf)


def encode_impi(impi: str) -> bytes:
    return short_name("the IMPI", normalize("NFKC", impi))  # B.2.1.2


def naf_id(naf: str, ua_protocol: bytes) -> bytes:
    return short_name("the NAF's name", normalize("NFKC", naf)) + octets("the Ua protocol", ua_protocol, 5)


def checked_hash(name: str) -> GbaUHash:
    if name not in ("sha256", "sha1"):
        raise UsageError("the hash of GBA_U must be 'sha256' or 'sha1'")
    return "sha256" if name == "sha256" else "sha1"


def mask_autn(autn: bytes, ik: bytes, hash_name: GbaUHash) -> bytes:
    """Turn AUTN into AUTN*, or back. Only a card's GBA context accepts AUTN*, so CK and IK never leave the card."""
    return autn[:8] + xor(autn[8:], hashlib.new(hash_name, ik).digest()[:8])


def flip_res(res: bytes) -> bytes:
    return res[:-1] + bytes((res[-1] ^ 1,))

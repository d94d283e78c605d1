"""The keys that a 5G core takes from EAP-AKA' and from 5G-AKA (TS 33.501 6.1.3 and Annex A)."""

from hashlib import sha256

from attrs import field, frozen

from simaka._base import UsageError, octets, short_name, utf8
from simaka.kdf._plmn import check_plmn
from simaka.kdf._prf import kdf_3gpp

_FC_K_AUSF = 0x6A  # A.2
_FC_RES_STAR = 0x6B  # A.4
_FC_K_SEAF = 0x6C  # A.6


def serving_network_name(*, mcc: str, mnc: str) -> str:
    """Make the network name of a 5G network (6.1.1.4).

    Args:
        mcc: Three digits.
        mnc: Two or three digits.

    Returns:
        A name such as "5G:mnc001.mcc001.3gppnetwork.org".

    Raises:
        UsageError: Either is not a string of that many digits.
    """
    check_plmn(mcc, mnc)
    return f"5G:mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org"


def k_ausf(emsk: bytes) -> bytes:
    """Take K_AUSF from a run of EAP-AKA'. That of 5G-AKA is another key, which `aka_5g_keys` derives.

    Args:
        emsk: The run's EMSK, 64 bytes.

    Returns:
        K_AUSF, 32 bytes.

    Raises:
        UsageError: The EMSK has the wrong length.
    """
    return octets("EMSK", emsk, 64)[:32]


def k_seaf(k_ausf: bytes, network_name: str | bytes) -> bytes:
    """Derive the serving network's anchor key (A.6).

    Args:
        k_ausf: K_AUSF, 32 bytes.
        network_name: The serving network name.

    Returns:
        K_SEAF, 32 bytes.

    Raises:
        UsageError: K_AUSF has the wrong length.
    """
    return kdf_3gpp(octets("K_AUSF", k_ausf, 32), _FC_K_SEAF, utf8(network_name))


@frozen(kw_only=True)
class Aka5gKeys:
    """What 5G-AKA derives from one challenge. The network calls the first two XRES* and HXRES*.

    Attributes:
        res_star: RES*, the device's answer, 16 bytes.
        hres_star: HRES*, with which the serving network checks that answer, 16 bytes.
        k_ausf: The home network's key, 32 bytes.
        k_seaf: The serving network's key, 32 bytes.
    """

    res_star: bytes = field(repr=False)
    hres_star: bytes = field(repr=False)
    k_ausf: bytes = field(repr=False)
    k_seaf: bytes = field(repr=False)


def aka_5g_keys(*, ck: bytes, ik: bytes, res: bytes, rand: bytes, autn: bytes, network_name: str | bytes) -> Aka5gKeys:
    """Derive the values of 5G-AKA from a card's answer or from a vector.

    Args:
        ck: CK, 16 bytes.
        ik: IK, 16 bytes.
        res: The card's RES or the vector's XRES, 4 to 16 bytes.
        rand: The challenge's RAND.
        autn: The challenge's AUTN. Only SQN xor AK is used, so the caller checks the separation bit.
        network_name: The serving network name, as `serving_network_name` makes it.

    Returns:
        RES*, HRES*, K_AUSF and K_SEAF.

    Raises:
        UsageError: An argument has the wrong length.
    """
    key, name = octets("CK", ck, 16) + octets("IK", ik, 16), short_name("the network name", network_name)
    if not 4 <= len(res := octets("RES", res)) <= 16:
        raise UsageError(f"RES must be 4 to 16 bytes, not {len(res)}")
    res_star = kdf_3gpp(key, _FC_RES_STAR, name, octets("RAND", rand, 16), res)[16:]
    home = kdf_3gpp(key, _FC_K_AUSF, name, octets("AUTN", autn, 16)[:6])
    hashed = hres_star(rand=rand, res_star=res_star)
    return Aka5gKeys(res_star=res_star, hres_star=hashed, k_ausf=home, k_seaf=k_seaf(home, name))


def hres_star(*, rand: bytes, res_star: bytes) -> bytes:
    """Hash a device's answer, as a serving network does before it compares that with HXRES* (A.5).

    Args:
        rand: The challenge's RAND.
        res_star: RES* or XRES*, 16 bytes.

    Returns:
        HRES* or HXRES*, 16 bytes.

    Raises:
        UsageError: An argument has the wrong length.
    """
    return sha256(octets("RAND", rand, 16) + octets("RES*", res_star, 16)).digest()[16:]

"""The keys of the three methods (RFC 4186 7, RFC 4187 7, RFC 9048 3.3).

A public function checks its arguments. For a vector, which was checked when it was made, the server calls the functions
whose names begin with `derive` directly.
"""

from collections.abc import Sequence
from hashlib import sha1

from attrs import field, frozen

from simaka._base import SIM_VERSION, Method, UsageError, integer, octets, utf8
from simaka.kdf._fips186 import fastest_g, generate
from simaka.kdf._prf import expander, kdf_3gpp

_FC_CK_IK_PRIME = 0x20  # TS 33.402 A.2


@frozen(init=False)
class KeySet:
    """Everything that a full authentication derives.

    Args:
        k_encr: K_encr, 16 bytes.
        k_aut: K_aut.
        k_re: K_re in EAP-AKA', and MK in the other two methods.
        msk: The MSK, 64 bytes.
        emsk: The EMSK, 64 bytes.

    Raises:
        UsageError: K_encr, the MSK or the EMSK has the wrong length.
    """

    # A server holds a set for each unfinished conversation, and five strings would take nearly twice the room.
    _joined: bytes = field(repr=False)
    _k_re_at: int = field(repr=False)

    def __init__(self, *, k_encr: bytes, k_aut: bytes, k_re: bytes, msk: bytes, emsk: bytes) -> None:
        if (len(msk), len(emsk), len(k_encr)) != (64, 64, 16):
            raise UsageError("MSK and EMSK must be 64 bytes, and K_encr 16")
        object.__setattr__(self, "_joined", b"".join((msk, emsk, k_encr, k_aut, k_re)))
        object.__setattr__(self, "_k_re_at", 144 + len(k_aut))

    @property
    def msk(self) -> bytes:
        """The Master Session Key, 64 bytes, from which the link's keys are derived."""
        return self._joined[:64]

    @property
    def emsk(self) -> bytes:
        """The Extended Master Session Key, 64 bytes, from which other root keys are derived."""
        return self._joined[64:128]

    @property
    def k_encr(self) -> bytes:
        """The key of AT_ENCR_DATA, 16 bytes."""
        return self._joined[128:144]

    @property
    def k_aut(self) -> bytes:
        """The key of AT_MAC: 32 bytes in EAP-AKA', and 16 in the other two methods."""
        return self._joined[144 : self._k_re_at]

    @property
    def k_re(self) -> bytes:
        """The key of later fast re-authentications: K_re in EAP-AKA', and MK in the other two methods."""
        return self._joined[self._k_re_at :]


def sim_keys(
    identity: bytes | str,
    *,
    kcs: Sequence[bytes],
    nonce_mt: bytes,
    versions: Sequence[int] = (SIM_VERSION,),
    selected_version: int = SIM_VERSION,
) -> KeySet:
    """Derive the keys of EAP-SIM (RFC 4186 7).

    Args:
        identity: The identity that the peer sent last.
        kcs: Two or three Kc values of 8 bytes, in the order of their RANDs.
        nonce_mt: The peer's NONCE_MT, 16 bytes.
        versions: The server's whole AT_VERSION_LIST.
        selected_version: The version that the peer selected.

    Returns:
        The keys.

    Raises:
        UsageError: An argument has the wrong length or range.
    """
    integer("the number of Kc values", len(kcs), 2, 3)
    keys = b"".join(octets("Kc", kc, 8) for kc in kcs)
    negotiated = b"".join(integer("a version", each, 0, 0xFFFF).to_bytes(2) for each in (*versions, selected_version))
    return _from_mk(sha1(utf8(identity) + keys + octets("NONCE_MT", nonce_mt, 16) + negotiated).digest())


def aka_keys(identity: bytes | str, *, ck: bytes, ik: bytes) -> KeySet:
    """Derive the keys of EAP-AKA (RFC 4187 7).

    Args:
        identity: The identity that the peer sent last.
        ck: CK, 16 bytes.
        ik: IK, 16 bytes.

    Returns:
        The keys.

    Raises:
        UsageError: A key has the wrong length.
    """
    return derive_aka(utf8(identity), octets("CK", ck, 16), octets("IK", ik, 16))


def ck_ik_prime(*, ck: bytes, ik: bytes, network_name: bytes | str, autn: bytes) -> tuple[bytes, bytes]:
    """Bind CK and IK to one access network (TS 33.402 A.2).

    Args:
        ck: CK, 16 bytes.
        ik: IK, 16 bytes.
        network_name: The access network identity, such as "WLAN".
        autn: The challenge's AUTN, 16 bytes. Only SQN xor AK is used, so the caller checks the separation bit.

    Returns:
        CK' and IK', in that order.

    Raises:
        UsageError: An argument has the wrong length.
    """
    return derive_primed(octets("CK", ck, 16), octets("IK", ik, 16), utf8(network_name), octets("AUTN", autn, 16))


def aka_prime_keys(
    identity: bytes | str, *, ck_prime: bytes, ik_prime: bytes, shared_secret: bytes | None = None
) -> KeySet:
    """Derive the keys of EAP-AKA' (RFC 9048 3.3).

    Args:
        identity: The identity that the peer sent last, or in 5G the SUPI.
        ck_prime: CK', 16 bytes.
        ik_prime: IK', 16 bytes.
        shared_secret: With forward secrecy, the 32 bytes that the key exchange gave (RFC 9678 6.3).

    Returns:
        The keys.

    Raises:
        UsageError: An argument has the wrong length.
    """
    secret = None if shared_secret is None else octets("the shared secret", shared_secret, 32)
    return derive_aka_prime(utf8(identity), octets("CK'", ck_prime, 16), octets("IK'", ik_prime, 16), secret)


def fast_keys(
    method: Method, identity: bytes | str, *, k_re: bytes, counter: int, nonce_s: bytes
) -> tuple[bytes, bytes]:
    """Derive the keys of a fast re-authentication.

    Args:
        method: The method.
        identity: The re-authentication identity that the peer sent.
        k_re: The `k_re` of the full authentication's `KeySet`.
        counter: The content of AT_COUNTER.
        nonce_s: The server's NONCE_S, 16 bytes.

    Returns:
        The MSK and the EMSK, in that order.

    Raises:
        UsageError: An argument has the wrong length or range.
    """
    fresh = utf8(identity) + integer("counter", counter, 0, 0xFFFF).to_bytes(2) + octets("NONCE_S", nonce_s, 16)
    if method == Method.AKA_PRIME:
        stream = expander(128, b"EAP-AKA' re-auth" + fresh).derive(octets("K_re", k_re, 32))
    else:
        stream = generate(fastest_g(), sha1(fresh + octets("MK", k_re, 20)).digest(), 128)
    return stream[:64], stream[64:]


def derive_aka(identity: bytes, ck: bytes, ik: bytes) -> KeySet:
    return _from_mk(sha1(identity + ik + ck).digest())


def derive_primed(ck: bytes, ik: bytes, network_name: bytes, autn: bytes) -> tuple[bytes, bytes]:
    primed = kdf_3gpp(ck + ik, _FC_CK_IK_PRIME, network_name, autn[:6])
    return primed[:16], primed[16:]


def derive_aka_prime(identity: bytes, ck_prime: bytes, ik_prime: bytes, shared_secret: bytes | None = None) -> KeySet:
    mk = expander(208, b"EAP-AKA'" + identity).derive(ik_prime + ck_prime)
    if shared_secret is not None:
        mk = mk[:48] + expander(160, b"EAP-AKA' FS" + identity).derive(ik_prime + ck_prime + shared_secret)
    return KeySet(k_encr=mk[:16], k_aut=mk[16:48], k_re=mk[48:80], msk=mk[80:144], emsk=mk[144:])


def all_keys(keys: KeySet) -> tuple[bytes, bytes, bytes, bytes, bytes]:
    """Return K_encr, K_aut, K_re, MSK and EMSK at once."""
    joined, at = keys._joined, keys._k_re_at
    return joined[128:144], joined[144:at], joined[at:], joined[:64], joined[64:128]


def _from_mk(mk: bytes) -> KeySet:
    stream = generate(fastest_g(), mk, 160)
    return KeySet(k_encr=stream[:16], k_aut=stream[16:32], k_re=mk, msk=stream[32:96], emsk=stream[96:])

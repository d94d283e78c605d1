"""The keys that both actors derive."""

from attrs import frozen

from simaka._base import Method
from simaka.kdf import KeySet, aka_keys, aka_prime_keys, ck_ik_prime, fast_keys


@frozen(repr=False)
class Exported:
    """What the other side must end up with."""

    msk: bytes
    session_id: bytes


def umts_keys(
    method: Method, identity: bytes, *, ck: bytes, ik: bytes, name: bytes, autn: bytes, shared: bytes | None = None
) -> KeySet:
    if method == Method.AKA:
        return aka_keys(identity, ck=ck, ik=ik)
    ck_prime, ik_prime = ck_ik_prime(ck=ck, ik=ik, network_name=name, autn=autn)
    return aka_prime_keys(identity, ck_prime=ck_prime, ik_prime=ik_prime, shared_secret=shared)


def fast_exported(method: Method, identity: bytes, keys: KeySet, counter: int, nonce_s: bytes, mac: bytes) -> Exported:
    msk, _ = fast_keys(method, identity, k_re=keys.k_re, counter=counter, nonce_s=nonce_s)
    return Exported(msk, bytes((method,)) + nonce_s + mac)  # RFC 8940 2


def split_rands(joined: bytes) -> list[bytes]:
    return [joined[at : at + 16] for at in range(0, len(joined), 16)]

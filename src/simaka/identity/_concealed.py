"""The server's side of both ways to keep the IMSI off the wire: the encrypted IMSI and the SUCI."""

from collections.abc import Iterable

from simaka._base import Method, ProtocolError, Reason, UsageError, is_imsi
from simaka.identity._encrypted import ImsiPrivateKey, decrypt_identity
from simaka.identity._nai import Claim, IdentityKind, Nai
from simaka.identity._suci import Suci, SuciPrivateKey, looks_like_suci

MAX_IMSI_KEYS = 16
"""An identity without a key identifier costs a decryption with each."""


class Revealer:
    def __init__(self, keys: Iterable[ImsiPrivateKey | SuciPrivateKey]) -> None:
        keys = list(keys)
        self._imsi_keys = [key for key in keys if isinstance(key, ImsiPrivateKey)]
        self._suci_keys = [key for key in keys if isinstance(key, SuciPrivateKey)]
        if len(self._imsi_keys) + len(self._suci_keys) != len(keys) or len(self._imsi_keys) > MAX_IMSI_KEYS:
            raise UsageError(f"reveal takes SuciPrivateKey objects, and up to {MAX_IMSI_KEYS} ImsiPrivateKey objects")
        names = [key.key_id.lower() for key in self._imsi_keys if key.key_id]
        names += [f"{key.scheme} {key.key_id}" for key in self._suci_keys]
        if len(set(names)) != len(names):
            raise UsageError("two keys have the same identifier")

    def reveal(self, identity: bytes) -> tuple[Claim | None, bytes] | None:
        """Return the claim in a concealed identity and what stands for it in the keys, or None for any other."""
        if identity[:1] == b"\0" and self._imsi_keys:
            permanent = decrypt_identity(identity, self._imsi_keys)
            return Nai.parse(permanent).permanent, permanent
        if not self._suci_keys:
            return None
        nai = Nai.parse(identity)  # It may be decorated (TS 23.003 28.7.9).
        if not looks_like_suci(nai.username.encode()):
            return None
        supi = Suci.parse("@".join(filter(None, (nai.username, nai.realm)))).reveal(self._suci_keys)
        if not is_imsi(supi):
            raise ProtocolError("the SUCI holds a NAI, and we serve only IMSIs", Reason.IDENTITY_UNUSABLE)
        return Claim(IdentityKind.PERMANENT, Method.AKA_PRIME, supi), identity

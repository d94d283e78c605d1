"""The keys of IKE SAs as Wireshark's `ikev2_decryption_table` has them: one line for each SA."""

import csv
import os
from collections.abc import Iterable
from typing import NamedTuple

from simaka._base import ProtocolError, UsageError, from_hex
from simaka.ike._notify import refusal
from simaka.ike._protection import Protection, key_sizes
from simaka.ike._sa import IkeSa, Inbound
from simaka.ike._suites import ENCRYPTION, INTEGRITY, NAMES, Suite
from simaka.ike._wire import FROM_INITIATOR, Exchange, Header, Kind, Payloads

MAX_SAS = 100_000

_CIPHERS = {
    "3des": "3DES [RFC2451]",
    "null": "NULL [RFC2410]",
    **{f"aes{bits}": f"AES-CBC-{bits} [RFC3602]" for bits in (128, 192, 256)},
    **{f"aes{bits}gcm16": f"AES-GCM-{bits} with 16 octet ICV [RFC5282]" for bits in (128, 192, 256)},
}
_INTEGRITIES = {
    "": "NONE [RFC4306]",
    "sha1": "HMAC_SHA1_96 [RFC2404]",
    "sha256": "HMAC_SHA2_256_128 [RFC4868]",
    "sha384": "HMAC_SHA2_384_192 [RFC4868]",
    "sha512": "HMAC_SHA2_512_256 [RFC4868]",
    "aesxcbc": "ANY 96-bits of Authentication [No Checking]",  # Wireshark has no XCBC.
}
_NAME_OF = {text.lower(): name for name, text in (_CIPHERS | _INTEGRITIES).items()}


def table_line(sa: IkeSa) -> str:
    sk_ei, sk_er, sk_ai, sk_ar = (key.hex() for key in sa.traffic_keys)
    cipher, integrity = _CIPHERS[sa.suite.name(ENCRYPTION)], _INTEGRITIES[sa.suite.name(INTEGRITY)]
    if "No Checking" in integrity:  # Wireshark wants no key then.
        sk_ai = sk_ar = ""
    return f'{sa.spis[0].hex()},{sa.spis[1].hex()},{sk_ei},{sk_er},"{cipher}",{sk_ai},{sk_ar},"{integrity}"'


class Opened(NamedTuple):
    """What a decoder wants from a message of IKE_AUTH."""

    identity: bytes | None
    eap: bytes
    refusal: str


class KeyTable:
    def __init__(self, lines: Iterable[str] = ()) -> None:
        """Raises `UsageError`, which names a bad line and does not repeat it."""
        self._directions: dict[tuple[bytes, bool], Inbound] = {}
        for number, line in enumerate(lines, 1):
            if line.strip() and not line.lstrip().startswith("#"):
                try:
                    self._add([cell.strip() for cell in next(csv.reader([line.strip()], skipinitialspace=True))])
                except (UsageError, csv.Error) as error:
                    raise UsageError(f"line {number} of the key log: {error}") from None

    def open(self, message: bytes) -> Opened | None:
        """Return None unless this completes a message of IKE_AUTH. Raises `ProtocolError` if it stays closed."""
        header = Header.parse(message)
        if header.exchange != Exchange.IKE_AUTH:
            return None
        inbound = self._directions.get((message[:16], bool(header.flags & FROM_INITIATOR)))
        if inbound is None:
            raise ProtocolError("are encrypted: give their keys with --key-log, which `simaka tunnel --key-log` writes")
        try:
            if (plain := inbound.open(header, message)) is None:
                return None
            payloads = Payloads(*plain)
        except ProtocolError:
            raise ProtocolError("do not open with their keys in the key log") from None
        eap, identity = (b"".join(payloads.all(kind)[:1]) for kind in (Kind.EAP, Kind.IDI))
        refused = (
            ""
            if payloads.error is None or eap
            else str(refusal(payloads.notifies, "IKE_AUTH")).replace("the", "The", 1)
        )
        return Opened(identity[4:] if identity else None, eap, refused)

    def _add(self, cells: list[str]) -> None:
        if len(cells) != 8 or len(self._directions) >= 2 * MAX_SAS:
            raise UsageError(f"it must have the eight cells of Wireshark's IKEv2 table, which may have {MAX_SAS} lines")
        names = [_NAME_OF.get(cells[at].lower()) for at in (4, 7)]
        if names[0] not in _CIPHERS or names[1] not in _INTEGRITIES or ("gcm" in (names[0] or "")) != (names[1] == ""):
            raise UsageError("its algorithms are not among those that simaka has")
        suite = Suite(tuple(NAMES[name] for name in names if name))
        spis, sizes = from_hex("an SPI", cells[0], 8) + from_hex("an SPI", cells[1], 8), key_sizes(suite)
        for from_initiator, cipher_key, integrity_key in ((True, cells[2], cells[5]), (False, cells[3], cells[6])):
            check = None if names[1] == "aesxcbc" else from_hex("SK_a", integrity_key, sizes[1])
            self._directions[spis, from_initiator] = Inbound(
                Protection(suite, from_hex("SK_e", cipher_key, sizes[0]), check, os.urandom)
            )

"""The concealed identifier of 5G (TS 33.501 Annex C, TS 23.003 2.2B and 28.7.3)."""

import os
import re
from collections.abc import Iterable
from enum import IntEnum
from hashlib import sha256
from hmac import compare_digest
from typing import Protocol, runtime_checkable

from attrs import frozen

from simaka._base import (
    PUBLIC_SIZES,
    Group,
    Hmac,
    KeyPair,
    ProtocolError,
    Random,
    Reason,
    UsageError,
    aes_ctr,
    checked_imsi,
    from_bcd,
    integer,
    is_imsi,
    member,
    octets,
    short_name,
    to_bcd,
)
from simaka.identity._nai import Domain, checked_realm

MAX_SUCI = 1024
_MAC_SIZE = 8
_NO_SUCI = "this is not a SUCI of the null scheme, profile A or profile B"

_HEX = r"((?:[0-9a-f]{2})+)"
_NAI = re.compile(
    rf"type([01])\.rid([0-9]{{1,4}})\.schid(?:0\.userid([^@]*)|([12])\.hnkey([0-9]{{1,3}})\.ecckey{_HEX}\.cip{_HEX}\.mac{_HEX})@(.+)",
    re.IGNORECASE | re.ASCII,
)
_PLMN = re.compile(r"(?:^|\.)mnc([0-9]{3})\.mcc([0-9]{3})\.", re.IGNORECASE)
_SBI = re.compile(
    rf"suci-0-([0-9]{{3}})-([0-9]{{2,3}})-([0-9]{{1,4}})-(?:0-0-([0-9]+)|([12])-([0-9]{{1,3}})-{_HEX})", re.IGNORECASE
)


class Scheme(IntEnum):
    """How a SUCI conceals the subscriber (TS 33.501 Annex C)."""

    NULL = 0
    """The null scheme, which conceals nothing."""
    A = 1
    """Profile A, which is ECIES over X25519."""
    B = 2
    """Profile B, which is ECIES over P-256."""


_GROUPS = {Scheme.A: Group.X25519, Scheme.B: Group.P256}


@frozen(kw_only=True)
class Suci:
    """The concealed identifier of a 5G subscriber.

    `str(suci)` gives the `suci-0-...` form of the service-based interfaces, and `nai` gives the form that EAP uses. A
    SUCI without an MCC has only the second form.

    Attributes:
        scheme: The protection scheme.
        output: The scheme's output. For an IMSI under the null scheme, it is the MSIN in BCD.
        key_id: The number of the home network's key.
        routing_indicator: One to four digits that route the request within the home network.
        mcc: The home network's MCC. It is empty if the SUPI is a NAI.
        mnc: The home network's MNC. A realm has three digits for every MNC, so one that was read from a NAI may have a
            zero too many.
        realm: It is set if the SUCI was read from a NAI, or if the SUPI is itself a NAI.
    """

    scheme: Scheme
    output: bytes
    key_id: int = 0
    routing_indicator: str = "0"
    mcc: str = ""
    mnc: str = ""
    realm: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Suci":
        """Parse a SUCI.

        Args:
            text: The `suci-0-...` form or the NAI form, of at most 1,024 characters.

        Returns:
            The SUCI.

        Raises:
            ProtocolError: The text has neither form, or its scheme is unknown.
        """
        fits = len(text) <= MAX_SUCI
        if fits and (match := _SBI.fullmatch(text)):
            mcc, mnc, indicator, msin, scheme, key_id, output = match.groups()
            data, realm = to_bcd(msin) if msin else bytes.fromhex(output), None
        elif fits and (match := _NAI.fullmatch(text)):
            kind, indicator, user, scheme, key_id, *parts, realm = match.groups()
            plmn = _PLMN.search(realm) if kind == "0" else None
            if kind == "0" and not (plmn and (scheme or re.fullmatch("[0-9]+", user))):
                raise ProtocolError(_NO_SUCI, Reason.IDENTITY_UNUSABLE)
            data = bytes.fromhex("".join(parts)) if scheme else to_bcd(user) if plmn else user.encode(errors="replace")
            mnc, mcc = plmn.groups() if plmn else ("", "")
        else:
            raise ProtocolError(_NO_SUCI, Reason.IDENTITY_UNUSABLE)
        return cls(
            scheme=Scheme(int(scheme or 0)),
            output=data,
            key_id=int(key_id or 0),
            routing_indicator=indicator,
            mcc=mcc,
            mnc=mnc,
            realm=realm,
        )

    def __str__(self) -> str:
        if not self.mcc:
            return self.nai()
        output = self.output.hex() if self.scheme else from_bcd(self.output)
        return f"suci-0-{self.mcc}-{self.mnc}-{self.routing_indicator}-{self.scheme:d}-{self.key_id}-{output}"

    def nai(self, realm: str | Domain | None = None) -> str:
        """Write the SUCI as a NAI (TS 23.003 28.7.3).

        Args:
            realm: A realm, or the kind of realm to derive from the MCC and MNC. The default is the SUCI's own realm, or
                else the one derived for `Domain.FIVE_GC`.

        Returns:
            The NAI.
        """
        if not isinstance(realm, str) or isinstance(realm, Domain):
            derived = f"{realm or Domain.FIVE_GC}.mnc{self.mnc:0>3}.mcc{self.mcc}.3gppnetwork.org"
            realm = derived if realm and self.mcc else self.realm or derived
        head = f"type{0 if self.mcc else 1}.rid{self.routing_indicator}.schid{self.scheme:d}"
        if not self.scheme:
            return f"{head}.userid{from_bcd(self.output) if self.mcc else self.output.decode(errors='replace')}@{realm}"
        key, cipher, mac = (part.hex().upper() for part in self._parts())
        return f"{head}.hnkey{self.key_id}.ecckey{key}.cip{cipher}.mac{mac}@{realm}"

    def reveal(self, keys: Iterable["SuciPrivateKey"]) -> str:
        """Decrypt the SUCI, as the home network does.

        Args:
            keys: The home network's keys. The one with this SUCI's scheme and `key_id` is used.

        Returns:
            The SUPI, which is an IMSI or a NAI.

        Raises:
            ProtocolError: There is no such key, the SUCI is damaged or was made for another key, or it holds no IMSI.
        """
        key = next((key for key in keys if (key.scheme, key.key_id) == (self.scheme, self.key_id)), None)
        if key is None:
            raise ProtocolError(
                f"we have no key {self.key_id} of SUCI scheme {self.scheme.name}", Reason.IDENTITY_UNUSABLE
            )
        plaintext = self.output
        if key._pair is not None:
            ephemeral, ciphertext, mac = self._parts()
            plaintext, sign = _ecies(key._pair.exchange(ephemeral), ephemeral, ciphertext)
            if not compare_digest(mac, sign(ciphertext)[:_MAC_SIZE]):
                raise ProtocolError("the SUCI's MAC is wrong: it was made for another key", Reason.IDENTITY_UNUSABLE)
        if not self.mcc:
            return f"{plaintext.decode(errors='replace')}@{self.realm}"
        msin, mnc = from_bcd(plaintext), self.mnc
        if self.realm is not None and mnc[0] == "0":
            if key._mnc_length is None and len(msin) not in (9, 10):
                raise ProtocolError("a short IMSI in a NAI needs the key's mnc_length", Reason.IDENTITY_UNUSABLE)
            mnc = mnc[-(key._mnc_length or 12 - len(msin)) :]
        if not is_imsi(self.mcc + mnc + msin):
            raise ProtocolError("the SUCI holds no IMSI", Reason.IDENTITY_UNUSABLE)
        return self.mcc + mnc + msin

    def _parts(self) -> tuple[bytes, bytes, bytes]:
        size = PUBLIC_SIZES[_GROUPS[self.scheme]]
        return self.output[:size], self.output[size:-_MAC_SIZE], self.output[size:][-_MAC_SIZE:]


class SuciPublicKey:
    """What a USIM holds to conceal its SUPI. Pass it to `Peer` as `conceal`.

    Args:
        scheme: The protection scheme.
        key: The home network's public key. That of profile B may be compressed or not. The null scheme has none.
        key_id: The key's number, from 0 to 255. It is 0 for the null scheme.
        routing_indicator: One to four digits that route the request within the home network.

    Raises:
        UsageError: The key does not suit the scheme, or another argument is invalid.
    """

    def __init__(self, scheme: Scheme, key: bytes = b"", *, key_id: int = 0, routing_indicator: str = "0") -> None:
        self.scheme, self.key = member("scheme", Scheme, scheme), octets("the public key", key)
        self.key_id = integer("key_id", key_id, 0, 255 if self.scheme else 0)
        if not isinstance(routing_indicator, str) or not re.fullmatch("[0-9]{1,4}", routing_indicator):
            raise UsageError("a routing indicator must be a string of 1 to 4 digits")
        self.routing_indicator = routing_indicator
        try:
            if self.scheme:
                KeyPair(_GROUPS[self.scheme], b"\1" * 32).exchange(self.key)
        except ProtocolError as error:
            raise UsageError(str(error)) from None
        if not self.scheme and key:
            raise UsageError("the null scheme has no key")

    def conceal(self, supi: str, *, mnc_length: int | None = None, random: Random = os.urandom) -> Suci:
        """Make a fresh SUCI.

        Args:
            supi: An IMSI, or a NAI.
            mnc_length: 2 or 3. An IMSI needs it.
            random: Returns the given number of unpredictable bytes, for the ephemeral key.

        Returns:
            The SUCI.

        Raises:
            UsageError: The SUPI is invalid, or it is an IMSI and `mnc_length` is missing.
        """
        user, _, realm = supi.partition("@")
        mcc = mnc = ""
        if realm:
            output, realm = short_name("the SUPI", user), checked_realm(realm)
        elif mnc_length is None:
            raise UsageError("a SUCI needs the length of the MNC")
        else:
            end = 3 + integer("mnc_length", mnc_length, 2, 3)
            mcc, mnc, output = checked_imsi(supi)[:3], supi[3:end], to_bcd(supi[end:])
        if self.scheme:
            pair = KeyPair.generate(_GROUPS[self.scheme], random)
            ciphertext, sign = _ecies(pair.exchange(self.key), pair.public, output)
            output = pair.public + ciphertext + sign(ciphertext)[:_MAC_SIZE]
        return Suci(
            scheme=self.scheme,
            output=output,
            key_id=self.key_id,
            routing_indicator=self.routing_indicator,
            mcc=mcc,
            mnc=mnc,
            realm=realm or None,
        )


@runtime_checkable
class SuciSource(Protocol):
    """Something that makes its own SUCI, as a `SmartCard` does."""

    def suci(self, *, nswo: bool = False) -> Suci:
        """Make a fresh SUCI.

        Args:
            nswo: Whether it is for Wi-Fi offload (TS 33.501 Annex S).

        Returns:
            The SUCI.
        """
        ...


class SuciPrivateKey:
    """What the home network holds to reveal SUCIs. Pass it to `Server` in `reveal`.

    Args:
        scheme: The protection scheme. `SuciPrivateKey(Scheme.NULL)` accepts the null scheme, and needs no key.
        key: The private key, 32 bytes.
        key_id: The key's number, from 0 to 255. It is 0 for the null scheme.
        mnc_length: 2 or 3. A NAI does not show how long an MNC with a leading zero is, so without this such an IMSI is
            taken to have 15 digits.

    Raises:
        UsageError: The key does not suit the scheme, or another argument is invalid.
    """

    def __init__(self, scheme: Scheme, key: bytes = b"", *, key_id: int = 0, mnc_length: int | None = None) -> None:
        self.scheme = member("scheme", Scheme, scheme)
        self.key_id = integer("key_id", key_id, 0, 255 if self.scheme else 0)
        self._pair = KeyPair(_GROUPS[self.scheme], key) if self.scheme else None
        self._mnc_length = None if mnc_length is None else integer("mnc_length", mnc_length, 2, 3)

    def public_key(self, *, routing_indicator: str = "0") -> SuciPublicKey:
        """Derive what the subscribers' cards need.

        Args:
            routing_indicator: One to four digits that route the request within the home network.

        Returns:
            The public key, with this key's scheme and `key_id`.

        Raises:
            UsageError: The routing indicator is invalid.
        """
        key = self._pair.public if self._pair else b""
        return SuciPublicKey(self.scheme, key, key_id=self.key_id, routing_indicator=routing_indicator)


def looks_like_suci(identity: bytes) -> bool:
    return identity[:5].lower() == b"suci-" or identity[:9].lower() in (b"type0.rid", b"type1.rid")


def _ecies(shared: bytes, ephemeral: bytes, data: bytes) -> tuple[bytes, Hmac]:
    """Encrypt or decrypt `data`, and return it with the MAC function (C.3.4, with the KDF of X9.63)."""
    first, mac_key = (sha256(shared + counter.to_bytes(4) + ephemeral).digest() for counter in (1, 2))
    return aes_ctr(first[:16], first[16:]).encryptor().update(data), Hmac(mac_key, sha256)


def parse_scheme(text: str) -> Scheme:
    if text.upper() not in Scheme.__members__:
        raise UsageError("it must be null, a or b")
    return Scheme[text.upper()]

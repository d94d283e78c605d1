"""The Mobile IPv4 key hierarchy (TS 33.402 9.2.1.2.2). docs/mobile-ip.md compares the editions."""

import hmac
from collections.abc import Collection
from enum import StrEnum
from ipaddress import IPv4Address

from simaka._base import UsageError, octets, utf8
from simaka.kdf._mip_extension import home_agent_of
from simaka.kdf._prf import prf_prime

_MAX_SPI = 0xFFFFFFFF


class MipEdition(StrEnum):
    """Which text of TS 33.402 to follow. Both ends must follow the same one."""

    V18 = "v18"
    """Release 18."""
    V18_AS_PRINTED = "v18-as-printed"
    """V18 with the space that its MN-HA label is printed with, and that looks like a slip."""
    EARLY = "early"
    """The early text, whose labels and rule for the SPI differ."""


# What goes into MIP-RK (label, NUL, length), the SPI's label, and MN-HA's label.
_LABELS = {
    MipEdition.V18: (b"miprk@wimaxforum.org\0\x02\x00", b"SPI CMIP PMIP ", b"CMIP4 MN HA"),
    MipEdition.V18_AS_PRINTED: (b"miprk@wimaxforum.org\0\x02\x00", b"SPI CMIP PMIP ", b" CMIP4 MN HA"),
    MipEdition.EARLY: (b"Mobile IP Root Key\0\x00\x40", b"SPI Mobile IP Root Key ", b"MIP4 MN HA Key"),
}


class MipKeys:
    """The Mobile IPv4 keys that the UE and the AAA server both derive from one EMSK (TS 33.402 9.2.1.2.2).

    Args:
        emsk: The EMSK, 64 bytes.
        edition: The text of the standard to follow.

    Raises:
        UsageError: The EMSK has the wrong length, or the edition is unknown.
    """

    __slots__ = ("_edition", "_mip_rk", "_mn_ha_label", "_spi_label")

    def __init__(self, emsk: bytes, *, edition: MipEdition = MipEdition.V18) -> None:
        if edition not in _LABELS:
            raise UsageError("edition must be a MipEdition")
        usage, self._spi_label, self._mn_ha_label = _LABELS[edition]
        self._edition = edition
        self._mip_rk = prf_prime(octets("EMSK", emsk, 64), usage, 64)

    @property
    def mip_rk(self) -> bytes:
        """MIP-RK, the root key of 64 bytes from which the others are derived."""
        return self._mip_rk

    @property
    def fa_rk(self) -> bytes:
        """FA-RK, which the AAA server gives to the authenticator. The authenticator passes it to `mn_fa_key`."""
        return hmac.digest(self._mip_rk, b"FA-RK", "sha1")

    def spi(self, *, apn: str | bytes = "", active: Collection[int] = ()) -> int:
        """Derive the number that names the MN-HA and MN-FA keys.

        Args:
            apn: The APN. Leave it out for the default PDN connection.
            active: The SPIs that this UE already uses. The result is moved clear of them.

        Returns:
            The SPI.
        """
        spi = int.from_bytes(hmac.digest(self._mip_rk, self._spi_label + utf8(apn), "sha256")[:4])
        return (early_spi if self._edition == MipEdition.EARLY else v18_spi)(spi, active)

    def mn_ha(self, *, home_agent: str | IPv4Address, nai: str | bytes, apn: str | bytes = "") -> bytes:
        """Derive the key that the mobile node shares with its home agent.

        Args:
            home_agent: The agent's IPv4 address. For an agent that is yet to be assigned it is 0.0.0.0 or
                255.255.255.255, and the standard then calls the key RRQ-MN-HA-KEY.
            nai: The mobile node's NAI.
            apn: The APN. Leave it out for the default PDN connection.

        Returns:
            MN-HA, 20 bytes.

        Raises:
            UsageError: The address is not an IPv4 address.
        """
        return _mobility_key(self._mip_rk, self._mn_ha_label, home_agent, nai, apn)

    def mn_ha_for(self, registration: bytes, *, nai: str | bytes, apn: str | bytes = "") -> bytes:
        """Derive the MN-HA key that protects a registration, from its Home Agent field.

        In dynamic assignment (RFC 4433) the request and the reply name different addresses, and so have different keys.

        Args:
            registration: A Registration Request or Reply as a UDP payload.
            nai: The mobile node's NAI.
            apn: The APN. Leave it out for the default PDN connection.

        Returns:
            MN-HA, 20 bytes.

        Raises:
            ProtocolError: The bytes are not a whole registration.
        """
        return self.mn_ha(home_agent=home_agent_of(registration), nai=nai, apn=apn)


def mn_fa_key(fa_rk: bytes, *, foreign_agent: str | IPv4Address, nai: str | bytes, apn: str | bytes = "") -> bytes:
    """Derive the key that the mobile node shares with a foreign agent.

    Args:
        fa_rk: FA-RK, 20 bytes.
        foreign_agent: The agent's IPv4 address.
        nai: The mobile node's NAI.
        apn: The APN. Leave it out for the default PDN connection.

    Returns:
        MN-FA, 20 bytes.

    Raises:
        UsageError: FA-RK has the wrong length, or the address is not an IPv4 address.
    """
    return _mobility_key(octets("FA-RK", fa_rk, 20), b"MN FA", foreign_agent, nai, apn)


def _mobility_key(key: bytes, label: bytes, agent: str | IPv4Address, nai: str | bytes, apn: str | bytes) -> bytes:
    try:
        address = IPv4Address(agent)
    except ValueError:
        raise UsageError("a mobility agent's address must be an IPv4 address") from None
    return hmac.digest(key, label + address.packed + utf8(nai) + utf8(apn), "sha1")


def v18_spi(spi: int, active: Collection[int]) -> int:
    def clear_of_active(spi: int) -> int:  # Steps a and c
        while any(abs(spi - other) < 4 for other in active):
            spi += 4
        return spi

    spi = clear_of_active(spi)
    if _MAX_SPI - spi < 3:  # Step b: the three reserved values above it would not fit.
        spi = (spi + 259) & _MAX_SPI
    return clear_of_active(spi)


def early_spi(spi: int, active: Collection[int]) -> int:
    if spi < 256:
        spi += 256
    while spi in active:
        spi = spi + 1 if spi < _MAX_SPI else 256
    return spi


def mip_keys_from_root(mip_rk: bytes) -> MipKeys:
    """Rebuild the keys at a server, which stores MIP-RK and never the EMSK."""
    keys = MipKeys(bytes(64))
    keys._mip_rk = mip_rk
    return keys

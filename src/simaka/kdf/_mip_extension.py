"""The authentication extensions of Mobile IPv4 registrations, with HMAC-MD5 (RFC 5944 3.5)."""

import hmac
from collections.abc import Iterator
from enum import IntEnum
from ipaddress import IPv4Address

from simaka._base import ProtocolError, Reason, integer, octets

_FIXED_PART = {1: 24, 3: 20}  # Registration Request (3.3) and Reply (3.4)
_LONG_FORMAT = frozenset({36, 38, 40, 41, 42, 43})  # 1.10; assigned by RFC 4721, 3115 and 3957
_DYNAMIC_HA_AS_DRAWN = (b"\x8b\1\0\4", b"\x8b\2\0\4")  # RFC 4433 3.4 draws it in the long format too.
_LENGTH = 4 + 16
_MAX_REGISTRATION = 0xFFFF


class MipExtension(IntEnum):
    """An authentication extension of Mobile IPv4, named for the two parties that share its key (RFC 5944 3.5)."""

    MOBILE_HOME = 32
    MOBILE_FOREIGN = 33
    FOREIGN_HOME = 34


def add_mip_extension(registration: bytes, kind: MipExtension, *, spi: int, key: bytes) -> bytes:
    """Sign a Mobile IPv4 registration with HMAC-MD5.

    Args:
        registration: A Registration Request or Reply as a UDP payload, with its earlier extensions.
        kind: The extension to add.
        spi: The number that names the key, of 32 bits.
        key: The key.

    Returns:
        The registration followed by the new extension.

    Raises:
        UsageError: The SPI is out of range.
    """
    protected = octets("the registration", registration) + bytes([kind, _LENGTH])
    protected += integer("the SPI", spi, 0, 0xFFFFFFFF).to_bytes(4)
    return protected + hmac.digest(octets("the key", key), protected, "md5")


def verify_mip_extension(registration: bytes, kind: MipExtension, *, spi: int, key: bytes) -> bytes:
    """Check the signature of a Mobile IPv4 registration.

    Args:
        registration: A Registration Request or Reply as a UDP payload.
        kind: The extension to check.
        spi: The SPI that it must name.
        key: The key.

    Returns:
        The part of the registration that comes before the extension. Only this part is protected.

    Raises:
        ProtocolError: The registration is malformed, or the extension is missing, repeated or wrong.
    """
    found = [(start, end) for type_, start, end in _extensions(registration) if type_ == kind]
    if len(found) != 1:  # 3.6.2.1, 3.7.2.1, 3.8.2.1
        raise ProtocolError(f"the registration has {len(found)} {kind.name} extensions, and must have one")
    start, end = found[0]
    if int.from_bytes(registration[start + 2 : start + 6]) != spi:
        raise ProtocolError("the extension names another SPI", Reason.MAC_INVALID, start)
    expected = add_mip_extension(registration[:start], kind, spi=spi, key=key)
    if not hmac.compare_digest(registration[:end], expected):
        raise ProtocolError("the extension's authenticator is wrong", Reason.MAC_INVALID, start)
    return registration[:start]


def home_agent_of(registration: bytes) -> IPv4Address:
    _fixed_part(registration)
    return IPv4Address(bytes(registration[8:12]))


def _fixed_part(registration: bytes) -> int:
    size = _FIXED_PART.get(registration[0]) if registration else None
    if size is None or not size <= len(registration) <= _MAX_REGISTRATION:
        raise ProtocolError("this is not a whole Registration Request or Registration Reply")
    return size


def _extensions(registration: bytes) -> Iterator[tuple[int, int, int]]:
    start = _fixed_part(registration)
    while start < len(registration):
        type_ = registration[start]
        long = type_ in _LONG_FORMAT or registration[start : start + 4] in _DYNAMIC_HA_AS_DRAWN
        length_at, data_at = (start + 2, start + 4) if long else (start + 1, start + 2)
        end = data_at + int.from_bytes(registration[length_at:data_at])
        if end > len(registration):
            raise ProtocolError(f"extension {type_} runs past the end of the registration", offset=start)
        yield type_, start, end
        start = end

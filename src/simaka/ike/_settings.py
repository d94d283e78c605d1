"""An initiator's settings, and the payloads that several exchanges make from them."""

import re
from hashlib import sha1
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple, Self

from simaka._base import Random, UsageError, to_bcd
from simaka.ike._configuration import Interface
from simaka.ike._notify import Notify
from simaka.ike._suites import Offer
from simaka.ike._trust import GatewayTrust
from simaka.ike._wire import Payload, notify


class Settings(NamedTuple):
    gateway: IPv4Address | IPv6Address
    ports: tuple[int, int]
    trust: GatewayTrust | None
    eap_only: bool
    apn: str | None
    versions: tuple[int, ...]
    ike: list[Offer]
    esp: list[Offer]
    random: Random
    assume_eap_only: bool
    imei: str | None
    mobike: bool
    initial_contact: bool
    addresses: tuple[Interface, ...]
    local: tuple[IPv4Address | IPv6Address, int] | None = None
    """Our own address and port. They are given only where ESP does not travel in IKE's UDP flow."""
    redirects: Payload | None = None
    """The notify that lets the gateway redirect us, if it may."""

    def checked(self) -> Self:
        if self.trust is None and not (self.eap_only or self.assume_eap_only):
            raise UsageError("give the CA that the gateway must lead to, or choose EAP-only authentication")
        if not self.versions or not set(self.versions) <= {4, 6}:
            raise UsageError("versions must be among 4 and 6")
        if self.apn is not None and not re.fullmatch(r"[A-Za-z0-9._-]{1,253}", self.apn):
            raise UsageError("an APN must be a name of letters, digits, dots and hyphens")
        if self.imei is not None and not re.fullmatch(r"[0-9]{15,16}", self.imei):
            raise UsageError("an IMEI must have 15 digits, or an IMEISV 16")
        return self


def gateway_address(text: str) -> IPv4Address | IPv6Address:
    try:
        return ip_address(text)
    except ValueError:
        raise UsageError("the gateway must be an IP address") from None


def device_identity(settings: Settings) -> list[Payload]:  # TS 24.302 8.2.9.2
    if settings.imei is None:
        return []
    value = bytes([1 if len(settings.imei) == 15 else 2]) + to_bcd(settings.imei)
    return [notify(Notify.DEVICE_IDENTITY, len(value).to_bytes(2) + value)]


def new_spi(random: Random, size: int) -> bytes:
    return (int.from_bytes(random(size)) | 1 << 8 * size - 1).to_bytes(size)  # Small values are reserved.


def nat_detection(settings: Settings, spis: tuple[bytes, bytes], port: int) -> list[Payload]:
    """Return both hashes of 2.23.

    Without `settings.local`, the first is wrong on purpose. The gateway then puts ESP in UDP, which needs no privilege.
    """

    def hashed(address: IPv4Address | IPv6Address, port: int) -> bytes:
        return sha1(b"".join(spis) + address.packed + port.to_bytes(2)).digest()

    return [
        notify(Notify.NAT_DETECTION_SOURCE_IP, hashed(*settings.local) if settings.local else settings.random(20)),
        notify(Notify.NAT_DETECTION_DESTINATION_IP, hashed(settings.gateway, port)),
    ]

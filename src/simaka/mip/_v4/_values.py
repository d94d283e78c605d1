"""What the three machines take and return, and the arithmetic of keys and timestamps that they share."""

import math
from collections.abc import Mapping
from ipaddress import IPv4Address

from attrs import field, frozen

from simaka._base import ProtocolError, UsageError, integer, octets
from simaka.kdf import MipExtension, add_mip_extension, verify_mip_extension
from simaka.mip._v4._messages import FOREVER, RegistrationFlag, RegistrationRequest, unicast

Address = tuple[str, int]
LOW_32 = 0xFFFFFFFF
SECOND = 1 << 32
"""One second in an Identification field."""

_NTP_TO_UNIX = 2_208_988_800
_ERA = 1 << 64


@frozen(kw_only=True)
class MobilityKey:
    """A key with its SPI: MN-HA, FA-RK, or the key between two agents.

    Attributes:
        spi: The Security Parameter Index that names it.
        key: The secret.
        lifetime: For how many seconds from now MN-HA or FA-RK holds, such as the AAA server's Session-Timeout. By
            default it never ends.

    Raises:
        UsageError: A value is not valid.
    """

    spi: int
    key: bytes = field(repr=False)
    lifetime: float = math.inf

    def __attrs_post_init__(self) -> None:
        integer("the SPI", self.spi, 0, LOW_32)
        if not octets("the key", self.key) or not (isinstance(self.lifetime, int | float) and self.lifetime > 0):
            raise UsageError("a mobility key must not be empty, and its lifetime must be a number above 0")


@frozen(kw_only=True)
class Registration:
    """A registration that a home agent has accepted: a node's binding, or an entry of a visitor list.

    Attributes:
        nai: Whose it is.
        apn: The PDN connection, or an empty string for the default one.
        home_address: The node's address.
        home_agent: The home agent's address.
        care_of_address: Where the home agent's tunnel ends.
        flags: What the node asked of the tunnel.
        lifetime: The seconds that were granted. It is 0 after a deregistration.
        expires: When it ends, by the clock of the machine that returns it.
    """

    nai: str
    apn: str
    home_address: IPv4Address
    home_agent: IPv4Address
    care_of_address: IPv4Address
    flags: RegistrationFlag
    lifetime: int
    expires: float


@frozen(kw_only=True)
class RegistrationDenial:
    """An agent's refusal, as the mobile node sees it.

    Attributes:
        code: The reply's code. `RegistrationCode` names the known ones.
        message: A sentence for a person.
        repaired: Whether the node has corrected the cause, so that a new request may succeed.
    """

    code: int
    message: str
    repaired: bool = False


@frozen(kw_only=True)
class AgentDatagram:
    """A datagram that the program must send for an agent.

    Attributes:
        packet: The UDP payload.
        destination: The address and the port.
        code: The code if this is a reply, and None if it is a request that is relayed.
        message: A sentence for the log.
    """

    packet: bytes
    destination: Address
    code: int | None
    message: str


def registration_of(
    request: RegistrationRequest, home_address: IPv4Address, home_agent: IPv4Address, lifetime: int, expires: float
) -> Registration:
    """Return the registration that results when a home agent grants these values for a request."""
    return Registration(
        nai=request.nai,
        apn=request.apn,
        home_address=home_address,
        home_agent=home_agent,
        care_of_address=request.care_of_address,
        flags=request.flags,
        lifetime=lifetime,
        expires=expires,
    )


def checked_timeout(seconds: float) -> float:
    if not 0 < seconds <= 3600:
        raise UsageError("timeout must be more than 0 seconds, and at most 3600")
    return seconds


def checked_key(name: str, key: MobilityKey) -> MobilityKey:
    if not isinstance(key, MobilityKey):
        raise UsageError(f"{name} must be a MobilityKey, which holds the key and its SPI")
    return key


def signed(data: bytes, kind: MipExtension, key: MobilityKey | None) -> bytes:
    """Return the message with an authenticator of this kind, or unchanged if there is no key."""
    return data if key is None else add_mip_extension(data, kind, spi=key.spi, key=key.key)


def verifies(data: bytes, kind: MipExtension, key: MobilityKey) -> bool:
    try:
        verify_mip_extension(data, kind, spi=key.spi, key=key.key)
    except ProtocolError:
        return False
    return True


def by_address(keys: Mapping[str, MobilityKey] | None) -> dict[str, MobilityKey]:
    return {
        str(unicast("an agent's address", address)): checked_key("an agent's key", key)
        for address, key in (keys or {}).items()
    }


def end_of(lifetime: int, start: float) -> float:
    return math.inf if lifetime == FOREVER else start + lifetime


def timestamp(unix_time: float) -> int:
    """Return a time in NTP's format, which starts again at 0 in 2036."""
    return wrapped(int(unix_time * SECOND) + _NTP_TO_UNIX * SECOND)


def wrapped(value: int) -> int:
    return value % _ERA


def ahead(one: int, other: int) -> int:
    """Return by how much one timestamp is later than another, also across the end of an era."""
    return (one - other + _ERA // 2) % _ERA - _ERA // 2

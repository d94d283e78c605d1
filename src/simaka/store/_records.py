"""What the store keeps about sessions. Nothing here knows RADIUS or Diameter."""

from enum import StrEnum
from typing import NamedTuple

PDN = "pdn"
"""The `access` of a PDN gateway's session. If the session has a `method`, the gateway is a DSMIPv6 home agent."""


class AccessType(StrEnum):
    WLAN = "wlan"
    """Direct IP access (TS 33.234 6.1.1)."""
    TRUSTED = "trusted"
    """Trusted non-3GPP access (TS 33.402 6.2)."""
    TUNNEL = "tunnel"
    """A PDG or an ePDG (TS 33.234 6.1.5, TS 33.402 8.2.2)."""


class Place(NamedTuple):
    """Where a device is attached. Its text comes from the network, and is already escaped."""

    access: str
    client: str
    station: str = ""
    """The device's MAC address, or its end of a tunnel."""
    network: str = ""
    """The radio network."""
    visited: str = ""
    apn: str = ""
    reference: str = ""
    """The client's name for the session."""
    host: str = ""
    route: bytes = b""
    """The attributes or AVPs that the front end needs, beside `host`, in order to end the session."""
    rat_type: int = 0
    """The kind of radio access, numbered as in TS 29.212, where 0 is WLAN."""
    local: str = ""
    """Our address that the client talks to."""

    def is_same(self, other: "Place") -> bool:
        """Whether an authentication at one belongs to a session at the other (TS 33.234 6.1.6)."""
        if self.access != AccessType.TUNNEL:
            return self[:6] == other[:6] and (self.station != "" or self.reference == other.reference)
        return self[:7] == other[:7] and (self.station != "" or self.reference != "")

    def continues(self, other: "Place") -> bool:
        """Whether the client has one name for the sessions at both, as a controller has across a roam."""
        return (
            self.reference == other.reference != ""
            and self[:3] == other[:3]
            and self.apn == other.apn
            and (self.host == other.host or self.station != "")
        )


class State(StrEnum):
    AUTHENTICATED = "authenticated"
    """Accounting has not started it yet."""
    ACTIVE = "active"
    STOPPED = "stopped"
    """Kept until it expires, because an access point may start it again from cached keys."""
    ENDING = "ending"
    """The client is to be told to end it."""


class Usage(NamedTuple):
    """What accounting has reported of a session. Input is what the device sent."""

    seconds: int | None = None
    input_octets: int | None = None
    output_octets: int | None = None


class Session(NamedTuple):
    id: int
    imsi: str
    state: str
    started: float
    expires: float
    place: Place
    cause: str | None = None
    """Why it is ending."""
    attempts: int = 0
    usage: Usage = Usage()
    method: int = 0
    """The EAP type that last authenticated it. It is 0 if that is unknown, or if an AA-Request began the session."""
    mobility_offer: int = 0
    """The device's AT_IPMS_IND, or 0."""
    mobility: int = 0
    """The mobility protocol that was chosen, as in AT_IPMS_RES, or 0."""


class Registration(NamedTuple):
    """What the HSS holds about a subscriber and us, as far as we know."""

    imsi: str
    user_data: bytes
    """The HSS's Non-3GPP-User-Data."""
    due: float
    """When a node is to look whether the subscriber still has a session."""
    checked: float | None = None
    """When the HSS last confirmed the registration. It is None if the subscriber has only been given a vector."""
    node: str = ""
    """The Diameter name of our node that the HSS has stored, if that is known."""
    hss_host: str = ""
    hss_realm: str = ""
    holder: str = ""
    """The node that is talking to the HSS about this subscriber. No other may until `held_until`."""
    held_until: float = 0
    tries: int = 0
    """How often the deregistration has failed."""


class Mobility(NamedTuple):
    """The keys of Mobile IPv4 that belong to a session."""

    spi: int
    apn: str
    """The APN as it went into the key derivation. It is empty for the default PDN connection."""
    nai: str
    mip_rk: bytes

    def __repr__(self) -> str:
        return "Mobility(...)"


class Cause(StrEnum):
    """Why a session is told to end."""

    OPERATOR = "operator"
    HSS = "hss"
    BARRED = "barred"
    REMOVED = "removed"
    FRAUD = "fraud"
    SESSION_LIMIT = "session-limit"
    TUNNEL_LIMIT = "tunnel-limit"
    RESTART = "restart"
    """This one is never sent: it marks a session that we took to be over because its access point had restarted."""

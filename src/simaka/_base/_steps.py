"""What `receive` returns. Every step has a `packet`: the EAP packet to send, empty if there is none."""

from typing import Protocol

from attrs import field, frozen

from simaka._base._method import Method
from simaka._base._reason import Reason


@frozen(kw_only=True)
class Keys:
    """What an EAP method exports (RFC 5247 1.4)."""

    msk: bytes = field(repr=False)
    emsk: bytes = field(repr=False)
    session_id: bytes
    """Empty in a split terminal, whose laptop cannot know it."""


@frozen
class Send:
    """Send `packet`, and pass the answer to `receive`."""

    packet: bytes


@frozen(kw_only=True)
class Success:
    """Both sides are authenticated. At a server, `packet` is the EAP-Success still to be sent."""

    keys: Keys
    method: Method
    imsi: str
    identity: bytes
    """The identity that entered the keys: the Peer-Id of RFC 5247."""
    fast: bool
    """Whether this was a fast re-authentication."""
    resynchronised: bool = False
    network_name: str | None = None
    """The name that the keys are bound to, with EAP-AKA'."""
    forward_secret: bool = False
    """Whether the keys come from RFC 9678, in this run or in the full one before it."""
    trusted: bool | None = None
    """At a peer, whether the access is trusted (TS 33.402 6.1). At a server, the indication that it sent."""
    extensions: bytes = field(default=b"", repr=False)
    """The other side's authenticated extension attributes. `AT_TRUST_IND.read` and its like decode them."""
    packet: bytes = b""


@frozen
class Failure:
    """The conversation is over, without keys. At a server, `packet` is the EAP-Failure still to be sent."""

    reason: Reason
    message: str
    """What happened, for a person. It holds no secret and no IMSI."""
    method: Method | None = field(default=None, kw_only=True)
    fast: bool = field(default=False, kw_only=True)
    """Whether it was a fast re-authentication that failed."""
    imsi: str | None = field(default=None, kw_only=True)
    """At a server, the IMSI that was claimed, if one was: it is not authenticated."""
    packet: bytes = field(default=b"", kw_only=True)


@frozen
class Discard:
    """The packet was ignored, and the conversation is as it was."""

    reason: Reason
    message: str

    @property
    def packet(self) -> bytes:
        return b""


Step = Send | Success | Failure | Discard


class Supplicant(Protocol):
    """What a carrier needs from the peer's side of one EAP run."""

    @property
    def identity(self) -> bytes:
        """The identity to open with: in EAP-Response/Identity, or in the carrier, like IKEv2's IDi."""

    @property
    def failure(self) -> Failure | None:
        """Why this run cannot succeed any more, even if no EAP-Failure has arrived."""

    def receive(self, packet: bytes) -> Step:
        """Handle one EAP packet from the server."""

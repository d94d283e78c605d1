"""What `receive` returns. Every step has a `packet`: the EAP packet to send, empty if there is none."""

from typing import Protocol

from attrs import field, frozen

from simaka._base._method import Method
from simaka._base._reason import Reason


@frozen(kw_only=True)
class Keys:
    """The keys that an EAP method exports (RFC 5247 1.4).

    Attributes:
        msk: The Master Session Key, 64 bytes, from which the link's keys are derived.
        emsk: The Extended MSK, 64 bytes. It must not be given to the access point.
        session_id: The name of this run and its keys. It is empty in a split terminal, whose laptop cannot know it.
    """

    msk: bytes = field(repr=False)
    emsk: bytes = field(repr=False)
    session_id: bytes


@frozen
class Send:
    """The conversation goes on: send the packet, and pass the answer to `receive`.

    Attributes:
        packet: The EAP packet to send.
    """

    packet: bytes


@frozen(kw_only=True)
class Success:
    """The conversation is over, and both sides are authenticated.

    Attributes:
        keys: The keys that the run produced.
        method: The method that was run.
        imsi: The subscriber's IMSI.
        identity: The identity that entered the keys, which RFC 5247 calls the Peer-Id.
        fast: Whether this was a fast re-authentication.
        resynchronised: Whether the card refused a sequence number during this run.
        network_name: With EAP-AKA', the name that the keys are bound to.
        forward_secret: Whether the keys come from RFC 9678, in this run or in the full one before it.
        trusted: At a peer, whether the access is trusted (TS 33.402 6.1). At a server, the indication that it sent.
        extensions: The other side's authenticated extension attributes. Decode them with the `read` method of their
            kind, as in `AT_TRUST_IND.read(extensions)`.
        packet: At a server, the EAP-Success that is still to be sent. At a peer it is empty.
    """

    keys: Keys
    method: Method
    imsi: str
    identity: bytes
    fast: bool
    resynchronised: bool = False
    network_name: str | None = None
    forward_secret: bool = False
    trusted: bool | None = None
    extensions: bytes = field(default=b"", repr=False)
    packet: bytes = b""


@frozen
class Failure:
    """The conversation is over, without keys.

    Attributes:
        reason: The cause, for a program.
        message: What happened, for a person. It holds no secret and no IMSI.
        method: The method that was running, if one had begun.
        fast: Whether it was a fast re-authentication that failed.
        imsi: At a server, the IMSI that was claimed, if one was. It is not authenticated.
        packet: At a server, the EAP-Failure that is still to be sent. At a peer it is empty.
    """

    reason: Reason
    message: str
    method: Method | None = field(default=None, kw_only=True)
    fast: bool = field(default=False, kw_only=True)
    imsi: str | None = field(default=None, kw_only=True)
    packet: bytes = field(default=b"", kw_only=True)


@frozen
class Discard:
    """The packet was ignored, and the conversation is as it was.

    Attributes:
        reason: The cause, for a program.
        message: What was wrong with the packet, for a person.
    """

    reason: Reason
    message: str

    @property
    def packet(self) -> bytes:
        """Always empty, because there is nothing to send."""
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
        """Handle one EAP packet from the server.

        Args:
            packet: The whole EAP packet.

        Returns:
            A `Send` with the response, the `Success` or `Failure` that ends the run, or a `Discard`.
        """

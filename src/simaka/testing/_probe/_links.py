"""What the actors need from the way to the other side, and the way to an object in this process."""

from enum import Enum, auto
from typing import Any, Protocol

from attrs import field, frozen

from simaka._base import Step, Success, Tap
from simaka.codec import Code
from simaka.testing._probe._draft import describe


class EapConversation(Protocol):
    """One EAP conversation of the peer or server under test."""

    def receive(self, packet: bytes, /) -> Step | bytes:
        """Handle one EAP packet.

        Args:
            packet: What the probe sends.

        Returns:
            A step, or just the packet to send, which is empty if there is none. A conversation that returns bytes
            needs an attribute `msk`, which is None until it has succeeded.
        """


class EapSide(Protocol):
    """A peer or a server in this process. `Peer` and `Server` are such."""

    def conversation(self) -> EapConversation:
        """Return a new conversation."""


class Kind(Enum):
    """What a server's answer amounts to."""

    REQUEST = auto()
    ACCEPT = auto()
    REJECT = auto()
    REPEAT = auto()
    """It ignored our packet, and its carrier holds its last request again."""
    SILENCE = auto()


@frozen
class Reply:
    kind: Kind
    eap: bytes = b""
    note: str = ""
    """What the carrier said, or why nothing came."""
    msk: bytes | None = field(default=None, repr=False)
    session_id: bytes | None = None

    def __str__(self) -> str:
        if self.kind is Kind.SILENCE:
            return f"silence ({self.note})" if self.note else "silence"
        if not self.eap:
            return f"{self.note} without EAP"
        what = "its last request again" if self.kind is Kind.REPEAT else describe(self.eap)
        return f"{what} in {self.note}" if self.note and self.kind is not Kind.REQUEST else what


class Link:
    """The way to the other side. `ignorable` marks a packet that silence may answer, for which the wait is short."""

    _carrier = "direct"
    _tap: Tap | None = None
    _recording = False

    def _begin(self, conversations: int, recording: bool) -> None:
        """Prepare for a case, or for a plain authentication, which is not recorded."""
        self._recording = recording

    def _end(self) -> None:
        """Clear up after it."""

    def _record(self, data: bytes, source: tuple[str, int], destination: tuple[str, int]) -> None:
        if self._recording and self._tap is not None:
            self._tap(data, source, destination)


class ServerLink(Link):
    _is_tunnel = False
    """Whether we play an ePDG or a home agent, which passes on the identity from IKEv2."""

    def _open(self, identity: bytes) -> None:
        """Begin a conversation. The next packet is its EAP-Response/Identity."""
        raise NotImplementedError

    def _send(self, eap: bytes, ignorable: bool) -> Reply:
        raise NotImplementedError


@frozen
class Conclusion:
    """What a peer made of an EAP-Success."""

    taken: bool | None
    """None if the link cannot tell."""
    msk: bytes | None = field(default=None, repr=False)
    session_id: bytes | None = None


class PeerLink(Link):
    _problem = ""
    """What may explain a silence."""

    def _open(self) -> bytes:
        """Begin a conversation, and return the peer's EAP-Response/Identity, or nothing if none comes."""
        raise NotImplementedError

    def _send(self, eap: bytes, ignorable: bool) -> bytes:
        """Return the peer's response, which is empty for silence."""
        raise NotImplementedError

    def _accept(self, eap: bytes, msk: bytes | None, ignorable: bool) -> Conclusion:
        raise NotImplementedError

    def _reject(self, eap: bytes) -> None:
        raise NotImplementedError


def _handled(conversation: Any, packet: bytes) -> tuple[bytes, Conclusion]:
    step = conversation.receive(packet)
    if isinstance(step, bytes):
        return step, Conclusion(conversation.msk is not None, conversation.msk)
    if isinstance(step, Success):
        return step.packet, Conclusion(True, step.keys.msk, step.keys.session_id or None)
    return step.packet, Conclusion(False)


class DirectServer(ServerLink):
    def __init__(self, server: EapSide) -> None:
        self._server: Any = server
        self.options: dict[str, str] = {}
        """Keyword arguments for the server's `conversation`. Only a case about a policy gives any."""

    def _open(self, identity: bytes) -> None:
        self._conversation = self._server.conversation(**self.options)

    def _send(self, eap: bytes, ignorable: bool) -> Reply:
        packet, keys = _handled(self._conversation, eap)
        if not packet:
            return Reply(Kind.SILENCE)
        kind = {Code.SUCCESS.value: Kind.ACCEPT, Code.FAILURE.value: Kind.REJECT}.get(packet[0], Kind.REQUEST)
        return Reply(kind, packet, msk=keys.msk, session_id=keys.session_id)


class DirectPeer(PeerLink):
    def __init__(self, peer: EapSide) -> None:
        self._peer = peer

    def _open(self) -> bytes:
        self._conversation = self._peer.conversation()
        return self._send(bytes((Code.REQUEST, 200, 0, 5, 1)), False)

    def _send(self, eap: bytes, ignorable: bool) -> bytes:
        return _handled(self._conversation, eap)[0]

    def _accept(self, eap: bytes, msk: bytes | None, ignorable: bool) -> Conclusion:
        return _handled(self._conversation, eap)[1]

    def _reject(self, eap: bytes) -> None:
        self._conversation.receive(eap)

"""The server's EAP layer: identifiers, and the choice of method (RFC 3748, TS 33.234 6.1)."""

from collections.abc import Iterable

from simaka._errors import ProtocolError, UsageError
from simaka._method import Method, prefers_aka_prime
from simaka._reason import Reason
from simaka._steps import Discard, Failure, Send, Step
from simaka._values import utf8
from simaka.codec import Code, EapType, Packet
from simaka.codec._eap import header, split
from simaka.server._claims import Reading, read_identity
from simaka.server._policy import Policy
from simaka.server._queries import Asking
from simaka.server._run import Next, Run

_UNREAD = Reading(b"", "", None, False)


class Machine:
    """One conversation. It is finished unless its last step was a `Send` or a `Discard`, even after an exception."""

    __slots__ = ("_opening", "_over", "_policy", "_run", "_settled", "_subscribed", "_untried", "request")

    def __init__(self, policy: Policy) -> None:
        self.request = b""
        """The request that awaits its response."""
        self._policy = policy
        self._untried = self._subscribed = policy.methods
        self._opening = _UNREAD
        self._run: Run | None = None
        self._settled = False
        self._over = False

    def start(self, identity: str | bytes | None) -> Asking[Step]:
        if self.request or self._over:
            raise UsageError("the conversation has already started")
        identifier = self._policy.random(1)[0]  # RFC 3748 4.1
        if identity is not None:
            return (yield from self._advance(self._on_identity(identifier, utf8(identity))))
        self.request = bytes(Packet(Code.REQUEST, identifier, EapType.IDENTITY))
        return Send(self.request)

    def receive(self, packet: bytes) -> Asking[Step]:
        try:
            code, identifier, type_, packet = split(packet)
        except ProtocolError as error:
            return Discard(error.reason, str(error))
        if self._over:
            return Discard(Reason.UNEXPECTED, "the conversation is over, or busy with an earlier response")
        if code != Code.RESPONSE or (self.request and identifier != self.request[1]):  # RFC 3748 4.1
            return Discard(Reason.UNEXPECTED, "this is not the response to our last request")
        run = self._run
        if run is None:
            if type_ != EapType.IDENTITY:
                return Discard(Reason.UNEXPECTED, "a conversation must open with EAP-Response/Identity")
            return (yield from self._advance(self._on_identity(identifier, packet[5:])))
        if type_ == run.method:
            self._settled, self._opening, self._untried = True, _UNREAD, ()  # No other method will be offered.
            return (yield from self._advance(run.respond(packet)))
        wanted = Packet.parse(packet).wanted
        if wanted is None or self._settled:  # RFC 3748 2.1
            return Discard(Reason.UNEXPECTED, f"a response of type {type_} came in the middle of {run.method}")
        return (yield from self._advance(self._offer(identifier, wanted)))

    def _advance(self, flow: Asking[Next]) -> Asking[Next]:
        self._over, self.request = True, b""
        step = yield from flow
        if isinstance(step, Send):
            self._over, self.request = False, step.packet
        else:
            self._run = None
        return step

    def _on_identity(self, identifier: int, identity: bytes) -> Asking[Next]:
        try:
            self._opening = read_identity(identity, self._policy)
        except ProtocolError:  # The identity round will meet the fault again, where it can be answered.
            self._opening = Reading(identity, "", None, False)
        return self._offer(identifier, None)

    def _offer(self, identifier: int, wanted: Iterable[int] | None) -> Asking[Next]:
        """Open the method that the identity names, or one that a Nak asks for, or else our own first."""
        policy, claim = self._policy, self._opening.claim
        if wanted is None:
            wanted = (claim.method, *policy.methods) if claim else policy.methods
        for method in wanted:
            if method not in self._untried:
                continue
            self._untried = tuple(other for other in self._untried if other != method)
            self._run = Run(Method(method), policy, identifier, prefers_aka_prime(self._subscribed))
            step = yield from self._run.open(self._opening)
            if step is not None:
                return step
            self._subscribed = tuple(other for other in self._subscribed if other != method)
        packet, imsi = header(Code.FAILURE, identifier, 0), claim.imsi if claim else None
        if self._subscribed != policy.methods:
            message = "the subscription covers no method that both sides accept"
            return Failure(Reason.METHOD_NOT_SUBSCRIBED, message, imsi=imsi, packet=packet)
        message = f"the peer accepts none of {', '.join(map(str, policy.methods))}"
        return Failure(Reason.NO_COMMON_METHOD, message, imsi=imsi, packet=packet)

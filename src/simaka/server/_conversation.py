"""The server's EAP layer: identifiers, and the choice of method (RFC 3748, TS 33.234 6.1)."""

from collections.abc import Awaitable, Sequence
from functools import partial

from simaka._base import (
    Discard,
    Failure,
    Later,
    Method,
    ProtocolError,
    Reason,
    Send,
    Step,
    UsageError,
    prefers_aka_prime,
    utf8,
)
from simaka._session import ReauthContext
from simaka.codec import Code, EapType, Packet
from simaka.codec._internal import header, split
from simaka.server._claims import Reading, read_identity
from simaka.server._policy import Policy
from simaka.server._queries import Asking, Backend
from simaka.server._run import Next, Run

_UNREAD: Reading = b"", "", None, False


class Conversation:
    """One EAP conversation. It is finished unless its last step was a `Send` or a `Discard`, even after an exception.

    `start` and `receive` return an awaitable only if the backend gave one. Most packets need nothing to be awaited, and
    a carrier then does not have to start a task.
    """

    __slots__ = ("_backend", "_opening", "_over", "_policy", "_run", "_settled", "_subscribed", "_untried", "request")

    def __init__(self, policy: Policy, backend: Backend) -> None:
        self.request = b""
        """The request that awaits its response."""
        self._policy, self._backend = policy, backend
        self._untried = self._subscribed = policy.methods
        self._opening = _UNREAD
        self._run: Run | None = None
        self._settled = False
        self._over = False

    def start(self, identity: str | bytes | None = None) -> Step | Awaitable[Step]:
        if self.request or self._over:
            raise UsageError("the conversation has already started")
        identifier = self._policy.random(1)[0]  # RFC 3748 4.1
        if identity is not None:
            return self._advance(self._on_identity(identifier, utf8(identity)))
        self.request = bytes(Packet(Code.REQUEST, identifier, EapType.IDENTITY))
        return Send(self.request)

    def receive(self, packet: bytes) -> Step | Awaitable[Step]:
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
            return self._advance(self._on_identity(identifier, packet[5:]))
        if type_ == run.method:
            self._settled, self._opening, self._untried = True, _UNREAD, ()  # No other method will be offered.
            return self._advance(run.respond(packet))
        wanted = Packet.parse(packet).wanted
        if wanted is None or self._settled:  # RFC 3748 2.1
            return Discard(Reason.UNEXPECTED, f"a response of type {type_} came in the middle of {run.method}")
        return self._advance(self._offer(identifier, wanted))

    def receive_or_start(self, packet: bytes) -> Step | Awaitable[Step]:
        """In RADIUS and in Diameter, an empty packet at the beginning asks the server to open the conversation."""
        return self.receive(packet) if packet or self.request else self.start()

    def abandoned(self, why: str = "the device fell silent") -> Failure:
        """Return the outcome of a conversation that its carrier gives up."""
        return (
            Failure(Reason.ABANDONED, f"{why} before a method began") if self._run is None else self._run.abandoned(why)
        )

    def take_context(self) -> tuple[str, ReauthContext] | None:
        """Return the context for the next fast run with its username, to a backend that stores it when it admits."""
        assert self._run is not None
        return self._run.take_context()

    def _advance(self, flow: Asking[Next], answer: object = None) -> Next | Awaitable[Next]:
        """Answer the flow's queries until it returns a step, or until an answer has to be awaited."""
        self._over, self.request = True, b""
        while True:
            try:
                query = flow.send(answer)
            except StopIteration as end:
                step: Next = end.value
                break
            except ProtocolError as error:
                assert self._run is not None
                step = self._run.notify_failure(error)
                break
            answer = query(self._backend)
            if hasattr(answer, "__await__"):
                return Later(answer, partial(self._advance, flow))
        if isinstance(step, Send):
            self._over, self.request = False, step.packet
        else:
            self._run = None
        return step

    def _on_identity(self, identifier: int, identity: bytes) -> Asking[Next]:
        try:
            self._opening = read_identity(identity, self._policy)
        except ProtocolError:  # The identity round will meet the fault again, where it can be answered.
            self._opening = identity, "", None, False
        return self._offer(identifier, None)

    def _offer(self, identifier: int, wanted: Sequence[int] | None) -> Asking[Next]:
        """Open the method that the identity names, or one that a Nak asks for, or else our own first."""
        policy, claim = self._policy, self._opening[2]
        # Workaround: a peer that has both AKA methods may name EAP-AKA in its identity, and would then refuse our bid.
        # So we bid only after a Nak, which is what an attacker would forge (RFC 9048 4).
        bids = wanted is not None or policy.strict_bidding
        if wanted is None:
            wanted = (claim.method, *policy.methods) if claim else policy.methods
        elif Method.AKA_PRIME in wanted and prefers_aka_prime(policy.methods):
            wanted = sorted(wanted, key=lambda each: each == Method.AKA)
        for method in wanted:
            if method not in self._untried:
                continue
            at = self._untried.index(method)
            ours, self._untried = self._untried[at], self._untried[:at] + self._untried[at + 1 :]
            self._run = Run(ours, policy, identifier, bids and prefers_aka_prime(self._subscribed))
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

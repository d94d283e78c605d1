"""The peer's EAP layer: retransmission, the choice of method, Success and Failure (RFC 3748)."""

from simaka._base import Discard, Failure, Method, ProtocolError, Reason, Send, Step, printable
from simaka._session import require_key_log
from simaka.codec import Code, EapType, MessageKeys, Packet
from simaka.codec._internal import split
from simaka.peer._identities import Identities
from simaka.peer._run import Run, State
from simaka.peer._settings import Memory, Policy

_MAX_NOTICES = 16
_MAX_NOTICE = 1015  # 5.2
_FIRST_METHOD = 4


class PeerConversation:
    """One EAP run at the peer. `Peer.conversation()` makes it."""

    def __init__(self, policy: Policy, memory: Memory, network_name: str | None) -> None:
        self._policy, self._memory, self._network_name = policy, memory, network_name
        self._identities = Identities(policy, memory, network_name)
        refuse_aka = memory.refuse_aka and not self._identities.opens_with(Method.AKA_PRIME)
        self._methods = tuple(method for method in policy.methods if not (refuse_aka and method == Method.AKA))
        self._run: Run | None = None
        self._request = self._response = b""
        self._refused: int | None = None
        self._notices: list[str] = []
        self._over = False
        self._failure: Failure | None = None

    @property
    def identity(self) -> bytes:
        """The identity to open with: in EAP-Response/Identity, or in the carrier, like IKEv2's IDi."""
        return self._identities.outer

    @property
    def failure(self) -> Failure | None:
        """Why this run cannot succeed any more, even if no EAP-Failure has arrived."""
        return self._failure or (self._run.failure if self._run else None)

    @property
    def notices(self) -> tuple[str, ...]:
        """What the user should be shown, escaped: the server's messages, and warnings. The first 16 are kept."""
        return tuple(self._notices)

    @property
    def keys(self) -> MessageKeys | None:
        """The keys that protect this run's messages, or None until the peer has derived them.

        Raises:
            UsageError: The `Peer` was not given `key_log`.
        """
        require_key_log(self._policy.key_log)
        return None if self._run is None else self._run.message_keys

    def receive(self, packet: bytes) -> Step:
        """Handle one EAP packet from the server.

        No packet causes an exception, but one from the card or from a function of the caller's passes through. When the
        peer finds a fault, it sets `failure` and returns a `Send` with the error message. The server's EAP-Failure then
        gives the `Failure`.

        Args:
            packet: The whole EAP packet.

        Returns:
            A `Send` with the response, the `Success` or `Failure` that ends the run, or a `Discard`.
        """
        try:
            code, identifier, type_, packet = split(packet)
        except ProtocolError as error:
            return Discard(error.reason, str(error))
        if self._over:
            return Discard(Reason.UNEXPECTED, "the conversation is over")
        if code == Code.RESPONSE:
            return Discard(Reason.UNEXPECTED, "a peer takes no EAP-Response")
        if type_ is None:
            return self._on_result(code, identifier)
        if packet == self._request:  # 4.1
            return Send(self._response)
        if self._run is not None and identifier == self._request[1] and not _repeats_identifier(self._run, packet):
            return Discard(Reason.UNEXPECTED, "a request has the identifier of the last one, and does not follow it")
        step = self._on_request(identifier, type_, packet)
        if isinstance(step, Send):
            self._request, self._response = packet, step.packet
        return step

    def _on_request(self, identifier: int, type_: int, packet: bytes) -> Send | Discard:
        if type_ == EapType.NOTIFICATION:  # 5.2
            self._notice(printable(packet[5 : 5 + _MAX_NOTICE]))
            return Send(bytes(Packet(Code.RESPONSE, identifier, EapType.NOTIFICATION)))
        run = self._run
        if run is None:
            if type_ not in self._methods:
                return self._before_method(identifier, type_, packet)
            run = Run(Method(type_), self._policy, self._identities, self._network_name, self._notice)
        elif type_ != run.method:  # 2.1
            return Discard(Reason.UNEXPECTED, f"a request of type {type_} came in the middle of {run.method}")
        response = run.respond(packet)
        self._run = run
        bid_down = run.failure is not None and run.failure.reason is Reason.BIDDING_DOWN
        if bid_down or (self._refused == Method.AKA and run.method == Method.AKA_PRIME):
            self._memory.refuse_aka = True
        return Send(response)

    def _before_method(self, identifier: int, type_: int, packet: bytes) -> Send | Discard:
        if type_ == EapType.IDENTITY:
            return Send(bytes(Packet(Code.RESPONSE, identifier, EapType.IDENTITY, self.identity)))
        if type_ < _FIRST_METHOD:
            return Discard(Reason.MALFORMED, f"a request cannot have type {type_}")
        self._refused = type_
        self._memory.refuse_aka = False  # It is set again if the server follows our Nak with EAP-AKA'.
        # One of our own methods in expanded form gets the legacy Nak, which asks for its usual form (5.7).
        vendor, vendor_type = Packet.parse(packet).expanded_type or (None, None)
        expanded = vendor is not None and not (vendor == 0 and vendor_type in self._methods)
        return Send(bytes(Packet.nak(identifier, self._methods, expanded=expanded)))

    def _on_result(self, code: Code, identifier: int) -> Step:
        last = self._request[1] if self._request else identifier
        if identifier != last and not (code == Code.SUCCESS and _freeradius_success(identifier, last)):  # 4.2
            return Discard(Reason.UNEXPECTED, f"EAP-{code.name.title()} does not match our last response")
        run = self._run
        if code == Code.SUCCESS:
            success = run.succeed() if run else None
            if success is None:
                return Discard(Reason.UNEXPECTED, "EAP-Success is not allowed here")
            self._over = True
            return success
        if run is not None and run.state not in (State.FAILED, State.AUTHENTICATED):  # 4.2; RFC 4187 6.3.3
            return Discard(Reason.UNEXPECTED, f"EAP-Failure is not allowed at this point of {run.method}")
        self._over, self._failure = True, self.failure or self._unexplained_failure()
        return self._failure

    def _unexplained_failure(self) -> Failure:
        if self._run is not None:
            message = "the server authenticated itself, and then sent EAP-Failure"
            return Failure(Reason.REJECTED, message, method=self._run.method, fast=self._run.fast)
        if self._refused is None:
            return Failure(Reason.REJECTED, "the server sent EAP-Failure before any method began")
        offered = str(Method(self._refused)) if self._refused in list(Method) else f"EAP type {self._refused}"
        ours = " and ".join(map(str, self._methods))
        return Failure(Reason.NO_COMMON_METHOD, f"the server offers {offered}, and we accept only {ours}")

    def _notice(self, text: str) -> None:
        if len(self._notices) < _MAX_NOTICES:
            self._notices.append(text)


def _repeats_identifier(run: Run, packet: bytes) -> bool:
    """Workaround: some servers give a new request the identifier of the last one.

    An identifier protects nothing, so a request that continues the run is taken. Any other may be a damaged copy of the
    last one, and must not end the run.
    """
    return packet[4] == EapType.NOTIFICATION or run.expects(packet)


def _freeradius_success(identifier: int, last: int) -> bool:
    """Workaround: the EAP-SIM of FreeRADIUS 3 numbers EAP-Success as if it were a new request."""
    return identifier == (last + 1) % 256

"""The authenticator's side of one authentication, without I/O (RFC 3579 2.1)."""

from collections.abc import Callable, Sequence
from hmac import compare_digest

from attrs import frozen

from simaka._base import Failure, ProtocolError, Random, Reason, Send, Step, Success, Supplicant
from simaka.codec import Code, EapType, Packet
from simaka.radius._packet import MAX_VALUE, Pair, RadiusAttribute, RadiusCode, RadiusPacket, eap_attributes
from simaka.radius._secret import SharedSecret

MAX_ROUNDS = 50
_REPLIES = (RadiusCode.ACCESS_ACCEPT, RadiusCode.ACCESS_REJECT, RadiusCode.ACCESS_CHALLENGE)

NextIdentifier = Callable[[], int]


@frozen
class RadiusResult:
    """How an authentication over RADIUS ended.

    Attributes:
        outcome: A `Success` only if the server accepted, the peer agrees, and the MPPE keys are the peer's MSK.
        reply: The server's last packet. It is None if the peer had failed and the server then fell silent.
    """

    outcome: Success | Failure
    reply: RadiusPacket | None


class Exchange:
    """Carries one conversation. `request` is the datagram to send, and to send again until it is answered.

    Where exchanges share a socket, `next_identifier` gives the identifier of each new request.
    """

    def __init__(
        self,
        peer: Supplicant,
        secret: SharedSecret,
        attributes: Sequence[Pair],
        random: Random,
        next_identifier: NextIdentifier | None = None,
    ) -> None:
        self._next_identifier = next_identifier
        self._peer, self._secret, self._random = peer, secret, random
        self._rounds = 0
        self._identifier, eap_identifier = random(2)
        opening = peer.receive(bytes(Packet(Code.REQUEST, eap_identifier, EapType.IDENTITY)))
        self._attributes = [
            (RadiusAttribute.USER_NAME, peer.identity[:MAX_VALUE]),
            *attributes,
            (RadiusAttribute.EAP_KEY_NAME, b"\0"),  # RFC 7268 2.2
        ]
        self._next_request(opening.packet, None)

    def verified(self, datagram: bytes) -> RadiusPacket:
        """Return the packet if it is the server's reply to `request`, and raise `ProtocolError` otherwise."""
        reply = RadiusPacket(datagram)
        if reply.identifier != self._identifier or reply.code not in _REPLIES:
            raise ProtocolError("the packet does not answer our request", Reason.UNEXPECTED)
        self._secret.verify_reply(reply, self._authenticator)
        return reply

    def receive(self, datagram: bytes) -> RadiusResult | None:
        """Return the result, or None if `request` now has another datagram to send.

        `ProtocolError` is raised for a datagram that is not the reply. The caller then keeps waiting.
        """
        reply = self.verified(datagram)
        if reply.code == RadiusCode.ACCESS_ACCEPT:
            return RadiusResult(self._accepted(reply), reply)
        step = self._pass_on(reply)
        if reply.code == RadiusCode.ACCESS_REJECT:  # 2.6.3: the RADIUS code decides.
            return RadiusResult(self._failure(Reason.REJECTED, "the server sent Access-Reject"), reply)
        if not isinstance(step, Send):
            why = "it holds no EAP-Request" if isinstance(step, Success) else step.message
            return RadiusResult(self._failure(Reason.UNEXPECTED, f"we cannot answer an Access-Challenge: {why}"), reply)
        if self._rounds == MAX_ROUNDS:
            return RadiusResult(
                self._failure(Reason.UNEXPECTED, f"there is no result after {MAX_ROUNDS} rounds"), reply
            )
        self._next_request(step.packet, reply.get(RadiusAttribute.STATE))
        return None

    def _pass_on(self, reply: RadiusPacket) -> Step:
        return self._peer.receive(reply.eap or b"")

    def _accepted(self, reply: RadiusPacket) -> Success | Failure:
        step = self._pass_on(reply)
        if not isinstance(step, Success):
            why = "it holds no EAP-Success" if isinstance(step, Send) else step.message
            return self._failure(Reason.UNEXPECTED, f"the peer does not believe the server's Access-Accept: {why}")
        try:
            msk = self._secret.reveal_msk(reply, self._authenticator)
        except ProtocolError as error:
            return Failure(Reason.KEY_MISMATCH, str(error), method=step.method)
        if msk is None:
            fault = "the Access-Accept lacks an MPPE key"
        elif not compare_digest(msk, step.keys.msk):
            fault = "the MPPE keys are not the peer's MSK"
        elif (name := step.keys.session_id) and reply.get(RadiusAttribute.EAP_KEY_NAME) not in (None, name):
            fault = "EAP-Key-Name is not the peer's Session-Id"
        else:
            return step
        return Failure(Reason.KEY_MISMATCH, fault, method=step.method)

    def _failure(self, reason: Reason, message: str) -> Failure:
        return self._peer.failure or Failure(reason, message)

    def _next_request(self, eap: bytes, state: bytes | None) -> None:
        self._rounds += 1
        self._identifier = self._next_identifier() if self._next_identifier else (self._identifier + 1) % 256
        self._authenticator = self._random(16)
        attributes = [*self._attributes, *eap_attributes(eap)]
        if state is not None:
            attributes.append((RadiusAttribute.STATE, state))
        self.request = self._secret.request(self._identifier, self._authenticator, attributes)

"""The server's side of RADIUS without I/O: the duplicate cache, State, and the replies (RFC 3579, RFC 5080).

`accept` takes a request. Where the EAP server is needed, it returns the attempt that the request belongs to. The caller
passes the EAP packet to that attempt's conversation, awaits the step if it has to, and gives it to `complete`.
"""

from collections.abc import Awaitable, Hashable
from typing import Protocol

from simaka._base import Discard, ExpiringTable, Failure, ProtocolError, Random, Reason, Send, Step, Success
from simaka.codec import Code, Packet
from simaka.radius._packet import (
    MAX_VALUE,
    Pair,
    RadiusAttribute,
    RadiusCode,
    RadiusPacket,
    eap_attributes,
    encode_attributes,
    encode_eap,
)
from simaka.radius._port import Channel
from simaka.radius._reply_cache import ReplyCache
from simaka.radius._secret import SharedSecret
from simaka.server._internal import Conversation

Source = tuple[str, int, Channel]
"""A request's address and port, and the way by which it came."""

MAX_INVALID = 5  # RFC 3579 2.2
_STATE_SIZE = 16
_INVALID_EAP_IGNORED = encode_attributes([(RadiusAttribute.ERROR_CAUSE, (202).to_bytes(4))])
_STATE_HEADER = bytes([RadiusAttribute.STATE, 2 + _STATE_SIZE])
_EAPOL_HEADER = 4  # RFC 3579 2.4

# In Python 3.11, reading a member from its enum costs as much as a function call.
_STATE, _USER_NAME = int(RadiusAttribute.STATE), int(RadiusAttribute.USER_NAME)
_STATION, _FRAMED_MTU = int(RadiusAttribute.CALLING_STATION_ID), int(RadiusAttribute.FRAMED_MTU)
_EAP_KEY_NAME, _EAP_MESSAGE = int(RadiusAttribute.EAP_KEY_NAME), int(RadiusAttribute.EAP_MESSAGE)
_ACCEPT, _REJECT, _CHALLENGE = RadiusCode.ACCESS_ACCEPT, RadiusCode.ACCESS_REJECT, RadiusCode.ACCESS_CHALLENGE


class RadiusAttempt:
    """One device's attempt to authenticate: its EAP conversation, and what RADIUS remembers between two requests.

    A server derives from this class, sets `conversation`, and overrides `granted`, `ended` and `abandoned`.
    """

    conversation: Conversation
    client: "Client"
    key: bytes
    """Its State, followed by the host that it belongs to."""
    asked: "tuple[RadiusPacket, Source] | None" = None
    """The request that is being answered. It is None between two requests, so that a waiting attempt stays small."""
    user_name: bytes | None = None
    station: bytes | None = None
    invalid = 0
    wants_key_name = False
    mtu = 0xFFFF

    def without_response(self, eap: bytes | None) -> Step | Awaitable[Step]:
        """Handle a request whose EAP-Message is empty, missing, or an EAP-Request (RFC 3579 2.1, 2.6.2)."""
        if eap == b"":
            return self.conversation.receive_or_start(eap)
        return Failure(Reason.UNEXPECTED, "the Access-Request holds no EAP-Response")

    def granted(self) -> list[Pair]:
        """Return further attributes for the Access-Accept."""
        return []

    def ended(self, outcome: Success | Failure) -> None:
        """Take note of the outcome, after its reply has been sent."""

    def abandoned(self) -> None:
        """Take note that the device has not answered in time."""

    @property
    def host(self) -> str:
        """The address that its requests come from."""
        return self.key[_STATE_SIZE:].decode()


class Client(Protocol):
    """An access point or a proxy, and what the server does for it."""

    secret: SharedSecret
    name: Hashable
    """It stays the same when the client's settings change, so that its attempts go on."""

    def open(self) -> RadiusAttempt: ...

    def account(self, request: RadiusPacket, source: Source) -> Awaitable[object]:
        """Record an Accounting-Request. If that raises, the request gets no answer (RFC 2866 2)."""


class Overloaded(ProtocolError):
    """A sound request is dropped for want of room."""


class Responder:
    """Keeps the unfinished attempts by their State, and the replies that duplicates get.

    A request is marked as under way in `replies` when it is accepted. Every way out must end that mark, even an
    exception. A mark that stayed would take up memory for good, and hide each retransmission from the log.
    """

    def __init__(self, limit: int, timeout: float, random: Random) -> None:
        self._limit = limit
        self._random = random
        self._attempts: ExpiringTable[bytes, RadiusAttempt] = ExpiringTable(limit, timeout)
        self.replies = ReplyCache(limit)

    @property
    def unfinished(self) -> int:
        return len(self._attempts)

    def accept(self, request: RadiusPacket, source: Source, client: Client, now: float) -> RadiusAttempt | bytes | None:
        """Take a verified Access-Request. Return an attempt to advance, a reply to send, or None to stay silent."""
        repeated = self.replies.begin(request, source, now)
        if repeated is not None:
            return repeated or None
        values = request._first
        state = values.get(_STATE)
        if state is None:
            attempt = self._open(request, source, client, now)
        else:
            known = self._attempts.renew(state + source[0].encode(), now) if len(state) == _STATE_SIZE else None
            if known is None or known.client.name != client.name:
                return self._reject(request, source, client, now)
            if known.asked is not None:  # It is still busy with an earlier request.
                self.replies.end(request, source, b"", now)
                return None
            attempt = known
        attempt.asked, attempt.client = (request, source), client
        attempt.station = attempt.station or values.get(_STATION)
        attempt.user_name = values.get(_USER_NAME) or attempt.user_name
        if values.get(_EAP_KEY_NAME) in (b"\0", b""):  # RFC 7268 2.2
            attempt.wants_key_name = True
        if mtu := values.get(_FRAMED_MTU):
            attempt.mtu = int.from_bytes(mtu[:4]) - _EAPOL_HEADER
        return attempt

    def complete(self, attempt: RadiusAttempt, step: Step, now: float) -> tuple[bytes, Success | Failure | None]:
        """Return the reply for a step, and the outcome if the attempt ends with it."""
        assert attempt.asked is not None
        request, source = attempt.asked
        extra = b""
        if isinstance(step, Discard):  # RFC 3579 2.2
            attempt.invalid += 1
            if (last := attempt.conversation.request) and attempt.invalid < MAX_INVALID:
                step, extra = Send(last), _INVALID_EAP_IGNORED
            else:
                step = Failure(step.reason, step.message)
        if len(step.packet) > attempt.mtu and isinstance(step, Send):
            step = Failure(Reason.UNEXPECTED, f"an EAP packet of {len(step.packet)} bytes exceeds Framed-MTU")

        if isinstance(step, Send):
            code, outcome = _CHALLENGE, None
            extra += _STATE_HEADER + attempt.key[:_STATE_SIZE]
        else:
            self._attempts.remove(attempt.key)
            code, outcome = _REJECT, step
        reply = b""
        try:
            if isinstance(step, Success):
                code, extra = _ACCEPT, encode_attributes(self._grant(attempt, request, step))
            eap = step.packet or _refusal(request.eap)
            eap = bytes((_EAP_MESSAGE, 2 + len(eap))) + eap if 0 < len(eap) <= MAX_VALUE else encode_eap(eap)
            body = eap + extra + request._proxy_states
            reply = attempt.client.secret._build(code, request.identifier, request.authenticator, body)
        finally:
            self.replies.end(request, source, reply, now)
        if outcome is None:
            attempt.asked = None
        return reply, outcome

    def forget(self, attempt: RadiusAttempt, now: float) -> None:
        """End an attempt without a reply to its last request."""
        assert attempt.asked is not None
        self._attempts.remove(attempt.key)
        self.replies.end(*attempt.asked, b"", now)

    def expire(self, now: float) -> None:
        self.replies.expire(now)
        for attempt in self._attempts.expire(now):
            if attempt.asked is None:
                attempt.abandoned()
            else:  # It is busy, and may yet go on.
                self._attempts.put(attempt.key, attempt, now)

    def _open(self, request: RadiusPacket, source: Source, client: Client, now: float) -> RadiusAttempt:
        limit = self._limit
        try:
            if len(self._attempts) >= limit:
                self.expire(now)
                if len(self._attempts) >= limit:  # RFC 5080 2.2.3: those under way come first.
                    raise Overloaded(f"{limit} conversations are unfinished, so new ones are shed", Reason.UNEXPECTED)
            attempt = client.open()
        except Exception:
            self.replies.end(request, source, b"", now)
            raise
        attempt.key = self._random(_STATE_SIZE) + source[0].encode()
        self._attempts.put(attempt.key, attempt, now)
        return attempt

    def _reject(self, request: RadiusPacket, source: Source, client: Client, now: float) -> bytes:
        """Answer a request whose State is not ours. Raises `UsageError` if its Proxy-State leaves no room for that."""
        reply = b""
        try:
            reply = client.secret.reply(request, _REJECT, eap_attributes(_refusal(request.eap)))
        finally:
            self.replies.end(request, source, reply, now)
        return reply

    def _grant(self, attempt: RadiusAttempt, request: RadiusPacket, success: Success) -> list[Pair]:
        attributes = attempt.client.secret.hide_msk(success.keys.msk, request.authenticator, self._random)
        granted = attempt.granted()
        if attempt.user_name and _USER_NAME not in dict(granted):  # RFC 3579 3
            attributes.append((_USER_NAME, attempt.user_name))
        if attempt.wants_key_name:
            attributes.append((_EAP_KEY_NAME, success.keys.session_id))
        return attributes + granted


def _refusal(eap: bytes | None) -> bytes:
    """The EAP packet for an Access-Reject that the EAP server has no part in."""
    if eap is None:
        return b""
    identifier = eap[1] if len(eap) > 1 else 0
    return bytes(Packet.nak(identifier, []) if eap[:1] == b"\x01" else Packet(Code.FAILURE, identifier))

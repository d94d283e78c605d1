"""The server's side of RADIUS without I/O: the duplicate cache, State, and the replies (RFC 3579, RFC 5080).

`accept` takes a request. Where the EAP server is needed, it returns the attempt that the request belongs to. The caller
advances that attempt, awaits the step if it has to, and passes the step to `complete`.
"""

from collections.abc import Awaitable, Hashable
from typing import Protocol

from simaka._base import Discard, ExpiringTable, Failure, ProtocolError, Random, Reason, Send, Step, Success
from simaka.codec import Code, Packet
from simaka.radius._packet import Pair, RadiusAttribute, RadiusCode, RadiusPacket, eap_attributes
from simaka.radius._port import Channel
from simaka.radius._reply_cache import ReplyCache
from simaka.radius._secret import SharedSecret
from simaka.server._internal import Conversation

Source = tuple[str, int, Channel]
"""A request's address and port, and the way by which it came."""

MAX_INVALID = 5  # RFC 3579 2.2
_STATE_SIZE = 16
_INVALID_EAP_IGNORED = (202).to_bytes(4)
_EAPOL_HEADER = 4  # RFC 3579 2.4

# In Python 3.11, reading a member from its enum costs as much as a function call.
_STATE, _USER_NAME, _STATION = RadiusAttribute.STATE, RadiusAttribute.USER_NAME, RadiusAttribute.CALLING_STATION_ID
_EAP_KEY_NAME, _FRAMED_MTU = RadiusAttribute.EAP_KEY_NAME, RadiusAttribute.FRAMED_MTU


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

    def advance(self, eap: bytes | None) -> Step | Awaitable[Step]:
        """Pass the EAP packet of a request to the conversation."""
        if eap is None or eap[:1] == b"\x01":  # RFC 3579 2.6.2: an EAP-Request is role reversal.
            return Failure(Reason.UNEXPECTED, "the Access-Request holds no EAP-Response")
        return self.conversation.receive_or_start(eap)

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
    def __init__(self, limit: int, timeout: float, random: Random) -> None:
        self._limit = limit
        self._random = random
        self._attempts: ExpiringTable[bytes, RadiusAttempt] = ExpiringTable(limit, timeout)
        self._replies = ReplyCache(limit)
        self._under_way: dict[int, bytes] = {}

    @property
    def unfinished(self) -> int:
        return len(self._attempts)

    def accept(self, request: RadiusPacket, source: Source, client: Client, now: float) -> RadiusAttempt | bytes | None:
        """Take a verified Access-Request. Return an attempt to advance, a reply to send, or None to stay silent."""
        repeated = self.repeated(request, source, now)
        if repeated is not None:
            return repeated or None
        state, host = request.get(_STATE), source[0].encode()
        if state is None:
            attempt = self._open(host, client, now)
        elif (
            len(state) == _STATE_SIZE
            and (known := self._attempts.get(state + host, now))
            and known.client.name == client.name
        ):
            attempt = known
        else:
            reply = client.secret.reply(request, RadiusCode.ACCESS_REJECT, eap_attributes(_refusal(request.eap)))
            self._replies.put(_slot(request, source), request.authenticator, reply, now)
            return reply
        if attempt.asked is not None:  # It is still busy with an earlier request.
            return None
        attempt.asked, attempt.client = (request, source), client
        attempt.station = attempt.station or request.get(_STATION)
        attempt.user_name = request.get(_USER_NAME) or attempt.user_name
        if request.get(_EAP_KEY_NAME) in (b"\0", b""):  # RFC 7268 2.2
            attempt.wants_key_name = True
        if mtu := request.get(_FRAMED_MTU):
            attempt.mtu = int.from_bytes(mtu[:4]) - _EAPOL_HEADER
        self._attempts.put(attempt.key, attempt, now)
        self.begin(request, source)
        return attempt

    def complete(self, attempt: RadiusAttempt, step: Step, now: float) -> tuple[bytes, Success | Failure | None]:
        """Return the reply for a step, and the outcome if the attempt ends with it."""
        assert attempt.asked is not None
        request, source = attempt.asked
        extra: list[Pair] = []
        if isinstance(step, Discard):  # RFC 3579 2.2
            attempt.invalid += 1
            if (last := attempt.conversation.request) and attempt.invalid < MAX_INVALID:
                step, extra = Send(last), [(RadiusAttribute.ERROR_CAUSE, _INVALID_EAP_IGNORED)]
            else:
                step = Failure(step.reason, step.message)
        if isinstance(step, Send) and len(step.packet) > attempt.mtu:
            step = Failure(Reason.UNEXPECTED, f"an EAP packet of {len(step.packet)} bytes exceeds Framed-MTU")

        if isinstance(step, Send):
            code, outcome = RadiusCode.ACCESS_CHALLENGE, None
            extra.append((_STATE, attempt.key[:_STATE_SIZE]))
        else:
            self._attempts.remove(attempt.key)
            code, outcome = RadiusCode.ACCESS_REJECT, step
            if isinstance(step, Success):
                code, extra = RadiusCode.ACCESS_ACCEPT, self._grant(attempt, request, step)
        reply = b""
        try:
            attributes = eap_attributes(step.packet or _refusal(request.eap)) + extra
            reply = attempt.client.secret.reply(request, code, attributes)
        finally:
            self.end(request, source, reply, now)
        if outcome is None:
            attempt.asked = None
        return reply, outcome

    def forget(self, attempt: RadiusAttempt, now: float) -> None:
        """End an attempt without a reply to its last request."""
        assert attempt.asked is not None
        self._attempts.remove(attempt.key)
        self.end(*attempt.asked, b"", now)

    def repeated(self, request: RadiusPacket, source: Source, now: float) -> bytes | None:
        """For a duplicate, its reply, which is empty while that is under way (RFC 5080 2.2.2)."""
        key = _slot(request, source)
        if self._under_way.get(key) == request.authenticator:
            return b""
        return self._replies.get(key, request.authenticator, now)

    def begin(self, request: RadiusPacket, source: Source) -> None:
        self._under_way[_slot(request, source)] = request.authenticator

    def end(self, request: RadiusPacket, source: Source, reply: bytes, now: float) -> None:
        key = _slot(request, source)
        if self._under_way.get(key) == request.authenticator:  # A newer request may have its identifier.
            del self._under_way[key]
            if reply:
                self._replies.put(key, request.authenticator, reply, now)

    def expire(self, now: float) -> None:
        self._replies.expire(now)
        for attempt in self._attempts.expire(now):
            if attempt.asked is None:
                attempt.abandoned()
            else:  # It is busy, and may yet go on.
                self._attempts.put(attempt.key, attempt, now)

    def _open(self, host: bytes, client: Client, now: float) -> RadiusAttempt:
        if len(self._attempts) >= self._limit:
            self.expire(now)
            if len(self._attempts) >= self._limit:  # RFC 5080 2.2.3: those under way come first.
                raise Overloaded(f"{self._limit} conversations are unfinished, so new ones are shed", Reason.UNEXPECTED)
        attempt = client.open()
        attempt.key = self._random(_STATE_SIZE) + host
        return attempt

    def _grant(self, attempt: RadiusAttempt, request: RadiusPacket, success: Success) -> list[Pair]:
        attributes = attempt.client.secret.hide_msk(success.keys.msk, request.authenticator, self._random)
        granted = attempt.granted()
        if attempt.user_name and _USER_NAME not in dict(granted):  # RFC 3579 3
            attributes.append((_USER_NAME, attempt.user_name))
        if attempt.wants_key_name:
            attributes.append((_EAP_KEY_NAME, success.keys.session_id))
        return attributes + granted


def _slot(request: RadiusPacket, source: Source) -> int:
    """Where a request's reply is cached. A hash is small, and does: a duplicate must have the authenticator as well."""
    return hash((source, request.identifier))


def _refusal(eap: bytes | None) -> bytes:
    """The EAP packet for an Access-Reject that the EAP server has no part in."""
    if eap is None:
        return b""
    identifier = eap[1] if len(eap) > 1 else 0
    return bytes(Packet.nak(identifier, []) if eap[:1] == b"\x01" else Packet(Code.FAILURE, identifier))

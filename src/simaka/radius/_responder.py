"""The server's side of RADIUS without I/O: the duplicate cache, State, and the replies (RFC 3579, RFC 5080).

`accept` takes a request. Where it needs the EAP server, it returns a `Turn`: the caller advances that, awaiting
it if need be, and passes the step to `complete`.
"""

from collections.abc import Awaitable, Hashable
from typing import Protocol

from attrs import define

from simaka._errors import ProtocolError
from simaka._expiring import ExpiringTable
from simaka._reason import Reason
from simaka._steps import Discard, Failure, Send, Step, Success
from simaka._values import Random
from simaka.codec import Code, Packet
from simaka.radius._packet import Pair, RadiusAttribute, RadiusCode, RadiusPacket, eap_attributes
from simaka.radius._reply_cache import ReplyCache
from simaka.radius._secret import SharedSecret
from simaka.server import AsyncServerConversation, ServerConversation

Conversation = ServerConversation | AsyncServerConversation
Source = tuple[str, int, Hashable]
"""A request's address and port, and the socket at which it arrived."""

MAX_INVALID = 5  # RFC 3579 2.2
_STATE_SIZE = 16
_INVALID_EAP_IGNORED = (202).to_bytes(4)
_EAPOL_HEADER = 4  # RFC 3579 2.4

# In Python 3.11, reading a member from its enum costs as much as a function call.
_STATE, _USER_NAME = RadiusAttribute.STATE, RadiusAttribute.USER_NAME
_EAP_KEY_NAME, _FRAMED_MTU = RadiusAttribute.EAP_KEY_NAME, RadiusAttribute.FRAMED_MTU


class Visit(Protocol):
    """One conversation, with whatever its owner keeps beside it."""

    asked: tuple[RadiusPacket, str] | None
    """The request that is being answered, and its host. None between two, when a conversation should be small."""

    @property
    def conversation(self) -> Conversation: ...

    def granted(self) -> list[Pair]:
        """More attributes for the Access-Accept."""

    def ended(self, outcome: Success | Failure) -> None: ...


class Client(Protocol):
    """An access point or a proxy, and what the server does for it."""

    @property
    def secret(self) -> SharedSecret: ...

    def open(self) -> Visit: ...

    def account(self, request: RadiusPacket, host: str) -> Awaitable[object]:
        """Record an Accounting-Request. If that raises, the request gets no answer (RFC 2866 2)."""


class Overloaded(ProtocolError):
    """A sound request is dropped for want of room."""


@define(weakref_slot=False)
class Entry:
    """An unfinished conversation."""

    client: Client
    visit: Visit
    key: bytes
    """Its State, and then the host that it belongs to."""
    user_name: bytes | None = None
    invalid: int = 0
    busy: bool = False
    wants_key_name: bool = False
    mtu: int = 0xFFFF


@define
class Turn:
    """An Access-Request that awaits the EAP server's step."""

    request: RadiusPacket
    source: Source
    entry: Entry
    eap: bytes | None

    def advance(self) -> Step | Awaitable[Step]:
        conversation, eap = self.entry.visit.conversation, self.eap
        if eap is None or eap[:1] == b"\x01":  # RFC 3579 2.6.2: an EAP-Request is role reversal.
            return Failure(Reason.UNEXPECTED, "the Access-Request holds no EAP-Response")
        return conversation._receive(eap) if eap or conversation.request else conversation.start()


class Responder:
    def __init__(self, limit: int, timeout: float, random: Random) -> None:
        self._limit = limit
        self._random = random
        self._entries: ExpiringTable[bytes, Entry] = ExpiringTable(limit, timeout)
        self._replies = ReplyCache(limit)
        self._under_way: dict[int, bytes] = {}

    @property
    def unfinished(self) -> int:
        return len(self._entries)

    def accept(self, request: RadiusPacket, source: Source, client: Client, now: float) -> Turn | bytes | None:
        """For a verified Access-Request: a turn to take, a reply to send, or None for a duplicate of one under way."""
        repeated = self.repeated(request, source, now)
        if repeated is not None:
            return repeated or None
        eap, state, host = request.eap, request.get(_STATE), source[0].encode()
        if state is None:
            entry = self._new_entry(host, client, now)
        elif len(state) == _STATE_SIZE and (known := self._entries.get(state + host, now)) and known.client is client:
            entry = known
        else:
            reply = client.secret.reply(request, RadiusCode.ACCESS_REJECT, eap_attributes(_refusal(eap)))
            self._replies.put(_slot(request, source), request.authenticator, reply, now)
            return reply
        if entry.busy:
            return None
        entry.busy, entry.visit.asked = True, (request, source[0])
        entry.user_name = request.get(_USER_NAME) or entry.user_name
        entry.wants_key_name = entry.wants_key_name or request.get(_EAP_KEY_NAME) in (b"\0", b"")  # RFC 7268 2.2
        if mtu := request.get(_FRAMED_MTU):
            entry.mtu = int.from_bytes(mtu[:4]) - _EAPOL_HEADER
        self._entries.put(entry.key, entry, now)
        self.begin(request, source)
        return Turn(request, source, entry, eap)

    def complete(self, turn: Turn, step: Step, now: float) -> tuple[bytes, Success | Failure | None]:
        """The reply for a step, and the outcome if the conversation ends with it."""
        entry, request = turn.entry, turn.request
        entry.busy = False
        extra: list[Pair] = []
        if isinstance(step, Discard):  # RFC 3579 2.2
            entry.invalid += 1
            if (last := entry.visit.conversation.request) and entry.invalid < MAX_INVALID:
                step, extra = Send(last), [(RadiusAttribute.ERROR_CAUSE, _INVALID_EAP_IGNORED)]
            else:
                step = Failure(step.reason, step.message)
        if isinstance(step, Send) and len(step.packet) > entry.mtu:
            step = Failure(Reason.UNEXPECTED, f"an EAP packet of {len(step.packet)} bytes exceeds Framed-MTU")

        if isinstance(step, Send):
            code, outcome = RadiusCode.ACCESS_CHALLENGE, None
            extra.append((_STATE, entry.key[:_STATE_SIZE]))
            entry.visit.asked = None
        else:
            self._entries.remove(entry.key)
            code, outcome = RadiusCode.ACCESS_REJECT, step
            if isinstance(step, Success):
                code, extra = RadiusCode.ACCESS_ACCEPT, self._grant(turn, step)
        reply = b""
        try:
            attributes = eap_attributes(step.packet or _refusal(turn.eap)) + extra
            reply = entry.client.secret.reply(request, code, attributes)
        finally:
            self.end(request, turn.source, reply, now)
        return reply, outcome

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
        self._entries.expire(now)
        self._replies.expire(now)

    def _new_entry(self, host: bytes, client: Client, now: float) -> Entry:
        if len(self._entries) >= self._limit:
            self._entries.expire(now)
            if len(self._entries) >= self._limit:  # RFC 5080 2.2.3: those under way come first.
                raise Overloaded(f"{self._limit} conversations are unfinished, so new ones are shed", Reason.UNEXPECTED)
        return Entry(client, client.open(), self._random(_STATE_SIZE) + host)

    def _grant(self, turn: Turn, success: Success) -> list[Pair]:
        entry = turn.entry
        attributes = entry.client.secret.hide_msk(success.keys.msk, turn.request.authenticator, self._random)
        if entry.user_name:  # RFC 3579 3
            attributes.append((_USER_NAME, entry.user_name))
        if entry.wants_key_name:
            attributes.append((_EAP_KEY_NAME, success.keys.session_id))
        return attributes + entry.visit.granted()


def _slot(request: RadiusPacket, source: Source) -> int:
    """Where a request's reply is cached. A hash is small, and does: a duplicate must have the authenticator as well."""
    return hash((source, request.identifier))


def _refusal(eap: bytes | None) -> bytes:
    """The EAP packet for an Access-Reject that the EAP server has no part in."""
    if eap is None:
        return b""
    identifier = eap[1] if len(eap) > 1 else 0
    return bytes(Packet.nak(identifier, []) if eap[:1] == b"\x01" else Packet(Code.FAILURE, identifier))

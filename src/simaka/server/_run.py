"""The server's state machine for one method. Bare clause numbers are those of RFC 4187.

A handler returns the next request or the outcome, or raises a `ProtocolError`, which the conversation passes to
`notify_failure` (6.3.2). `TRANSITIONS`, at the end, lists the responses that each state accepts.
"""

from collections.abc import Callable
from hmac import compare_digest

from simaka._base import (
    KDF_CK_IK_PRIME,
    SIM_VERSION,
    Failure,
    ForwardSecrecy,
    Method,
    ProtocolError,
    Reason,
    Send,
    Success,
    prefers_aka_prime,
)
from simaka._session import ReauthContext, Session, verify_checkcode
from simaka.auc import Answer, Refusal, Resync, VectorRequest
from simaka.codec import (
    AT_ANY_ID_REQ,
    AT_AUTS,
    AT_BIDDING,
    AT_CHECKCODE,
    AT_COUNTER,
    AT_COUNTER_TOO_SMALL,
    AT_FULLAUTH_ID_REQ,
    AT_IDENTITY,
    AT_IPMS_RES,
    AT_KDF,
    AT_KDF_FS,
    AT_MAC,
    AT_NEXT_PSEUDONYM,
    AT_NEXT_REAUTH_ID,
    AT_NONCE_MT,
    AT_NONCE_S,
    AT_NOTIFICATION,
    AT_PERMANENT_ID_REQ,
    AT_RES,
    AT_RESULT_IND,
    AT_SELECTED_VERSION,
    AT_VERSION_LIST,
    Attributes,
    Code,
    Message,
    MessageKeys,
    MobilityProtocol,
    Notification,
    Subtype,
    build_message,
    checkcode,
    encrypt,
)
from simaka.codec._internal import IDENTITY_REQUESTS, FlagType, header
from simaka.identity import Claim, IdentityKind, Nai
from simaka.identity._internal import is_realm
from simaka.kdf._internal import all_keys
from simaka.server._challenge import make_challenge, suited
from simaka.server._claims import Reading, read_identity
from simaka.server._forward_secrecy import Offer
from simaka.server._policy import Policy
from simaka.server._queries import (
    Applicant,
    Asking,
    Decision,
    Query,
    authorize,
    fetch_vector,
    mobility_offer,
    put_context,
    take_context,
)
from simaka.server._sealing import Ticket
from simaka.server._states import LAST_SENT, State, explain_client_error, explain_reject

Next = Send | Success | Failure

_OUR_VERSIONS = AT_VERSION_LIST((SIM_VERSION,))
_IDENTITY_REQUESTS = {None: b""} | {request: request() for request in IDENTITY_REQUESTS}
_BIDS = {bid: AT_BIDDING(bid) for bid in (False, True)}
_SUCCESS = AT_NOTIFICATION(Notification.SUCCESS)
_REFUSAL_CODES = {Reason.BARRED: Notification.TEMPORARILY_DENIED, Reason.NOT_SUBSCRIBED: Notification.NOT_SUBSCRIBED}


class Run:
    __slots__ = (
        "_answer",
        "_asked",
        "_bidding",
        "_checkcode",
        "_expected",
        "_expires",
        "_extensions",
        "_failure",
        "_fast",
        "_identity",
        "_identity_packets",
        "_imsi",
        "_key_identity",
        "_next_reauth",
        "_nonce_mt",
        "_offer",
        "_outer",
        "_policy",
        "_resynchronised",
        "_session",
        "identifier",
        "method",
        "request",
        "state",
        "ticket",
    )

    _session: Session
    _expected: bytes
    """What the response must prove that the peer has: XRES, the SRES values, or NONCE_S."""
    _expires: float
    _failure: Failure

    def __init__(self, method: Method, policy: Policy, identifier: int, bidding: bool) -> None:
        self.method = method
        self.state = State.IDENTIFYING
        self.identifier = identifier
        self.request = b""
        self.ticket: Ticket | None = None
        """The ticket is set when the run is first saved."""
        self._policy = policy
        self._bidding = bidding
        self._identity = self._key_identity = self._identity_packets = self._nonce_mt = self._extensions = b""
        self._offer = Offer(policy.groups) if policy.groups and method == Method.AKA_PRIME else None
        self._checkcode: bytes | None = None
        self._imsi = ""
        self._answer: Answer | None = None
        self._asked: FlagType | None = None
        self._next_reauth: str | None = None
        self._resynchronised = self._fast = False

    def respond(self, packet: bytes) -> Asking[Next]:
        """Return what follows a response of this method."""
        if self.state == State.NOTIFIED_SUCCESS:  # 6.2: whatever the response holds
            return (yield from self._succeed())
        if self.state == State.NOTIFIED_FAILURE:
            return self._failure
        response = Message(packet)
        handler = TRANSITIONS[self.state].get(response.subtype)
        if handler is None:
            if response.subtype != Subtype.CLIENT_ERROR:  # 6.3.3
                raise ProtocolError(f"{response.name} is out of place", Reason.UNEXPECTED)
            return self.failure(Reason.CLIENT_ERROR, explain_client_error(response, self.state, self._asked))
        step = handler(self, response)
        return step if isinstance(step, Failure) else (yield from step)

    def failure(self, reason: Reason, message: str) -> Failure:
        packet = header(Code.FAILURE, self.identifier, 0)
        return Failure(reason, message, method=self.method, fast=self._fast, imsi=self._imsi or None, packet=packet)

    def abandoned(self, why: str) -> Failure:
        """Return the outcome of a run whose peer will not answer any more."""
        if self.state == State.NOTIFIED_FAILURE:
            return self._failure
        return self.failure(Reason.ABANDONED, f"{why} after {LAST_SENT[self.state]}")

    @property
    def message_keys(self) -> MessageKeys | None:
        return self._session.message_keys(self._expected) if hasattr(self, "_session") else None

    # Identity rounds

    def open(self, opening: Reading) -> Asking[Send | None]:
        """Return the first request (4.1.4), or None if the subscription does not cover this method."""
        self._identity, username, claim, decorated = opening
        self._outer = self._identity
        if claim is None or decorated:  # 4.1.2.2
            return self._ask_identity(self._policy.first_request)
        if claim.kind is IdentityKind.REAUTH:  # TS 33.234 6.1.4: this needs no identity round.
            return (yield from self._reauthenticate(username))
        if not (yield from self._recognise(claim)):
            return self._ask_identity(AT_PERMANENT_ID_REQ)
        if isinstance(self._answer, Refusal) and self._answer.reason is Reason.METHOD_NOT_SUBSCRIBED:
            return None
        if self._policy.identity_round:
            return self._ask_identity(self._policy.first_request)
        return (yield from self._begin_full())

    def _on_identity(self, response: Message) -> Asking[Next]:  # 4.1.7, RFC 4186 4.2.7
        asked = self._asked
        if self.method != Method.SIM:
            self._identity_packets += self.request + bytes(response)  # 10.13
        if asked is None:
            if AT_IDENTITY in response:  # RFC 4186 9.2
                raise ProtocolError("the peer sent an AT_IDENTITY that we did not ask for", Reason.UNEXPECTED)
        else:
            self._identity, username, claim, decorated = read_identity(response[AT_IDENTITY], self._policy)
            if self._identity == self._outer:  # An unfinished run then holds one copy.
                self._identity = self._outer
            claim = None if decorated else claim  # 4.1.1.4
            kind = claim.kind if claim else None
            if asked is AT_PERMANENT_ID_REQ and kind is not IdentityKind.PERMANENT:
                message = "the peer's permanent identity is not 0, 1 or 6 followed by an IMSI"
                raise ProtocolError(message, Reason.IDENTITY_UNUSABLE)
            meant_as_fast = kind is IdentityKind.REAUTH or (self.method == Method.SIM and AT_NONCE_MT not in response)
            if asked is AT_ANY_ID_REQ and meant_as_fast:  # RFC 4186 4.2.7
                return (yield from self._reauthenticate(username))
            if claim is None or kind is IdentityKind.REAUTH:
                return self._ask_identity(AT_FULLAUTH_ID_REQ if asked is AT_ANY_ID_REQ else AT_PERMANENT_ID_REQ)
            if not (yield from self._recognise(claim)):
                return self._ask_identity(AT_PERMANENT_ID_REQ)
        if self.method == Method.SIM:
            if response[AT_SELECTED_VERSION] != SIM_VERSION:  # RFC 4186 4.1
                raise ProtocolError("the peer selected a version that we did not offer", Reason.VERSION_UNSUPPORTED)
            self._nonce_mt = response[AT_NONCE_MT]
        return (yield from self._challenge())

    def _recognise(self, claim: Claim) -> Asking[bool]:
        """Fetch the vector for a claim. Return false for a pseudonym that leads to no one (TS 33.234 6.4.4)."""
        if claim.imsi is None:
            return False
        if claim.imsi != self._imsi or self._answer is None:  # A vector that has not been sent yet is kept.
            self._imsi = claim.imsi
            self._answer = suited((yield self._query()), self.method)
        unknown = isinstance(self._answer, Refusal) and self._answer.reason is Reason.UNKNOWN_SUBSCRIBER
        return not (unknown and claim.kind is IdentityKind.PSEUDONYM)

    def _query(self, resync: Resync | None = None) -> Query:
        name = self._policy.network_name if self.method == Method.AKA_PRIME else None
        return fetch_vector(VectorRequest(self._imsi, self.method, network_name=name, resync=resync))

    def _ask_identity(self, request: FlagType | None) -> Send:
        self.state, self._asked = State.IDENTIFYING, request
        attribute = _IDENTITY_REQUESTS[request]
        if self.method == Method.SIM:
            return self._send(Subtype.SIM_START, _OUR_VERSIONS + attribute)
        return self._send(Subtype.AKA_IDENTITY, attribute)

    # Full authentication

    def _begin_full(self) -> Asking[Send]:
        """Begin a full authentication without asking for another identity."""
        self._fast = False
        return self._ask_identity(None) if self.method == Method.SIM else (yield from self._challenge())

    def _challenge(self, resync: Resync | None = None) -> Asking[Send]:
        policy, method, answer = self._policy, self.method, self._answer
        if answer is None:
            answer = suited((yield self._query(resync)), method)
        in_5g = policy.in_5g and method == Method.AKA_PRIME
        self._key_identity = policy.supi_format.identity(self._imsi, self._identity) if in_5g else self._identity
        self._answer = None
        session, attributes, self._expected = make_challenge(answer, method, self._key_identity, policy, self._nonce_mt)
        self.state, self._session, self._expires = State.CHALLENGED, session, policy.clock() + policy.reauth_lifetime
        if policy.key_log is not None:
            policy.key_log(session.log_line(self._expected))

        hidden = b"" if in_5g else self._offer_pseudonym() + self._offer_reauth(0)  # TS 33.501 F.2, F.3
        k_encr, k_aut, *_ = all_keys(session.keys)
        attributes += policy.extensions
        if self._offer is not None:
            attributes += self._offer.make(answer, policy.random)
        if hidden:
            attributes += encrypt([hidden], k_encr=k_encr, iv=policy.random(16))
        attributes += self._closing_attributes()
        if method == Method.SIM:
            return self._send(Subtype.SIM_CHALLENGE, attributes, k_aut, self._nonce_mt)
        if method == Method.AKA:  # RFC 9048 4
            attributes += _BIDS[self._bidding]
        return self._send(Subtype.AKA_CHALLENGE, attributes, k_aut)

    def _offer_pseudonym(self) -> bytes:
        policy, method = self._policy, self.method
        if not policy.pseudonyms:
            return b""
        if policy.strict_bidding and method == Method.AKA and not self._bidding and prefers_aka_prime(policy.methods):
            # The subscription lacks EAP-AKA'. The next run must find that out too, or its AT_BIDDING would be false.
            method = Method.AKA_PRIME
        return AT_NEXT_PSEUDONYM(policy.identities.issue(self._imsi, IdentityKind.PSEUDONYM, method).encode())

    def _on_sim_challenge(self, response: Message) -> Asking[Next]:
        return self._admit(response, self._session.open(response, self._expected))

    def _on_aka_challenge(self, response: Message) -> Asking[Next]:
        # RFC 9048 3.2: our only function was the first, so no change is valid. Workaround: some peers echo it.
        if AT_KDF in response and not (response.all(AT_KDF) == [KDF_CK_IK_PRIME] and AT_MAC in response):
            raise ProtocolError("the peer asks for a change of KDF that we did not offer", Reason.KDF_UNSUPPORTED)
        session, offer = self._session, self._offer
        if offer is not None and AT_MAC not in response and AT_KDF_FS in response:
            offer.change(response.all(AT_KDF_FS))
            self._answer = offer.vector  # The card has not seen it.
            return self._challenge()
        hidden = session.open(response)
        verify_checkcode(response, self._checkcode)
        if not compare_digest(response[AT_RES], self._expected):
            raise ProtocolError("RES differs from XRES, although the peer has the right keys", Reason.RES_INVALID)
        if offer is not None and (keys := offer.keys(response, self._key_identity, self._policy.network_name)):
            session.keys, session.forward_secret = keys, True
            if self._policy.key_log is not None:
                self._policy.key_log(session.log_line())
        elif self._policy.forward_secrecy is ForwardSecrecy.REQUIRED:  # RFC 9678 6.5.4
            raise ProtocolError(
                "we require forward secrecy, and the peer does not use it", Reason.FORWARD_SECRECY_MISSING
            )
        return self._admit(response, hidden)

    def _on_synchronization_failure(self, response: Message) -> Asking[Next]:
        if response.all(AT_KDF) not in ([], [KDF_CK_IK_PRIME]):  # RFC 9048 3.2
            raise ProtocolError("the peer's copy of the AT_KDF list differs from ours", Reason.KDF_CHANGED)
        if self._resynchronised:
            raise ProtocolError("the card still refuses the SQN after resynchronisation", Reason.RESYNC_FAILED)
        self._resynchronised = True
        return self._challenge(Resync(rand=self._session.name[:16], auts=response[AT_AUTS]))

    def _on_authentication_reject(self, response: Message) -> Failure:
        return self.failure(Reason.AUTN_INVALID, explain_reject(self.method))

    # Fast re-authentication

    def _reauthenticate(self, username: str) -> Asking[Send]:
        policy = self._policy
        context: ReauthContext | None = yield take_context(username)
        if context is None or not policy.allows_fast_run(context, self.method):  # TS 33.234 6.1.4.3
            return self._ask_identity(AT_FULLAUTH_ID_REQ)
        if context.imsi != self._imsi:  # A vector that was fetched for another subscriber is dropped.
            self._imsi, self._answer = context.imsi, None
        self._expires, self._key_identity = context.expires, self._identity
        counter, nonce_s = context.counter + 1, policy.random(16)
        hidden = [AT_COUNTER(counter), AT_NONCE_S(nonce_s), self._offer_reauth(counter)]
        attributes = encrypt(hidden, k_encr=context.k_encr, iv=policy.random(16))
        attributes += self._closing_attributes()
        step = self._send(Subtype.REAUTHENTICATION, attributes, context.k_aut)
        self._session = Session.resume(context, self._identity, counter, nonce_s, mac=step.packet[-16:])
        self.state, self._fast, self._expected = State.REAUTHENTICATING, True, nonce_s
        if policy.key_log is not None:
            policy.key_log(self._session.log_line())
        return step

    def _offer_reauth(self, counter: int) -> bytes:
        """Return AT_NEXT_REAUTH_ID, unless the run with this counter is the last that is allowed (5.1)."""
        policy = self._policy
        self._next_reauth = None
        if counter >= policy.max_reauths:
            return b""
        username = self._next_reauth = policy.identities.issue(self._imsi, IdentityKind.REAUTH, self.method)
        realm = policy.reauth_realm or self._identity.partition(b"@")[2].decode(errors="replace")  # 5.3
        if not realm:  # Workaround: the peer gave its realm only in EAP-Response/Identity.
            realm = Nai.parse(self._outer).realm or ""
        return AT_NEXT_REAUTH_ID((f"{username}@{realm}" if is_realm(realm) else username).encode())

    def _on_reauthentication(self, response: Message) -> Asking[Next]:
        hidden = self._session.open(response, self._expected)
        verify_checkcode(response, self._checkcode)
        return self._begin_full() if AT_COUNTER_TOO_SMALL in hidden else self._admit(response, hidden)  # 5.5

    # The end of a full or a fast authentication

    def _closing_attributes(self) -> bytes:
        indications = self._policy.indications[self.method]
        if self.method == Method.SIM:
            return indications
        if self._checkcode is None:  # No identity round can follow, so the hash of those packets will do (10.13).
            self._checkcode, self._identity_packets = checkcode(self.method, self._identity_packets), b""
        return AT_CHECKCODE(self._checkcode) + indications

    def _admit(self, response: Message, hidden: Attributes) -> Asking[Next]:
        """Ask whether the authenticated peer is admitted, and tell it the result."""
        extensions = self._extensions = response.extensions + hidden.extensions
        confirms = self._policy.result_indications and AT_RESULT_IND in response  # 6.2
        offer = mobility_offer(extensions) if extensions and confirms and self.method != Method.SIM else None
        decision: Decision = yield authorize(
            Applicant(imsi=self._imsi, method=self.method, fast=self._fast, extensions=extensions, mobility=offer)
        )
        self.state, attributes = State.NOTIFIED_SUCCESS, [_SUCCESS]
        if decision is not None and not isinstance(decision, MobilityProtocol):
            code = _REFUSAL_CODES.get(decision.reason, Notification.FAILURE_AFTER_AUTHENTICATION)
            self.state, attributes = State.NOTIFIED_FAILURE, [AT_NOTIFICATION(code)]
        elif not confirms:
            return (yield from self._succeed())
        elif decision is not None and self.method != Method.SIM:  # TS 24.302 6.3.3.1.2
            attributes.append(AT_IPMS_RES(decision))
        self.identifier = (self.identifier + 1) % 256
        self.request = self._session.notification(Code.REQUEST, self.identifier, attributes, self._policy.random)
        if decision is not None and not isinstance(decision, MobilityProtocol):
            self._failure = self.failure(decision.reason, decision.message)
        return Send(self.request)

    def take_context(self) -> tuple[str, ReauthContext] | None:
        """Return the context for the next fast run with its username, unless there is none or it has been taken."""
        username, self._next_reauth = self._next_reauth, None
        return None if username is None else (username, self._session.context(self._imsi, self._expires))

    def _succeed(self) -> Asking[Success | Failure]:
        session = self._session
        if self.ticket is not None:
            if not (yield self.ticket):
                return self.failure(Reason.STATE_REPLAYED, "a copy of this saved conversation has already succeeded")
            if self._policy.clock() >= self.ticket.expires:  # By now, `spend` may have forgotten an earlier success.
                return self.failure(Reason.STATE_EXPIRED, "the saved conversation expired before it could succeed")
        if self._next_reauth is not None and (context := self.take_context()):
            yield put_context(*context)
        return Success(
            keys=session.exported(),
            method=self.method,
            imsi=self._imsi,
            identity=self._key_identity,
            fast=self._fast,
            resynchronised=self._resynchronised,
            network_name=session.network_name,
            forward_secret=session.forward_secret,
            trusted=None if self.method == Method.SIM else self._policy.trusted,
            extensions=self._extensions,
            packet=header(Code.SUCCESS, self.identifier, 0),
        )

    def notify_failure(self, error: ProtocolError) -> Send:
        """Return the notification that tells the peer of a fault. EAP-Failure follows its answer (6.3.2)."""
        retired = error.reason is Reason.CERTIFICATE_RETIRED
        code = Notification.CERTIFICATE_REPLACEMENT_REQUIRED if retired else Notification.GENERAL_FAILURE
        step = self._send(Subtype.NOTIFICATION, AT_NOTIFICATION(code))
        self.state, self._failure = State.NOTIFIED_FAILURE, self.failure(error.reason, str(error))
        return step

    def _send(self, subtype: Subtype, attributes: bytes, k_aut: bytes | None = None, extra: bytes = b"") -> Send:
        self.identifier = (self.identifier + 1) % 256
        self.request = build_message(
            Code.REQUEST, self.identifier, self.method, subtype, [attributes], k_aut=k_aut, extra=extra
        )
        return Send(self.request)


# Client-Error is accepted in each of these states, and any response in the two that follow a notification.
TRANSITIONS: dict[State, dict[Subtype, Callable[[Run, Message], Asking[Next] | Failure]]] = {
    State.IDENTIFYING: {Subtype.AKA_IDENTITY: Run._on_identity, Subtype.SIM_START: Run._on_identity},
    State.CHALLENGED: {
        Subtype.SIM_CHALLENGE: Run._on_sim_challenge,
        Subtype.AKA_CHALLENGE: Run._on_aka_challenge,
        Subtype.SYNCHRONIZATION_FAILURE: Run._on_synchronization_failure,
        Subtype.AUTHENTICATION_REJECT: Run._on_authentication_reject,
    },
    State.REAUTHENTICATING: {Subtype.REAUTHENTICATION: Run._on_reauthentication},
}

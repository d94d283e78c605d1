"""The peer's state machine for one method. Bare clause numbers are those of RFC 4187.

A handler returns the response, or raises a `ProtocolError`, which `respond` turns into the error message that the
RFC asks for. `TRANSITIONS`, at the end, lists the requests that each state accepts.
"""

from collections.abc import Callable, Iterable
from enum import IntEnum, auto
from functools import partial

from simaka._base import (
    KDF_CK_IK_PRIME,
    PUBLIC_SIZES,
    SIM_VERSION,
    Failure,
    ForwardSecrecy,
    Group,
    KeyPair,
    Method,
    ProtocolError,
    Reason,
    Success,
    SupiFormat,
    is_5g,
    prefers_aka_prime,
    printable,
)
from simaka._session import Session, own_checkcode, verify_checkcode
from simaka.algorithms import Authenticated, BadAutn, UnknownRandError, has_separation_bit
from simaka.card import OutOfSync
from simaka.codec import (
    AT_AUTN,
    AT_AUTS,
    AT_BIDDING,
    AT_CLIENT_ERROR_CODE,
    AT_COUNTER,
    AT_COUNTER_TOO_SMALL,
    AT_IDENTITY,
    AT_IPMS_IND,
    AT_KDF,
    AT_KDF_FS,
    AT_KDF_INPUT,
    AT_MAC,
    AT_MN_SERIAL_ID,
    AT_NONCE_MT,
    AT_NONCE_S,
    AT_NOTIFICATION,
    AT_PUB_ECDHE,
    AT_RAND,
    AT_RES,
    AT_RESULT_IND,
    AT_SELECTED_VERSION,
    AT_TRUST_IND,
    AT_VERSION_LIST,
    Attributes,
    ClientError,
    Code,
    Message,
    MessageKeys,
    Notification,
    Subtype,
    Trust,
    build_message,
    checkcode,
    encrypt,
)
from simaka.codec._internal import NOTIFIED_REASONS, PHASE_BIT, SUCCESS_BIT, explain
from simaka.kdf import KeySet, aka_keys, aka_prime_keys, ck_ik_prime, sim_keys
from simaka.peer._identities import Identities, names_match
from simaka.peer._kdf_choice import KdfChoice
from simaka.peer._refusals import CodedError, RejectChallenge
from simaka.peer._settings import Policy

MAX_RESYNCS = 2
"""A server needs one. The limit keeps a rogue one from wearing out the card."""


_TRUST: dict[int | None, bool] = {Trust.TRUSTED: True, Trust.UNTRUSTED: False}


class State(IntEnum):
    IDENTIFYING = auto()
    CHALLENGE_AGAIN = auto()
    """We asked for another KDF, or for resynchronisation."""
    AUTHENTICATED = auto()
    """The server is authenticated, and EAP-Success or EAP-Failure may come."""
    AWAITING_RESULT = auto()
    """The server is authenticated, and owes us a protected result."""
    CONFIRMED = auto()
    """Only EAP-Success may come."""
    FAILED = auto()


class Run:
    def __init__(
        self,
        method: Method,
        policy: Policy,
        identities: Identities,
        network_name: str | None,
        notice: Callable[[str], None],
    ) -> None:
        self.method = method
        self.state = State.IDENTIFYING
        self.failure: Failure | None = None
        self.fast = False
        self.message_keys: MessageKeys | None = None
        """It is set only under a key log."""
        self._policy = policy
        self._identities = identities
        self._network_name = network_name
        self._notice = notice
        self._identifier = 0
        self._identity_packets = b""
        self._nonce_mt: bytes | None = None
        self._versions: tuple[int, ...] = ()
        self._kdf_choice = KdfChoice(AT_KDF.name, [KDF_CK_IK_PRIME])
        self._group_choice = KdfChoice(AT_KDF_FS.name, policy.groups)
        self._key_identity = b""
        self._resyncs = 0
        self._notified = False
        self._authenticated: tuple[Session, Attributes] | None = None
        self._extensions, self._trusted = b"", policy.trusted

    def respond(self, packet: bytes) -> bytes:
        """Return the response to a request of this method."""
        self._identifier = packet[1]
        try:
            request = Message(packet)
            handler = TRANSITIONS[self.state].get(request.subtype)
            if handler is None:
                raise ProtocolError(f"{request.name} is out of place", Reason.UNEXPECTED)
            return handler(self, request)
        except ProtocolError as error:  # 6.3.1
            self._fail(error.reason, str(error))
            if isinstance(error, RejectChallenge):
                return self._response(Subtype.AUTHENTICATION_REJECT)
            code = error.code if isinstance(error, CodedError) else ClientError.UNABLE_TO_PROCESS
            return self._response(Subtype.CLIENT_ERROR, [AT_CLIENT_ERROR_CODE(code)])

    def expects(self, packet: bytes) -> bool:
        """Return whether this is a well-formed request that can follow the last one."""
        try:
            request = Message(packet)
        except ProtocolError:
            return False
        asks_identity = request.subtype in (Subtype.AKA_IDENTITY, Subtype.SIM_START)
        in_order = not asks_identity or self._identities.may_follow(request.identity_request)
        return in_order and request.subtype in TRANSITIONS[self.state]

    def succeed(self) -> Success | None:
        """Return the result of an EAP-Success, or None if that is not allowed now (6.3.4)."""
        if self.state not in (State.AUTHENTICATED, State.CONFIRMED):
            return None
        assert self._authenticated is not None
        session, delivered = self._authenticated
        self._identities.remember(session, delivered)
        return Success(
            keys=session.exported(),
            method=self.method,
            imsi=self._policy.card.imsi,
            identity=self._key_identity or self._identities.in_keys,
            fast=self.fast,
            resynchronised=self._resyncs > 0,
            network_name=session.network_name,
            forward_secret=session.forward_secret,
            trusted=self._trusted,
            extensions=self._extensions,
        )

    # Identity rounds

    def _on_aka_identity(self, request: Message) -> bytes:
        self._identities.answer(self.method, request.identity_request)
        response = self._response(Subtype.AKA_IDENTITY, [AT_IDENTITY(self._identities.last)])
        self._identity_packets += bytes(request) + response  # 10.13
        return response

    def _on_sim_start(self, request: Message) -> bytes:
        versions = request[AT_VERSION_LIST]
        if SIM_VERSION not in versions:  # RFC 4186 4.1
            message = "the server does not offer version 1 of EAP-SIM"
            raise CodedError(message, Reason.VERSION_UNSUPPORTED, ClientError.UNSUPPORTED_VERSION)
        self._identities.answer(self.method, request.identity_request)
        attributes = [AT_IDENTITY(self._identities.last)] if request.identity_request else []
        if not self._identities.offers_reauthentication(self.method):  # RFC 4186 9.2
            self._versions = versions
            self._nonce_mt = self._nonce_mt or self._policy.random(16)  # RFC 4186 10.4
            attributes += [AT_NONCE_MT(self._nonce_mt), AT_SELECTED_VERSION(SIM_VERSION)]
        return self._response(Subtype.SIM_START, attributes)

    # Full authentication

    def _on_sim_challenge(self, request: Message) -> bytes:
        if self._nonce_mt is None:
            raise ProtocolError("the server sent a Challenge before it had our NONCE_MT", Reason.UNEXPECTED)
        try:
            triplets = [self._policy.card.run_gsm(rand) for rand in self._checked_rands(request[AT_RAND])]
        except UnknownRandError as error:
            raise ProtocolError(str(error), Reason.RANDS_UNUSABLE) from None
        kcs = [triplet.kc for triplet in triplets]
        keys = sim_keys(self._identities.in_keys, kcs=kcs, nonce_mt=self._nonce_mt, versions=self._versions)
        session = Session(self.method, keys, request[AT_RAND] + self._nonce_mt)
        sres = b"".join(triplet.sres for triplet in triplets)
        return self._accept(request, session, self._open_challenge(session, request, self._nonce_mt, sres), b"", sres)

    def _checked_rands(self, joined: bytes) -> list[bytes]:  # RFC 4186 10.9
        rands = [joined[at : at + 16] for at in range(0, len(joined), 16)]
        if len(rands) < self._policy.min_triplets:
            message = f"we need {self._policy.min_triplets} RANDs, and the Challenge has {len(rands)}"
            raise CodedError(message, Reason.RANDS_UNUSABLE, ClientError.INSUFFICIENT_CHALLENGES)
        if len(rands) > 3:
            raise ProtocolError("the Challenge has more than three RANDs", Reason.RANDS_UNUSABLE)
        if len(set(rands)) != len(rands):
            raise CodedError("the Challenge has one RAND twice", Reason.RANDS_UNUSABLE, ClientError.RANDS_NOT_FRESH)
        return rands

    def _on_aka_challenge(self, request: Message) -> bytes:
        rand, autn = request[AT_RAND], request[AT_AUTN]
        if self.method == Method.AKA_PRIME:
            if change := self._negotiate(request):
                self.state = State.CHALLENGE_AGAIN
                return self._response(Subtype.AKA_CHALLENGE, [change])
            self._check_network_name(request.get(AT_KDF_INPUT))
            if not has_separation_bit(autn):  # RFC 9048 3.3
                message = "the AMF separation bit is clear: the server's vector was not made for EAP-AKA'"
                raise RejectChallenge(message, Reason.SEPARATION_BIT_CLEAR)

        match self._policy.card.authenticate(rand, autn):
            case OutOfSync(auts):
                return self._ask_resync(request, auts)
            case BadAutn():
                message = "the card refused AUTN: the server has another K or OPc for it (were OP and OPc confused?)"
                raise RejectChallenge(message, Reason.AUTN_INVALID)
            case answer if self.method == Method.AKA:
                return self._answer_aka_challenge(request, answer)
            case answer:
                return self._answer_aka_prime_challenge(request, answer)

    def _negotiate(self, request: Message) -> bytes:
        """Return the attribute that asks for another function, if we need one."""
        kdf, group, policy = self._kdf_choice, self._group_choice, self._policy
        groups = request.all(AT_KDF_FS) if policy.groups and AT_PUB_ECDHE in request else []
        if policy.groups:
            group.note(groups)
        if kdf.needs_change(request.all(AT_KDF)):
            return AT_KDF(kdf.chosen or 0)
        if kdf.chosen is None:
            raise RejectChallenge("the server offers no key derivation function that we have", Reason.KDF_UNSUPPORTED)
        if policy.groups and group.needs_change(groups):
            return AT_KDF_FS(group.chosen or 0)
        if group.chosen is None and policy.forward_secrecy is ForwardSecrecy.REQUIRED:  # RFC 9678 6.5.4
            message = "we require forward secrecy, and the server offers none in a group that we have"
            raise RejectChallenge(message, Reason.FORWARD_SECRECY_MISSING)
        return b""

    def _check_network_name(self, received: bytes | None) -> None:  # RFC 9048 3.1
        if not received:
            raise RejectChallenge("the Challenge names no network in AT_KDF_INPUT", Reason.NETWORK_NAME_MISMATCH)
        if not names_match(self._network_name, received.decode(errors="replace")):
            message = f"the server names the network '{printable(received)}', and we expect '{self._network_name}'"
            if self._policy.strict_network_name:
                raise RejectChallenge(message, Reason.NETWORK_NAME_MISMATCH)
            self._notice(message)

    def _ask_resync(self, request: Message, auts: bytes) -> bytes:
        if self._resyncs == MAX_RESYNCS:
            raise ProtocolError("the server's SQN is still refused after resynchronisation", Reason.RESYNC_FAILED)
        self._resyncs += 1
        self.state = State.CHALLENGE_AGAIN
        echoed = map(AT_KDF, request.all(AT_KDF))  # RFC 9048 3.2
        return self._response(Subtype.SYNCHRONIZATION_FAILURE, [AT_AUTS(auts), *echoed])

    def _answer_aka_challenge(self, request: Message, answer: Authenticated) -> bytes:
        keys = aka_keys(self._identities.in_keys, ck=answer.ck, ik=answer.ik)
        session = Session(self.method, keys, request[AT_RAND] + request[AT_AUTN])
        delivered = self._open_challenge(session, request)
        if request.get(AT_BIDDING) and prefers_aka_prime(self._policy.methods):  # RFC 9048 4
            message = "both sides prefer EAP-AKA', yet this is EAP-AKA: the negotiation may have been tampered with"
            raise RejectChallenge(message, Reason.BIDDING_DOWN)
        return self._accept(request, session, delivered, AT_RES(answer.res))

    def _answer_aka_prime_challenge(self, request: Message, answer: Authenticated) -> bytes:
        policy, autn, name = self._policy, request[AT_AUTN], request[AT_KDF_INPUT].decode(errors="replace")
        proof, shared = AT_RES(answer.res), None
        if self._group_choice.chosen is not None:  # RFC 9678 6.5.3
            pair = KeyPair.generate(Group(self._group_choice.chosen), policy.random)
            shared = pair.exchange(request[AT_PUB_ECDHE][: PUBLIC_SIZES[pair.group]])
            proof += AT_PUB_ECDHE(pair.public)
        ck_prime, ik_prime = ck_ik_prime(ck=answer.ck, ik=answer.ik, network_name=request[AT_KDF_INPUT], autn=autn)
        derive = partial(aka_prime_keys, ck_prime=ck_prime, ik_prime=ik_prime, shared_secret=shared)
        self._key_identity = self._supi(request, derive) if is_5g(name) else self._identities.in_keys
        session = Session(self.method, derive(self._key_identity), request[AT_RAND] + autn, name, None, bool(shared))
        return self._accept(request, session, self._open_challenge(session, request), proof)

    def _supi(self, request: Message, derive: Callable[[bytes], KeySet]) -> bytes:
        """Return the identity in the keys of 5G (RFC 9048 5.3.1). Raise if the server has another form of it."""
        ours, imsi, sent = self._policy.supi_format, self._policy.card.imsi, self._identities.in_keys
        for form in dict.fromkeys((ours, *SupiFormat)):
            try:
                request.verify(derive(form.identity(imsi, sent)).k_aut)
            except ProtocolError:
                continue
            if form is ours:
                break
            message = f"AT_MAC is wrong: the server's keys have the SUPI in the format '{form}', and ours in '{ours}'"
            raise ProtocolError(message, Reason.MAC_INVALID)
        return ours.identity(imsi, sent)

    def _open_challenge(self, session: Session, request: Message, extra: bytes = b"", sres: bytes = b"") -> Attributes:
        self._log_keys(session, sres)
        try:
            delivered = session.open(request, extra)
        except ProtocolError as error:
            if error.reason is not Reason.MAC_INVALID:
                raise
            if self.method == Method.SIM:
                cause = "the server has another key for this card (were OP and OPc confused?), or another SRES or Kc"
            else:
                cause = "the card accepts AUTN, so the server derived its keys from another identity or network name"
            raise ProtocolError(f"{error}: {cause}", error.reason) from None
        verify_checkcode(request, checkcode(self.method, self._identity_packets))
        return delivered

    # Fast re-authentication

    def _on_reauthentication(self, request: Message) -> bytes:
        context = self._identities.spend_ticket(self.method).context
        self.fast = True
        request.verify(context.k_aut)
        verify_checkcode(request, checkcode(self.method, self._identity_packets))
        delivered = request.decrypt(context.k_encr)
        counter, nonce_s = delivered[AT_COUNTER], delivered[AT_NONCE_S]
        session = Session.resume(context, self._identities.last, counter, nonce_s, request[AT_MAC])
        self._log_keys(session)
        fresh = counter > context.counter
        hidden = [AT_COUNTER(counter)] if fresh else [AT_COUNTER_TOO_SMALL(), AT_COUNTER(counter)]
        echo = encrypt(hidden, k_encr=context.k_encr, iv=self._policy.random(16))
        if not fresh:  # 5.5: a full authentication follows, and AT_NEXT_REAUTH_ID is ignored.
            self.fast = False
            attributes = [echo, own_checkcode(self.method, self._identity_packets)]
            return self._response(Subtype.REAUTHENTICATION, attributes, context.k_aut, nonce_s)
        return self._accept(request, session, delivered, echo, nonce_s)

    # The end of a full or a fast authentication

    def _accept(
        self, request: Message, session: Session, delivered: Attributes, proof: bytes, extra: bytes = b""
    ) -> bytes:
        """Answer a server that has authenticated itself."""
        self._authenticated, self._extensions = (session, delivered), request.extensions + delivered.extensions
        if self.method != Method.SIM:  # TS 33.402 6.1
            self._trusted = _TRUST.get(AT_TRUST_IND.first_sound(self._extensions), self._trusted)
        attributes = [
            proof,
            *([] if self.fast else self._own_extensions(session)),
            own_checkcode(self.method, self._identity_packets),
        ]
        self.state = State.AUTHENTICATED
        if AT_RESULT_IND in request and self._policy.result_indications:  # 6.2
            attributes.append(AT_RESULT_IND())
            if self._policy.mobility is not None and request.subtype == Subtype.AKA_CHALLENGE:  # TS 24.302 6.3.3.1.1
                attributes.append(AT_IPMS_IND(self._policy.mobility))
            self.state = State.AWAITING_RESULT
        return self._response(request.subtype, attributes, session.keys.k_aut, extra)

    def _own_extensions(self, session: Session) -> list[bytes]:
        extensions = self._policy.extensions
        clear = [each for each in extensions if each[0] != AT_MN_SERIAL_ID.number]
        if len(clear) == len(extensions) or not AT_MN_SERIAL_ID.read(self._extensions):  # RFC 7458 5.6
            return clear
        serial = (each for each in extensions if each not in clear)
        return [*clear, encrypt(serial, k_encr=session.keys.k_encr, iv=self._policy.random(16))]

    def _on_notification(self, request: Message) -> bytes:
        code = request[AT_NOTIFICATION]
        if self._notified:  # 6.1
            raise ProtocolError("the server sent a second notification", Reason.UNEXPECTED)
        self._notified = True
        if code & PHASE_BIT:  # Also after our answer to the Challenge, which the server may have refused.
            response = self._response(Subtype.NOTIFICATION)
        elif self._authenticated is None:
            raise ProtocolError("a notification for after authentication came before it", Reason.UNEXPECTED)
        else:
            session = self._authenticated[0]
            hidden = session.open(request)
            self._extensions += request.extensions + hidden.extensions
            response = session.notification(Code.RESPONSE, self._identifier, [], self._policy.random)

        if not code & SUCCESS_BIT:
            message = f"the server sent notification {explain(Notification, code)}"
            self._fail(NOTIFIED_REASONS.get(code, Reason.REJECTED), message)
        elif code != Notification.SUCCESS:
            self._notice(f"the server sent notification {code}")
        elif self.state == State.AWAITING_RESULT:
            self.state = State.CONFIRMED
        else:  # 6.2
            raise ProtocolError("the server sent a result indication that was not agreed", Reason.UNEXPECTED)
        return response

    def _log_keys(self, session: Session, sres: bytes = b"") -> None:
        if self._policy.key_log is not None:
            self.message_keys = session.message_keys(sres)
            self._policy.key_log(session.log_line(sres))

    def _fail(self, reason: Reason, message: str) -> None:
        self.state, self._authenticated = State.FAILED, None
        self.failure = self.failure or Failure(reason, message, method=self.method, fast=self.fast)

    def _response(
        self, subtype: Subtype, attributes: Iterable[bytes] = (), k_aut: bytes | None = None, extra: bytes = b""
    ) -> bytes:
        return build_message(
            Code.RESPONSE, self._identifier, self.method, subtype, attributes, k_aut=k_aut, extra=extra
        )


TRANSITIONS: dict[State, dict[Subtype, Callable[[Run, Message], bytes]]] = {
    State.IDENTIFYING: {
        Subtype.AKA_IDENTITY: Run._on_aka_identity,
        Subtype.SIM_START: Run._on_sim_start,
        Subtype.AKA_CHALLENGE: Run._on_aka_challenge,
        Subtype.SIM_CHALLENGE: Run._on_sim_challenge,
        Subtype.REAUTHENTICATION: Run._on_reauthentication,
        Subtype.NOTIFICATION: Run._on_notification,
    },
    State.CHALLENGE_AGAIN: {Subtype.AKA_CHALLENGE: Run._on_aka_challenge, Subtype.NOTIFICATION: Run._on_notification},
    State.AUTHENTICATED: {Subtype.NOTIFICATION: Run._on_notification},
    State.AWAITING_RESULT: {Subtype.NOTIFICATION: Run._on_notification},
    State.CONFIRMED: {},
    State.FAILED: {Subtype.NOTIFICATION: Run._on_notification},
}

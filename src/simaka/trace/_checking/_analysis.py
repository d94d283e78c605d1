"""Follows one conversation as both sides should have, and checks each packet with the keys that it derives."""

from collections.abc import Callable
from hmac import compare_digest

from simaka import codec as c
from simaka._base import Keys, Method, ProtocolError, Reason, aes_cbc, printable
from simaka.codec import Code, EapType, Message, Subtype
from simaka.codec._internal import NOTIFIED_REASONS, SUCCESS_BIT
from simaka.kdf import KeySet, fast_keys
from simaka.trace._checking import _challenge
from simaka.trace._checking._challenge import Context, Derived
from simaka.trace._checking._findings import Findings
from simaka.trace._checking._key_log import LoggedRun
from simaka.trace._checking._knowledge import Knowledge, Known
from simaka.trace._checking._listing import Listing
from simaka.trace._checking._outside_eap import BareChallenge, algorithm_for
from simaka.trace._model import Conversation, Fault, Shown, Side

_SECRET_KEYS = "With forward secrecy, MSK and EMSK cannot be derived from the card's keys."


class Analysis:
    def __init__(
        self, conversation: Conversation, knowledge: Knowledge, findings: Findings, user: bytes | None
    ) -> None:
        self._conversation, self._knowledge, self._findings = conversation, knowledge, findings
        self._identities: list[bytes] = []
        self._known: Known | None = None
        self._identity_packets = b""
        self._nonce_mt: bytes | None = None
        self._versions: tuple[int, ...] = (1,)
        self._derived: Derived | None = None
        self._logged: LoggedRun | None = None
        self._method, self._asked = Method.AKA, -1
        self._delivered: Listing | None = None
        self._has_gap = False
        """Whether a packet was cut short, so that the keys and the checkcode may rest on bytes that we lack."""
        conversation.imsi = knowledge.imsi
        if user:  # The carrier's name for the peer stands in for an identity that the capture lacks.
            self._take_identity(user)

    def follow(self, shown: Shown, listing: Listing | None) -> None:
        data = shown.data
        if shown.cut:
            return self._follow_cut(shown, listing)
        if listing is None or len(data) < 6:
            if data[:1] + data[4:5] == bytes((Code.RESPONSE, EapType.IDENTITY)):
                self._identities.clear()
                self._take_identity(data[5:])
            elif shown.name.endswith("Nak"):
                self._findings.refusal(Reason.NO_COMMON_METHOD, final=False)
            return None
        if data[4] != self._conversation.method:
            self._identity_packets = b""
        self._method = self._conversation.method = Method(data[4])
        if data[0] == Code.RESPONSE:
            self._findings.goes_on()
            if data[1] != self._asked:  # The capture lacks its request.
                self._derived, self._conversation.starts_late, self._conversation.keys = None, True, None
        self._asked = data[1]
        handler = _HANDLERS.get((data[0], data[5]))
        if handler is not None:
            handler(self, shown, listing)
        return None

    def _follow_cut(self, shown: Shown, listing: Listing | None) -> None:
        data, conversation = shown.data, self._conversation
        self._has_gap, self._derived, self._asked = True, None, data[1]
        self._findings.note("What depends on a packet that was cut short is not checked.")
        if data[0] == Code.RESPONSE and data[4] == EapType.IDENTITY and b"@" in data:
            self._take_identity(data[5:])
        if listing is not None:
            self._method = conversation.method = Method(data[4])
            rand, autn = listing.get(c.AT_RAND), listing.get(c.AT_AUTN)
            if rand and autn and len(rand) == 16:
                BareChallenge(self._findings, shown, self._context().algorithm, rand, autn)

    def _take_identity(self, identity: bytes) -> None:
        conversation, identity = self._conversation, identity.rstrip(b"\0")
        try:
            claim, identity = self._knowledge.revealer.reveal(identity) or (None, identity)
        except ProtocolError as error:
            claim = None
            self._findings.note(f"The identity stays concealed: {error}.")
        self._identities.append(identity)
        known = Known(claim.imsi) if claim else self._knowledge.recall(identity)
        if imsi := self._knowledge.bare_imsi(identity):
            known = Known(imsi)
            self._findings.note(
                f"The identity lacks its method digit (0, 1 or 6), and is probably the IMSI {imsi}. A server may "
                "read it as another."
            )
        conversation.identity, self._known = printable(identity), known
        conversation.imsi = (known and known.imsi) or conversation.imsi or self._knowledge.imsi

    def _on_identity(self, shown: Shown, message: Listing) -> None:
        if self._method != Method.SIM:
            self._identity_packets += shown.data
        if (identity := message.get(c.AT_IDENTITY)) is not None:
            self._take_identity(identity)
        self._nonce_mt = message.get(c.AT_NONCE_MT) or self._nonce_mt
        self._versions = message.get(c.AT_VERSION_LIST) or self._versions

    def _context(self) -> Context:
        conversation = self._conversation
        algorithm = algorithm_for(self._knowledge, conversation, self._findings, self._method)
        return Context(
            self._method,
            self._identities,
            conversation.imsi,
            conversation.starts_late or self._has_gap,
            algorithm,
            self._findings,
        )

    def _on_sim_challenge(self, shown: Shown, message: Listing) -> None:
        derived = _challenge.sim(self._context(), shown, message, self._nonce_mt, self._versions)
        self._begin(shown, message, derived, self._nonce_mt)

    def _on_aka_challenge(self, shown: Shown, message: Listing) -> None:
        derived = _challenge.aka(self._context(), shown, message, self._knowledge.ck_ik)
        self._begin(shown, message, derived, message.get(c.AT_AUTN))

    def _look_up(self, mark: bytes | None) -> LoggedRun | None:
        log = self._knowledge.key_log
        self._logged = log.find(self._method, mark)
        if log and self._logged is None and not self._knowledge.has_keys:
            self._findings.note("The key log has no line for this request.")
        return self._logged

    def _begin(self, shown: Shown, message: Listing, derived: Derived | None, mark: bytes | None) -> None:
        """`mark` is the end of the run's Session-Id. The card's keys come before the key log, as they check more."""
        logged = self._look_up(mark)
        if logged is not None and not any(check.name == "AT_MAC" for check in shown.checks):
            passed = message.mac_verifies(self._method, logged.keys.k_aut, logged.name[-16:] * bool(logged.sres))
            if self._findings.check(shown, "AT_MAC", passed, Reason.MAC_INVALID):
                derived = Derived(self._method, keys=logged.keys, name=logged.name, extra=logged.sres)
        self._derived, self._conversation.fast, self._conversation.keys = derived, False, None
        if derived is not None and derived.keys is not None:
            self._export(derived.keys.msk, derived.keys.emsk, derived.name)
            self._delivered = self._decrypt(shown, message, derived.keys)
            self._remember(self._delivered, derived.keys)
        self._check_checkcode(shown, message)

    def _on_challenge_response(self, shown: Shown, message: Listing) -> None:
        derived = self._derived
        if c.AT_MAC in message or c.AT_RES in message:
            _challenge.response(self._findings, shown, message, derived)
        if derived is not None and derived.keys is not None:
            self._decrypt(shown, message, derived.keys)
        if c.AT_PUB_ECDHE in message:
            self._conversation.forward_secret, self._conversation.keys = True, None
            if derived is not None and derived.keys is not None:
                self._export(b"", b"", derived.name)
                self._remember(self._delivered, derived.keys)
        self._check_checkcode(shown, message)

    def _on_synchronization_failure(self, shown: Shown, message: Listing) -> None:
        self._findings.refusal(Reason.RESYNC_FAILED, final=False)
        self._conversation.keys = None
        if self._derived is not None:
            _challenge.check_auts(self._findings, shown, message.get(c.AT_AUTS), self._derived)

    def _on_reauthentication(self, shown: Shown, message: Listing) -> None:
        self._conversation.fast, self._derived = True, None
        self._check_checkcode(shown, message)
        keys = self._known.keys if self._known and self._known.method == self._method else None
        logged = self._look_up(message.get(c.AT_MAC))
        keys = keys if logged is None else logged.keys
        if keys is None:
            if self._knowledge.has_keys:
                self._findings.note("The keys are those of an earlier full authentication, which was not decoded.")
            return
        if not self._findings.check(
            shown, "AT_MAC", message.mac_verifies(self._method, keys.k_aut), Reason.MAC_INVALID
        ):
            return
        hidden = self._decrypt(shown, message, keys)
        counter, nonce_s = (hidden.get(c.AT_COUNTER), hidden.get(c.AT_NONCE_S)) if hidden else (None, None)
        if counter is None or nonce_s is None:
            return
        self._conversation.forward_secret = any(each and each.forward_secret for each in (self._known, logged))
        self._remember(hidden, keys)
        msk, emsk = keys.msk, keys.emsk
        if logged is None:
            msk, emsk = fast_keys(self._method, self._identities[-1], k_re=keys.k_re, counter=counter, nonce_s=nonce_s)
        self._derived = Derived(self._method, keys=keys, extra=nonce_s, counter=counter)
        self._export(msk, emsk, nonce_s + (message.get(c.AT_MAC) or b""))

    def _on_reauthentication_response(self, shown: Shown, message: Listing) -> None:
        self._check_checkcode(shown, message)
        hidden = self._open(shown, message, self._derived.extra if self._derived else b"")
        if hidden is not None and c.AT_COUNTER_TOO_SMALL in hidden:
            self._conversation.keys = None

    def _on_notification(self, shown: Shown, message: Listing) -> None:
        code = message.get(c.AT_NOTIFICATION)
        if code is not None and not code & SUCCESS_BIT:
            self._findings.refusal(NOTIFIED_REASONS.get(code, Reason.REJECTED), by=Side.SERVER)
        if c.AT_MAC in message:
            self._open(shown, message, b"")

    def _on_authentication_reject(self, shown: Shown, message: Listing) -> None:
        self._findings.refusal(Reason.AUTN_INVALID, by=Side.PEER)

    def _on_client_error(self, shown: Shown, message: Listing) -> None:
        self._findings.refusal(Reason.CLIENT_ERROR, by=Side.PEER)

    def _open(self, shown: Shown, message: Listing, extra: bytes) -> Listing | None:
        """Check a packet under keys that are settled."""
        derived, check = self._derived, self._findings.check
        if derived is None or derived.keys is None:
            return None
        if not check(
            shown, "AT_MAC", message.mac_verifies(self._method, derived.keys.k_aut, extra), Reason.MAC_INVALID
        ):
            return None
        hidden = self._decrypt(shown, message, derived.keys)
        if derived.counter is not None:
            check(
                shown,
                "AT_COUNTER",
                bool(hidden and hidden.get(c.AT_COUNTER) == derived.counter),
                Reason.COUNTER_INVALID,
            )
        return hidden

    def _decrypt(self, shown: Shown, message: Listing, keys: KeySet) -> Listing | None:
        iv, ciphertext = message.get(c.AT_IV), message.get(c.AT_ENCR_DATA)
        if iv is None or not ciphertext:
            return None
        hidden = Listing(aes_cbc(keys.k_encr, iv).decryptor().update(ciphertext), 0)
        outer = next(field for field in shown.fields if field.type == c.AT_ENCR_DATA.number)
        outer.inner = hidden.fields
        if not shown.faults:
            try:
                Message(shown.data, strict=True).decrypt(keys.k_encr)
            except ProtocolError as error:
                shown.faults.append(Fault(outer.offset, str(error)))
        return hidden

    def _check_checkcode(self, shown: Shown, message: Listing) -> None:
        received = message.get(c.AT_CHECKCODE)
        if received is not None:
            passed = compare_digest(received, c.checkcode(self._method, self._identity_packets))
            if passed or not (self._conversation.starts_late or self._has_gap):
                self._findings.check(shown, "AT_CHECKCODE", passed, Reason.CHECKCODE_INVALID)

    def _export(self, msk: bytes, emsk: bytes, name: bytes) -> None:
        if self._conversation.forward_secret:
            if self._logged is None or not self._logged.forward_secret:
                self._findings.note(_SECRET_KEYS)
                return
            msk, emsk = self._logged.keys.msk, self._logged.keys.emsk
        self._conversation.keys = Keys(msk=msk, emsk=emsk, session_id=bytes((self._method,)) + name)

    def _remember(self, hidden: Listing | None, keys: KeySet) -> None:
        imsi = self._conversation.imsi
        if hidden and (pseudonym := hidden.get(c.AT_NEXT_PSEUDONYM)):
            self._knowledge.remember(pseudonym, Known(imsi))
        if hidden and (identity := hidden.get(c.AT_NEXT_REAUTH_ID)):
            self._knowledge.remember(identity, Known(imsi, self._method, keys, self._conversation.forward_secret))


_HANDLERS: dict[tuple[int, int], Callable[[Analysis, Shown, Listing], None]] = {
    (Code.REQUEST, Subtype.AKA_IDENTITY): Analysis._on_identity,
    (Code.RESPONSE, Subtype.AKA_IDENTITY): Analysis._on_identity,
    (Code.REQUEST, Subtype.SIM_START): Analysis._on_identity,
    (Code.RESPONSE, Subtype.SIM_START): Analysis._on_identity,
    (Code.REQUEST, Subtype.SIM_CHALLENGE): Analysis._on_sim_challenge,
    (Code.REQUEST, Subtype.AKA_CHALLENGE): Analysis._on_aka_challenge,
    (Code.RESPONSE, Subtype.SIM_CHALLENGE): Analysis._on_challenge_response,
    (Code.RESPONSE, Subtype.AKA_CHALLENGE): Analysis._on_challenge_response,
    (Code.RESPONSE, Subtype.SYNCHRONIZATION_FAILURE): Analysis._on_synchronization_failure,
    (Code.RESPONSE, Subtype.AUTHENTICATION_REJECT): Analysis._on_authentication_reject,
    (Code.RESPONSE, Subtype.CLIENT_ERROR): Analysis._on_client_error,
    (Code.REQUEST, Subtype.REAUTHENTICATION): Analysis._on_reauthentication,
    (Code.RESPONSE, Subtype.REAUTHENTICATION): Analysis._on_reauthentication_response,
    (Code.REQUEST, Subtype.NOTIFICATION): Analysis._on_notification,
    (Code.RESPONSE, Subtype.NOTIFICATION): Analysis._on_notification,
}

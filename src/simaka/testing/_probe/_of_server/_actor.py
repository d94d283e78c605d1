"""The scripted peer with which a server is probed.

An `at_` method leads a new conversation up to a point, and returns the correct response as a draft. The case spoils
it, and says what is due with `accepts`, `refuses` or `ignores`.
"""

import os
from hmac import compare_digest

from simaka import codec as c
from simaka._base import PUBLIC_SIZES, SIM_VERSION, Group, KeyPair, Method, SimakaError
from simaka.algorithms import Authenticated, BadAutn
from simaka.card import Card, OutOfSync
from simaka.codec import Attributes, Code, EapType, Message, Packet, Subtype
from simaka.codec._internal import PHASE_BIT, SUCCESS_BIT
from simaka.identity import root_nai
from simaka.kdf import KeySet, sim_keys
from simaka.testing._probe._case import Failed, NotApplicable, Suite, needs, require
from simaka.testing._probe._draft import BLANK_MAC, Draft, parsed
from simaka.testing._probe._keys import Exported, fast_exported, split_rands, umts_keys
from simaka.testing._probe._links import Kind, Reply, ServerLink
from simaka.testing._probe._policies import Policies

MAX_ROUNDS = 10
IDENTITY_ROUND = (Subtype.AKA_IDENTITY, Subtype.SIM_START)
CHALLENGE = (Subtype.AKA_CHALLENGE, Subtype.SIM_CHALLENGE)


class ScriptedPeer:
    keys: KeySet
    res: bytes
    """RES, or the SRES values."""
    delivered: Attributes
    """What the server sent inside AT_ENCR_DATA."""

    def __init__(self, link: ServerLink, card: Card, method: Method, realm: str | None, limit: int | None) -> None:
        self.link, self.method = link, method
        self._card, self._realm, self._limit = card, realm, limit
        self.permanent = self.permanent_in(method)
        self.policies = Policies()
        self.card_uses = 0
        self.reply = Reply(Kind.SILENCE)
        self.came = ""
        """What the report shows if the case passes."""

    def nai(self, username: bytes) -> bytes:
        return username if self._realm is None or b"@" in username else username + b"@" + self._realm.encode()

    def permanent_in(self, method: Method) -> bytes:
        return self.nai(root_nai(self._card.imsi, method).encode())

    # Sending and receiving

    def open(self, outer: bytes | None = None, inner: bytes | None = None, *, fast: bool = False) -> None:
        """Begin a conversation. `inner` answers identity requests, as far as its kind allows."""
        self.prepare(outer, inner, fast=fast)
        self.send(self.opening)
        for _ in range(3):
            if self.reply.kind is not Kind.REQUEST or self.reply.eap[4:5] in (b"", bytes((self.method,))):
                break
            identifier, again = self.reply.eap[1], self.reply.eap[4] == EapType.IDENTITY
            self.send(self._introduction(identifier) if again else bytes(Packet.nak(identifier, [self.method])))
        if outer is not None and self.reply.kind is Kind.REJECT:
            raise NotApplicable("the server does not begin the method for such an identity")

    def prepare(self, outer: bytes | None = None, inner: bytes | None = None, *, fast: bool = False) -> None:
        """Begin a conversation, but leave it to the caller to send `opening`."""
        self.identity = self._outer = self.permanent if outer is None else outer
        self._inner, self._fast = inner or self.permanent, fast
        self.requests: list[Message] = []
        self.nonce_mt, self.identity_packets = os.urandom(16), b""
        self._versions: tuple[int, ...] = (SIM_VERSION,)
        self._counter: int | None = None
        self.exported: Exported | None = None
        self.opening = self._introduction(os.urandom(1)[0])
        self.link._open(self.identity)

    def _introduction(self, identifier: int) -> bytes:
        return bytes(Packet(Code.RESPONSE, identifier, EapType.IDENTITY, self._outer))

    def send(self, response: Draft | bytes, *, ignorable: bool = False) -> None:
        packet = bytes(response)
        self.take(self.link._send(packet, ignorable), packet)

    def take(self, reply: Reply, sent: bytes = b"") -> None:
        """Note the server's reply to the packet `sent`."""
        self.reply, self.came, self.sent = reply, str(reply), sent
        message = parsed(reply.eap) if reply.kind is Kind.REQUEST else None
        if message is not None and message.method == self.method:
            if self.requests and self.requests[-1].subtype == Subtype.AKA_IDENTITY:  # RFC 4187 10.13
                self.identity_packets += bytes(self.requests[-1]) + sent[: int.from_bytes(sent[2:4])]
            self.requests.append(message)

    def got(self, *subtypes: Subtype) -> bool:
        """Return whether the last reply is a request of one of these subtypes."""
        message = parsed(self.reply.eap) if self.reply.kind is Kind.REQUEST else None
        return message is not None and message.method == self.method and message.subtype in subtypes

    def expect(self, *subtypes: Subtype) -> None:
        require(self.got(*subtypes), str(self.reply))

    @property
    def request(self) -> Message:
        """The last request of the method."""
        require(self.requests, str(self.reply))
        return self.requests[-1]

    # Correct responses

    def draft(self, subtype: int, *attributes: bytes) -> Draft:
        return Draft(Code.RESPONSE, self.request.identifier, self.method, subtype, attributes)

    def signed(self, subtype: int, *attributes: bytes) -> Draft:
        return self.draft(subtype, *attributes, BLANK_MAC).but(k_aut=self.keys.k_aut, k_encr=self.keys.k_encr)

    def identity_response(self, identity: bytes | None = None) -> Draft:
        self.expect(*IDENTITY_ROUND)
        asked, attributes = self.request.identity_request, []
        fast = self._fast and asked is c.AT_ANY_ID_REQ and identity is None
        if asked is not None:
            fits = fast or not (self._fast or asked is c.AT_PERMANENT_ID_REQ)
            self.identity = identity if identity is not None else self._inner if fits else self.permanent
            attributes.append(c.AT_IDENTITY(self.identity))
        if self.method == Method.SIM and not fast:
            self._versions = self.request[c.AT_VERSION_LIST]
            attributes += [c.AT_NONCE_MT(self.nonce_mt), c.AT_SELECTED_VERSION(SIM_VERSION)]
        return self.draft(self.request.subtype, *attributes)

    def identify(self) -> None:
        """Answer identity requests until something else comes."""
        for _ in range(MAX_ROUNDS):
            if not self.got(*IDENTITY_ROUND):
                return
            self.send(self.identity_response())

    def challenge_response(self, *, forward_secrecy: bool = True) -> Draft:
        """Give the Challenge to the card, after one resynchronisation if the card asks for it."""
        self.expect(*CHALLENGE)
        self._counter = None
        if self.method == Method.SIM:
            return self._sim_response()
        answer = self.ask_card()
        if isinstance(answer, OutOfSync):
            self.send(self.synchronization_failure(answer.auts))
            self.expect(*CHALLENGE)
            answer = self.ask_card()
        if not isinstance(answer, Authenticated):
            raise Failed(f"a Challenge whose {'SQN' if isinstance(answer, OutOfSync) else 'AUTN'} the card refuses")
        request, share, shared = self.request, [], None
        group = request.get(c.AT_KDF_FS)
        if forward_secrecy and c.AT_PUB_ECDHE in request and group in tuple(Group):  # RFC 9678 6.5.4
            pair = KeyPair.generate(Group(group or 0), os.urandom)
            shared = pair.exchange(request[c.AT_PUB_ECDHE][: PUBLIC_SIZES[pair.group]])
            share = [c.AT_PUB_ECDHE(pair.public)]
        name, autn = request.get(c.AT_KDF_INPUT) or b"", request[c.AT_AUTN]
        keys = umts_keys(self.method, self.identity, ck=answer.ck, ik=answer.ik, name=name, autn=autn, shared=shared)
        self._open_challenge(keys, answer.res, autn, b"")
        return self.signed(Subtype.AKA_CHALLENGE, c.AT_RES(self.res), *share, *self._checkcode())

    def _sim_response(self) -> Draft:
        rands = split_rands(self.request[c.AT_RAND])
        require(len(rands) in (2, 3), f"a Challenge with {len(rands)} RANDs")
        self._spend()
        triplets = [self._card.run_gsm(rand) for rand in rands]
        kcs = [each.kc for each in triplets]
        keys = sim_keys(self.identity, kcs=kcs, nonce_mt=self.nonce_mt, versions=self._versions)
        self._open_challenge(keys, b"".join(each.sres for each in triplets), self.nonce_mt, self.nonce_mt)
        return self.signed(Subtype.SIM_CHALLENGE).but(extra=self.res)

    def _open_challenge(self, keys: KeySet, res: bytes, name: bytes, extra: bytes) -> None:
        self.request.verify(keys.k_aut, extra)
        self.keys, self.res, self.delivered = keys, res, self.request.decrypt(keys.k_encr)
        self.exported = Exported(keys.msk, bytes((self.method,)) + self.request[c.AT_RAND] + name)

    def ask_card(self) -> Authenticated | OutOfSync | BadAutn:
        self._spend()
        return self._card.authenticate(self.request[c.AT_RAND], self.request[c.AT_AUTN])

    def _spend(self) -> None:
        if self.card_uses == self._limit:
            raise CardLimit(f"the probe has used the {self._limit} authentications of the card that it was allowed")
        self.card_uses += 1

    def synchronization_failure(self, auts: bytes) -> Draft:
        return self.draft(Subtype.SYNCHRONIZATION_FAILURE, c.AT_AUTS(auts), *map(c.AT_KDF, self.request.all(c.AT_KDF)))

    def fast_response(self) -> Draft:
        self.expect(Subtype.REAUTHENTICATION)
        request = self.request
        request.verify(self.keys.k_aut)
        self.delivered = request.decrypt(self.keys.k_encr)
        counter, nonce_s = self.delivered[c.AT_COUNTER], self.delivered[c.AT_NONCE_S]
        self._counter = counter
        self.exported = fast_exported(self.method, self.identity, self.keys, counter, nonce_s, request[c.AT_MAC])
        draft = self.signed(Subtype.REAUTHENTICATION, *self._checkcode())
        return draft.hiding(c.AT_COUNTER(counter)).but(extra=nonce_s)

    def notification_response(self) -> Draft:
        self.expect(Subtype.NOTIFICATION)
        if self.request[c.AT_NOTIFICATION] & PHASE_BIT or self.exported is None:
            return self.draft(Subtype.NOTIFICATION)
        draft = self.signed(Subtype.NOTIFICATION)
        return draft if self._counter is None else draft.hiding(c.AT_COUNTER(self._counter))

    def _checkcode(self) -> list[bytes]:
        return [c.AT_CHECKCODE(c.checkcode(self.method, self.identity_packets))] * (c.AT_CHECKCODE in self.request)

    # Points in a conversation

    def at_identity(self) -> Draft:
        self.open()
        if not (self.got(*IDENTITY_ROUND) and self.request.identity_request):
            self.open(self.nai(b"anonymous"))
        needs(self.got(*IDENTITY_ROUND) and self.request.identity_request, "the server never asks for an identity")
        return self.identity_response()

    def until_challenge(self) -> Message:
        """Lead a new conversation up to the Challenge, and return that. The card has not seen it."""
        self.open()
        self.identify()
        self.expect(*CHALLENGE)
        return self.request

    def at_challenge(self) -> Draft:
        self.until_challenge()
        return self.challenge_response()

    def enrol(self, kind: c.AttributeType[bytes]) -> bytes:
        """Authenticate, and return the pseudonym or the re-authentication identity that the server gives."""
        self.accepts(self.at_challenge())
        needs(kind in self.delivered, f"the server sends no {kind}")
        return self.delivered[kind]

    def resume(self, identity: bytes) -> None:
        """Begin a conversation under a re-authentication identity, and give it again if any identity is asked for."""
        self.open(identity, identity, fast=True)
        if self.got(*IDENTITY_ROUND) and self.request.identity_request is c.AT_ANY_ID_REQ:
            self.send(self.identity_response())

    def at_fast(self, identity: bytes | None = None) -> Draft:
        self.resume(identity or self.enrol(c.AT_NEXT_REAUTH_ID))
        needs(not self.got(*IDENTITY_ROUND, *CHALLENGE), "the server prefers a full authentication")
        return self.fast_response()

    # What is due

    def accepts(self, response: Draft | bytes) -> None:
        self.send(response)
        self.succeeds()

    def succeeds(self) -> None:
        """Answer correctly from here on. The server must end with a success and the right MSK."""
        self.identify()
        if self.got(*CHALLENGE):
            self.send(self.challenge_response())
        elif self.got(Subtype.REAUTHENTICATION):
            self.send(self.fast_response())
        if self.got(Subtype.NOTIFICATION):
            refusal = None if self.request[c.AT_NOTIFICATION] & SUCCESS_BIT else str(self.reply)
            self.send(self.notification_response())
            require(refusal is None, refusal or "")
        require(self.reply.kind is Kind.ACCEPT, str(self.reply))
        if self.exported is None:
            raise Failed(f"{self.reply} before any authentication", breach=True)
        require(self.reply.msk is not None, f"{self.reply} without the MSK")
        require(compare_digest(self.reply.msk or b"", self.exported.msk), f"{self.reply} with a wrong MSK")

    def refuses(self, response: Draft | bytes) -> None:
        self.send(response)
        self.refused()

    def refused(self) -> None:
        """The server must end with a failure. One case checks that a notification comes first, so the rest need not."""
        came = str(self.reply)
        if self.got(Subtype.NOTIFICATION):
            if self.request[c.AT_NOTIFICATION] & SUCCESS_BIT:
                raise Failed(came, breach=True)
            self.send(self.notification_response())
            came += f", then {self.reply}"
        if self.reply.kind is not Kind.REJECT:
            raise Failed(came, breach=self.reply.kind is Kind.ACCEPT)
        self.came = came

    def fails_at_once(self, response: Draft | bytes) -> None:
        self.send(response)
        if self.reply.kind is not Kind.REJECT:
            raise Failed(str(self.reply), breach=self.reply.kind is Kind.ACCEPT)

    def ignores(self, packet: Draft | bytes, then: Draft) -> None:
        """The server must pass over the packet, and take the correct response after it.

        Behind a carrier it may also treat the packet as fatal (RFC 3579 2.2, RFC 4072 2.4).
        """
        self.send(packet, ignorable=True)
        came = str(self.reply)
        if self.reply.kind is Kind.REJECT and self.link._carrier != "direct":
            return
        if self.reply.kind not in (Kind.SILENCE, Kind.REPEAT):
            raise Failed(came, breach=self.reply.kind is Kind.ACCEPT)
        try:
            self.accepts(then)
        except Failed as failure:
            raise Failed(f"{came}, and to the correct response after it {failure}") from None
        self.came = came


class CardLimit(SimakaError):
    """The card may not be used any more."""


SUITE: Suite[ScriptedPeer] = Suite()
must, should = SUITE.must, SUITE.should

"""The scripted server with which a peer is probed.

An `at_` method leads a new conversation up to a point, and returns the correct request as a draft. The case spoils
it, and says what is due with `accepts`, `refuses`, `rejects`, `ignores` or `takes_no_success`.
"""

import os
from collections.abc import Sequence
from hashlib import sha1
from hmac import compare_digest

from simaka import codec as c
from simaka._base import KDF_CK_IK_PRIME, PUBLIC_SIZES, SIM_VERSION, Group, KeyPair, Method, UsageError
from simaka.algorithms import AkaAlgorithm, GsmAlgorithm, Vector
from simaka.codec import Code, EapType, Message, Notification, Packet, Subtype
from simaka.codec._internal import PHASE_BIT, FlagType, header
from simaka.kdf import KeySet, fips186_prf, sim_keys
from simaka.testing._probe._case import Failed, Suite, needs, require
from simaka.testing._probe._draft import BLANK_MAC, Draft, describe, parsed
from simaka.testing._probe._keys import Exported, fast_exported, umts_keys
from simaka.testing._probe._links import Conclusion, PeerLink
from simaka.testing._probe._policies import FORWARD_SECRECY, SUCI, Policies

IDENTITY_ROUND = (Subtype.AKA_IDENTITY, Subtype.SIM_START)
CHALLENGE = (Subtype.AKA_CHALLENGE, Subtype.SIM_CHALLENGE)
_NEXT_SEQ = 32  # TS 33.102 C.3.2: IND has five bits.
_PREFIXES = {Method.SIM: (b"3", b"5"), Method.AKA: (b"2", b"4"), Method.AKA_PRIME: (b"7", b"8")}  # TS 23.003


class ScriptedServer:
    keys: KeySet
    vector: Vector
    res: bytes
    """XRES, or the SRES values."""

    def __init__(self, link: PeerLink, algorithm: GsmAlgorithm, method: Method, sqn: int, network_name: str) -> None:
        if method != Method.SIM and not isinstance(algorithm, AkaAlgorithm):
            raise UsageError("this algorithm is for a 2G SIM, which can run only EAP-SIM")
        self.link, self.method, self.network_name = link, method, network_name.encode()
        self._algorithm, self._sqn = algorithm, sqn
        self.policies = Policies()
        self.card_uses = 0
        """How many Challenges have been made for the peer's card."""
        self.response = b""
        self.came = ""
        """What the report shows if the case passes."""

    # Sending and receiving

    def open(self) -> None:
        self.response = self.link._open()
        require(self.response, f"silence ({self.link._problem or 'the peer began no conversation'})")
        opening = Packet.parse(self.response)
        require(opening.type == EapType.IDENTITY, describe(self.response))
        self.identifier, self.identity, self.outer = opening.identifier, opening.data, opening.data
        self.identity_packets = self.nonce_mt = self._nonce_s = b""
        self._versions: Sequence[int] = (SIM_VERSION,)
        self.counter: int | None = None
        self.exported: Exported | None = None
        self._pair: KeyPair | None = None

    def send(self, request: Draft | bytes, *, ignorable: bool = False) -> None:
        packet, repeated = bytes(request), bytes(request)[1:2] == bytes((self.identifier,))
        self.response = self.link._send(packet, ignorable)
        self.sent, self.came = packet, describe(self.response) if self.response else "silence"
        if self.response:
            self.identifier = packet[1]
        sent = parsed(packet)
        if sent is not None and self.got(*IDENTITY_ROUND):
            self.identity = self.message.get(c.AT_IDENTITY) or self.identity
            self.nonce_mt = self.message.get(c.AT_NONCE_MT) or self.nonce_mt
            self._versions = sent.get(c.AT_VERSION_LIST) or self._versions
            self.identity_packets += b"" if repeated else bytes(sent) + bytes(self.message)
        if sent is not None and sent.subtype == Subtype.REAUTHENTICATION and self.counter is not None:
            fresh = self.counter, self._nonce_s, sent[c.AT_MAC]
            self.exported = fast_exported(self.method, self.identity, self.keys, *fresh)

    def got(self, *subtypes: Subtype) -> bool:
        """Return whether the last response is of one of these subtypes."""
        message = parsed(self.response)
        return message is not None and message.method == self.method and message.subtype in subtypes

    def expect(self, *subtypes: Subtype) -> None:
        require(self.got(*subtypes), self.came)

    @property
    def message(self) -> Message:
        """The last response."""
        return Message(self.response)

    # Correct requests

    @property
    def next_identifier(self) -> int:
        return (self.identifier + 1) % 256

    def packet(self, type_: int, data: bytes = b"") -> bytes:
        return bytes(Packet(Code.REQUEST, self.next_identifier, type_, data))

    def draft(self, subtype: int, *attributes: bytes) -> Draft:
        return Draft(Code.REQUEST, self.next_identifier, self.method, subtype, attributes)

    def signed(self, subtype: int, *attributes: bytes) -> Draft:
        return self.draft(subtype, *attributes, BLANK_MAC).but(k_aut=self.keys.k_aut, k_encr=self.keys.k_encr)

    def identity_request(self, *requests: FlagType) -> Draft:
        attributes = [request() for request in requests]
        if self.method == Method.SIM:
            return self.draft(Subtype.SIM_START, c.AT_VERSION_LIST((SIM_VERSION,)), *attributes)
        return self.draft(Subtype.AKA_IDENTITY, *attributes)

    def ask(self, *requests: FlagType) -> None:
        """Make one identity round for each request."""
        for request in requests:
            needs(SUCI not in self.policies or request is not c.AT_PERMANENT_ID_REQ, "the peer never gives its IMSI")
            self.send(self.identity_request(request))
            self.expect(*IDENTITY_ROUND)

    def challenge(self, *, amf: bytes | None = None, vector: Vector | None = None, name: bytes | None = None) -> Draft:
        self.counter = None
        if not isinstance(self._algorithm, AkaAlgorithm) or self.method == Method.SIM:
            return self.sim_challenge(self.rands(3))
        self.card_uses, self._sqn = self.card_uses + 1, self._sqn + _NEXT_SEQ
        amf = amf or (b"\x80\0" if self.method == Method.AKA_PRIME else b"\0\0")
        self.vector = vector or self._algorithm.vector(os.urandom(16), self._sqn, amf)
        self._name, self.res = self.network_name if name is None else name, self.vector.xres
        self._derive(None)
        attributes = [c.AT_RAND(self.vector.rand), c.AT_AUTN(self.vector.autn)]
        if self.method == Method.AKA_PRIME:
            attributes += [c.AT_KDF(KDF_CK_IK_PRIME), c.AT_KDF_INPUT(self._name)]
        challenge = self.signed(Subtype.AKA_CHALLENGE, *attributes, *self._checkcode())
        if FORWARD_SECRECY in self.policies:
            return self.with_share(challenge, KeyPair.generate(Group.X25519, os.urandom))
        return challenge

    def _derive(self, shared: bytes | None) -> None:
        ck, ik, autn = self.vector.ck, self.vector.ik, self.vector.autn
        self.keys = umts_keys(self.method, self.identity, ck=ck, ik=ik, name=self._name, autn=autn, shared=shared)
        self.exported = Exported(self.keys.msk, bytes((self.method,)) + self.vector.rand + autn)

    def rands(self, count: int) -> list[bytes]:
        return [each.rand for each in self._algorithm.triplets(count, os.urandom)]

    def sim_challenge(self, rands: list[bytes]) -> Draft:
        """With a number of RANDs that the RFC forbids, the keys are those that a careless peer would derive."""
        self.card_uses += 1
        triplets, nonce_mt = [self._algorithm.triplet(rand) for rand in rands], self.nonce_mt or bytes(16)
        self.keys = _any_sim_keys(self.identity, [each.kc for each in triplets], nonce_mt, self._versions)
        self.res = b"".join(each.sres for each in triplets)
        self.exported = Exported(self.keys.msk, bytes((self.method,)) + b"".join(rands) + nonce_mt)
        return self.signed(Subtype.SIM_CHALLENGE, c.AT_RAND(b"".join(rands))).but(extra=nonce_mt)

    def with_share(self, challenge: Draft, pair: KeyPair, *groups: int) -> Draft:
        """Offer forward secrecy (RFC 9678 6.5.3)."""
        self._pair = pair
        offer = *map(c.AT_KDF_FS, groups or [pair.group]), c.AT_PUB_ECDHE(pair.public)
        return challenge.without(c.AT_KDF_FS, c.AT_PUB_ECDHE).adding(*offer)

    def fast_request(self, counter: int = 1) -> Draft:
        self.counter, self._nonce_s = counter, os.urandom(16)
        draft = self.signed(Subtype.REAUTHENTICATION, *self._checkcode())
        return draft.hiding(c.AT_COUNTER(counter), c.AT_NONCE_S(self._nonce_s))

    def notification(self, code: int) -> Draft:
        if code & PHASE_BIT:
            return self.draft(Subtype.NOTIFICATION, c.AT_NOTIFICATION(code))
        draft = self.signed(Subtype.NOTIFICATION, c.AT_NOTIFICATION(code))
        return draft if self.counter is None else draft.hiding(c.AT_COUNTER(self.counter))

    def _checkcode(self) -> list[bytes]:
        return [] if self.method == Method.SIM else [c.AT_CHECKCODE(c.checkcode(self.method, self.identity_packets))]

    def new_name(self, *, fast: bool) -> bytes:
        """Make up a pseudonym, or a re-authentication identity in the realm of the peer."""
        username = _PREFIXES[self.method][fast] + os.urandom(10).hex().encode()
        return username + b"".join(self.identity.partition(b"@")[1:]) if fast else username

    # Points in a conversation

    def at_identity(self) -> Draft:
        self.open()
        return self.identity_request(c.AT_FULLAUTH_ID_REQ)

    def until_challenge(self) -> None:
        self.open()
        self.ask(c.AT_FULLAUTH_ID_REQ)

    def at_challenge(self) -> Draft:
        self.until_challenge()
        return self.challenge()

    def enrol(self, *, fast: bool) -> bytes:
        """Authenticate, give the peer a temporary identity, and open the next conversation. Return that identity."""
        challenge, name = self.at_challenge(), self.new_name(fast=fast)
        self.accepts(challenge.hiding((c.AT_NEXT_REAUTH_ID if fast else c.AT_NEXT_PSEUDONYM)(name)))
        self.open()
        return name

    def goes_by(self, name: bytes) -> bool:
        return self.identity.partition(b"@")[0].rpartition(b"!")[2] == name.partition(b"@")[0]

    def until_fast(self) -> bytes:
        name = self.enrol(fast=True)
        if not self.goes_by(name):
            self.ask(c.AT_ANY_ID_REQ)
        needs(self.goes_by(name), "the peer does not use fast re-authentication")
        return name

    def at_fast(self) -> Draft:
        self.until_fast()
        return self.fast_request()

    # What is due

    def answers(self, request: Draft | bytes) -> None:
        """The peer must answer a Challenge or a fast request correctly."""
        self.send(request)
        self.check_proof()

    def check_proof(self) -> None:
        self.expect(*(CHALLENGE if self.counter is None else [Subtype.REAUTHENTICATION]))
        response = self.message
        if self.counter is not None:
            response.verify(self.keys.k_aut, self._nonce_s)
            hidden = response.decrypt(self.keys.k_encr)
            require(hidden[c.AT_COUNTER] == self.counter, f"{self.came} with another counter")
            return
        response.verify(self.keys.k_aut, self.res if self.method == Method.SIM else b"")
        require(self.method == Method.SIM or compare_digest(response[c.AT_RES], self.res), "a wrong RES")
        if self._pair is not None and c.AT_PUB_ECDHE in response:
            self._derive(self._pair.exchange(response[c.AT_PUB_ECDHE][: PUBLIC_SIZES[self._pair.group]]))

    @property
    def finds_counter_too_small(self) -> bool:
        return self.got(Subtype.REAUTHENTICATION) and c.AT_COUNTER_TOO_SMALL in self.message.decrypt(self.keys.k_encr)

    def accepts(self, request: Draft | bytes) -> None:
        self.send(request)
        self.succeeds()

    def succeeds(self) -> None:
        """Go on correctly from here. The peer must take the success, and have the right MSK."""
        if self.got(*IDENTITY_ROUND):
            self.send(self.challenge())
        self.check_proof()
        require(not self.finds_counter_too_small, f"{self.came} with AT_COUNTER_TOO_SMALL")
        if c.AT_RESULT_IND in self.message:
            self.notifies(Notification.SUCCESS)
        self.takes_success()

    def resynchronise(self) -> None:
        """Take the card's SQN from the Synchronization-Failure that has come."""
        assert isinstance(self._algorithm, AkaAlgorithm)
        sqn = self._algorithm.open_auts(self.vector.rand, self.message[c.AT_AUTS])
        require(sqn is not None, "an AUTS with a wrong MAC")
        self._sqn = max(self._sqn, sqn or 0)

    def notifies(self, code: int) -> None:
        """The peer must acknowledge a correct notification, with the protection that its P bit asks for."""
        self.send(self.notification(code))
        self.expect(Subtype.NOTIFICATION)
        if code & PHASE_BIT:
            require(c.AT_MAC not in self.message, f"{self.came} with AT_MAC")
        else:
            self.message.verify(self.keys.k_aut)
            counter = self.message.decrypt(self.keys.k_encr).get(c.AT_COUNTER)
            require(counter == self.counter, f"{self.came} without the counter of this run")

    def _succeed(self, identifier: int | None, data: bytes = b"", *, ignorable: bool) -> Conclusion:
        success = header(Code.SUCCESS, self.identifier if identifier is None else identifier, len(data)) + data
        return self.link._accept(success, self.exported.msk if self.exported else None, ignorable)

    def takes_success(self) -> None:
        assert self.exported is not None
        self.conclusion = conclusion = self._succeed(None, ignorable=False)
        require(conclusion.taken is not False, f"{self.came}, and then the peer did not take EAP-Success")
        require(conclusion.msk is None or compare_digest(conclusion.msk, self.exported.msk), "a wrong MSK")

    def takes_no_success(self, identifier: int | None = None, data: bytes = b"") -> None:
        taken = self._succeed(identifier, data, ignorable=True).taken
        needs(taken is not None, "the wire does not show whether the peer takes EAP-Success")
        if taken:
            raise Failed("the peer took the EAP-Success", breach=True)
        self.came = "the peer did not take the EAP-Success"

    def fail(self) -> None:
        self.link._reject(bytes(Packet(Code.FAILURE, self.identifier)))

    def refused(self, *subtypes: Subtype, code: int | None = None) -> None:
        """The last response must be one of these errors. The default is Client-Error."""
        if not self.got(*subtypes or [Subtype.CLIENT_ERROR]):
            proved = self.got(*CHALLENGE, Subtype.REAUTHENTICATION) and c.AT_MAC in self.message
            raise Failed(self.came, breach=proved and not self.finds_counter_too_small)
        require(code is None or self.message[c.AT_CLIENT_ERROR_CODE] == code, self.came)

    def refuses(self, request: Draft | bytes, *subtypes: Subtype, code: int | None = None) -> None:
        self.send(request)
        self.refused(*subtypes, code=code)
        self.fail()

    def rejects(self, request: Draft | bytes) -> None:
        self.refuses(request, Subtype.AUTHENTICATION_REJECT)

    def fails(self, request: Draft | bytes) -> None:
        """Either error will do, because the RFC does not say which."""
        self.refuses(request, Subtype.CLIENT_ERROR, Subtype.AUTHENTICATION_REJECT)

    def ignores(self, packet: Draft | bytes, then: Draft) -> None:
        """The peer must stay silent. An access point then asks no more, so only a direct link goes on to `then`."""
        self.send(packet, ignorable=True)
        require(not self.response, self.came)
        if self.link._carrier == "direct":
            try:
                self.accepts(then)
            except Failed as failure:
                raise Failed(f"silence, and to the correct request after it {failure}") from None
        self.came = "silence"


def _any_sim_keys(identity: bytes, kcs: list[bytes], nonce_mt: bytes, versions: Sequence[int]) -> KeySet:
    if len(kcs) in (2, 3):
        return sim_keys(identity, kcs=kcs, nonce_mt=nonce_mt, versions=versions)
    negotiated = b"".join(each.to_bytes(2) for each in (*versions, SIM_VERSION))
    mk = sha1(identity + b"".join(kcs) + nonce_mt + negotiated).digest()  # RFC 4186 7
    stream = fips186_prf(mk, 160)
    return KeySet(k_encr=stream[:16], k_aut=stream[16:32], k_re=mk, msk=stream[32:96], emsk=stream[96:])


SUITE: Suite[ScriptedServer] = Suite()
must, should = SUITE.must, SUITE.should

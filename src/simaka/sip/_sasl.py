"""Both sides of the SASL mechanism `3GPP-AKA`, which was proposed to 3GPP in 2001 and never standardised.

Clause numbers are those of that proposal. The challenge carries RAND and AUTN, and the answer carries RES, AUTS or
a rejection.
"""

import os
from base64 import b64encode
from hmac import compare_digest
from time import monotonic

from attrs import field, frozen

from simaka._base import Clock, ExpiringTable, ProtocolError, Random, Reason, UsageError
from simaka.algorithms import Authenticated, Vector
from simaka.auc import Refusal, Resync, VectorSource
from simaka.card import Card, OutOfSync
from simaka.sip import _header
from simaka.sip._vectors import fetch_vector

MECHANISM = "3GPP-AKA"
REJECT = "AUTH-REJECT"
"""The proposal leaves the rejection's coding open. We send its name, which the hyphen sets apart from base64."""
MAX_SESSIONS = 100_000
MIN_ID = 8
AUTS_LENGTH = 14


@frozen(kw_only=True)
class SaslAnswer:
    """What the user agent sends after a challenge.

    Attributes:
        authorization: The value of the Authorization header. Send it whatever the `reason` is.
        reason: None if the card accepts the network. Otherwise `AUTN_INVALID`, or `OUT_OF_SYNC` if this carries AUTS.
        ck: The cipher key, if the card accepts the network.
        ik: The integrity key, if the card accepts the network.
    """

    authorization: str = field(repr=False)
    reason: Reason | None
    ck: bytes | None = field(default=None, repr=False)
    ik: bytes | None = field(default=None, repr=False)


@frozen(kw_only=True)
class SaslChallenge:
    """A challenge for the registrar to send in a 401.

    Attributes:
        www_authenticate: The value of the WWW-Authenticate header.
        ck: The cipher key, for a proxy that sets up protection before the answer comes.
        ik: The integrity key, for the same proxy.
    """

    www_authenticate: str
    ck: bytes = field(repr=False)
    ik: bytes = field(repr=False)


@frozen(kw_only=True)
class SaslSuccess:
    """The user agent has answered with the right RES.

    Attributes:
        imsi: The subscriber whose card answered.
        username: The private identity that was challenged.
        ck: The cipher key.
        ik: The integrity key.
    """

    imsi: str
    username: str
    ck: bytes = field(repr=False)
    ik: bytes = field(repr=False)


class SaslClient:
    """Answers `3GPP-AKA` challenges.

    Args:
        card: A USIM or an ISIM.

    Raises:
        UsageError: The card is a GSM SIM.
    """

    def __init__(self, card: Card) -> None:
        if not card.is_usim:
            raise UsageError(f"{MECHANISM} needs a USIM or an ISIM")
        self._card = card

    def answer(self, challenge: str) -> SaslAnswer:
        """Pass a challenge to the card. A card answers each challenge once, and reports a repeat as out of sync.

        Args:
            challenge: The value of the WWW-Authenticate header.

        Returns:
            The header to send, and the keys if the card accepts the network.

        Raises:
            ProtocolError: The header is not a well-formed `3GPP-AKA` challenge. The card has not been asked.
            CardError: The card failed.
        """
        realm, session, value = _parse(challenge)
        # 4.2 writes RAND|AUTN and its figure RAND || AUTN, so we also take the two encoded apart with a bar between.
        both = b"".join(_header.from_base64("the value", part) for part in value.split("|", 1))
        if len(both) != 32:
            raise ProtocolError(f"the value has {len(both)} bytes, and RAND and AUTN make 32")
        match self._card.authenticate(both[:16], both[16:]):
            case Authenticated() as result:
                header = _build(realm, session, b64encode(result.res).decode())
                return SaslAnswer(authorization=header, reason=None, ck=result.ck, ik=result.ik)
            case OutOfSync(auts):
                header = _build(realm, session, b64encode(auts).decode())
                return SaslAnswer(authorization=header, reason=Reason.OUT_OF_SYNC)
            case _:
                return SaslAnswer(authorization=_build(realm, session, REJECT), reason=Reason.AUTN_INVALID)


@frozen
class _Session:
    imsi: str
    username: str
    vector: Vector
    after_resync: bool


class SaslVerifier:
    """Issues `3GPP-AKA` challenges and checks their answers. Each challenge can be answered once.

    It holds 100,000 open challenges, and forgets the oldest beyond that.

    Args:
        source: Where the vectors come from.
        realm: The realm to name in challenges.
        lifetime: The seconds for which a challenge can be answered.
        clock: The source of time.
        random: The source of session identifiers.

    Raises:
        UsageError: The lifetime is not above 0, or the realm cannot stand in a header.
    """

    def __init__(
        self,
        source: VectorSource,
        realm: str,
        *,
        lifetime: float = 300.0,
        clock: Clock = monotonic,
        random: Random = os.urandom,
    ) -> None:
        if not lifetime > 0:
            raise UsageError("the lifetime must be above 0")
        _header.build({"realm": realm})
        self._source, self._realm, self._clock, self._random = source, realm, clock, random
        self._sessions = ExpiringTable[str, _Session](MAX_SESSIONS, lifetime)

    def challenge(self, username: str, *, imsi: str | None = None) -> SaslChallenge | Refusal:
        """Fetch a vector and make a challenge of it.

        Args:
            username: The private identity. These headers carry none, so take it from the SIP request.
            imsi: The subscriber. The default is the private identity's user part (TS 23.003 13.3).

        Returns:
            The challenge, or a `Refusal` if there is no vector for this subscriber.
        """
        imsi = username.partition("@")[0] if imsi is None else imsi
        return self._issue(username, imsi, None)

    def verify(self, authorization: str, *, username: str) -> SaslSuccess | SaslChallenge | Refusal:
        """Check an answer. No header makes this raise.

        Args:
            authorization: The value of the Authorization header.
            username: The private identity of the request that carries it, which must be the one that was challenged.

        Returns:
            A `SaslSuccess`, a new `SaslChallenge` after a resynchronisation, or a `Refusal`. After the reason
            `NONCE_UNKNOWN`, challenge anew.
        """
        try:
            realm, identifier, value = _parse(authorization)
            answer = None if value == REJECT else _header.from_base64("the value", value)
        except ProtocolError as error:
            return Refusal(error.reason, str(error))
        session = self._sessions.get(identifier, self._clock())
        if session is None:
            return Refusal(Reason.NONCE_UNKNOWN, "the id is not ours, is used up, or has expired")
        if username != session.username or realm not in (None, self._realm):
            return Refusal(Reason.UNEXPECTED, "the username or the realm is not that of the challenge")
        self._sessions.remove(identifier)
        vector = session.vector
        if answer is None:
            return Refusal(Reason.AUTN_INVALID, "the client's card does not accept our AUTN: K or OPc differ")
        if compare_digest(answer, vector.xres):
            return SaslSuccess(imsi=session.imsi, username=username, ck=vector.ck, ik=vector.ik)
        # Nothing but its length marks a value as AUTS. The source checks its MAC.
        if len(answer) != AUTS_LENGTH:
            return Refusal(Reason.RES_INVALID, "RES is wrong")
        if session.after_resync:
            return Refusal(Reason.RESYNC_FAILED, "the card is still out of sync after a resynchronisation")
        return self._issue(username, session.imsi, Resync(rand=vector.rand, auts=answer))

    def _issue(self, username: str, imsi: str, resync: Resync | None) -> SaslChallenge | Refusal:
        vector = fetch_vector(self._source, imsi, resync)
        if isinstance(vector, Refusal):
            return vector
        identifier, now = self._random(16).hex(), self._clock()
        self._sessions.expire(now)
        self._sessions.put(identifier, _Session(imsi, username, vector, resync is not None), now)
        header = _build(self._realm, identifier, b64encode(vector.rand + vector.autn).decode())
        return SaslChallenge(www_authenticate=header, ck=vector.ck, ik=vector.ik)


def _parse(header: str) -> tuple[str | None, str, str]:
    """Return the realm, the session's id and the value. The grammar of 4.2 has a realm, and its examples have none."""
    fields = _header.parse(header, "sasl", commas_optional=True)
    if missing := [name for name in ("mechanism", "id", "value") if not fields.get(name)]:
        raise ProtocolError(f"the SASL header has no {missing[0]}")
    if fields["mechanism"].upper() != MECHANISM:
        raise ProtocolError(f"the SASL mechanism is not {MECHANISM}")
    if len(fields["id"].encode()) < MIN_ID:
        raise ProtocolError(f"the id is shorter than {MIN_ID} bytes")
    return fields.get("realm"), fields["id"], fields["value"]


def _build(realm: str | None, session: str, value: str) -> str:
    """Write commas and quotes, which 4.2 leaves out, because a SIP stack needs them (RFC 3261 25.1)."""
    return "SASL " + _header.build({"realm": realm, "mechanism": MECHANISM, "id": session, "value": value})

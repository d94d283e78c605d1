"""The registrar's side of Digest AKA."""

import re
from base64 import b64encode
from collections.abc import Iterable
from time import monotonic

from attrs import define, field, frozen

from simaka._base import Clock, ExpiringTable, ProtocolError, Reason, UsageError
from simaka.auc import Refusal, Resync, VectorSource
from simaka.sip import _header
from simaka.sip._digest import QOPS, V1, V2, Secrets, digest, matches
from simaka.sip._vectors import fetch_vector

MAX_NONCES = 100_000


@frozen(kw_only=True)
class DigestChallenge:
    """A Digest AKA challenge for the registrar to send in a 401.

    Attributes:
        www_authenticate: The value of the WWW-Authenticate header.
        ck: The cipher key, for a proxy that sets up IPsec before the answer comes.
        ik: The integrity key, for the same proxy.
    """

    www_authenticate: str
    ck: bytes | None = field(repr=False)
    ik: bytes | None = field(repr=False)


@frozen(kw_only=True)
class DigestSuccess:
    """The user agent has answered a Digest AKA challenge correctly.

    Attributes:
        imsi: The subscriber whose card answered.
        username: The private identity that was challenged.
        authentication_info: The value of the Authentication-Info header, for a 200 without a body.
        ck: The cipher key. With AKAv2 it is the masked key.
        ik: The integrity key. With AKAv2 it is the masked key.
    """

    imsi: str
    username: str
    authentication_info: str
    ck: bytes | None = field(repr=False)
    ik: bytes | None = field(repr=False)


@define
class _Issued:
    imsi: str
    username: str
    rand: bytes
    secrets: Secrets
    reusable: bool
    after_resync: bool
    count: int = 0


class DigestVerifier:
    """Issues Digest AKA challenges for a registrar, and checks their answers.

    A nonce can be used again with a higher count, until it expires or gets a wrong answer. Without a `qop`, or in AKAv1
    with a RES of 32 bits, it is good for one request only (RFC 3310 3.1). The verifier holds 100,000 nonces, and
    forgets the oldest beyond that.

    Args:
        source: Where the vectors come from.
        realm: The realm to name in challenges.
        algorithm: `AKAv1-MD5` or `AKAv2-MD5`.
        qop: The qualities of protection to offer, among `auth` and `auth-int`. It may be empty.
        lifetime: The seconds for which a nonce is valid.
        clock: A function that returns the time in seconds.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        source: VectorSource,
        realm: str,
        *,
        algorithm: str = V1,
        qop: Iterable[str] = ("auth",),
        lifetime: float = 300.0,
        clock: Clock = monotonic,
    ) -> None:
        self._qop = (qop,) if isinstance(qop, str) else tuple(qop)
        if algorithm not in (V1, V2) or not set(self._qop) <= set(QOPS) or not lifetime > 0:
            raise UsageError(f"algorithm must be {V1} or {V2}, each qop auth or auth-int, and the lifetime above 0")
        _header.build({"realm": realm})
        self._source, self._realm, self._algorithm, self._clock = source, realm, algorithm, clock
        self._issued = ExpiringTable[str, _Issued](MAX_NONCES, lifetime)

    def challenge(self, username: str, *, imsi: str | None = None) -> DigestChallenge | Refusal:
        """Fetch a vector and make a challenge of it.

        Args:
            username: The private identity.
            imsi: The subscriber. The default is the private identity's user part (TS 23.003 13.3).

        Returns:
            The challenge, or a `Refusal` if there is no vector for this subscriber.
        """
        imsi = username.partition("@")[0] if imsi is None else imsi
        return self._issue(username, imsi, None)

    def verify(
        self, authorization: str, *, uri: str, method: str = "REGISTER", body: bytes = b""
    ) -> DigestSuccess | DigestChallenge | Refusal:
        """Check an answer. No header makes this raise.

        Args:
            authorization: The value of the Authorization header.
            uri: The URI of the request that carries it.
            method: That request's method.
            body: That request's body, which only `auth-int` covers.

        Returns:
            A `DigestSuccess`, a new `DigestChallenge` after a resynchronisation, or a `Refusal`. After the reason
            `NONCE_UNKNOWN`, challenge anew.
        """
        try:
            fields = _header.parse(authorization)
            issued = self._issued.get(fields.get("nonce", ""), self._clock())
            if issued is None:
                return Refusal(Reason.NONCE_UNKNOWN, "the nonce is not ours, is used up, or has expired")
            self._check_form(fields, issued, uri)
            auts = _header.from_base64("auts", fields["auts"]) if "auts" in fields else None
        except ProtocolError as error:
            return Refusal(error.reason, str(error))
        response = fields.get("response", "") if auts is None else ""
        right = bool(response) and matches(response, digest(issued.secrets.password, fields, method, body))
        if not (right and issued.reusable):
            self._issued.remove(fields["nonce"])
        if auts is not None:  # RFC 3310 3.2. Its MAC is the proof, and a digest with no password is none.
            if len(auts) != 14 or issued.after_resync:
                return Refusal(Reason.RESYNC_FAILED, "AUTS is not 14 bytes long, or follows another")
            return self._issue(issued.username, issued.imsi, Resync(rand=issued.rand, auts=auts))
        if not response:
            return Refusal(Reason.AUTN_INVALID, "the client's card does not accept our AUTN: K or OPc differ")
        return self._accept(fields, issued) if right else Refusal(Reason.RES_INVALID, "the response is wrong")

    def _issue(self, username: str, imsi: str, resync: Resync | None) -> DigestChallenge | Refusal:
        vector = fetch_vector(self._source, imsi, resync)
        if isinstance(vector, Refusal):
            return vector
        nonce, now = b64encode(vector.rand + vector.autn).decode(), self._clock()
        secrets = Secrets.derive(self._algorithm, res=vector.xres, ck=vector.ck, ik=vector.ik)
        reusable = bool(self._qop) and (len(vector.xres) > 4 or self._algorithm == V2)
        self._issued.expire(now)
        self._issued.put(nonce, _Issued(imsi, username, vector.rand, secrets, reusable, resync is not None), now)
        fields = {
            "realm": self._realm,
            "nonce": nonce,
            "algorithm": self._algorithm,
            "qop": ",".join(self._qop) or None,
        }
        header = "Digest " + _header.build(fields, quote_qop=True)
        return DigestChallenge(www_authenticate=header, ck=secrets.ck, ik=secrets.ik)

    def _check_form(self, fields: dict[str, str], issued: _Issued, uri: str) -> None:
        for name, expected in (("username", issued.username), ("realm", self._realm), ("uri", uri)):
            if fields.get(name) != expected:
                raise ProtocolError(f"the {name} is not that of the challenge or the request", Reason.UNEXPECTED)
        if fields.get("algorithm", self._algorithm).lower() != self._algorithm.lower():
            raise ProtocolError("the algorithm is not that of the challenge", Reason.BIDDING_DOWN)
        if not fields.get("response"):
            return
        if fields.get("qop") not in (self._qop or (None,)):
            raise ProtocolError("the qop is not one that was offered", Reason.BIDDING_DOWN)
        counted = re.fullmatch("[0-9a-fA-F]{8}", fields.get("nc", "")) and "cnonce" in fields
        if self._qop and not counted:
            raise ProtocolError("nc or cnonce is missing")

    def _accept(self, fields: dict[str, str], issued: _Issued) -> DigestSuccess | Refusal:
        info = {"rspauth": digest(issued.secrets.password, fields, "", b"")}
        if self._qop:
            if int(fields["nc"], 16) <= issued.count:
                return Refusal(Reason.COUNTER_INVALID, "the nonce count has been used: this is a replay")
            issued.count = int(fields["nc"], 16)
            info |= {name: fields[name] for name in ("qop", "nc", "cnonce")}
        return DigestSuccess(
            imsi=issued.imsi,
            username=issued.username,
            authentication_info=_header.build(info),
            ck=issued.secrets.ck,
            ik=issued.secrets.ik,
        )

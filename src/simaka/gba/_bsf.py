"""The bootstrapping server function, without I/O (TS 33.220 4.5.2, 4.5.3, 5.3.2)."""

import threading
import time
from base64 import b64encode
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from typing import Literal

from attrs import evolve, field, frozen

from simaka._base import (
    Clock,
    ExpiringTable,
    Failure,
    Method,
    ProtocolError,
    Reason,
    UsageError,
    integer,
    is_imsi,
    settled,
)
from simaka.algorithms import Vector
from simaka.auc import Answer, AsyncVectorSource, Refusal, Resync, VectorRequest, VectorSource
from simaka.entitlement import HttpRequest, HttpResponse
from simaka.entitlement._internal import values_of
from simaka.gba import _keys
from simaka.gba._headers import CHALLENGE_SECONDS, authentication_info, check_form
from simaka.gba._info import CONTENT_TYPE, build_info
from simaka.gba._keys import MAX_ENTRIES, NafKey, NafKeySource, dns_name, dns_names
from simaka.kdf import ks_naf
from simaka.kdf._internal import checked_hash, flip_res, mask_autn
from simaka.sip._internal import V1, build, digest, from_base64, matches, parse

MAX_LIFETIME = 366 * 86400

_HEADERS = {"Server": f"simaka {_keys.TMPI_TOKEN}", "Cache-Control": "no-store"}


@frozen
class _Claim:
    """Who the UE says that it is. The username is the IMPI or a TMPI."""

    username: str
    impi: str
    imsi: str
    resync: Resync | None = None

    @property
    def request(self) -> VectorRequest:
        return VectorRequest(self.imsi, Method.AKA, resync=self.resync)


@frozen
class _Challenge:
    claim: _Claim
    vector: Vector
    gba_u: bool

    def derive(self, naf: str, ua_protocol: bytes, *, internal: bool = False) -> bytes:
        vector, impi = self.vector, self.claim.impi
        return ks_naf(
            ck=vector.ck, ik=vector.ik, rand=vector.rand, impi=impi, naf=naf, ua_protocol=ua_protocol, internal=internal
        )


@frozen
class _Session:
    challenge: _Challenge
    btid: str
    tmpi: str | None
    created: int


def _imsi_in(impi: str) -> str | None:
    """Return the IMSI in a derived IMPI. The domain must fit, or a subscriber could choose what a NAF is told."""
    imsi, _, domain = impi.partition("@")
    return imsi if is_imsi(imsi) and domain in (_keys.ims_domain(imsi, 2), _keys.ims_domain(imsi, 3)) else None


class Bsf:
    """Authenticates UEs, keeps the key of each one's latest bootstrapping in memory, and derives the NAFs' keys.

    Threads may share it.

    Args:
        source: Where the vectors come from.
        name: The BSF's DNS name, which is its realm and ends each B-TID.
        lifetime: For how many seconds a bootstrapping's keys may be used.
        imsi_of: Returns the IMSI of an IMPI, or None for one that is unknown. The default knows only the IMPIs that
            are derived from an IMSI (TS 23.003 13.3).
        gba_u: Returns for an IMSI the hash of its card's GBA context, or None if the card has none.
        clock: Returns the seconds since 1970.

    Raises:
        UsageError: The name or the lifetime cannot be used.
    """

    def __init__(
        self,
        source: VectorSource | AsyncVectorSource,
        name: str,
        *,
        lifetime: int = 3600,
        imsi_of: Callable[[str], str | None] = _imsi_in,
        gba_u: Callable[[str], Literal["sha256", "sha1"] | None] | None = None,
        clock: Clock = time.time,
    ) -> None:
        self._source, self._name = source, dns_name("the BSF's name", name)
        self._lifetime = integer("the lifetime", lifetime, 1, MAX_LIFETIME)
        self._imsi_of, self._gba_u, self._clock, self._lock = imsi_of, gba_u, clock, threading.Lock()
        self._challenges = ExpiringTable[str, _Challenge](MAX_ENTRIES, CHALLENGE_SECONDS)
        self._by_btid = ExpiringTable[str, _Session](MAX_ENTRIES, lifetime)
        # A TMPI outlives its key, because its use is in the next bootstrapping. So these two hold no key.
        self._by_tmpi = ExpiringTable[str, str](MAX_ENTRIES, MAX_LIFETIME)
        self._names_by_impi = ExpiringTable[str, tuple[str, str]](MAX_ENTRIES, MAX_LIFETIME)

    def handle(self, request: HttpRequest) -> HttpResponse:
        """Answer one request of a UE.

        Args:
            request: Its `url` must be the request's target as it arrived, such as `/`.

        Returns:
            The response. If it refuses, its `failure` says why. No request makes this raise, but the exceptions of
            the source, `imsi_of` and `gba_u` pass through.

        Raises:
            UsageError: The source is asynchronous, and so needs `handle_async`.
        """
        claim = self._read(request)
        if isinstance(claim, HttpResponse):
            return claim
        answer = self._source.fetch(claim.request)
        if isinstance(answer, Awaitable):
            if isinstance(answer, Coroutine):
                answer.close()
            raise UsageError("this source is asynchronous: await handle_async instead")
        return self._challenge(claim, answer)

    async def handle_async(self, request: HttpRequest) -> HttpResponse:
        """Answer one request as `handle` does, with a synchronous or an asynchronous source.

        Args:
            request: Its `url` must be the request's target as it arrived, such as `/`.

        Returns:
            The response. If it refuses, its `failure` says why.
        """
        claim = self._read(request)
        if isinstance(claim, HttpResponse):
            return claim
        fetched: Awaitable[Answer] | Answer = self._source.fetch(claim.request)
        return self._challenge(claim, await settled(fetched))

    def key_source(
        self,
        names: str | Iterable[str],
        *,
        reveal_impi: bool = False,
        internal_keys: bool = False,
        settings: Callable[[str], Mapping[str, str] | None] | None = None,
    ) -> NafKeySource:
        """Make the key source for one NAF. Give the NAF this source, and not the BSF itself.

        Args:
            names: The DNS names that the NAF may use. It gets no key for any other.
            reveal_impi: Tell the NAF who the subscriber is.
            internal_keys: Give it Ks_int_NAF too, for an application that runs in the card.
            settings: Returns for an IMSI its security settings for this NAF. None bars the subscriber from the NAF.

        Returns:
            The source for `NafVerifier` or `PskServer`.

        Raises:
            UsageError: A name is not a DNS name.
        """
        return _Zn(self._session, self._lifetime, dns_names(names), reveal_impi, internal_keys, settings)

    def _session(self, btid: str) -> _Session | None:
        with self._lock:
            return self._by_btid.get(btid, self._clock())

    def _read(self, request: HttpRequest) -> HttpResponse | _Claim:
        """Return the response, or else the subscriber for whom a vector must be fetched first."""
        if request.method != "GET":
            return _refusal(405, Reason.UNEXPECTED, "the method is not GET", Allow="GET")
        try:
            headers = values_of("authorization", request.headers)
            if len(headers) != 1:
                raise ProtocolError("the request must have one Authorization header, which names the subscriber")
            fields = parse(headers[0])
            with self._lock:  # A challenge is good for one answer.
                challenge = self._challenges.get(fields.get("nonce", ""), self._clock())
                self._challenges.remove(fields.get("nonce", ""))
            if challenge is None:
                return self._identify(fields.get("username", ""))
            return self._check(request, fields, challenge)
        except ProtocolError as error:
            return _refusal(400, error.reason, str(error))

    def _identify(self, username: str) -> HttpResponse | _Claim:
        impi: str | None = username
        if username.endswith(_keys.TMPI_DOMAIN):
            with self._lock:
                impi = self._by_tmpi.get(username, self._clock())
        if not impi or len(impi) > 253 or not impi.isascii():
            raise ProtocolError("the username is neither an IMPI nor a TMPI that is known", Reason.IDENTITY_UNUSABLE)
        imsi = self._imsi_of(impi)
        if imsi is None:
            return _refusal(403, Reason.UNKNOWN_SUBSCRIBER, "no IMSI is known for the IMPI")
        return _Claim(username, impi, imsi)

    def _challenge(self, claim: _Claim, vector: Answer) -> HttpResponse:
        if not isinstance(vector, Vector):
            why = vector if isinstance(vector, Refusal) else Refusal(Reason.NO_VECTOR, "the source has no AKA vector")
            return _refusal(403, why.reason, why.message)
        hash_name = self._gba_u(claim.imsi) if self._gba_u else None
        if hash_name is not None:  # 5.3.2, step 2
            autn = mask_autn(vector.autn, vector.ik, checked_hash(hash_name))
            vector = evolve(vector, autn=autn, xres=flip_res(vector.xres))
        nonce, now = b64encode(vector.rand + vector.autn).decode(), self._clock()
        with self._lock:
            self._challenges.expire(now)
            self._challenges.put(nonce, _Challenge(claim, vector, hash_name is not None), now)
        header = build({"realm": self._name, "nonce": nonce, "algorithm": V1, "qop": "auth-int"}, quote_qop=True)
        return HttpResponse(401, _HEADERS | {"WWW-Authenticate": "Digest " + header})

    def _check(self, request: HttpRequest, fields: dict[str, str], challenge: _Challenge) -> HttpResponse | _Claim:
        claim, vector = challenge.claim, challenge.vector
        if fields.get("username") != claim.username:
            raise ProtocolError("the username is not that of the challenge", Reason.UNEXPECTED)
        if "auts" in fields:  # RFC 3310 3.4. The MAC in AUTS is the proof, and the source checks it.
            auts = from_base64("auts", fields["auts"])
            if len(auts) != 14 or claim.resync is not None:
                return _refusal(403, Reason.RESYNC_FAILED, "AUTS is not 14 bytes long, or follows another")
            return evolve(claim, resync=Resync(rand=vector.rand, auts=auts))
        if not fields.get("response"):
            return _refusal(403, Reason.AUTN_INVALID, "the card does not accept our AUTN: K, OPc or GBA_U differ")
        check_form(fields, realm=self._name, uri=request.url, algorithm=V1, qops=("auth-int",))
        if not matches(fields["response"], digest(vector.xres, fields, "GET", request.body)):
            return _refusal(403, Reason.RES_INVALID, "the response is wrong")
        session = self._keep(challenge, with_tmpi=_keys.has_tmpi_token(request.headers, "user-agent"))
        body = build_info(session.btid, session.created + self._lifetime)
        headers = {"Content-Type": CONTENT_TYPE, "Authentication-Info": authentication_info(vector.xres, fields, body)}
        return HttpResponse(200, _HEADERS | headers, body)

    def _keep(self, challenge: _Challenge, *, with_tmpi: bool) -> _Session:
        """Store a bootstrapping in place of the subscriber's last one, so that nobody can crowd out the others."""
        btid, impi = f"{b64encode(challenge.vector.rand).decode()}@{self._name}", challenge.claim.impi
        tmpi = _keys.tmpi_of(challenge.derive(self._name, _keys.TMPI_PROTOCOL)) if with_tmpi else None
        now = int(self._clock())  # The UE is told whole seconds.
        session = _Session(challenge, btid, tmpi, now)
        with self._lock:
            old_btid, old_tmpi = self._names_by_impi.get(impi, now) or ("", "")
            self._by_btid.remove(old_btid)
            self._by_tmpi.remove(old_tmpi)
            self._by_btid.expire(now)
            self._by_btid.put(btid, session, now)
            self._names_by_impi.put(impi, (btid, tmpi or ""), now)
            if tmpi:
                self._by_tmpi.put(tmpi, impi, now)
        return session


@frozen
class _Zn:
    _find: Callable[[str], _Session | None] = field(repr=False)
    _lifetime: int
    _names: tuple[str, ...]
    _reveal_impi: bool
    _internal_keys: bool
    _settings: Callable[[str], Mapping[str, str] | None] | None

    def key_for(self, btid: str, naf: str, ua_protocol: bytes) -> NafKey | Refusal:
        naf = naf.lower()
        if naf not in self._names or ua_protocol == _keys.TMPI_PROTOCOL:
            return Refusal(Reason.NETWORK_NAME_MISMATCH, "this NAF may not use that name or that protocol")
        session = self._find(btid)
        if session is None:
            return Refusal(Reason.STATE_EXPIRED, "the B-TID is unknown, has been replaced, or has expired")
        challenge = session.challenge
        settings = self._settings(challenge.claim.imsi) if self._settings else {}
        if settings is None:
            return Refusal(Reason.NOT_SUBSCRIBED, "the subscriber has no security settings for this NAF")
        internal = self._internal_keys and challenge.gba_u
        return NafKey(
            btid=btid,
            naf=naf,
            key=challenge.derive(naf, ua_protocol),
            created=session.created,
            expires=session.created + self._lifetime,
            impi=challenge.claim.impi if self._reveal_impi else None,
            internal_key=challenge.derive(naf, ua_protocol, internal=True) if internal else None,
            settings=dict(settings),
        )


def _refusal(status: int, reason: Reason, message: str, **headers: str) -> HttpResponse:
    return HttpResponse(status, _HEADERS | headers, failure=Failure(reason=reason, message=message))

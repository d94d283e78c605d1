"""The UE's side of a bootstrapping, without I/O (TS 33.220 4.5.2, 5.3.2)."""

import os
import time
from collections.abc import Callable, Generator
from functools import partial
from urllib.parse import urlsplit

from attrs import define, field, frozen

from simaka._base import Clock, ProtocolError, Random, Reason, UsageError, short_name
from simaka._net import origin_of
from simaka.algorithms import Authenticated, BadAutn, Triplet
from simaka.card import Card, OutOfSync, SmartCard
from simaka.entitlement import HttpRequest, HttpResponse
from simaka.entitlement._internal import values_of
from simaka.gba import _keys
from simaka.gba._headers import best_qop, offers
from simaka.gba._info import parse_info
from simaka.gba._keys import HTTP_DIGEST, GbaError, dns_name
from simaka.kdf import ks_naf
from simaka.sip import DigestClient
from simaka.sip._internal import V1, build, from_base64

Exchange = Generator[HttpRequest, HttpResponse, "Bootstrapping"]


@frozen(kw_only=True)
class Bootstrapping:
    """The UE's result of a bootstrapping. `GbaClient` makes it.

    Attributes:
        btid: The name under which a NAF asks the BSF for its key.
        expires: The end of the keys' life, in seconds since 1970.
        gba_u: Whether Ks stayed in the card.
        resynchronised: Whether the card made the network correct its sequence number.
    """

    btid: str
    expires: float
    gba_u: bool
    resynchronised: bool
    _derive: Callable[..., bytes] = field(repr=False)
    _clock: Clock = field(repr=False)

    @property
    def expired(self) -> bool:
        """Whether the lifetime has ended, by this machine's clock."""
        return self._clock() >= self.expires

    def naf_key(self, naf: str, ua_protocol: bytes = HTTP_DIGEST) -> bytes:
        """Derive the key for one application server.

        Args:
            naf: The server's DNS name. It is used in lower case.
            ua_protocol: The five bytes that name the protocol in which the key is used.

        Returns:
            Ks_NAF, or with GBA_U the Ks_ext_NAF that the card derives.

        Raises:
            GbaError: The lifetime has ended.
            CardError: With GBA_U, the card has bootstrapped again since.
            UsageError: The name or the protocol is not valid.
        """
        if self.expired:
            raise GbaError("the bootstrapping has expired, or this machine's clock is ahead", Reason.STATE_EXPIRED)
        return self._derive(naf=dns_name("the NAF's name", naf), ua_protocol=ua_protocol)


class GbaClient:
    """Bootstraps with a BSF, one exchange at a time. `bootstrap` and `GbaAuth` run it over httpx.

    Args:
        card: A USIM or an ISIM.
        url: The BSF. The default is the home network's, whose name follows from the card. It is reached over
            HTTPS, or with `allow_http` over plain HTTP on port 80, as TS 24.109 A.3 has it.
        impi: The private identity. The default is that of the ISIM in use, and otherwise follows from the IMSI.
        gba_u: Whether to use the card's GBA context. By default it is used if the USIM or the ISIM lists it.
        tmpi: The `tmpi` of an earlier client with the same card.
        allow_http: Allow plain HTTP beyond loopback. Anyone on the path can then read the IMPI. Over plain HTTP, the
            BSF must offer `qop=auth-int`.
        clock: Returns the seconds since 1970.
        random: Returns that many random bytes.

    Raises:
        UsageError: The card cannot do what is asked, or the URL or the IMPI cannot be used.
    """

    def __init__(
        self,
        card: Card,
        url: str | None = None,
        *,
        impi: str | None = None,
        gba_u: bool | None = None,
        tmpi: str | None = None,
        allow_http: bool = False,
        clock: Clock = time.time,
        random: Random = os.urandom,
    ) -> None:
        if not card.is_usim:
            raise UsageError("GBA needs a USIM or an ISIM")
        real = card if isinstance(card, SmartCard) else None
        is_isim = real is not None and real.application is not None and real.application.kind == "isim"
        if gba_u is None:
            gba_u = real is not None and real.has_gba
        if gba_u and real is None:
            raise UsageError("GBA_U needs a SmartCard: for one in software, use SmartCard(Emulator(card, gba_u=...))")
        of_isim = real.impi if real is not None and is_isim else None
        if gba_u and of_isim and impi not in (None, of_isim):
            raise UsageError("with GBA_U, an ISIM derives its keys from its own IMPI, so no other can be used")
        self._impi = impi or of_isim or f"{card.imsi}@{_ims_domain(card)}"
        if not short_name("the IMPI", self._impi).isascii() or not self._impi.isprintable():
            raise UsageError("the IMPI must be printable ASCII")
        if url is None:
            url = f"{'http' if allow_http else 'https'}://{_default_bsf(card, of_isim)}/"
        self._url, self._origin = url, origin_of(url, allow_http=allow_http)
        self._tmpi = tmpi
        self._bootstrapping: Bootstrapping | None = None
        self._card, self._in_card = card, real if gba_u else None
        self._clock, self._random = clock, random
        self._exchange: Exchange | None = None

    @property
    def url(self) -> str:
        """The BSF's address."""
        return self._url

    @property
    def impi(self) -> str:
        """The private identity."""
        return self._impi

    @property
    def tmpi(self) -> str | None:
        """The temporary identity that the next bootstrapping sends instead of the IMPI, or None."""
        return self._tmpi

    @property
    def bootstrapping(self) -> Bootstrapping | None:
        """The result of the latest bootstrapping, or None."""
        return self._bootstrapping

    def begin(self) -> HttpRequest:
        """Start a bootstrapping, in place of any that is under way.

        Returns:
            The first request to send to the BSF.

        Raises:
            UsageError: The `tmpi` that was given cannot be put in a header.
        """
        self._exchange = self._run()
        return next(self._exchange)

    def receive(self, response: HttpResponse) -> HttpRequest | Bootstrapping:
        """Take the BSF's answer to the last request.

        Args:
            response: The answer. Redirects must not have been followed.

        Returns:
            The next request, or the result. A bootstrapping has at most four requests.

        Raises:
            GbaError: The BSF refused, or its answer cannot be accepted.
            CardError: The card failed.
            UsageError: No bootstrapping is under way.
        """
        exchange, self._exchange = self._exchange, None
        if exchange is None:
            raise UsageError("no bootstrapping is under way: call begin")
        try:
            request = exchange.send(response)
        except StopIteration as end:
            result: Bootstrapping = end.value
            self._bootstrapping = result
            return result
        except ProtocolError as error:
            raise GbaError(str(error), error.reason, response.status) from None
        self._exchange = exchange
        return request

    def _run(self) -> Exchange:
        parts, over_tls = urlsplit(self._url), self._origin.scheme == "https"
        uri = (parts.path or "/") + ("?" + parts.query if parts.query else "")

        def opening(username: str) -> HttpRequest:
            fields = {"username": username, "realm": self._origin.host, "nonce": "", "uri": uri, "response": ""}
            return self._request("Digest " + build(fields))

        response = yield opening(self._tmpi or self._impi)
        if self._tmpi and 400 <= response.status < 500 and response.status != 401:  # The BSF has forgotten it.
            self._tmpi = None
            response = yield opening(self._impi)
        card = self._card if self._in_card is None else _GbaContext(self._in_card)
        digest = DigestClient(card, self._tmpi or self._impi, random=self._random)
        challenge, rand = _challenge(response, "the identity", over_tls=over_tls)
        answer = digest.answer(challenge, uri=uri, method="GET")
        if resynchronised := answer.reason is Reason.OUT_OF_SYNC:
            response = yield self._request(answer.authorization)
            challenge, rand = _challenge(response, "the resynchronisation", over_tls=over_tls)
            answer = digest.answer(challenge, uri=uri, method="GET")
        if answer.reason is Reason.OUT_OF_SYNC:
            raise ProtocolError("the card is still out of sync after a resynchronisation", Reason.RESYNC_FAILED)
        if answer.reason is not None:
            other = "GBA_U" if self._in_card is None else "GBA_ME, or the other hash of GBA_U"
            raise ProtocolError(
                f"the card does not accept the BSF's AUTN: K or OPc differ, or the BSF uses {other}", answer.reason
            )
        if self._in_card is not None:  # The card has replaced its Ks, whatever the BSF says next.
            self._bootstrapping = None

        response = yield self._request(answer.authorization)
        if response.status != 200:
            raise _refused(response, "the card's answer")
        digest.verify(", ".join(values_of("authentication-info", response.headers)), body=response.body)
        info = parse_info(response.body)
        derive: Callable[..., bytes]
        if self._in_card is None:
            derive = partial(ks_naf, ck=answer.ck or b"", ik=answer.ik or b"", rand=rand, impi=self._impi)
        else:
            self._in_card.gba_record(rand, btid=info.btid, lifetime=info.lifetime)
            derive = partial(self._in_card.gba_naf_key, rand, impi=self._impi)
        self._tmpi = None
        if _keys.has_tmpi_token(response.headers, "server"):
            self._tmpi = _keys.tmpi_of(derive(naf=info.btid.partition("@")[2], ua_protocol=_keys.TMPI_PROTOCOL))
        return Bootstrapping(
            btid=info.btid,
            expires=info.expires,
            gba_u=self._in_card is not None,
            resynchronised=resynchronised,
            derive=derive,
            clock=self._clock,
        )

    def _request(self, authorization: str) -> HttpRequest:
        # The digest covers the body as it is sent, so the body must not be compressed.
        headers = {"Authorization": authorization, "User-Agent": f"simaka {_keys.TMPI_TOKEN}"}
        return HttpRequest("GET", self._url, headers | {"Accept": "*/*", "Accept-Encoding": "identity"})


@define
class _GbaContext:
    """A card's GBA context as a `Card`, for Digest AKA. It gives no CK or IK, and AKAv1 needs none."""

    card: SmartCard
    imsi: str = ""
    mnc_length: int | None = None
    is_usim: bool = True

    def authenticate(self, rand: bytes, autn: bytes) -> Authenticated | OutOfSync | BadAutn:
        answer = self.card.gba_bootstrap(rand, autn)
        return Authenticated(res=answer, ck=b"", ik=b"") if isinstance(answer, bytes) else answer

    def run_gsm(self, rand: bytes) -> Triplet:
        return self.card.run_gsm(rand)


def _challenge(response: HttpResponse, sent: str, *, over_tls: bool) -> tuple[str, bytes]:
    """Return the AKAv1 challenge with only its best qop left, and its RAND."""
    if response.status != 401:
        raise _refused(response, sent)
    for offer in offers(values_of("www-authenticate", response.headers)):
        if offer.get("algorithm", "").lower() == V1.lower():
            if (qop := best_qop(offer)) != "auth-int" and not over_tls:
                message = "the BSF offers only qop=auth, which leaves the B-TID unprotected over plain HTTP: use https"
                raise ProtocolError(message, Reason.BIDDING_DOWN)
            return "Digest " + build(offer | {"qop": qop}), from_base64("the nonce", offer["nonce"])[:16]
    raise ProtocolError(f"the BSF sent no challenge with a realm, a nonce and the algorithm {V1}")


def _refused(response: HttpResponse, sent: str) -> ProtocolError:
    reason = Reason.REJECTED if response.status >= 400 else Reason.UNEXPECTED
    return ProtocolError(f"the BSF answered {sent} with HTTP status {response.status}", reason)


def _ims_domain(card: Card) -> str:
    if card.mnc_length is None:
        raise UsageError("the card does not say how long its MNC is: give that (--mnc-length), or the IMPI and the URL")
    return _keys.ims_domain(card.imsi, card.mnc_length)


def _default_bsf(card: Card, impi_of_isim: str | None) -> str:  # TS 23.003 16.2
    domain = impi_of_isim.partition("@")[2] if impi_of_isim else _ims_domain(card).removeprefix("ims.")
    labels = ["bsf", *dns_name("the domain of the IMPI", domain).split(".")]
    if labels[-2:] == ["3gppnetwork", "org"]:
        labels.insert(-2, "pub")
    return ".".join(labels)

"""The device's side, without I/O: it makes each request, and is given each response."""

import re
import time
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from urllib.parse import unquote_plus, urljoin, urlsplit

from simaka._base import (
    Clock,
    Method,
    ProtocolError,
    Reason,
    Send,
    SimakaError,
    Success,
    UsageError,
    load_state,
    save_state,
)
from simaka._net import MAX_BODY, Origin, origin_of
from simaka.card import Card
from simaka.codec import Code, Packet
from simaka.entitlement._configuration import Configuration
from simaka.entitlement._cookies import Cookies
from simaka.entitlement._messages import (
    JSON_TYPE,
    RELAY_TYPE,
    XML_TYPE,
    HttpRequest,
    HttpResponse,
    Pairs,
    pairs,
    unwrap,
    values_of,
    wrap,
)
from simaka.entitlement._parameters import CREDENTIALS, entitlement_url, to_json, to_query
from simaka.identity import Domain
from simaka.peer import Peer, PeerConversation

MAX_REQUESTS = 20

_FORMAT, _VERSION = "simaka-entitlement", 1
_OUR_HEADERS = ("accept", "content-length", "content-type", "cookie", "host", "transfer-encoding")
_HARMLESS_HEADERS = ("accept-encoding", "accept-language", "user-agent")
_HOST_AND_PORT = re.compile(r"(\[[^][]+\]|[^][]+)(:[0-9]*)?")
_ADVICE = {
    400: "a parameter is missing or wrong",
    403: "it refuses this subscriber or this answer",
    405: "try the other of GET and POST",
    406: "it may need another entitlement_version",
    511: "it wants another authentication, or a new one",
}


class EntitlementError(SimakaError):
    """The server gave no configuration. The message holds neither the IMSI nor a token.

    Args:
        message: A sentence that says what went wrong.

    Attributes:
        reason: The cause. It is `REJECTED` where the server does not say why.
        status: The HTTP status of the last response.
        retry_after: The seconds that the server asks the client to wait, if it gave a number.
        location: The target of a redirect that was not followed, like a carrier's login page. The server may have put
            the IMSI or the token in it.
    """

    def __init__(
        self, message: str, reason: Reason, status: int, retry_after: int | None = None, location: str | None = None
    ) -> None:
        super().__init__(message)
        self.reason, self.status, self.retry_after, self.location = reason, status, retry_after, location


class EntitlementClient:
    """Authenticates one card to one entitlement server, and keeps the token that the server last gave.

    It does no I/O. Give it to `EntitlementAuth` for httpx, or call `exchange` for any other HTTP library.

    Args:
        card: The USIM.
        url: The server. The default is the address that `entitlement_url` derives from the IMSI.
        method: `Method.AKA`, which TS.43 uses, or `Method.AKA_PRIME`.
        realm: The realm of `EAP_ID`. The default is the `nai.epc` realm, or none if the card has no `mnc_length`.
        peer: A `Peer` of the same card, to use instead of `method` and `realm`, for an encrypted IMSI or pseudonyms.
            The IMSI then does not accompany the token.
        token: A token from earlier, which is tried before EAP.
        prefer_json: Whether to ask for the configuration in JSON. Both forms are always understood.
        allow_http: Allows plain HTTP beyond loopback. Anyone on the path can then read the IMSI and take the token.
        redirect_hosts: The names or addresses of other hosts that a redirect may lead to, on any port. They are given
            the IMSI and the token.
        clock: Gives the time in seconds, for the token's expiry.

    Raises:
        UsageError: An argument is not valid, the URL is plain HTTP beyond loopback, or there is no URL and the card
            has no `mnc_length`.
    """

    def __init__(
        self,
        card: Card,
        url: str | None = None,
        *,
        method: Method = Method.AKA,
        realm: str | Domain = Domain.EPC,
        peer: Peer | None = None,
        token: str | None = None,
        prefer_json: bool = False,
        allow_http: bool = False,
        redirect_hosts: Iterable[str] = (),
        clock: Clock = time.time,
    ) -> None:
        if url is None:
            if card.mnc_length is None:
                raise UsageError("the default address needs the length of the card's MNC: give that, or a URL")
            url = entitlement_url(card.imsi, mnc_length=card.mnc_length)
        if token is not None and not (isinstance(token, str) and token.isprintable()):
            raise UsageError("a token must be printable text")
        self._url, self._origin = url, origin_of(url, allow_http=allow_http)
        self._imsi, self._own_peer = card.imsi, peer is None
        self._peer = peer or Peer(card, [method], realm=realm, result_indications=False, max_reauths=0)
        self._kept: tuple[str | None, float | None] = (token or None, None)
        self._accept = f"{RELAY_TYPE}, {JSON_TYPE if prefer_json else XML_TYPE}"
        hosts = [redirect_hosts] if isinstance(redirect_hosts, str) else redirect_hosts
        self._allow_http, self._hosts, self._clock = allow_http, set(map(_host, hosts)), clock

    @property
    def url(self) -> str:
        """The server's address."""
        return self._url

    @property
    def token(self) -> str | None:
        """The token for the next request, or None if there is none or it has expired."""
        token, expires = self._kept
        return token if expires is None or self._clock() < expires else None

    def exchange(
        self,
        parameters: Mapping[str, str] | Iterable[tuple[str, str]],
        *,
        url: str | None = None,
        post: bool = False,
        headers: Mapping[str, str] | Iterable[tuple[str, str]] = (),
    ) -> "EntitlementExchange":
        """Begin one request for a configuration.

        Args:
            parameters: What `request_parameters` returns, or your own.
            url: Another path on the same server.
            post: Whether the first request is a POST with the parameters in JSON, instead of a GET.
            headers: More headers, like User-Agent. The client sets Accept and Content-Type itself.

        Returns:
            The exchange, whose `request` is ready to send.

        Raises:
            UsageError: The URL is on another server, a name or a value is not text, a header has a line break, or the
                parameters include `EAP_ID`, `IMSI` or `token`.
        """
        if url is not None and origin_of(url, allow_http=self._allow_http) != self._origin:
            raise UsageError(f"this client authenticates only to {self._origin}")
        return EntitlementExchange(
            self, url or self._url, _texts("parameters", parameters), post, _texts("headers", headers)
        )

    def forget(self) -> None:
        """Drop the token, so that the next exchange runs EAP."""
        self._kept = (None, None)

    def save(self) -> str:
        """Export the token, for a later process.

        Returns:
            Versioned JSON with the token, its expiry, the IMSI and the server. Keep it as secret as the token.
        """
        token, expires = self._kept
        return save_state(_FORMAT, _VERSION, self._imsi, server=str(self._origin), token=token, expires=expires)

    def restore(self, saved: str | bytes) -> None:
        """Use a token that was saved, in place of the present one.

        Args:
            saved: What `save` returned.

        Raises:
            UsageError: `saved` is damaged, or belongs to another IMSI or server. The client is then unchanged.
        """
        state = load_state(_FORMAT, _VERSION, self._imsi, saved)
        if state.get("server") != str(self._origin):
            raise UsageError("the saved token belongs to another server")
        token, expires = state.get("token", 0), state.get("expires")
        usable = token is None or (isinstance(token, str) and token.isprintable())
        if not (usable and isinstance(expires, int | float | None)):
            raise UsageError("the saved token or its expiry is damaged")
        self._kept = (token or None, expires)


class EntitlementExchange:
    """The HTTP requests and responses that lead to one configuration. `EntitlementClient.exchange` makes it.

    Send `request`, pass the response to `receive`, and repeat until that returns a `Configuration`.
    """

    def __init__(self, client: EntitlementClient, url: str, parameters: Pairs, post: bool, headers: Pairs) -> None:
        if any(name.lower() in CREDENTIALS for name in (*dict(parameters), *map(_name, _split(url)[1]))):
            raise UsageError("leave EAP_ID, IMSI and token out of the parameters: the client adds them")
        if any(re.search(r"[\r\n\0]", name + value) for name, value in headers):
            raise UsageError("a header must not hold a line break or NUL")
        self._client, self._parameters, self._post = client, parameters, post
        self._headers = tuple(each for each in headers if each[0].lower() not in _OUR_HEADERS)
        self._first_url, self._origin, self._cookies = url, client._origin, Cookies()
        try:
            for cookie in ";".join(values_of("cookie", headers)).split(";"):
                self._cookies.put(self._origin, cookie, client._clock())
        except ProtocolError as error:
            raise UsageError(str(error)) from None
        self._token = client.token
        self._conversation: PeerConversation | None = None
        self._identifier: int | None = None  # The EAP Identifier of our last response
        self._success: Success | None = None
        self._count, self._over = 1, False
        self._request = self._opening(url)

    @property
    def request(self) -> HttpRequest:
        """The request that awaits its response."""
        return self._request

    @property
    def success(self) -> Success | None:
        """The result of EAP, once the configuration has come. None if the server gave it without EAP."""
        return self._success

    @property
    def used_token(self) -> bool:
        """Whether the exchange authenticates with the kept token. It becomes false if the server asks for EAP."""
        return self._token is not None and self._identifier is None

    def receive(self, response: HttpResponse) -> HttpRequest | Configuration:
        """Handle the response to `request`. Do not let the HTTP library follow redirects by itself.

        Args:
            response: The response, whatever its status.

        Returns:
            The next request to send, or the configuration. The client keeps the token that comes with that.

        Raises:
            EntitlementError: One side refused the other, or the response is not usable. The exchange is over.
            UsageError: The exchange was over already.
        """
        if self._over:
            raise UsageError("the exchange is over")
        self._over = True
        try:
            result = self._handle(response)
        except ProtocolError as error:
            raise EntitlementError(str(error), error.reason, response.status) from None
        if isinstance(result, HttpRequest):
            if self._count == MAX_REQUESTS:
                message = f"there is no configuration after {MAX_REQUESTS} requests"
                raise EntitlementError(message, Reason.UNEXPECTED, response.status)
            self._request, self._count, self._over = result, self._count + 1, False
        return result

    def _handle(self, response: HttpResponse) -> HttpRequest | Configuration:
        if self._conversation and (failure := self._conversation.failure):  # Our last request reported it.
            raise ProtocolError(failure.message, failure.reason)
        if len(response.body) > MAX_BODY:
            raise ProtocolError(f"the server's answer is longer than {MAX_BODY} bytes")
        for header in values_of("set-cookie", response.headers):
            self._cookies.put(self._origin, header, self._client._clock())
        if response.status in (301, 302, 303, 307, 308):
            return self._redirected(response)
        # Workaround: ts43-test-ecs in its strict mode sends EAP with 401.
        if response.status in (200, 401) and (packet := unwrap(response.body)) is not None:
            return self._relay(packet)
        if response.status == 200:
            return self._finish(Configuration.parse(response.body))
        if response.status in (401, 511) and self.used_token:
            if self._client._kept[0] == self._token:  # Another exchange may have got a new one meanwhile.
                self._client.forget()
            self._token, self._origin = None, self._client._origin
            return self._opening(self._first_url)
        raise _refusal(response)

    def _eap(self) -> PeerConversation:
        if self._conversation is None:
            if self._client._own_peer:  # EAP_ID is the root NAI, even if the server has offered a pseudonym.
                self._client._peer.forget()
            self._conversation = self._client._peer.conversation()
        return self._conversation

    def _opening(self, url: str) -> HttpRequest:
        """Ask for the configuration. After a redirect, the URL may have some of the parameters already."""
        if self._token is None:
            credentials = [("EAP_ID", self._eap().identity.decode(errors="surrogateescape"))]
        else:
            credentials = [("IMSI", self._client._imsi)] * self._client._own_peer + [("token", self._token)]
        parameters = (*credentials, *self._parameters)
        if self._post:
            return self._build(url, JSON_TYPE, to_json(parameters))
        return self._build(self._stripped(url, to_query(parameters)))

    def _stripped(self, url: str, *added: str) -> str:
        """Take our parameters out of a URL, and leave the server's own as they are written."""
        base, query = _split(url)
        ours = {*CREDENTIALS, *(name.lower() for name, _ in self._parameters)}
        query = [*(each for each in query if _name(each).lower() not in ours), *added]
        return f"{base}?{'&'.join(query)}" if query else base

    def _build(self, url: str, content_type: str | None = None, body: bytes = b"") -> HttpRequest:
        at_home = self._origin == self._client._origin
        headers = [each for each in self._headers if at_home or each[0].lower() in _HARMLESS_HEADERS]
        headers += [("Accept", self._client._accept), *self._cookies.header(self._origin)]
        if content_type is None:
            return HttpRequest("GET", url, headers)
        return HttpRequest("POST", url, [*headers, ("Content-Type", content_type)], body)

    def _redirected(self, response: HttpResponse) -> HttpRequest:
        client, url, old = self._client, None, self._origin
        try:
            (location,) = values_of("location", response.headers)
            url = urljoin(self._request.url, location.strip())
            new = origin_of(url, allow_http=client._allow_http)
            if not _HOST_AND_PORT.fullmatch(urlsplit(url).netloc):  # Some releases of urlsplit read "[::1].x" as ::1.
                raise UsageError("the URL has a malformed host or port")
            if (old.scheme, new.scheme) == ("https", "http") and not client._allow_http:
                raise UsageError("it leads from HTTPS to plain HTTP")
            if new not in (old, client._origin, Origin("https", old.host, 443)) and new.host not in client._hosts:
                raise UsageError(f"it leads to {new}: allow that host with redirect_hosts (--redirect-host)")
        except ValueError as error:
            why = error if isinstance(error, UsageError) else "it needs one valid Location"
            message = f"a redirect was not followed, because {why}"
            raise EntitlementError(message, Reason.UNEXPECTED, response.status, location=url) from None
        self._origin = new
        if self._identifier is None:
            return self._opening(url)
        if response.status in (307, 308) and self._request.method == "POST":
            return self._build(url, RELAY_TYPE, self._request.body)
        return self._build(url)

    def _relay(self, packet: bytes) -> HttpRequest:
        conversation = self._eap()
        step = conversation.receive(packet)
        if isinstance(step, Send):
            self._identifier = step.packet[1]
            return self._build(self._stripped(self._request.url), RELAY_TYPE, wrap(step.packet))
        if isinstance(step, Success):
            raise ProtocolError("the server sent EAP-Success instead of a configuration", Reason.UNEXPECTED)
        if packet[:1] == bytes([Code.FAILURE]):
            raise ProtocolError("the server refused with EAP-Failure", Reason.REJECTED)
        raise ProtocolError(f"the server's EAP packet is not usable: {step.message}", step.reason)

    def _finish(self, configuration: Configuration) -> Configuration:
        if self._identifier is not None:
            # The configuration stands in for EAP-Success, so the peer decides whether it may come now.
            step = self._eap().receive(bytes(Packet(Code.SUCCESS, self._identifier)))
            if not isinstance(step, Success):
                raise ProtocolError("the server sent a configuration before EAP was complete", Reason.UNEXPECTED)
            self._success = step
        if configuration.token is not None:
            seconds = configuration.token_validity or 0
            self._client._kept = (configuration.token, self._client._clock() + seconds if seconds > 0 else None)
        return configuration


def _host(text: str) -> str:
    """Return one of `redirect_hosts` in the form that `Origin` has. A URL or a port would never match."""
    host = text.lower().removeprefix("[").removesuffix("]") if isinstance(text, str) else ""
    if not re.fullmatch(r"[a-z0-9._-]{1,253}|([0-9a-f]*:){2,8}[0-9a-f.]*", host):
        raise UsageError("redirect_hosts (--redirect-host) takes a host's name or address, without a scheme or a port")
    return host


def _texts(what: str, given: Mapping[str, str] | Iterable[tuple[str, str]]) -> Pairs:
    try:
        found = pairs(given)
        "".join(name + value for name, value in found).encode()  # This raises unless all are valid text.
    except (TypeError, ValueError):
        raise UsageError(f"the {what} must be a mapping or pairs, whose names and values are text") from None
    return found


def _split(url: str) -> tuple[str, list[str]]:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}{parts.path or '/'}", [each for each in parts.query.split("&") if each]


def _name(parameter: str) -> str:
    return unquote_plus(parameter.partition("=")[0])


def _refusal(response: HttpResponse) -> EntitlementError:
    """Explain a status. The body is left out, because a server may repeat the request in it."""
    status, wait = response.status, "".join(values_of("retry-after", response.headers)[:1]).strip()
    seconds = int(wait) if wait.isascii() and wait.isdigit() and len(wait) < 10 else None
    message = f"the server answered {status}" + (f" {HTTPStatus(status).phrase}" if status in list(HTTPStatus) else "")
    if advice := _ADVICE.get(status) if seconds is None else f"try again in {seconds} s":
        message += f": {advice}"
    return EntitlementError(message, Reason.REJECTED, status, seconds)

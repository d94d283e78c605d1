"""The client's exchange as an `httpx.Auth`."""

import re
from collections.abc import AsyncGenerator, Generator
from typing import TYPE_CHECKING

from simaka._base import ProtocolError, UsageError
from simaka._net import SingleHop, aread_body, read_body, require_httpx
from simaka.entitlement._client import EntitlementClient, EntitlementError, EntitlementExchange
from simaka.entitlement._messages import HttpRequest, HttpResponse
from simaka.entitlement._parameters import from_json, from_query, to_query

if TYPE_CHECKING:
    import httpx
else:
    httpx = require_httpx()

_SECRET = re.compile(r"([?&](?:eap_id|imsi|\w*token)=)[^&#']*", re.IGNORECASE)


class _DiscreetUrl(httpx.URL):
    """httpx logs each URL, and puts it in its errors. This one shows no credentials as text, and is sent whole."""

    def __str__(self) -> str:
        return _SECRET.sub(r"\1hidden", super().__str__())

    def __repr__(self) -> str:
        return f"URL({str(self)!r})"


class EntitlementAuth(httpx.Auth):
    """Authenticates the requests of an `httpx.Client` or an `httpx.AsyncClient` to an entitlement server.

    Send a GET with the parameters in its query, or a POST with them in JSON. The response is the configuration, and
    anything else raises `EntitlementError`. Leave `follow_redirects` off: redirects are checked and followed here.
    The response's `extensions["entitlement"]` is the `EntitlementExchange`, which tells how it was authenticated.

    Args:
        client: The card, the server and the kept token. A request to any other server raises `UsageError`.
    """

    def __init__(self, client: EntitlementClient) -> None:
        self._client = client

    def sync_auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        """Run one exchange for `httpx.Client`, which calls this."""
        request.read()
        exchange = self._begin(request)
        while True:
            hop = SingleHop(sent := _outgoing(exchange.request, request), asynchronous=False)
            response = yield sent
            hop.check(response)
            try:
                body = read_body(response)
            except ProtocolError as error:
                raise EntitlementError(str(error), error.reason, response.status_code) from None
            if _is_last(exchange, response, body):
                return

    async def async_auth_flow(self, request: httpx.Request) -> AsyncGenerator[httpx.Request, httpx.Response]:
        """Run one exchange for `httpx.AsyncClient`, which calls this. The card is used in the event loop's thread."""
        await request.aread()
        exchange = self._begin(request)
        while True:
            hop = SingleHop(sent := _outgoing(exchange.request, request), asynchronous=True)
            response = yield sent
            hop.check(response)
            try:
                body = await aread_body(response)
            except ProtocolError as error:
                raise EntitlementError(str(error), error.reason, response.status_code) from None
            if _is_last(exchange, response, body):
                return

    def _begin(self, request: httpx.Request) -> EntitlementExchange:
        if request.method not in ("GET", "POST"):
            raise UsageError("a request to an entitlement server must be a GET or a POST")
        post, headers = request.method == "POST", request.headers.copy()
        headers["Accept-Encoding"] = "gzip"  # We can bound what this expands to.
        try:
            parameters = from_json(request.content) if post else from_query(request.url.query.decode())
            own = from_query(httpx.URL(self._client.url).query.decode())
        except ProtocolError as error:
            raise UsageError(str(error)) from None
        named = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in headers.raw]
        url = request.url
        if not post:  # The query of the client's own URL is part of the address, so it goes with every request.
            url = url.copy_with(query=to_query(own).encode() or None)
            parameters = tuple(each for each in parameters if each not in own)
        return self._client.exchange(parameters, url=str(url), post=post, headers=named)


def _outgoing(ours: HttpRequest, original: httpx.Request) -> httpx.Request:
    headers = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in ours.headers]
    request = httpx.Request(ours.method, ours.url, headers=headers, content=ours.body, extensions=original.extensions)
    request.url = _DiscreetUrl(request.url)
    return request


def _is_last(exchange: EntitlementExchange, response: httpx.Response, body: bytes) -> bool:
    step = exchange.receive(HttpResponse(response.status_code, response.headers.multi_items(), body))
    response.extensions["entitlement"] = exchange
    return not isinstance(step, HttpRequest)

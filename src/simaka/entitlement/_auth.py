"""The client's exchange as an `httpx.Auth`."""

import re
from typing import TYPE_CHECKING

from simaka._base import ProtocolError, UsageError
from simaka._net import require_httpx
from simaka.entitlement._client import EntitlementClient, EntitlementError, EntitlementExchange
from simaka.entitlement._flow import AuthFlow, Flow
from simaka.entitlement._messages import HttpRequest
from simaka.entitlement._parameters import from_json, from_query, to_query

if TYPE_CHECKING:
    import httpx
else:
    httpx = require_httpx()

_SECRET = re.compile(r"([?&](?:eap_id|imsi|\w*token)=)[^&#']*", re.IGNORECASE)


class _DiscreetUrl(httpx.URL):
    """A URL that is sent whole, but hides its credentials when httpx logs it or puts it in an error."""

    def __str__(self) -> str:
        return _SECRET.sub(r"\1hidden", super().__str__())

    def __repr__(self) -> str:
        return f"URL({str(self)!r})"


class EntitlementAuth(AuthFlow, httpx.Auth):
    """Authenticates the requests of an `httpx.Client` or an `httpx.AsyncClient` to an entitlement server.

    Send a GET with the parameters in its query, or a POST with them in JSON. The response holds the configuration.
    Any other outcome raises `EntitlementError`. Leave `follow_redirects` off: this class checks each redirect and
    follows it itself, and raises `UsageError` if httpx tries to.

    The response's `extensions["entitlement"]` is the `EntitlementExchange`, which tells how it was authenticated.

    Args:
        client: The card, the server and the kept token. A request to any other server raises `UsageError`.
    """

    def __init__(self, client: EntitlementClient) -> None:
        self._client = client

    def _flow(self, request: httpx.Request) -> Flow:
        exchange = self._begin(request)
        while True:
            answer = yield _outgoing(exchange.request, request)
            if not isinstance(exchange.receive(answer.plain), HttpRequest):
                break
        answer.response.extensions["entitlement"] = exchange
        yield None

    def _error(self, error: ProtocolError, status: int) -> EntitlementError:
        return EntitlementError(str(error), error.reason, status)

    def _begin(self, request: httpx.Request) -> EntitlementExchange:
        if request.method not in ("GET", "POST"):
            raise UsageError("a request to an entitlement server must be a GET or a POST")
        post, headers = request.method == "POST", request.headers.copy()
        headers["Accept-Encoding"] = "gzip"  # `read_body` can limit the size to which gzip expands.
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

"""The UE over httpx: a bootstrapping by itself, and HTTP Digest that bootstraps when a NAF asks."""

from collections.abc import Generator, Iterable
from contextlib import closing
from typing import TYPE_CHECKING

from simaka._base import ProtocolError, UsageError
from simaka._net import origin_of, read_body, require_httpx
from simaka.entitlement import HttpRequest
from simaka.entitlement._internal import Answer, AuthFlow, Flow
from simaka.gba._client import Bootstrapping, GbaClient
from simaka.gba._digest import NafClient, gba_offer
from simaka.gba._headers import offers
from simaka.gba._info import MAX_INFO
from simaka.gba._keys import HTTP_DIGEST, GbaError, dns_names
from simaka.gba._tls import tls_ua_protocol

if TYPE_CHECKING:
    import httpx
else:
    httpx = require_httpx()


def bootstrap(client: GbaClient, http: httpx.Client) -> Bootstrapping:
    """Run one bootstrapping.

    Args:
        client: The card and the BSF.
        http: Carries the requests. Its own authentication and its redirects are not used.

    Returns:
        The result, which `client.bootstrapping` holds too.

    Raises:
        GbaError: The BSF refused, or its answer cannot be accepted.
        CardError: The card failed.
        httpx.TransportError: The BSF cannot be reached.
    """
    step: HttpRequest | Bootstrapping = client.begin()
    while isinstance(step, HttpRequest):
        request = http.build_request(step.method, step.url, headers=step.headers)
        with closing(http.send(request, stream=True, auth=httpx.Auth(), follow_redirects=False)) as response:
            try:
                body = read_body(response, MAX_INFO)
            except ProtocolError as error:
                raise GbaError(str(error), error.reason, response.status_code) from None
        step = client.receive(Answer(response, body).plain)
    return step


class GbaAuth(AuthFlow, httpx.Auth):
    """Authenticates the requests of an `httpx.Client` or an `httpx.AsyncClient` to NAFs, by HTTP Digest.

    It bootstraps when it has no key, and once more when a NAF refuses an older key. A NAF that fails to prove itself
    raises `GbaError`. Bodies are limited to 1 MiB. Leave `follow_redirects` off. Before sending requests side by
    side, let one finish, because a client runs one bootstrapping at a time.

    Args:
        client: The card and the BSF.
        names: The NAFs that the UE may authenticate to. A request to any other host raises `UsageError`.
        allow_http: Allow plain HTTP to a NAF beyond loopback. Anyone on the path can then read the messages. If the
            NAF offers only `qop=auth`, they can also alter the bodies.

    Raises:
        UsageError: A name is not a DNS name.
    """

    def __init__(self, client: GbaClient, names: str | Iterable[str], *, allow_http: bool = False) -> None:
        self._client, self._names, self._allow_http = client, dns_names(names), allow_http

    def _error(self, error: ProtocolError, status: int) -> GbaError:
        return GbaError(str(error), error.reason, status)

    def _note_connection(self, response: httpx.Response) -> bytes:
        """Return the Ua protocol, which under TLS depends on the connection's cipher suite."""
        stream = response.extensions.get("network_stream")
        tls = stream.get_extra_info("ssl_object") if stream and response.request.url.scheme == "https" else None
        return HTTP_DIGEST if tls is None else tls_ua_protocol(tls)

    def _flow(self, request: httpx.Request) -> Flow:
        origin = origin_of(str(request.url), allow_http=self._allow_http)
        if origin.host not in self._names:
            raise UsageError(f"{origin} is not among the NAFs that this GbaAuth may authenticate to")
        response, body, protocol = yield _copy(request)
        renew = fresh = False
        for _ in range(3):  # With the key that we have, after a stale nonce, and with a new key
            challenges = response.headers.get_list("www-authenticate")
            if response.status_code != 401 or gba_offer(challenges, origin.host) is None or (renew and fresh):
                break
            bootstrapping = self._client.bootstrapping
            if renew or bootstrapping is None or bootstrapping.expired:
                bootstrapping, fresh = (yield from self._bootstrap(request)), True
            naf = NafClient(bootstrapping, origin.host, ua_protocol=protocol)
            uri = request.url.raw_path.decode()
            answer = naf.answer(challenges, method=request.method, uri=uri, body=request.content)
            response, body, protocol = yield _copy(request, Authorization=answer)
            proof = response.headers.get("authentication-info", "")
            # Under TLS the certificate has authenticated the NAF. Without it, only this proof does.
            if "rspauth" in proof.lower() or (origin.scheme == "http" and response.status_code < 400):
                naf.verify(proof, body=body)
            again = offers(response.headers.get_list("www-authenticate"))
            renew = not any(offer.get("stale", "").lower() == "true" for offer in again)
        yield None

    def _bootstrap(self, original: httpx.Request) -> Generator[httpx.Request, Answer, Bootstrapping]:
        step: HttpRequest | Bootstrapping = self._client.begin()
        while isinstance(step, HttpRequest):
            timeout = {name: value for name, value in original.extensions.items() if name == "timeout"}
            answer = yield httpx.Request(step.method, step.url, headers=step.headers, extensions=timeout)
            step = self._client.receive(answer.plain)
        return step


def _copy(request: httpx.Request, **added: str) -> httpx.Request:
    headers = request.headers.copy()
    headers.pop("transfer-encoding", None)  # The body has been read, and is sent with its length.
    agent = f"{headers.get('user-agent', '')} 3gpp-gba".strip()  # This tells a NAF that the UE can use GBA.
    headers.update({"User-Agent": agent, "Accept-Encoding": "identity", **added})
    return httpx.Request(
        request.method, request.url, headers=headers, content=request.content, extensions=dict(request.extensions)
    )

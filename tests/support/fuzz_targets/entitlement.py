"""Fuzz targets for TS.43: the document, and what each side takes from the other."""

from contextlib import suppress

from simaka import ProtocolError
from simaka.entitlement import Configuration, EntitlementError, HttpRequest, HttpResponse
from support.entitlement import PARAMETERS, fetch, make_client, make_ecs
from support.fuzz_targets import APART, parts, target

RUN = fetch(make_client(), make_ecs().handle)
NESTED = Configuration({"ap2006": {"Plans": {"Plan": [{"Name": "a&b"}, {"Name": "c"}]}}}, token="t", token_validity=9)
STATUSES = (200, 302, 307, 401, 403, 503, 511, 999)


@target(NESTED.to_xml(), NESTED.to_json())
def entitlement_configuration(data):
    with suppress(ProtocolError):
        assert Configuration.parse(data).to_json().startswith(b"{")


@target(
    APART.join([b"\0a=b; Domain=ecs.example; Expires=Wed, 21 Oct 2015 07:28:00 GMT", RUN.responses[0].body] * 2),
    APART.join([b"\1https://ecs.example/next?app=x", b"", b"\6", b"", b"\0", NESTED.to_xml()]),
)
def entitlement_client(data):
    exchange, given = make_client(token="kept").exchange(PARAMETERS), parts(data)
    with suppress(EntitlementError):
        for head, body in zip(given[::2], given[1::2], strict=False):
            headers = dict.fromkeys(("Set-Cookie", "Location", "Retry-After"), head[1:].decode("latin-1").strip("\0"))
            step = exchange.receive(HttpResponse(STATUSES[head[0] % len(STATUSES)], headers, body))
            if not isinstance(step, HttpRequest):
                break
            assert step.url.lower().startswith(("https://ecs.example/", "https://ecs.example:"))


@target(
    RUN.requests[0].url.encode(),
    APART.join([b"/?", RUN.requests[1].body, dict(RUN.requests[1].headers)["Cookie"].encode()]),
    APART.join([b"/?", b'{"app": ["ap2004"], "vers": 0, "token": "%s"}' % RUN.configuration.token.encode()]),
)
def entitlement_server(data):
    url, body, header = [*parts(data), b"", b""][:3]
    headers = dict.fromkeys(("Cookie", "Accept"), header.decode("latin-1"))
    request = HttpRequest("POST" if body else "GET", url.decode(errors="surrogateescape"), headers, body)
    response = make_ecs().handle(request)
    assert (response.status == 200) == (response.failure is None)

"""Both sides without I/O. No address here is ever contacted."""

import asyncio
import json
from urllib.parse import parse_qs, urlsplit

import pytest
from attrs import evolve

from simaka import AuC, Method, Milenage, Reason, SoftCard, UnreachableError, UsageError
from simaka.auc import Refusal
from simaka.entitlement import (
    AsyncEntitlementServer,
    Configuration,
    EntitlementClient,
    EntitlementError,
    HttpRequest,
    HttpResponse,
    entitlement_url,
)
from support.entitlement import KEY, PARAMETERS, URL, VOWIFI, fetch, make_client, make_ecs
from support.lab import FAR_AHEAD, IMSI, CountingAuC, K, each_aka, make_card, make_peer

RELAY = "application/vnd.gsma.eap-relay.v1.0+json"
DOCUMENT = HttpResponse(200, {}, Configuration(VOWIFI, token="t").to_xml())


def query(request):
    return parse_qs(urlsplit(request.url).query)


def redirecting(location, status=302, when=lambda request: request.url.startswith(URL + "?")):
    ecs = make_ecs()
    return lambda request: HttpResponse(status, {"Location": location}) if when(request) else ecs.handle(request)


def test_exchange_is_that_of_figure_2():
    run = fetch(make_client(), make_ecs().handle)
    (get, post), (challenge, done) = run.requests, run.responses
    assert (get.method, post.method, post.url) == ("GET", "POST", URL)
    assert query(get)["EAP_ID"] == [f"0{IMSI}@nai.epc.mnc001.mcc001.3gppnetwork.org"]
    assert (query(get)["app"], query(get)["vers"]) == (["ap2004"], ["0"])
    assert dict(get.headers)["Accept"] == dict(post.headers)["Accept"] == f"{RELAY}, text/vnd.wap.connectivity-xml"
    assert dict(challenge.headers)["Content-Type"] == dict(post.headers)["Content-Type"] == RELAY
    assert list(json.loads(challenge.body)) == list(json.loads(post.body)) == ["eap-relay-packet"]
    assert dict(challenge.headers)["Set-Cookie"] == dict(post.headers)["Cookie"] + "; Path=/; HttpOnly; Secure"
    assert dict(done.headers)["Content-Type"] == "text/vnd.wap.connectivity-xml"
    assert run.configuration.applications == VOWIFI
    assert IMSI not in repr(run)
    assert run.configuration.token not in repr(run)


def test_default_address_comes_from_the_imsi():
    assert EntitlementClient(make_card()).url == "https://aes.mnc001.mcc001.pub.3gppnetwork.org/"
    assert entitlement_url("310260123456789", mnc_length=3) == "https://aes.mnc260.mcc310.pub.3gppnetwork.org/"
    with pytest.raises(UsageError, match="length of the card's MNC"):
        EntitlementClient(make_card(mnc_length=None))


@each_aka
@pytest.mark.parametrize("post", [False, True])
def test_each_request_may_reach_a_new_server_even_with_resynchronisation(method, post):
    source, asked = CountingAuC(), []

    def handle(request):
        return make_ecs(source, lambda each: asked.append(each) or Configuration(VOWIFI)).handle(request)

    client = make_client(card=make_card(sqn=FAR_AHEAD), method=method, prefer_json=True)
    first, second = (fetch(client, handle, [("app", "ap2003"), *PARAMETERS], post=post) for _ in range(2))
    assert (len(first.requests), first.exchange.success.resynchronised) == (3, True)
    assert first.exchange.success.keys == asked[0].success.keys
    assert (len(second.requests), second.exchange.used_token, second.configuration.token) == (1, True, None)
    assert [json.loads(run.responses[-1].body)["ap2004"] for run in (first, second)] == [VOWIFI["ap2004"]] * 2
    assert {(each.imsi, each.apps, each.parameters["vers"]) for each in asked} == {(IMSI, ("ap2003", "ap2004"), "0")}


def test_token_outlives_the_client_until_it_expires():
    now = [1000.0]
    ecs = make_ecs(clock=lambda: now[0], token_lifetime=100)
    first, second = (make_client(clock=lambda: now[0]) for _ in range(2))
    token = fetch(first, ecs.handle).configuration.token
    second.restore(first.save())
    (request,) = fetch(second, ecs.handle).requests
    assert (query(request)["token"], query(request)["IMSI"], "EAP_ID" in query(request)) == ([token], [IMSI], False)
    with pytest.raises(UsageError, match="another server"):
        make_client("https://other.example/").restore(first.save())
    now[0] += 100
    assert (second.token, ecs.handle(request).status) == (None, 511)


def test_saved_token_of_version_1_is_read():
    client = make_client()
    state = {"format": "simaka-entitlement", "version": 1, "imsi": IMSI, "server": "https://ecs.example"}
    client.restore(json.dumps(state | {"token": "t", "expires": None}))
    assert client.token == "t"
    with pytest.raises(UsageError, match="damaged"):
        client.restore(json.dumps(state | {"token": "t", "expires": "soon"}))


def test_refused_token_is_followed_by_eap():
    client = make_client(token="stale")
    run = fetch(client, make_ecs().handle)
    assert [each.status for each in run.responses] == [511, 200, 200]
    assert (client.token, run.exchange.used_token) == (run.configuration.token, False)


def test_token_is_bound_to_its_subscriber_device_and_key():
    client, ecs = make_client(), make_ecs()
    fetch(client, ecs.handle)
    request = client.exchange(PARAMETERS).request
    assert make_ecs(key=[bytes(32), KEY]).handle(request).status == 200
    assert make_ecs(key=bytes(32)).handle(request).status == 511
    for old, new in ((IMSI, "001010000000002"), ("490154", "490155"), ("token=1.", "token=1.AAAA")):
        assert ecs.handle(evolve(request, url=request.url.replace(old, new))).status == 511


def test_peer_of_the_caller_keeps_the_imsi_from_the_token():
    card, ecs = make_card(), make_ecs()
    client = make_client(card=card, peer=make_peer(Method.AKA, card=card))
    fetch(client, ecs.handle)
    assert [IMSI in each.url for each in fetch(client, ecs.handle).requests] == [False]


def test_last_request_succeeds_only_once():
    ecs = make_ecs()
    again = ecs.handle(fetch(make_client(), ecs.handle).requests[-1])
    assert (again.status, again.failure.reason) == (403, Reason.STATE_REPLAYED)


def test_cookie_that_is_missing_altered_mixed_or_old_is_refused():
    now = [0.0]
    ecs = make_ecs(clock=lambda: now[0])
    exchanges = [make_client().exchange(PARAMETERS) for _ in range(2)]
    post, other = (each.receive(ecs.handle(each.request)) for each in exchanges)
    cookie, foreign = dict(post.headers)["Cookie"], dict(other.headers)["Cookie"]
    mixed = cookie.partition("~")[0] + "~" + foreign.partition("~")[2]
    for bad in ("", cookie[:-4], cookie.replace("1.", "1.AAAA", 1), mixed):
        response = ecs.handle(evolve(post, headers={"Cookie": bad}))
        assert (response.status, response.failure.reason) == (511, Reason.STATE_INVALID)
    now[0] = 301
    assert ecs.handle(post).failure.reason == Reason.STATE_EXPIRED


def test_server_answers_a_request_shaped_like_androids():
    """It sends back the whole Set-Cookie value, and asks for JSON only in its last request."""
    ecs, exchange = make_ecs(), make_client().exchange(PARAMETERS)
    challenge = ecs.handle(evolve(exchange.request, headers={"Accept": RELAY}))
    headers = {"Accept": "application/json", "Cookie": dict(challenge.headers)["Set-Cookie"]}
    assert "Token" in json.loads(ecs.handle(evolve(exchange.receive(challenge), headers=headers)).body)


class Down:
    def fetch(self, request):
        raise UnreachableError("the HSS is silent")


@pytest.mark.parametrize(
    ("ecs", "status", "reason"),
    [
        (make_ecs(Down()), 503, Reason.NO_VECTOR),
        (make_ecs(configure=lambda query: Refusal(Reason.BARRED, "unpaid")), 403, Reason.BARRED),
    ],
)
def test_statuses_are_those_of_table_7(ecs, status, reason):
    responses = []
    with pytest.raises(EntitlementError) as raised:
        fetch(make_client(), lambda request: responses.append(ecs.handle(request)) or responses[-1])
    assert (raised.value.status, raised.value.retry_after) == (status, 30 if status == 503 else None)
    assert responses[-1].failure.reason == reason
    assert responses[-1].failure.message.encode() not in responses[-1].body


def test_unknown_subscriber_is_forbidden():
    response = make_ecs().handle(HttpRequest("GET", "/?EAP_ID=0001019999999999"))
    assert (response.status, response.failure.reason) == (403, Reason.UNKNOWN_SUBSCRIBER)


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (HttpRequest("PUT", "/"), 405),
        (HttpRequest("GET", "/?app=ap2004"), 511),
        (HttpRequest("GET", "/?token=a&TOKEN=b"), 400),
        (HttpRequest("GET", "/?a=%ff"), 400),
        (HttpRequest("GET", f"/?EAP_ID=0{IMSI}&a={'a' * 4000}"), 400),
        (HttpRequest("GET", "/?" + "a" * 16384), 414),
        (HttpRequest("POST", "/", body=bytes(16385)), 413),
        (HttpRequest("POST", "/", body=b"[]"), 400),
        (HttpRequest("POST", "/", body=b'{"eap-relay-packet": "!"}'), 400),
    ],
)
def test_bad_request_is_explained(request_, status):
    response = make_ecs().handle(request_)
    assert (response.status, response.body.decode().strip()) == (status, response.failure.message)


@pytest.mark.parametrize(
    ("card", "reason"),
    [
        (make_card(sqn=FAR_AHEAD), Reason.UNEXPECTED),
        (SoftCard(IMSI, Milenage(k=K, opc=bytes(16))), Reason.AUTN_INVALID),
    ],
)
def test_configuration_is_not_taken_from_a_server_that_has_not_finished_eap(card, reason):
    ecs, client = make_ecs(), make_client(card=card)
    with pytest.raises(EntitlementError) as raised:
        fetch(client, lambda request: DOCUMENT if request.body else ecs.handle(request))
    assert (raised.value.reason, client.token) == (reason, None)


@pytest.mark.parametrize("location", ["/ts43?session=a%2Fb", "https://next.example/ts43?session=a%2Fb&vers=0"])
@pytest.mark.parametrize("status", [302, 307])
def test_exchange_goes_on_where_a_redirect_leads(location, status):
    client = make_client(redirect_hosts=["NEXT.example"])
    _, get, post = fetch(client, redirecting(location, status), headers={"Authorization": "x"}).requests
    assert (query(get)["vers"], query(get)["session"]) == (["0"], ["a/b"])
    assert post.url.endswith("/ts43?session=a%2Fb")
    assert ("Authorization" in dict(post.headers)) == location.startswith("/")


def test_eap_answer_follows_a_307():
    run = fetch(make_client(), redirecting("/next", 307, lambda request: request.url == URL))
    assert (run.requests[2].url, run.requests[2].body) == (URL + "next", run.requests[1].body)


@pytest.mark.parametrize("token", [None, "secret"])
@pytest.mark.parametrize(
    "location",
    [
        "https://other.example/",
        "//other.example/",
        "https://ecs.example:8443/",
        "https://ecs.example@other.example/",
        "https://other.example\\.ecs.example/",
        "http://ecs.example/",
        "http://127.0.0.1/",
        "https://[",
    ],
)
def test_neither_imsi_nor_token_follows_a_redirect_elsewhere(location, token):
    exchange = make_client(token=token, redirect_hosts=["127.0.0.1"]).exchange(PARAMETERS)
    with pytest.raises(EntitlementError, match="redirect was not followed"):
        exchange.receive(HttpResponse(302, {"Location": location}))


@pytest.mark.parametrize("host", ["[2001:db8::1].other.example", "other.example[2001:db8::1]", "x:1[2001:db8::1]"])
def test_redirect_cannot_hide_another_host_beside_an_ipv6_address(host):
    client = make_client("https://[2001:db8::1]/", token="secret", redirect_hosts=["[2001:DB8::2]"])
    with pytest.raises(EntitlementError, match="redirect was not followed"):
        client.exchange(PARAMETERS).receive(HttpResponse(302, {"Location": f"https://{host}/"}))
    allowed = client.exchange(PARAMETERS).receive(HttpResponse(302, {"Location": "https://[2001:db8::2]:8443/"}))
    assert allowed.url.startswith("https://[2001:db8::2]:8443/?")


@pytest.mark.parametrize(
    ("mistake", "why"),
    [
        (lambda: make_client(redirect_hosts=["https://next.example/"]), "without a scheme or a port"),
        (lambda: make_client(redirect_hosts=["next.example:8443"]), "without a scheme or a port"),
        (lambda: make_client(token=b"secret"), "printable text"),
        (lambda: make_client().exchange("app=ap2004"), "a mapping or pairs"),
        (lambda: make_client().exchange({"app": ["ap2003", "ap2004"]}), "values are text"),
        (lambda: make_client().exchange(PARAMETERS, headers={"User-Agent": "a\r\nHost: b"}), "line break"),
        (lambda: make_ecs(key=None), "32 bytes"),
        (lambda: Configuration.parse("{}"), "must be bytes"),
    ],
)
def test_mistake_of_the_caller_is_named(mistake, why):
    with pytest.raises(UsageError, match=why):
        mistake()


def test_redirect_loop_ends():
    with pytest.raises(EntitlementError, match="after 20 requests"):
        fetch(make_client(), redirecting("/"))


def test_cookies_go_only_where_they_belong():
    exchange = make_client("https://a.ecs.example/", redirect_hosts=["b.ecs.example"]).exchange(PARAMETERS)

    def cookie_after(location, *cookies):
        headers = [("Location", location), *(("Set-Cookie", each) for each in cookies)]
        return dict(exchange.receive(HttpResponse(302, headers)).headers)["Cookie"]

    assert cookie_after("/", "a=1", "b=2; Domain=ecs.example", "c=3", "d=4") == "a=1; b=2; c=3; d=4"
    assert cookie_after("/", "a=5", "c=; Max-Age=0", "d=; Expires=Thu, 01 Jan 1970 00:00:00 GMT") == "b=2; a=5"
    assert cookie_after("https://b.ecs.example/") == "b=2"


def test_plain_http_is_for_loopback_unless_asked_for():
    for url in ("http://127.0.0.1:8080/", "http://[::1]/", "http://localhost/"):
        assert make_client(url).url == url
    for url in ("http://ecs.example/", "http://127.0.0.1.example/", "http://192.0.2.1/"):
        assert make_client(url, allow_http=True).url == url
        with pytest.raises(UsageError, match="plain HTTP"):
            make_client(url)


def test_async_server_awaits_its_source_and_configure():
    class Source:
        auc = AuC()
        auc.add(IMSI, Milenage(k=K, opc=bytes(16)))

        async def fetch(self, request):
            return self.auc.fetch(request)

    async def configure(query):
        return Configuration(VOWIFI)

    ecs, client = AsyncEntitlementServer(Source(), configure, key=KEY), SoftCard(IMSI, Milenage(k=K, opc=bytes(16)))
    run = fetch(make_client(card=client), lambda request: asyncio.run(ecs.handle(request)))
    assert run.configuration.applications == VOWIFI
    with pytest.raises(UsageError, match="needs AsyncEntitlementServer"):
        fetch(make_client(), make_ecs(configure=configure).handle)

"""The `httpx.Auth` and the command, against servers on loopback that the tests start."""

import asyncio
import gzip
import logging
import subprocess
import sys

import httpx
import pytest
from attrs import evolve

from simaka import UsageError
from simaka.entitlement import Configuration, EntitlementAuth, EntitlementError, HttpResponse
from support.commands import simaka
from support.entitlement import PARAMETERS, URL, VOWIFI, http_thread, make_client, make_ecs
from support.lab import CARD_OPTIONS, FAR_AHEAD, IMSI, make_card
from support.pki import issue


@pytest.fixture(params=["sync", "async"])
def get(request):
    def sync(client, **options):
        with httpx.Client(auth=EntitlementAuth(client), trust_env=False, **options) as http:
            return http.get(client.url, params=PARAMETERS)

    async def awaited(client, **options):
        async with httpx.AsyncClient(auth=EntitlementAuth(client), trust_env=False, **options) as http:
            return await http.get(client.url, params=PARAMETERS)

    return sync if request.param == "sync" else lambda client, **options: asyncio.run(awaited(client, **options))


def compressed(response):
    return evolve(
        response, headers=(*response.headers, ("Content-Encoding", "gzip")), body=gzip.compress(response.body)
    )


def test_auth_redirects_resynchronises_keeps_the_token_and_logs_no_secret(get, caplog):
    caplog.set_level(logging.INFO)
    ecs, moved = make_ecs(), HttpResponse(302, {"Location": "/ts43"})
    with http_thread(lambda each: compressed(ecs.handle(each)) if each.url.startswith("/ts43") else moved) as server:
        client = make_client(server.url, make_card(sqn=FAR_AHEAD))
        first, second = get(client), get(client)
    assert [each.method for each in server.requests] == ["GET", "GET", "POST", "POST", "GET", "GET"]
    assert Configuration.parse(first.content).token == client.token
    assert Configuration.parse(second.content).applications == VOWIFI
    assert client.token in server.requests[-1].url
    assert "token=hidden" in caplog.text
    assert [secret for secret in (IMSI, client.token) if secret in caplog.text] == []


@pytest.mark.parametrize("status", [302, 307])
def test_nothing_reaches_another_server_even_if_httpx_follows_redirects(get, status):
    with (
        http_thread(make_ecs().handle) as other,
        http_thread(lambda each: HttpResponse(status, {"Location": other.url + each.url[1:]})) as server,
    ):
        with pytest.raises(EntitlementError, match="redirect was not followed") as raised:
            get(make_client(server.url, token="secret"))
        with pytest.raises(UsageError, match="follow_redirects=False"):
            get(make_client(server.url, token="secret"), follow_redirects=True)
        assert other.requests == []
        assert "secret" not in str(raised.value)
        assert raised.value.location.startswith(other.url)
        assert get(make_client(server.url, redirect_hosts=["127.0.0.1"])).status_code == 200


@pytest.mark.parametrize(
    ("response", "why"),
    [
        (HttpResponse(200, {}, bytes(2 << 20)), "longer than 1048576"),
        (compressed(HttpResponse(200, {}, bytes(2 << 20))), "longer than 1048576"),
        (HttpResponse(200, {"Content-Encoding": "gzip"}, b"plain"), "damaged"),
    ],
)
def test_body_is_bounded(get, response, why):
    with http_thread(lambda _: response) as server, pytest.raises(EntitlementError, match=why):
        get(make_client(server.url))


def test_auth_works_with_a_mock_transport_and_only_for_its_own_server():
    transport = httpx.MockTransport(lambda _: httpx.Response(200, content=Configuration(VOWIFI).to_json()))
    with httpx.Client(auth=EntitlementAuth(make_client()), transport=transport) as http:
        assert http.get(URL + "path").extensions["entitlement"].success is None
        with pytest.raises(UsageError, match=r"only to https://ecs\.example"):
            http.get("https://other.example/")
        with pytest.raises(UsageError, match="the client adds them"):
            http.get(URL, params={"IMSI": IMSI})


def command(server, *options):
    return simaka("entitlement", "--url", server.url, *CARD_OPTIONS, "--mnc-length", 2, *options)


@pytest.mark.parametrize("options", [[], ["--post", "--accept", "json", "--method", "aka-prime"]])
def test_command_prints_the_configuration_and_tokens_only_on_request(tmp_path, options):
    asked, kept = [], tmp_path / "token"
    answer = Configuration({"ap2009": {"TemporaryToken": "other-secret", "Text": "a\tb"}})
    ecs = make_ecs(configure=lambda query: asked.append(query) or answer)
    with http_thread(ecs.handle) as server:
        server.url += "?carrier=7"
        options = [*options, "--token-file", kept, "--app", "ap2009", "--app", "ap2004", "--parameter", "operation=X"]
        first, hidden = command(server, *options), command(server, *options, "--json")
        shown = command(server, *options, "--json", "--show-keys").json
    assert "ap2009\n  TemporaryToken = (hidden)\n  Text = a\\tb\n" in first.out
    assert (shown["authentication"], shown["applications"]) == ("token", answer.applications)
    assert shown["token"] in kept.read_text()
    assert [each for each in (shown["token"], "other-secret") if each in first.out + hidden.out] == []
    assert kept.stat().st_mode & 0o777 == 0o600
    assert (asked[0].apps, asked[0].parameters["operation"]) == (("ap2009", "ap2004"), "X")
    assert [each.url.count("carrier=7") for each in server.requests] == [1] * 4


def test_command_says_when_it_guesses_the_realm():
    with http_thread(make_ecs().handle) as server:
        done = simaka("entitlement", "--url", server.url, *CARD_OPTIONS)
    assert (done.status, "assumes an MNC of 2 digits" in done.err) == (0, True)
    assert "%40nai.epc.mnc001.mcc001.3gppnetwork.org&" in server.requests[0].url


def test_command_checks_the_certificate(tmp_path):
    ca, other = issue(tmp_path, "ca"), issue(tmp_path, "other")
    with http_thread(make_ecs().handle, issue(tmp_path, "localhost", ca)) as server:
        refused = command(server, "--ca", other.pem)
        assert (refused.status, server.requests) == (1, [])
        assert "certificate is refused" in refused.err
        assert command(server, "--ca", ca.pem).status == 0
        assert command(server, "--ca", ca.key).status == 2


@pytest.mark.parametrize(("status", "exit_status"), [(403, 1), (200, 1), (503, 3)])
def test_command_exit_status(status, exit_status):
    with http_thread(lambda each: HttpResponse(status, {}, each.url.encode())) as server:
        done = command(server, "--json")
    assert (done.status, done.json["ok"], done.json["status"]) == (exit_status, False, status)
    assert IMSI not in done.out + done.err


def test_command_says_when_the_server_hangs_up():
    def hang_up(request):
        raise ConnectionError

    with http_thread(hang_up) as server:
        done = command(server)
    assert (done.status, done.err.startswith(f"simaka: cannot reach {server.url[:-1]}: ")) == (3, True)


def test_missing_extra_is_one_line():
    program = "import sys; sys.modules['httpx'] = None; import simaka.cli; simaka.cli.main()"
    with http_thread(make_ecs().handle) as server:
        words = [sys.executable, "-c", program, "entitlement", "--url", server.url, *CARD_OPTIONS, "--mnc-length=2"]
        done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n"), "the extra 'http'" in done.stderr) == (2, 1, True)

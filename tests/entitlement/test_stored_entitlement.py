"""The promise to stored data. The samples in stored/ never change: a new version of a format gets a new one."""

import json
from pathlib import Path

from simaka.entitlement import Configuration, HttpRequest
from support.entitlement import VOWIFI, make_client, make_ecs
from support.lab import IMSI

STORED = Path(__file__).parents[1] / "stored"
SAMPLE = json.loads((STORED / "entitlement-server-1.json").read_text())
DAY = 86400
TERMINAL = "490154203237518"


def handled(request, seconds_later):
    """Return the response of a server with the sample's key, and what it asked `configure`."""
    asked = []
    server = make_ecs(
        configure=lambda query: asked.append(query) or Configuration(VOWIFI),
        key=bytes.fromhex(SAMPLE["key"]),
        clock=lambda: SAMPLE["time"] + seconds_later,
    )
    return server.handle(request), asked


def test_token_that_a_client_saved_is_restored_with_its_expiry():
    now = SAMPLE["time"] + DAY - 1
    client = make_client(clock=lambda: now)
    client.restore((STORED / "entitlement-client-1.json").read_bytes())
    assert client.token == SAMPLE["token"]
    now += 1
    assert client.token is None


def test_token_that_a_server_gave_holds_until_it_expires():
    request = HttpRequest("GET", f"/?token={SAMPLE['token']}&terminal_id={TERMINAL}")
    response, (query,) = handled(request, DAY - 1)
    assert (response.status, query.imsi) == (200, IMSI)
    assert handled(request, DAY)[0].status == 511


def test_cookie_resumes_the_conversation_with_its_parameters():
    request = HttpRequest("POST", "/", {"Cookie": SAMPLE["cookie"]}, SAMPLE["eap_response"].encode())
    response, (query,) = handled(request, 299)
    assert (query.imsi, query.apps, query.parameters["terminal_id"]) == (IMSI, ("ap2004",), TERMINAL)
    assert json.loads(response.body)["ap2004"] == VOWIFI["ap2004"]  # The first request asked for JSON.
    assert handled(request, 300)[0].status == 511

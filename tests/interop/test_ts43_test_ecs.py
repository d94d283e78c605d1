"""TS.43 both ways with ts43-test-ecs, which scripts/interop installs into an environment of its own."""

import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from simaka.entitlement import Configuration
from support.commands import simaka
from support.entitlement import EXAMPLES, example_server
from support.lab import CARD_OPTIONS, FAR_AHEAD, IMSI, OPC, K
from support.serving import process

pytestmark = pytest.mark.interop
BIN = Path(sys.prefix) / "ts43-test-ecs/bin"

THEIR_LIBRARY = """
import asyncio, sys
from ts43ecs.tools.ecs_client.client import EcsClient
url, imsi, ki, opc = sys.argv[1:]
for prime in (False, True):
    run = EcsClient(url).authenticate(
        imsi=imsi, ki=ki, opc=opc, app="ap2004", prime=prime, simulate_sync_failure=True, sync_sqn_ms=2**40 << prime
    )
    print(asyncio.run(run).document.token)
"""


def theirs(program, *arguments):
    done = subprocess.run([BIN / program, *arguments], capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def their_server(folder, **settings):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    environment = os.environ | {f"ECS_{name}": value for name, value in settings.items()} | {"ECS_ADMIN_API_KEY": "lab"}
    command = [BIN / "ts43-ecs", "serve", "--no-tls", "--host", "127.0.0.1", "--port", port]
    with process(command, folder / "ecs.log", "Uvicorn running", cwd=folder, env=environment):
        url = f"http://127.0.0.1:{port}/"
        theirs("ts43-ecs", "seed", "--url", url, "--key", "lab", "--imsi", IMSI, "--ki", K.hex(), "--opc", OPC.hex())
        yield url


def ours(url, *options):
    return simaka("entitlement", "--url", url, *CARD_OPTIONS, "--json", "--show-keys", *options).json


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with their_server(tmp_path_factory.mktemp("ecs")) as address:
        yield address


@pytest.mark.parametrize("method", ["aka", "aka-prime"])
@pytest.mark.parametrize("options", [[], ["--post", "--accept", "json", "--mnc-length", "2"]])
def test_our_client_gets_a_token_and_uses_it(url, method, options):
    options = [*options, "--method", method, "--app", "ap2003", "--app", "ap2004", "--terminal-id", "490154203237518"]
    first = ours(url, *options)
    assert (first.get("authentication"), list(first.get("applications", ()))) == (method, ["ap2003", "ap2004"]), first
    assert first["applications"]["ap2004"]["EntitlementStatus"] == "1"
    second = ours(url, *options, f"--token={first['token']}")
    assert (second["authentication"], second["applications"]) == ("token", first["applications"])
    assert ours(url, *options, "--token", "stale")["authentication"] == method


@pytest.mark.parametrize(("method", "sqn"), [("aka", FAR_AHEAD), ("aka-prime", FAR_AHEAD + 1000)])
def test_our_client_resynchronises(url, method, sqn):
    assert ours(url, "--method", method, "--sqn", sqn)["resynchronised"] is True


def test_our_example_client(url):
    environment = os.environ | {"SIMAKA_K": K.hex(), "SIMAKA_OPC": OPC.hex()}
    command = [sys.executable, EXAMPLES / "entitlement_client.py", url, IMSI]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.stdout.endswith("with the token: EntitlementStatus 1, requests: 1\n"), done.stderr


def test_its_xml_and_its_json_read_alike(url):
    xml, as_json = (ours(url, "--app", "ap2003", "--app", "ap2004", "--accept", form) for form in ("xml", "json"))
    assert xml["applications"] == as_json["applications"]


def test_its_departures_from_ts_43(url):
    with httpx.Client(trust_env=False) as http:
        unknown = http.get(url, params={"app": "ap2004", "EAP_ID": "0001019999999999@example"})
        challenge = http.get(url, params={"app": "ap2004", "EAP_ID": f"0{IMSI}@example"})
    assert unknown.status_code == 403
    assert "Secure" in challenge.headers["Set-Cookie"]
    cookie = challenge.headers["Set-Cookie"].partition(";")[0]
    headers = {"Cookie": cookie, "Content-Type": challenge.headers["Content-Type"]}
    failed = httpx.post(url, headers=headers, content='{"eap-relay-packet": "AgAACBcCAAA="}', trust_env=False)
    assert (failed.status_code, failed.json()["eap-relay-packet"][0]) == (200, "B")  # EAP-Failure, and not 403


def test_our_client_in_its_strict_mode_with_every_extra_round(tmp_path):
    settings = {"EAP_RESULT_INDICATIONS": "true", "EAP_PSEUDONYMS_ENABLED": "true", "EAP_MAX_REAUTHS": "2"}
    with their_server(tmp_path, SPEC_MODE="strict", **settings) as url:
        assert httpx.get(url, params={"app": "ap2004", "EAP_ID": f"0{IMSI}@a"}, trust_env=False).status_code == 401
        assert ours(url)["token"]


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_its_client_gets_a_token_from_our_example_server(tmp_path, form):
    with example_server(tmp_path) as server:
        client = ["ts43-ecs", "client", "--url", server.url, "--imsi", IMSI, "--app", "ap2003,ap2004", *form]
        first = json.loads(theirs(*client, "--ki", K.hex(), "--opc", OPC.hex()))
        second = json.loads(theirs(*client, "--token", first["token"], *(["--post"] if form else [])))
        answer = httpx.get(server.url, params={"app": "ap2003,ap2004", "token": first["token"]}, trust_env=False)
    assert (first["vers"], first["validity"], first["token_validity"]) == (1, 172800, 86400)
    assert first["applications"] == second["applications"] == Configuration.parse(answer.content).applications
    assert first["applications"]["ap2004"]["ProvStatus"] == "1"


def test_its_client_resynchronises_with_our_example_server(tmp_path):
    with example_server(tmp_path) as server:
        tokens = theirs("python", "-c", THEIR_LIBRARY, server.url, IMSI, K.hex(), OPC.hex()).split()
        assert [ours(server.url, "--token", each)["authentication"] for each in tokens] == ["token", "token"]
        assert server.log().count("POST 200") == 4

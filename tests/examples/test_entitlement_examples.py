import os
import shlex
import subprocess
import sys
from itertools import cycle

import httpx

from simaka.entitlement import HttpResponse
from support.commands import console, simaka
from support.entitlement import EXAMPLES, example_server, http_thread, make_client
from support.entitlement import fetch as run_exchange
from support.lab import FAR_AHEAD, IMSI, OPC, K, make_card

KEYS = {"SIMAKA_K": K.hex(), "SIMAKA_OPC": OPC.hex()}


def forward(request, server):
    url = server.url + "?" + request.url.partition("?")[2]
    answer = httpx.request(request.method, url, headers=request.headers, content=request.body, trust_env=False)
    kept = [(name, value) for name, value in answer.headers.multi_items() if name != "content-length"]
    return HttpResponse(answer.status_code, kept, answer.content)


def test_example_client_against_two_example_servers_that_take_turns(tmp_path):
    with example_server(tmp_path, "a") as a, example_server(tmp_path, "b") as b:
        turns = cycle([a, b])
        with http_thread(lambda request: forward(request, next(turns))) as balancer:
            command = [sys.executable, EXAMPLES / "entitlement_client.py", balancer.url, IMSI]
            done = subprocess.run(command, env=os.environ | KEYS, capture_output=True, text=True, check=False)
        assert done.stdout.splitlines() == [
            "sync, with EAP-AKA: EntitlementStatus 1, requests: 2",
            "async, with the token: EntitlementStatus 1, requests: 1",
        ], done.stderr
        run = run_exchange(make_client(a.url, make_card(sqn=FAR_AHEAD)), lambda each: forward(each, next(turns)))
        assert run.exchange.success.resynchronised
        assert forward(run.requests[-1], next(turns)).status == 403  # The other process knows that it is spent.
        assert IMSI not in a.log() + b.log()


def test_console_example_of_the_page(tmp_path, monkeypatch):
    line, *shown = console("entitlement.md")
    for name, value in KEYS.items():
        monkeypatch.setenv(name, value)
    with example_server(tmp_path) as server:
        done = simaka(*shlex.split(line.replace("http://127.0.0.1:8080/", server.url))[2:])
    assert [each.strip() for each in done.out.splitlines()] == shown

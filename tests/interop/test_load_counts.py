"""`simaka load` against `simaka serve` and against hostapd. Its counts must equal those of their logs."""

import os
import re
import socket
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest
from attrs import evolve

from simaka import AuC, Method
from simaka.auc import VectorRequest
from simaka.subscribers import generate_subscribers, write_subscribers
from support import hostap
from support.commands import console, simaka
from support.lab import OPTION, SECRET, each_method
from support.serving import SIMAKA, process

pytestmark = pytest.mark.interop

KNOWN = list(generate_subscribers(18))
CARDS = [*generate_subscribers(1, first_imsi="001019000000000"), evolve(KNOWN[0], k=bytes(16)), *KNOWN[1:]]
"""The server does not know the first, and has another key for the second."""
COUNT = 301
PROCESSES = {Method.SIM: 1, Method.AKA: 1, Method.AKA_PRIME: 2}


def written(path, cards):
    with path.open("w") as file:
        write_subscribers(file, cards)
    return path


def load(tmp_path, method, processes, *target):
    options = ["--count", COUNT, "--in-flight", 6, "--fast-share", 0.5, "--processes", processes, "--timeout", 60]
    file = written(tmp_path / "cards.csv", CARDS)
    done = simaka("load", *target, "--subscribers", file, "--method", OPTION[method], *options, "--json")
    assert (done.status, done.json.get("count")) == (1, COUNT), done.err
    assert min(done.json[name] for name in ("full", "fast", "failed")) > 0
    return done.json


@each_method
@pytest.mark.parametrize("carrier", ["radius", "diameter"])
def test_counts_equal_our_servers_log(tmp_path, carrier, method):
    processes = PROCESSES[method]
    port = hostap.free_port(socket.SOCK_STREAM if carrier == "diameter" else socket.SOCK_DGRAM)
    command = [*SIMAKA, "serve", "--subscribers", written(tmp_path / "known.csv", KNOWN)]
    if carrier == "radius":
        command += ["--listen", f"127.0.0.1:{port}", "--client", f"127.0.0.1={SECRET}"]
        target = ["--radius", f"127.0.0.1:{port}", "--secret", SECRET]
    else:
        names = ["gateway"] if processes == 1 else ["gateway-1", "gateway-2"]
        command += ["--diameter", f"127.0.0.1:{port}", *(f"--diameter-peer={n}.localdomain=127.0.0.1" for n in names)]
        target = ["--diameter", f"127.0.0.1:{port}", *(["--interface", "eap"] if method == Method.SIM else [])]
    with process(command, tmp_path / "log", f"listening on 127.0.0.1:{port}") as server:
        report = load(tmp_path, method, processes, *target)
    lines = re.findall(r"\b(accepted|rejected|abandoned) imsi=\S+ method=\S+ kind=(\w+)", server.log())
    assert Counter(lines) == {
        ("accepted", "full"): report["full"],
        ("accepted", "fast"): report["fast"],
        ("rejected", "full"): report["failed"],
    }
    unknown = server.log().count("reason=unknown-subscriber")
    assert sorted(each["count"] for each in report["failures"].values()) == sorted(
        [unknown, report["failed"] - unknown]
    )


@contextmanager
def hostapd(monkeypatch, method):
    auc = AuC()
    for card in KNOWN:
        auc.add(card.imsi, card.algorithms()[0])

    def answer(_, words):
        head = f"{words[0].replace('REQ', 'RESP')} {words[1]}"
        if words[1] not in [card.imsi for card in KNOWN]:
            return f"{head} FAILURE"
        made = auc.fetch(VectorRequest(words[1], method))
        if method == Method.SIM:
            return " ".join([head, *(f"{each.kc.hex()}:{each.sres.hex()}:{each.rand.hex()}" for each in made)])
        return " ".join([head, *(each.hex() for each in (made.rand, made.autn, made.ik, made.ck, made.xres))])

    monkeypatch.setattr(hostap, "_hlr_answer", answer)
    with hostap.hostapd(result_ind=True) as server:
        yield server


@each_method
def test_counts_equal_hostapds_log(tmp_path, monkeypatch, method):
    processes = PROCESSES[method]
    with hostapd(monkeypatch, method) as server:
        report = load(tmp_path, method, processes, "--radius", f"127.0.0.1:{server.port}", "--secret", SECRET)
        log = server.log()
    assert log.count("RADIUS SRV: Creating a new session") == COUNT
    assert log.count("EAP authentication succeeded") == report["succeeded"]
    assert log.count("EAP authentication failed") == report["failed"]
    assert len(re.findall(r"EAP-(?:SIM|AKA): \w+ -> REAUTH", log)) == report["fast"]


def test_load(tmp_path, monkeypatch):
    """The commands of docs/load.md."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("SECRET", SECRET)
    generate, serve, burst, steady, serve_diameter, diameter = console("load.md")

    def run(line):
        return subprocess.run(["bash", "-c", line], capture_output=True, text=True, timeout=120, check=True).stdout

    def running(line):
        return process(["bash", "-c", "exec " + line.removesuffix(" &")], tmp_path / "log", "listening on")

    run(generate)
    with running(serve):
        assert "2000 with matching keys (2000 full, 0 fast)" in run(burst)
        assert re.search(r"^failed +0$", run(steady), re.MULTILINE)
    with running(serve_diameter):
        assert "1000 with matching keys" in run(diameter)

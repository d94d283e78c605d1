import json
import os
import pty
import signal
import subprocess
from contextlib import suppress

import pytest

from support.commands import simaka
from support.lab import IMSI, OPC, SECRET, K, make_server
from support.serving import SIMAKA, radius_thread


@pytest.fixture
def server(tmp_path):
    (tmp_path / "cards.csv").write_text(f"imsi,k,opc\n{IMSI},{K.hex()},{OPC.hex()}\n")
    with radius_thread(make_server()) as running:
        running.file = tmp_path / "cards.csv"
        running.load = ["load", "--radius", f"127.0.0.1:{running.port}", "--subscribers", running.file]
        running.load += ["--secret", SECRET]
        yield running


def test_failures_are_printed_by_reason_and_give_status_1(server):
    with server.file.open("a") as file:
        file.write(f"001010000000002,{K.hex()},{OPC.hex()}\n")
    done = simaka(*server.load, "--count", 6, "--in-flight", 1)
    assert done.status == 1
    assert "3 with matching keys (3 full, 0 fast)" in done.out
    assert "  3 rejected, such as: " in done.out


def test_a_wrong_secret_gives_status_3(server):
    done = simaka(*server.load[:-1], "another", "--count", 1000, "--timeout", 0.1, "--json")
    assert (done.status, done.json["ok"]) == (3, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give --count, --duration or both"),
        (["--count", 1, "--sctp"], "--sctp is for --diameter"),
        (["--count", 1, "--diameter", "127.0.0.1"], "either --radius or --diameter"),
        (["--count", 1, "--timeout", 0], "timeout must be"),
    ],
)
def test_wrong_use_gives_status_2(server, options, message):
    done = simaka(*server.load, *options)
    assert (done.status, message in done.err) == (2, True)


def test_a_terminal_gets_a_bar_and_ctrl_c_gets_the_report(server):
    ours, theirs = pty.openpty()
    command = [*SIMAKA, *map(str, server.load), "--duration", "60", "--rate", "20", "--json"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs) as child,
        os.fdopen(ours, "rb", 0) as terminal,
    ):
        os.close(theirs)
        shown = terminal.read(1000)
        child.send_signal(signal.SIGINT)
        with suppress(OSError):
            while terminal.read(1000):
                pass
        report = json.load(child.stdout)
    assert b"---] " in shown
    assert (child.returncode, report["stopped"], report["succeeded"]) == (130, True, len(server.results))

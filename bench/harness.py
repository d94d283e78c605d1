"""The servers that the benchmarks run, and bursts of load for them. Linux only; all traffic is on loopback."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace

from simaka import Milenage, Peer, SoftCard
from simaka.testing import LoadTarget, run_load

SECRET = "testing123"
SIMAKA = [sys.executable, "-m", "simaka"]
IN_FLIGHT = 32


def imsi(number):
    return f"00101{number:010d}"


def keys(number):
    digest = sha256(b"%d" % number).digest()
    return digest[:16], digest[16:]


def peer(number, method, **options):
    k, opc = keys(number)
    return Peer(SoftCard(imsi(number), Milenage(k=k, opc=opc), mnc_length=2), [method], **options)


def write_subscribers(path, count):
    with path.open("w") as file:
        file.write("imsi,k,opc\n")
        for step in range(count):
            number = step * 7919 % count  # Not in order, which would flatter the index.
            file.write("{},{},{}\n".format(imsi(number), *(key.hex() for key in keys(number))))
    return path


def cpu_seconds(pid):
    """User and system time of all its threads."""
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def resident_mb(pid, figure="VmRSS"):
    """`VmHWM` is its peak."""
    return int(re.search(rf"{figure}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def measured(command):
    """Seconds and peak megabytes of a command."""
    began, child = time.monotonic(), subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    assert child.returncode == 0, command
    return time.monotonic() - began, usage.ru_maxrss / 1024


@contextmanager
def started(command, log, ready):
    with log.open("wb") as output:
        child = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        while not (match := re.search(ready, log.read_text())):
            assert child.poll() is None, log.read_text()
            time.sleep(0.02)
        yield SimpleNamespace(pid=child.pid, match=match)
    finally:
        child.terminate()
        child.wait()


@contextmanager
def ours(folder, *options, program=SIMAKA):
    command = [*program, "serve", *options, "--listen", "127.0.0.1:0", "--client", f"127.0.0.1={SECRET}"]
    with started(command, folder / f"{os.urandom(4).hex()}.log", r"listening on 127.0.0.1:(\d+)") as server:
        server.port = int(server.match[1])
        yield server


def drive(server, peers, *, fast=False, in_flight=IN_FLIGHT):
    """One authentication for each peer. Each must succeed, with matching keys, and be of the kind asked for.

    The list may be one list of peers several times over.
    """
    peers, latencies = list(peers), []
    target = LoadTarget.radius("127.0.0.1", server.port, secret=SECRET, attributes=[(32, b"bench")])
    cpu = cpu_seconds(server.pid)
    report = run_load(
        target,
        dict.fromkeys(peers),
        count=len(peers),
        in_flight=in_flight,
        fast_share=float(fast),
        on_result=lambda _, seconds: latencies.append(seconds),
    )
    cpu = cpu_seconds(server.pid) - cpu
    assert (report.fast if fast else report.full) == len(peers), report
    return SimpleNamespace(cpu=cpu / len(peers), seconds=report.seconds, latencies=latencies)

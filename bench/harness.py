"""A load client, and the servers that it runs against. Linux only; all traffic is on loopback."""

import os
import re
import selectors
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace

from simaka import Milenage, Peer, SoftCard, Success
from simaka.radius import SharedSecret
from simaka.radius._exchange import Exchange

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
def ours(folder, *options):
    command = [*SIMAKA, "serve", *options, "--listen", "127.0.0.1:0", "--client", f"127.0.0.1={SECRET}"]
    with started(command, folder / f"{os.urandom(4).hex()}.log", r"listening on 127.0.0.1:(\d+)") as server:
        server.port = int(server.match[1])
        yield server


def drive(server, peers, *, fast=False, in_flight=IN_FLIGHT):
    """One authentication for each peer. Each must succeed, with matching keys, and be of the kind asked for."""
    secret, waiting, latencies = SharedSecret(SECRET), iter(peers), []
    links = {}

    def begin(link):
        if (each := next(waiting, None)) is None:
            del links[link]
            poll.unregister(link)
            link.close()
            return
        links[link] = Exchange(each.conversation(), secret, [(32, b"bench")], os.urandom), time.monotonic()
        link.send(links[link][0].request)

    with selectors.DefaultSelector() as poll:
        cpu, began = cpu_seconds(server.pid), time.monotonic()
        for _ in range(in_flight):
            link = socket.socket(type=socket.SOCK_DGRAM)
            link.connect(("127.0.0.1", server.port))
            poll.register(link, selectors.EVENT_READ)
            links[link] = None
            begin(link)
        while links:
            ready = poll.select(10)
            assert ready, "the server has stopped answering"
            for link in (key.fileobj for key, _ in ready):
                exchange, since = links[link]
                if (result := exchange.receive(link.recv(4096))) is None:
                    link.send(exchange.request)
                    continue
                assert isinstance(result.outcome, Success), result.outcome
                assert result.outcome.fast == fast
                latencies.append(time.monotonic() - since)
                begin(link)
    seconds = time.monotonic() - began
    return SimpleNamespace(cpu=(cpu_seconds(server.pid) - cpu) / len(latencies), seconds=seconds, latencies=latencies)

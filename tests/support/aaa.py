"""`simaka serve --config`, and an access point for it."""

import copy
import hashlib
import http.client
import os
import re
import signal
import socket
import threading
from contextlib import closing, contextmanager, suppress

from simaka import Method, Peer, SoftCard, Success, UnreachableError
from simaka.radius import RadiusClient, RadiusPacket, SharedSecret
from support.commands import simaka
from support.lab import IMSI, OPC, SECRET, K, make_peer, milenage
from support.serving import SIMAKA, process, wait_for

START, STOP, INTERIM, ON = 1, 2, 3, 7
METRICS = '[metrics]\nlisten = "127.0.0.1:0"\n'
KEYS = ["--k", K.hex(), "--opc", OPC.hex()]


def provision(db, imsi=IMSI, *options):
    done = simaka("subscriber", "add", imsi, "--db", db, *KEYS, *options)
    assert done.status == 0, done.err


def sessions(db):
    return sorted(simaka("session", "list", "--db", db, "--json").json, key=lambda each: each["station"])


@contextmanager
def node(folder, db, *, client="", rest="", port=0, top="", host="127.0.0.1"):
    """`top` has more keys for the root, `client` more for the client on loopback, and `rest` more tables."""
    name = folder / f"node-{os.urandom(4).hex()}"
    name.with_suffix(".toml").write_text(
        f'database = "{db}"\ndatabase_timeout = 2\n{top}\n'
        f'[radius]\nlisten = "{host}:{port}"\naccounting = "{host}:0"\n'
        f'[[client]]\nname = "ap"\naddress = "127.0.0.1"\nsecret = "{SECRET}"\n{client}\n{rest}\n'
    )
    command = [*SIMAKA, "serve", "--config", name.with_suffix(".toml")]
    with process(command, name.with_suffix(".log"), r"listening on (.*)\n") as running:
        running.ports = {kind: int(port) for port, kind in re.findall(r":(\d+) \((.*?)\)", running.match[1])}
        running.port, running.config = running.ports["RADIUS"], name.with_suffix(".toml")
        yield running
    assert "Traceback" not in running.log(), running.log()


@contextmanager
def diameter_node(folder, db, peers, rest="", options="", name="aaa.lab"):
    """`peers` has the keys of each, by its host."""
    tables = "".join(f'[[diameter.peer]]\nhost = "{host}"\n{keys}\n' for host, keys in peers.items())
    with node(
        folder, db, rest=f'[diameter]\norigin_host = "{name}"\nlisten = "127.0.0.1:0"\n{options}\n{tables}{rest}'
    ) as running:
        running.diameter = running.ports["Diameter"]
        yield running


def place(station=None, called=None, reference=None):
    return [(type_, text.encode()) for type_, text in ((31, station), (30, called), (44, reference)) if text]


def sign_in(server, peer=None, *where, timeout=10, extra=(), host="127.0.0.1", secret=SECRET):
    client = RadiusClient(host, server.port, secret=secret, attributes=[*place(*where), *extra], timeout=timeout)
    return client.authenticate((peer or make_peer()).conversation())


def is_admitted(server, *arguments, **options):
    with suppress(UnreachableError):
        return isinstance(sign_in(server, *arguments, **{"timeout": 1} | options).outcome, Success)
    return False


def answers_status(server):
    with suppress(TimeoutError):
        return ask(server.port, SharedSecret(SECRET)._build(12, 1, os.urandom(16), b"", hashed=False), 0.3).code == 2
    return False


def http_get(server, path):
    with closing(http.client.HTTPConnection("127.0.0.1", server.ports["metrics"], timeout=5)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def reload(server, old="", new=""):
    """Change the file, send SIGHUP, and wait for the server's word on it."""
    assert old in server.config.read_text()
    server.config.write_text(server.config.read_text().replace(old, new))
    before = server.log().count("reloaded")
    server.child.send_signal(signal.SIGHUP)
    wait_for(lambda: server.log().count("reloaded") > before, server.log)


def twin(peer):
    """A peer that holds the same pseudonym and re-authentication identity."""
    other = make_peer(Method.AKA_PRIME)
    other._memory.__init__(*(copy.copy(getattr(peer._memory, name)) for name in ("pseudonym", "ticket")))
    return other


def ask(port, request, timeout=5):
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.settimeout(timeout)
        link.sendto(request, ("127.0.0.1", port))
        return RadiusPacket(link.recv(4096))


def account(server, status, *where, extra=()):
    attributes = [(40, status.to_bytes(4)), (32, b"simaka"), *place(*where), *extra]
    assert ask(server.ports["accounting"], SharedSecret(SECRET).hashed_request(4, 1, attributes)).code == 5


@contextmanager
def disconnect_server(answer=lambda: b"\x29"):
    """Takes Disconnect-Requests as RFC 5176 2.3 says. `.requests` lists their attributes."""

    class Server:
        requests = []  # noqa: RUF012

    def loop():
        while not stop.is_set():
            with suppress(TimeoutError):
                data, sender = link.recvfrom(4096)
                if data[4:20] == hashlib.md5(data[:4] + bytes(16) + data[20:] + SECRET.encode()).digest():
                    Server.requests.append(dict(RadiusPacket(data)) | {"from": sender[0]})
                    if reply := answer():
                        head = reply[:1] + data[1:2] + (19 + len(reply)).to_bytes(2)
                        proof = hashlib.md5(head + data[4:20] + reply[1:] + SECRET.encode()).digest()
                        link.sendto(head + proof + reply[1:], sender)

    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind(("127.0.0.1", 0))
        link.settimeout(0.02)
        Server.setting, stop = f"disconnect_port = {link.getsockname()[1]}\n", threading.Event()
        thread = threading.Thread(target=loop)
        thread.start()
        try:
            yield Server
        finally:
            stop.set()
            thread.join()


class WitnessCard(SoftCard):
    """Accepts any authentic SQN, and notes it. A resynchronisation would hide a repeat."""

    def __init__(self, imsi, seen):
        super().__init__(imsi, milenage())
        self.seen = seen

    def authenticate(self, rand, autn):
        sqn, answer = milenage().open_autn(rand, autn)
        self.seen.append((self.imsi, sqn))
        return answer


@contextmanager
def load(servers, imsis, seen, threads=8):
    """Full authentications from several threads, until the block ends. Yields the list of successes."""
    stop, successes = threading.Event(), []

    def loop(number):
        for turn in range(100_000):
            if stop.is_set():
                return
            peer = Peer(WitnessCard(imsis[turn % len(imsis)], seen), [Method.AKA])
            with suppress(UnreachableError):
                outcome = sign_in(servers[number % len(servers)], peer, timeout=0.5).outcome
                successes.extend([outcome] * isinstance(outcome, Success))

    workers = [threading.Thread(target=loop, args=[number]) for number in range(threads)]
    for worker in workers:
        worker.start()
    try:
        yield successes
    finally:
        stop.set()
        for worker in workers:
            worker.join()

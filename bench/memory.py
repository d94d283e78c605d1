"""The server's memory with 100,000 unfinished conversations, and over a million authentications."""

import os
import socket
import sys
import tempfile
from pathlib import Path

from harness import IN_FLIGHT, SECRET, SIMAKA, drive, peer, resident_mb, started, write_subscribers

from simaka import Method
from simaka.radius import SharedSecret
from simaka.radius._exchange import Exchange

SUBSCRIBERS, UNFINISHED = 1000, 100_000
AUTHENTICATIONS = int(sys.argv[1]) if sys.argv[1:] else 1_000_000


def server_in(folder):
    write_subscribers(folder / "cards.csv", SUBSCRIBERS)
    (folder / "config").write_text(
        'subscribers = "cards.csv"\n[radius]\nlisten = "127.0.0.1:0"\n[eap]\ntimeout = 3600\n'
        f'[[client]]\naddress = "127.0.0.1"\nsecret = "{SECRET}"\n'
    )
    return started([*SIMAKA, "serve", "--config", folder / "config"], folder / "log", r"on 127.0.0.1:(\d+)")


def opened(number, peers, secret):
    station = number.to_bytes(6).hex("-").encode()
    attributes = [(32, b"bench"), (30, b"02-00-00-00-00-01:bench"), (31, station), (44, b"%016X" % number)]
    return Exchange(peers[number % SUBSCRIBERS].conversation(), secret, attributes, os.urandom)


def abandon(port):
    """Each is left after its Challenge, when the server holds the most. The pace fills the cache of replies too."""
    secret, peers = SharedSecret(SECRET), [peer(number, Method.AKA_PRIME) for number in range(SUBSCRIBERS)]
    for first in range(0, UNFINISHED, IN_FLIGHT):
        links = {
            socket.socket(type=socket.SOCK_DGRAM): opened(number, peers, secret)
            for number in range(first, min(first + IN_FLIGHT, UNFINISHED))
        }
        for _ in range(2):
            for link, exchange in links.items():
                link.sendto(exchange.request, ("127.0.0.1", port))
            for link, exchange in links.items():
                link.settimeout(10)
                assert exchange.receive(link.recv(4096)) is None
        for link in links:
            link.close()


with tempfile.TemporaryDirectory() as temporary:
    with server_in(Path(temporary)) as server:
        abandon(int(server.match[1]))
        print(f"{UNFINISHED:,} unfinished: {resident_mb(server.pid, 'VmHWM'):.0f} MB at the peak", flush=True)
    with server_in(Path(temporary)) as server:
        server.port = int(server.match[1])
        for done in range(2 * SUBSCRIBERS, AUTHENTICATIONS + 1, 2 * SUBSCRIBERS):
            peers = [peer(number, Method.AKA_PRIME) for number in range(SUBSCRIBERS)]
            drive(server, peers)
            drive(server, peers, fast=True)
            if done % 100_000 == 0:
                print(f"after {done:,}: {resident_mb(server.pid):.0f} MB", flush=True)

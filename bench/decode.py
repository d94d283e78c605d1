"""Time and memory of `simaka decode`, with keys and the secret, at two sizes of capture."""

import os
import tempfile
from pathlib import Path

from harness import SECRET, SIMAKA, imsi, keys, measured, peer, write_subscribers

from simaka import AuC, Method, Milenage, Server
from simaka.radius import RadiusPacket, SharedSecret
from simaka.radius._exchange import Exchange
from simaka.radius._responder import Responder
from simaka.radius._server import PlainClient
from simaka.trace import CaptureWriter

SUBSCRIBERS, AT_ONCE, SIZES = 1000, 100, (10_000, 100_000)


def record(path, count):
    """The three methods, full and fast in turn, a hundred conversations interleaved."""
    auc, secret, responder = AuC(), SharedSecret(SECRET), Responder(10_000, 60, os.urandom)
    for number in range(SUBSCRIBERS):
        auc.add(imsi(number), Milenage(k=keys(number)[0], opc=keys(number)[1]))
    client, server = PlainClient(secret, Server(auc, max_reauths=1)), ("192.0.2.2", 1812)
    peers = [peer(number, list(Method)[number % 3]) for number in range(SUBSCRIBERS)]
    with path.open("wb") as file:
        writer = CaptureWriter(file)
        for first in range(0, count, AT_ONCE):
            under_way = {
                ("192.0.2.1", 1024 + n): Exchange(
                    peers[(first + n) % SUBSCRIBERS].conversation(), secret, [], os.urandom
                )
                for n in range(AT_ONCE)
            }
            while under_way:
                for source, exchange in list(under_way.items()):
                    request = RadiusPacket(exchange.request)
                    attempt = responder.accept(request, (*source, None), client, 0)
                    reply, _ = responder.complete(attempt, attempt.conversation.receive(request.eap), 0)
                    writer.add_datagram(exchange.request, source, server)
                    writer.add_datagram(reply, server, source)
                    if exchange.receive(reply):
                        del under_way[source]


with tempfile.TemporaryDirectory() as name:
    folder, results = Path(name), []
    subscribers = write_subscribers(folder / "in.csv", SUBSCRIBERS)
    for size in SIZES:
        if os.fork() == 0:  # A child's peak memory starts from its parent's, so this one must stay small.
            record(folder / "in.pcap", size)
            os._exit(0)
        os.wait()
        results.append(
            measured([*SIMAKA, "decode", folder / "in.pcap", "--subscribers", subscribers, "--secret", SECRET])
        )
        print(f"{size:,} conversations: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB")
    print("ratios: time {:.1f}, memory {:.2f}".format(*(large / small for small, large in zip(*results, strict=True))))

"""Fuzz targets for the RADIUS server and client."""

from contextlib import suppress

from simaka import ProtocolError, UsageError
from simaka.radius import RadiusPacket, SharedSecret
from simaka.radius._exchange import Exchange
from simaka.radius._listener import Listener
from simaka.radius._server import PlainClient
from support import captures
from support.fuzz_targets import parts, target
from support.lab import (
    SECRET,
    K,
    make_peer,
    make_server,
)

DATAGRAMS = [each for recorded in captures.RUNS for each in captures.datagrams(recorded)]


class Replies:
    local = "127.0.0.1"

    def __init__(self, replies):
        self.send = lambda reply, _: replies.append(reply)


@target(*DATAGRAMS)
def radius(data):
    """Each packet is signed anew, and goes to both the server and the client."""
    secret, replies = SharedSecret(SECRET), []
    client, listener = PlainClient(secret, make_server()), Listener(lambda _: None, 9, 9)
    exchange = Exchange(make_peer().conversation(), secret, [], lambda size: bytes(size))
    for number, each in enumerate(parts(data)):
        with suppress(ProtocolError, UsageError):
            packet = RadiusPacket(each)
            attributes = [pair for pair in packet if pair[0] != 80]
            attributes += [(24, RadiusPacket(replies[-1]).get(24) or b"")] if replies else []
            request = RadiusPacket(secret.request(number, K, attributes))
            listener.serve(request, client, ("127.0.0.1", 1), Replies(replies), False)
            secret.reveal_msk(packet, K)
            exchange.receive(secret.reply(RadiusPacket(exchange.request), packet.code, attributes))

"""Fuzz targets for what a peer or a server writes down: saved conversations and key logs."""

from contextlib import suppress

from simaka import ProtocolError, UsageError
from simaka.trace import Decoder
from support.fuzz_targets import PACKETS, target
from support.lab import METHODS, make_peer, make_server, run

LINES = []
SERVER = make_server(state_key=bytes(32), clock=lambda: 0, key_log=LINES.append)
for method in METHODS:
    run(make_peer(method), SERVER)


@target(SERVER.conversation().save(), *PACKETS)
def saved_conversation(data):
    """The input is taken for a state, and then for an identity and a response that must survive being saved."""
    with suppress(ProtocolError):
        SERVER.resume(data)
    conversation = SERVER.conversation()
    with suppress(ProtocolError):
        if conversation.start(data[5:]).packet[0] == 1:
            resumed = SERVER.resume(conversation.save())
            assert resumed.request == conversation.request
            resumed.receive(data[:1] + conversation.request[1:2] + data[2:])
    LINES.clear()


@target(*(line.encode() for line in LINES))
def key_log(data):
    with suppress(UsageError):
        Decoder(key_log=data.decode(errors="replace"))

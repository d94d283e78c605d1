"""One subscriber, and the two sides wired together."""

from types import SimpleNamespace

import pytest

from simaka import AuC, Method, Milenage, Peer, Send, Server, SoftCard
from simaka.codec import Message

# TS 35.208 test set 1
IMSI = "001010000000001"
K = bytes.fromhex("465b5ce8b199b49faa5f0a2ee238a6bc")
OP = bytes.fromhex("cdc202d5123e20f62b6d676ac72cb318")
OPC = bytes.fromhex("cd63cb71954a9f4e48a5994e37a02baf")
REALM = "wlan.mnc001.mcc001.3gppnetwork.org"
SECRET = "testing123"
FAR_AHEAD = 0xF1E8A523A36D

METHODS = list(Method)
AKA_METHODS = [Method.AKA, Method.AKA_PRIME]
each_method = pytest.mark.parametrize("method", METHODS)
each_aka = pytest.mark.parametrize("method", AKA_METHODS)
OPTION = {Method.SIM: "sim", Method.AKA: "aka", Method.AKA_PRIME: "aka-prime"}
CARD_OPTIONS = ["--imsi", IMSI, "--k", K.hex(), "--opc", OPC.hex()]


def milenage():
    return Milenage(k=K, opc=OPC)


def permanent(method):
    prefix = {Method.SIM: "1", Method.AKA: "0", Method.AKA_PRIME: "6"}[method]
    return f"{prefix}{IMSI}@{REALM}".encode()


class CountingCard(SoftCard):
    uses = 0

    def authenticate(self, rand, autn):
        self.uses += 1
        return super().authenticate(rand, autn)

    def run_gsm(self, rand):
        self.uses += 1
        return super().run_gsm(rand)


class CountingAuC(AuC):
    def __init__(self, **options):
        super().__init__()
        self.requests = []
        self.add(IMSI, milenage(), **options)

    def fetch(self, request):
        self.requests.append(request)
        return super().fetch(request)


def make_card(**options):
    return CountingCard(IMSI, milenage(), **{"mnc_length": 2} | options)


def make_peer(*methods, card=None, **options):
    return Peer(card or make_card(), methods or None, **options)


def make_server(source=None, **options):
    return Server(CountingAuC() if source is None else source, **options)


def run(peer, server, *, to_peer=None, to_server=None, start=None, **conversation):
    """One run. `to_peer` and `to_server` may alter each packet on its way."""
    ue, aaa = peer.conversation(), server.conversation(**conversation)
    packets, step = [], aaa.start(start(ue)) if start else aaa.start()
    while isinstance(step, Send):
        request = to_peer(step.packet) if to_peer else step.packet
        response = ue.receive(request).packet
        packets += [request, to_server(response) if to_server else response]
        step = aaa.receive(packets[-1])
    messages = [Message(packet) for packet in packets if packet[4:5] in (b"\x12", b"\x17", b"\x32")]
    return SimpleNamespace(
        server=step,
        peer=ue.receive(step.packet),
        packets=packets,
        messages=messages,
        subtypes=[message.subtype.name for message in messages[::2]],
        identity_requests=[message.identity_request for message in messages if message.identity_request],
    )


def succeeds(peer, server, **options):
    result = run(peer, server, **options)
    assert hasattr(result.server, "keys"), result.server
    assert result.peer.keys == result.server.keys
    return result


def flip(packet, at=-1):
    altered = bytearray(packet)
    altered[at] ^= 1
    return bytes(altered)

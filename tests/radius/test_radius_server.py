import asyncio
import os
import socket
from types import SimpleNamespace

import pytest

from simaka import AsyncServer, Method, ProtocolError, Reason, Server, Success, UsageError
from simaka.codec import Code, Packet
from simaka.radius import RadiusClient, RadiusPacket, RadiusServer, SharedSecret, eap_attributes
from simaka.radius._clients import ClientTable
from simaka.radius._listener import Listener
from simaka.radius._packet import encode_eap
from simaka.radius._responder import RadiusAttempt, Responder
from simaka.radius._server import PlainClient
from support.lab import FAR_AHEAD, METHODS, SECRET, CountingAuC, make_card, make_peer, make_server, permanent
from support.serving import radius_thread

secret = SharedSecret(SECRET)
OPENING = bytes(Packet(Code.RESPONSE, 1, 1, permanent(Method.AKA)))
HERE = ("192.0.2.1", 1000, "socket")  # Only a label: `Nas` has no socket.


class Nas:
    """Talks to a Responder directly, with a clock of its own."""

    def __init__(self, limit=100, random=os.urandom):
        self.auc, self.now, self.identifier = CountingAuC(), 0, 0
        self.responder = Responder(limit, 60, random)
        self.client = PlainClient(secret, make_server(self.auc))

    def build(self, eap, *attributes):
        self.identifier += 1
        return secret.request(self.identifier, os.urandom(16), [*eap_attributes(eap), *attributes])

    def send(self, datagram, source=HERE):
        secret.verify_request(RadiusPacket(datagram))
        reply = self.responder.accept(RadiusPacket(datagram), source, self.client, self.now)
        if isinstance(reply, RadiusAttempt):
            eap = RadiusPacket(datagram).eap
            step = reply.conversation.receive(eap) if eap and eap[0] != 1 else reply.without_response(eap)
            reply, _ = self.responder.complete(reply, step, self.now)
        secret.verify_reply(RadiusPacket(reply), datagram[4:20])
        return RadiusPacket(reply)

    def follow(self, ue, reply, *attributes, source=HERE):
        self.last = self.build(ue.receive(reply.eap).packet, (24, reply.get(24)), *attributes)
        return self.send(self.last, source)

    def finish(self, reply, *attributes):
        ue = make_peer(Method.AKA).conversation()
        while reply.code == 11:
            self.state, reply = reply.get(24), self.follow(ue, reply, *attributes)
        return reply


def test_duplicate_gets_the_cached_bytes_and_no_new_vector():
    nas = Nas()
    request = nas.build(OPENING)
    first = nas.send(request)
    assert (bytes(nas.send(request)), len(nas.auc.requests)) == (bytes(first), 1)
    accept = nas.finish(first)
    assert (accept.code, bytes(nas.send(nas.last))) == (2, bytes(accept))
    nas.now = 31
    assert nas.send(nas.last).code == 3


def test_same_identifier_with_another_authenticator_or_socket_is_new():
    nas = Nas()
    request = nas.build(OPENING)
    again = secret.request(request[1], os.urandom(16), eap_attributes(OPENING))
    assert (
        len({nas.send(request).get(24), nas.send(again).get(24), nas.send(again, (HERE[0], 1000, "another")).get(24)})
        == 3
    )


def test_duplicate_of_a_request_under_way_is_dropped():
    nas = Nas()
    request = RadiusPacket(nas.build(OPENING))
    first, duplicate = (nas.responder.accept(request, HERE, nas.client, now) for now in (0, 31))
    assert (isinstance(first, RadiusAttempt), duplicate) == (True, None)


@pytest.mark.parametrize("fault", ["unknown", "finished", "another client's", "expired"])
def test_state_that_is_refused(fault):
    nas = Nas()
    challenge = nas.send(nas.build(OPENING))
    if fault == "finished":
        nas.finish(challenge)
    nas.now = 61 if fault == "expired" else 0
    response = make_peer(Method.AKA).conversation().receive(challenge.eap).packet
    request = nas.build(response, (24, b"0x00" if fault == "unknown" else challenge.get(24)))
    reply = nas.send(request, ("192.0.2.2", 1000) if fault == "another client's" else HERE)
    assert (reply.code, reply.eap) == (3, bytes([4, response[1], 0, 4]))


def test_state_that_begins_with_0x_is_only_bytes():
    nas = Nas(random=lambda size: b"0x41424344454647"[:size])
    assert (nas.finish(nas.send(nas.build(OPENING))).code, nas.state) == (2, b"0x41424344454647")


def test_request_without_a_valid_message_authenticator_is_dropped():
    body = bytes([79, 2 + len(OPENING)]) + OPENING
    bare = b"\1\1" + (20 + len(body)).to_bytes(2) + bytes(16) + body
    for datagram in (bare, SharedSecret("other").request(1, bytes(16), eap_attributes(OPENING))):
        with pytest.raises(ProtocolError, match="Message-Authenticator"):
            Nas().send(datagram)


def test_new_conversations_are_shed_and_those_under_way_finish():
    nas = Nas(limit=2)
    first, _ = nas.send(nas.build(OPENING)), nas.send(nas.build(OPENING))
    with pytest.raises(ProtocolError, match="shed"):
        nas.send(nas.build(OPENING))
    assert nas.finish(first).code == 2
    assert len(nas.responder.replies) == 2
    nas.send(nas.build(OPENING))
    nas.now = 61
    assert nas.send(nas.build(OPENING)).code == 11
    nas.responder.expire(200)
    assert len(nas.responder._attempts) == len(nas.responder.replies) == 0


def test_eap_start_role_reversal_and_no_eap():
    nas = Nas()
    start = nas.send(nas.build(b"", (79, b"")))
    assert (start.eap[0], start.eap[4:], nas.finish(start).code) == (1, b"\1", 2)
    reversal = nas.send(nas.build(bytes.fromhex("0109000501")))
    assert (reversal.code, reversal.eap.hex()) == (3, "020900060300")
    assert nas.send(nas.build(b"", (2, bytes(16)))).code == nas.send(nas.build(b"\2")).code == 3


def test_invalid_eap_repeats_the_request_a_few_times():
    nas = Nas()
    challenge = nas.send(nas.build(OPENING))
    replies = [nas.send(nas.build(b"\2junk", (24, challenge.get(24)))) for _ in range(5)]
    assert [(r.code, r.eap, r.get(101)) for r in replies[:4]] == [(11, challenge.eap, b"\0\0\0\xca")] * 4
    assert replies[4].code == 3


@pytest.mark.parametrize(("asked", "sent"), [([], False), ([(102, b"\0")], True), ([(102, b"name")], False)])
def test_accept_has_user_name_and_a_key_name_on_request(asked, sent):
    nas = Nas()
    accept = nas.finish(nas.send(nas.build(OPENING)), (1, b"user"), *asked)
    assert (accept.get(1), accept.get(102) is not None) == (b"user", sent)


def test_framed_mtu_is_respected():
    nas = Nas()
    assert nas.finish(nas.send(nas.build(OPENING, (12, (100).to_bytes(4))))).code == 3


def test_longest_prefix_wins():
    table = ClientTable({"192.0.2.0/24": "net", "192.0.2.7": "host", "fe80::/64": "link"}.items())
    hosts = ["192.0.2.7", "192.0.2.8", "::ffff:192.0.2.7", "fe80::1%eth0", "192.0.3.1"]
    assert [table.find(host) for host in hosts] == ["host", "net", "host", "link", None]


# With sockets


def authenticate(radius, peer, host="127.0.0.1"):
    return RadiusClient(host, radius.port, secret=SECRET).authenticate(peer.conversation()).outcome


@pytest.mark.parametrize("kind", [Server, AsyncServer])
@pytest.mark.parametrize("method", METHODS)
def test_resynchronisation_then_fast_with_fragments(method, kind):
    peer = make_peer(method, card=make_card(sqn=FAR_AHEAD), realm="x" * 200)
    with radius_thread(kind(CountingAuC())) as radius:
        outcomes = [authenticate(radius, peer) for _ in range(2)]
    assert [(each.fast, each.resynchronised) for each in outcomes] == [(False, method != Method.SIM), (True, False)]
    assert [each.keys for each in radius.results] == [each.keys for each in outcomes]


def test_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    with radius_thread(make_server(), "::1") as radius:
        assert isinstance(authenticate(radius, make_peer(), "::1"), Success)


async def never(_):
    await asyncio.Event().wait()


@pytest.mark.parametrize(
    "server",
    [
        Server(SimpleNamespace(fetch=lambda _: 1 / 0)),
        Server(SimpleNamespace(fetch=lambda _: None)),
        AsyncServer(SimpleNamespace(fetch=never)),
    ],
)
def test_broken_or_silent_source_admits_no_one(server):
    with radius_thread(server, timeout=0.05) as radius:
        assert [authenticate(radius, make_peer()).reason for _ in range(2)] == [Reason.REJECTED] * 2
    assert [each.reason for each in radius.results] == [Reason.NO_VECTOR] * 2


def test_junk_is_logged_once_and_the_server_goes_on(caplog):
    with (
        radius_thread(make_server(), on_result=lambda *_: 1 / 0) as radius,
        socket.socket(type=socket.SOCK_DGRAM) as link,
    ):
        crowded = secret.request(1, bytes(16), [(79, b""), *[(33, bytes(253))] * 15, (33, bytes(225))])
        for junk in [b"junk"] * 20 + [crowded]:
            link.sendto(junk, ("127.0.0.1", radius.port))
        assert isinstance(authenticate(radius, make_peer()), Success)
    assert caplog.text.count("dropped a packet from 127.0.0.1") == 2


def test_address_in_use_and_bad_clients():
    with radius_thread(make_server()) as radius, pytest.raises(UsageError, match="cannot listen"):
        asyncio.run(RadiusServer(make_server(), {}).listen("127.0.0.1", radius.port))
    with pytest.raises(UsageError, match="IP address"):
        RadiusServer(make_server(), {"nas.example": SECRET})


@pytest.mark.parametrize("eap", [bytes.fromhex("0109000501"), b""], ids=["role reversal", "no EAP"])
def test_no_accept_follows_a_reject(eap):
    nas = Nas()
    challenge = nas.send(nas.build(OPENING))
    assert (nas.send(nas.build(eap, (24, challenge.get(24)))).code, nas.finish(challenge).code) == (3, 3)


def test_user_name_of_an_earlier_request_is_in_the_accept():
    nas = Nas()
    assert nas.finish(nas.send(nas.build(OPENING, (1, b"someone")))).get(1) == b"someone"


@pytest.mark.parametrize("code", [1, 4, 12])
def test_socket_layer_drops_each_kind_of_request_under_another_secret(code):
    def request(key):
        return (
            key.hashed_request(4, 1, [])
            if code == 4
            else key._build(code, 1, bytes(16), encode_eap(OPENING), hashed=False)
        )

    listener, replies = Listener(lambda _: None, 10, 10), []
    with pytest.raises(ProtocolError, match="do the secrets differ"):
        listener.serve(RadiusPacket(request(SharedSecret("other"))), Nas().client, HERE, replies.append, False)
    assert replies == []


def test_request_whose_reject_does_not_fit_is_not_left_under_way():
    nas, proxy_states = Nas(), [(33, bytes(253))] * 15 + [(33, bytes(226))]
    datagram = secret.request(1, os.urandom(16), [(79, b""), (24, b"x"), *proxy_states])
    assert len(datagram) == 4096
    for _ in range(2):  # The retransmission is looked at again, and so is logged and counted too.
        with pytest.raises(UsageError, match="at most 4096 bytes"):
            nas.send(datagram)


def test_request_is_not_left_under_way_if_its_conversation_cannot_be_opened():
    nas = Nas()
    server, nas.client.server = nas.client.server, SimpleNamespace(conversation=lambda: 1 / 0)
    datagram = nas.build(OPENING)
    with pytest.raises(ZeroDivisionError):
        nas.send(datagram)
    nas.client.server = server
    assert nas.send(datagram).code == 11

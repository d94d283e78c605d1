"""`AsyncRadiusClient`: many at once, and what is left after a cancellation, a time-out or `close`."""

import asyncio
import socket
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from simaka import Method, SoftCard, Success, UnreachableError, UsageError
from simaka.radius import AsyncRadiusClient, RadiusClient, RadiusPacket, RadiusServer, SharedSecret
from support.lab import IMSI, SECRET, flip, make_peer, make_server, milenage
from support.serving import radius_thread

secret = SharedSecret(SECRET)


def conversation():
    return make_peer(Method.AKA).conversation()


class Manual(asyncio.DatagramProtocol):
    """A server that answers only when the test tells it to."""

    def __init__(self):
        self.requests = asyncio.Queue()

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, address):
        self.requests.put_nowait(SimpleNamespace(packet=RadiusPacket(data), address=address))

    async def next(self):
        return await asyncio.wait_for(self.requests.get(), 20)

    def reject(self, request, alter=bytes):
        self.transport.sendto(alter(secret.reply(request.packet, 3, [])), request.address)


@asynccontextmanager
async def manual(**options):
    transport, server = await asyncio.get_running_loop().create_datagram_endpoint(Manual, ("127.0.0.1", 0))
    port = transport.get_extra_info("sockname")[1]
    try:
        async with AsyncRadiusClient("127.0.0.1", port, secret=SECRET, **{"timeout": 60} | options) as client:
            yield server, client
        assert asyncio.all_tasks() == {asyncio.current_task()}
    finally:
        transport.close()


def start(client, number=0):
    return asyncio.create_task(client.authenticate(conversation(), attributes=[(31, b"%d" % number)]))


@pytest.mark.parametrize(("options", "at_once", "sockets"), [({}, 256, 1), ({"max_in_flight": 600}, 600, 3)])
def test_more_than_256_succeed_and_begin_in_order(options, at_once, sockets):
    begun, ports, open_, most = {}, set(), set(), 0

    def tap(data, source, destination):
        nonlocal most
        packet = RadiusPacket(data)
        if packet.code == 1:
            begun.setdefault(int(packet.get(31)))
            ports.add(source[1])
            open_.add((source[1], packet.identifier))
            most = max(most, len(open_))
        else:
            open_.discard((destination[1], packet.identifier))

    async def main():
        async with RadiusServer(make_server(), {"127.0.0.1": SECRET}) as radius:
            address = await radius.listen("127.0.0.1", 0)
            async with AsyncRadiusClient(*address, secret=SECRET, timeout=60, tap=tap, **options) as client:
                return await asyncio.gather(*(start(client, number) for number in range(600)))

    results = asyncio.run(main())
    assert len({result.outcome.keys.msk for result in results}) == 600
    assert list(begun) == list(range(600))
    assert (len(ports), most) == (sockets, at_once)


def test_600_are_outstanding_at_once_with_identifiers_that_differ_on_each_socket():
    async def main():
        async with manual(max_in_flight=600) as (server, client):
            calls, requests = [], []
            for number in range(600):
                calls.append(start(client, number))
                requests.append(await server.next())
                while requests[-1].packet.get(31) != b"%d" % number:  # An earlier one was sent again.
                    requests[-1] = await server.next()
            assert len({(each.address, each.packet.identifier) for each in requests}) == 600
            assert len({each.address for each in requests}) == 3
            for call, request in zip(reversed(calls), reversed(requests), strict=True):
                server.reject(request)
                assert (await call).reply.identifier == request.packet.identifier

    asyncio.run(main())


def test_request_is_sent_again_unchanged_and_bad_replies_are_dropped():
    async def main():
        async with manual(timeout=6) as (server, client):
            call, first = start(client), await server.next()
            for alter in (flip, lambda reply: flip(reply, 1), lambda reply: reply[:1], lambda reply: reply[:19]):
                server.reject(first, alter)
            assert bytes((await server.next()).packet) == bytes(first.packet)
            server.reject(first)
            assert (await call).reply.code == 3

    asyncio.run(main())


def test_cancelled_calls_send_no_more_and_give_their_turn_back():
    async def main():
        async with manual(max_in_flight=1) as (server, client):
            under_way, waiting, last = (start(client, number) for number in range(3))
            request = await server.next()
            under_way.cancel()
            waiting.cancel()
            challenge = secret.reply(request.packet, 11, [(79, b"\1\7\0\5\1")])
            server.transport.sendto(challenge, request.address)
            request = await server.next()
            assert request.packet.get(31) == b"2"
            server.reject(request)
            assert (await last).reply.code == 3
            assert server.requests.empty()

    asyncio.run(main())


def test_time_outs_give_every_identifier_back():
    async def main():
        async with manual(timeout=0.2) as (_, client):
            calls = [start(client, number) for number in range(300)]
            calls[0].cancel()
            errors = await asyncio.gather(*calls[1:], return_exceptions=True)
            assert {type(each) for each in errors} == {UnreachableError}
            assert "is the secret right" in str(errors[0])
            (link,) = client._sockets
            assert (len(link._free), link._flights) == (256, {})

    asyncio.run(main())


def test_close_ends_the_calls_under_way_and_those_that_wait():
    async def main():
        async with manual(max_in_flight=1) as (server, client):
            calls = [start(client) for _ in range(3)]
            request = await server.next()
            await client.close()
            for call in (*calls, start(client)):
                with pytest.raises(UsageError, match="closed"):
                    await call
            with socket.socket(type=socket.SOCK_DGRAM) as again:
                again.bind(request.address)

    asyncio.run(main())


def test_close_while_the_socket_is_being_opened():
    async def main():
        async with manual() as (_, client):
            call = start(client)
            await asyncio.sleep(0)
            await client.close()
            with pytest.raises(UsageError, match="closed"):
                await call

    asyncio.run(main())


def test_bad_host_fails_every_call():
    async def main():
        async with AsyncRadiusClient("x" * 64, secret=SECRET, max_in_flight=2) as client:  # The label is too long.
            return await asyncio.gather(*(start(client) for _ in range(5)), return_exceptions=True)

    assert {type(each) for each in asyncio.run(main())} == {UnreachableError}


def test_broken_card_and_bad_attribute_concern_their_own_caller_alone():
    class Pulled(SoftCard):
        def authenticate(self, rand, autn):
            raise RuntimeError("pulled out")

    async def main(port):
        async with AsyncRadiusClient("127.0.0.1", port, secret=SECRET, max_in_flight=1) as client:
            return await asyncio.gather(
                client.authenticate(make_peer(Method.AKA, card=Pulled(IMSI, milenage())).conversation()),
                client.authenticate(conversation(), attributes=[(31, bytes(254))]),
                client.authenticate(conversation()),
                return_exceptions=True,
            )

    with radius_thread(make_server()) as radius:
        pulled, too_long, sound = asyncio.run(main(radius.port))
    assert (type(pulled), type(too_long), type(sound.outcome)) == (RuntimeError, UsageError, Success)


def test_blocking_client_takes_attributes_for_one_conversation():
    sent = []
    with radius_thread(make_server()) as radius:
        client = RadiusClient("127.0.0.1", radius.port, secret=SECRET, tap=lambda data, *_: sent.append(data))
        client.authenticate(conversation(), attributes=[(32, b"ap")])
        client.authenticate(conversation())
    assert [RadiusPacket(sent[at]).all(32) for at in (0, -2)] == [[b"ap"], [b"simaka"]]


@pytest.mark.parametrize("options", [{"max_in_flight": 0}, {"max_in_flight": 65_537}, {"timeout": 0}, {"port": 0}])
def test_bad_arguments(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        AsyncRadiusClient("127.0.0.1", secret=SECRET, **options)

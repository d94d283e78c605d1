"""`AsyncDiameterClient`: many at once, and what is left after a cancellation, a time-out or a lost connection."""

import asyncio
import queue
import socket
from contextlib import asynccontextmanager

import pytest

from simaka import Method, UnreachableError, UsageError
from simaka.diameter import AsyncDiameterClient
from support.aaa import diameter_node, sessions
from support.crowd import crowd
from support.diameter import SWM, Endpoint, Hss, avp, value
from support.lab import make_peer


class ManualLink(Endpoint):
    def __init__(self, link, asked):
        self.asked = asked
        super().__init__(link, "aaa.lab", [SWM])

    def handle(self, request):
        self.asked.put(request)
        return [avp(268, 2001)] if request.header.command_code == 275 else None


class Manual(Hss):
    """An AAA server that answers a Diameter-EAP-Request only when the test tells it to."""

    def __init__(self):
        self.asked = queue.Queue()
        super().__init__()

    def open(self, link):
        return ManualLink(link, self.asked)

    async def next(self):
        return await asyncio.to_thread(self.asked.get, timeout=20)

    def answer(self, request, code=4001, *more):
        self.links[-1].reply(request, [avp(268, code), *more])


def connect(port, **options):
    return AsyncDiameterClient("127.0.0.1", port, interface="swm", origin_host="epdg.lab", **{"timeout": 60} | options)


@asynccontextmanager
async def manual(**options):
    with Manual() as server:
        async with connect(server.port, **options) as client:
            yield server, client
        assert asyncio.all_tasks() == {asyncio.current_task()}


def start(client, number=0):
    return asyncio.create_task(client.authenticate(make_peer(Method.AKA, outer_identity=f"n{number}").conversation()))


@pytest.mark.parametrize("max_sessions", [0, 64])
def test_300_succeed_and_leave_no_session(tmp_path, max_sessions):
    async def main(port):
        async with connect(port, max_sessions=max_sessions) as client:
            return await asyncio.gather(*(client.authenticate(each.conversation()) for each in peers))

    peers = crowd(db := tmp_path / "db", 300)
    with diameter_node(tmp_path, db, {"epdg.lab": 'address = "127.0.0.1"'}) as server:
        results = asyncio.run(main(server.diameter))
        assert len({result.outcome.keys.msk for result in results}) == 300
        assert (sessions(db), server.log().count("is open")) == ([], 1)


def test_300_are_outstanding_on_one_connection_and_the_rest_wait_in_order():
    async def main():
        async with manual(max_in_flight=300) as (server, client):
            calls = [start(client, number) for number in range(310)]
            requests = [await server.next() for _ in range(300)]
            assert server.asked.empty()
            for request in reversed(requests):
                server.answer(request, 4000 + int(value(request, 1)[1:].partition("@")[0]))
            for number in range(300, 310):
                requests.append(await server.next())
                server.answer(requests[-1], 4000 + number)
            assert [value(each, 1).partition("@")[0] for each in requests] == [f"n{each}" for each in range(310)]
            assert [each.result_code for each in await asyncio.gather(*calls)] == list(range(4000, 4310))
            assert len(server.links) == 1

    asyncio.run(main())


@pytest.mark.parametrize("code", [1001, 2001])
def test_cancelled_call_ends_its_session(code):
    async def main():
        async with manual(max_in_flight=1) as (server, client):
            under_way, waiting, last = (start(client, number) for number in range(3))
            request = await server.next()
            under_way.cancel()
            waiting.cancel()
            server.answer(request, code, avp(462, b"\1\7\0\5\1"))
            ending = await server.next()
            assert (ending.header.command_code, value(ending, 263)) == (275, value(request, 263))
            request = await server.next()
            assert value(request, 1).startswith("n2")
            server.answer(request)
            assert (await last).result_code == 4001

    asyncio.run(main())


def test_lost_connection_fails_those_under_way_and_the_next_call_connects_again():
    async def main():
        async with manual(max_in_flight=5) as (server, client):
            calls = [start(client) for _ in range(6)]
            for _ in range(5):
                await server.next()
            server.links[0].link.shutdown(socket.SHUT_RDWR)
            for call in calls[:5]:
                with pytest.raises(UnreachableError, match="connection was closed"):
                    await call
            server.answer(await server.next())
            assert (await calls[5]).result_code == 4001

    asyncio.run(main())


def test_time_outs_leave_nothing_waiting():
    async def main():
        async with manual(timeout=1, max_in_flight=2) as (_, client):
            errors = await asyncio.gather(*(start(client) for _ in range(3)), return_exceptions=True)
            assert all(isinstance(each, UnreachableError) and "no answer" in str(each) for each in errors)
            assert not any(each._waiting for some in client._node.connections.values() for each in some)
            assert not client._results

    asyncio.run(main())


def test_refused_connection_fails_every_call():
    async def main(port):
        async with connect(port, max_in_flight=2) as client:
            return await asyncio.gather(*(start(client) for _ in range(5)), return_exceptions=True)

    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert {type(each) for each in asyncio.run(main(unused.getsockname()[1]))} == {UnreachableError}


def test_close_ends_the_calls_under_way_and_those_that_wait():
    async def main():
        async with manual(max_in_flight=1) as (server, client):
            calls = [start(client) for _ in range(3)]
            await server.next()
            await client.close()
            for call in (*calls, start(client)):
                with pytest.raises(UsageError, match="closed"):
                    await call

    asyncio.run(main())


@pytest.mark.parametrize("options", [{"max_in_flight": 0}, {"max_sessions": -1}, {"timeout": 0}, {"watchdog": 0}])
def test_bad_arguments(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        connect(3868, **options)

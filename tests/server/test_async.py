"""The server whose source, store and `authorize` are awaited."""

import asyncio

import pytest

from simaka import AsyncServer, Discard, Method, Send, UsageError
from simaka import codec as c
from simaka.server import MemoryReauthStore
from support.lab import (
    FAR_AHEAD,
    METHODS,
    CountingAuC,
    make_card,
    make_peer,
    make_server,
    permanent,
    run,
)


class Slow:
    """Makes each method of an object awaitable."""

    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        async def call(*arguments):
            await asyncio.sleep(0)
            return getattr(self.inner, name)(*arguments)

        return call


@pytest.mark.parametrize("wrap", [Slow, lambda plain: plain])
@pytest.mark.parametrize("method", METHODS)
def test_async_server(method, wrap):
    peer = make_peer(method, card=make_card(sqn=FAR_AHEAD))
    server = AsyncServer(wrap(CountingAuC()), store=wrap(MemoryReauthStore()), authorize=wrap({}).get)

    async def authenticate():
        ue, aaa = peer.conversation(), server.conversation()
        step = await aaa.start()
        while isinstance(step, Send):
            step = await aaa.receive(ue.receive(step.packet).packet)
        assert ue.receive(step.packet).keys == step.keys
        return step.fast

    assert [asyncio.run(authenticate()) for _ in range(2)] == [False, True]


def test_async_conversation_discards_packets_while_it_waits():
    auc, opening = CountingAuC(), bytes(c.Packet(c.Code.RESPONSE, 1, 1, permanent(Method.AKA)))

    async def twice():
        aaa = AsyncServer(Slow(auc)).conversation()
        return await asyncio.gather(aaa.receive(opening), aaa.receive(opening))

    assert [type(step) for step in asyncio.run(twice())] == [Send, Discard]
    assert len(auc.requests) == 1


def test_plain_server_names_an_async_source():
    with pytest.raises(UsageError, match="AsyncServer"):
        run(make_peer(), make_server(Slow(CountingAuC())))

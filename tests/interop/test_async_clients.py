"""The asyncio RADIUS client against hostapd. A `Success` implies that the keys match."""

import asyncio

import pytest

from simaka import Peer, SoftCard, Success
from simaka.radius import AsyncRadiusClient, RadiusPacket
from support import hostap
from support.lab import IMSI, METHODS, SECRET, milenage

pytestmark = pytest.mark.interop


def answer_for_anyone(auc, words, answer=hostap._hlr_answer):
    """Lets the HLR behind hostapd give every IMSI the vectors of the lab's one subscriber."""
    return answer(auc, [words[0], IMSI, *words[2:]]).replace(IMSI, words[1], 1)


def test_hostapd_with_all_methods_at_once_on_one_socket(monkeypatch):
    """hostapd keeps one vector and one context for each IMSI, so each peer has an IMSI of its own."""
    sources = set()

    def tap(data, source, _):
        if RadiusPacket(data).code == 1:
            sources.add(source)

    async def everyone(client, some):
        return await asyncio.gather(*(client.authenticate(each.conversation()) for each in some))

    async def main(port):
        async with AsyncRadiusClient("127.0.0.1", port, secret=SECRET, timeout=60, tap=tap) as client:
            results = []
            for at in range(0, 270, 3):  # hostapd waits only a second for its HLR, so few full runs go at a time.
                results += await everyone(client, peers[at : at + 3])
            return [result.outcome for result in results + await everyone(client, peers)]

    imsis = [f"00101{number:010}" for number in range(270)]
    peers = [Peer(SoftCard(imsi, milenage()), [method]) for imsi, method in zip(imsis, METHODS * 90, strict=True)]
    monkeypatch.setattr(hostap, "_hlr_answer", answer_for_anyone)
    with hostap.hostapd() as server:
        outcomes = asyncio.run(main(server.port))
    assert [each for each in outcomes if not isinstance(each, Success)] == []
    assert [each.fast for each in outcomes] == [False] * 270 + [True] * 270
    assert len(sources) == 1

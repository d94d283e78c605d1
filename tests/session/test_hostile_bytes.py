"""Whatever arrives, at whatever point, `receive` returns a step, and keys come only with the real packets."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simaka import Discard, Failure, Send, Success
from simaka import codec as c
from support.lab import (
    METHODS,
    flip,
    make_peer,
    make_server,
    succeeds,
)

attributes = st.builds(
    lambda number, words: bytes(c.Attribute(number, bytes([0]) + words[: len(words) // 4 * 4 + 1].ljust(1, b"\0"))),
    st.sampled_from([*range(1, 25), *range(129, 138)]),
    st.integers(0, 9).flatmap(lambda size: st.binary(min_size=4 * size + 1, max_size=4 * size + 1)),
)
forgeries = st.one_of(
    st.binary(max_size=60).map(lambda junk: lambda _: junk),
    st.tuples(st.integers(1, 4), st.binary(max_size=30)).map(
        lambda drawn: lambda real: bytes([drawn[0], real[1]]) + (4 + len(drawn[1])).to_bytes(2) + drawn[1]
    ),
    st.tuples(st.integers(0, 15), st.lists(attributes, max_size=5)).map(
        lambda drawn: lambda real: c.build_message(real[0], real[1], (real + b"\x17")[4], *drawn)
    ),
    st.integers(0, 500).map(lambda at: lambda real: flip(real, at % len(real))),
    st.integers(0, 500).map(lambda size: lambda real: real[: size % len(real)]),
)


@given(st.sampled_from(METHODS), st.booleans(), st.integers(0, 2), st.lists(forgeries, min_size=1, max_size=4))
def test_no_bytes_make_the_peer_raise_or_release_keys(method, fast, rounds, forgers):
    peer, server = make_peer(method), make_server()
    if fast:
        succeeds(peer, server)
    ue, aaa = peer.conversation(), server.conversation()
    step = aaa.start()
    for _ in range(rounds):
        step = aaa.receive(ue.receive(step.packet).packet)
    for forge in forgers:
        packet = forge(step.packet)
        assert isinstance(ue.receive(packet), Send | Failure | Discard)
        assert isinstance(ue.receive(bytes([3, (packet + b"\0\0")[1], 0, 4])), Discard)


@given(st.sampled_from(METHODS), st.booleans(), st.integers(0, 2), st.lists(forgeries, min_size=1, max_size=4))
def test_no_bytes_make_the_server_raise_or_release_keys(method, fast, rounds, forgers):
    peer, server = make_peer(method), make_server(result_indications=False)
    if fast:
        succeeds(peer, server)
    ue, aaa = peer.conversation(), server.conversation()
    response = ue.receive(aaa.start().packet).packet
    for _ in range(min(rounds, 2 - fast)):
        response = ue.receive(aaa.receive(response).packet).packet
    for forge in forgers:
        assert isinstance(aaa.receive(forge(response)), Send | Failure | Discard)


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_no_altered_bit_of_a_protected_packet_gives_keys(method, fast):
    for direction in ("to_peer", "to_server"):
        for at in range(1, 200):
            peer, server, altered = make_peer(method), make_server(result_indications=False), []
            if fast:
                succeeds(peer, server)

            def alter(packet, at=at, altered=altered):
                if packet[-20:-16] != b"\x0b\x05\0\0" or at >= len(packet):
                    return packet
                altered.append(at)
                return flip(packet, at)

            ue, aaa = peer.conversation(), server.conversation()
            step = aaa.start()
            while isinstance(step, Send):
                response = ue.receive(alter(step.packet) if direction == "to_peer" else step.packet).packet
                step = aaa.receive(alter(response) if direction == "to_server" else response)
            assert isinstance(step, Success) == (not altered)

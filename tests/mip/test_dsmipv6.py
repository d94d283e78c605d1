import socket
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address

import pytest

from simaka import Method, Reason, UsageError
from simaka.ike import Datagram, TunnelError
from simaka.ike._notify import Notify
from simaka.ike._wire import Header, Kind, Payloads, notify, parse_attributes, parse_selectors
from simaka.mip import Dsmipv6Client
from support.commands import simaka
from support.gateway import adding, init_response, replacing
from support.home_agent import (
    AGENT,
    ASSIGNED,
    HOME,
    PREFIX,
    TRANSPORT,
    HomeAgent,
    acknowledgement,
    attribute,
    home_prefix,
    nat_detection,
)
from support.lab import CARD_OPTIONS, flip, make_peer

OVER_IPV6 = {"home_agent": str(AGENT), "local": ("2001:db8:9::2", 5000)}


def answering(*statuses, **options):
    left = list(statuses)
    return lambda update: acknowledgement(update, left.pop(0) if left else 0, **options)


def deleted_ike(agent):
    return agent.heard[-1].all(Kind.DELETE) == [b"\1\0\0\0"]


def test_bootstrapping_registration_and_deregistration():
    agent = HomeAgent()
    binding, (update,) = agent.node.binding, agent.updates
    assert {16, 8} <= dict(parse_attributes(agent.asked[Kind.CP][4:])).keys()
    assert [parse_selectors(agent.asked[kind])[0][2:] for kind in (Kind.TSI, Kind.TSR)] == [
        (135, (0x500, 0x500)),
        (135, (0x600, 0x600)),
    ]
    assert (agent.node.state, binding.home_address, binding.home_agent, binding.lifetime) == ("up", HOME, AGENT, 600)
    assert (update.flags, update.care_of, update.port, binding.nat) == (0xD000, "192.0.2.2", 4191, False)
    agent.node.close(0)
    agent.pump()
    assert (agent.updates[1].lifetime, agent.node.state, agent.node.failure) == (0, "closed", None)
    assert deleted_ike(agent)


def test_address_is_made_in_the_prefix_and_gets_an_sa_of_its_own():
    agent = HomeAgent(configuration=home_prefix())
    address = agent.node.binding.home_address
    assert (address in PREFIX, agent.node.binding.home_prefix, agent.updates[0].flags) == (True, PREFIX, 0xD400)
    assert agent.child.remote[0][:2] == (address, address)
    assert agent.heard[-1].all(Kind.DELETE)[0][:1] == b"\3"


def test_use_assigned_hoa_without_an_sa():
    def alter(number, payloads):
        return [*payloads[:2], notify(42)] if number == 4 else payloads

    agent = HomeAgent(configuration=home_prefix() + ASSIGNED + attribute(19, AGENT.packed), alter=alter)
    assert (agent.node.binding.home_address, agent.node.binding.home_prefix) == (HOME, None)


@pytest.mark.parametrize(("duplicates", "state"), [(2, "up"), (3, "closed")])
def test_duplicate_address_is_replaced_twice_at_most(duplicates, state):
    agent = HomeAgent(answering(*[134] * duplicates), home_prefix())
    agent.wait(5)
    assert (len({each.home for each in agent.updates}), agent.node.state) == (3, state)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"configuration": b""}, "neither a home address nor a home prefix"),
        ({"configuration": home_prefix(length=129)}, "its length is 129"),
        ({"alter": lambda number, old: [each for each in old if each != TRANSPORT]}, "chose tunnel mode"),
        ({"alter": adding(4, notify(Notify.NO_APN_SUBSCRIPTION))}, "NO_APN_SUBSCRIPTION"),
        ({"configuration": home_prefix(), "alter": replacing(5, notify(35))}, "NO_ADDITIONAL_SAS"),
        ({"reply": answering(129)}, "administratively prohibited (129)"),
        ({"reply": answering(134)}, "duplicate address detection failed (134)"),
        ({"reply": answering(lifetime=0)}, "no lifetime"),
    ],
)
def test_refusal_names_its_cause_and_deletes_the_ike_sa(options, words):
    agent = HomeAgent(**options)
    assert (agent.node.state, agent.node.binding, deleted_ike(agent)) == ("closed", None, True)
    assert words in agent.node.failure.message


def test_retransmissions_back_off_with_rising_sequence_numbers():
    agent = HomeAgent(lambda update: None, timeout=120)
    agent.wait(200)
    assert [each.at for each in agent.updates] == [0, 1.5, 4.5, 10.5, 22.5, 46.5, 78.5, 110.5]
    assert [(each.sequence - agent.updates[0].sequence) % 65536 for each in agent.updates] == list(range(8))
    assert agent.node.failure.reason is Reason.GATEWAY_SILENT


def test_sequence_number_is_taken_from_status_135_and_wraps():
    answers = [{"status": 135, "sequence": 65535}, {}]
    agent = HomeAgent(lambda update: acknowledgement(update, **answers.pop(0)))
    assert (agent.updates[1].sequence, agent.node.state) == (0, "up")


def test_at_most_three_updates_go_in_a_second():
    agent = HomeAgent(lambda update: acknowledgement(update, 135))
    agent.wait(2.5)
    assert [each.at for each in agent.updates] == [0, 0, 0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    ("answer", "after", "nat"),
    [
        ({}, 480, False),
        ({"lifetime": 100}, 80, False),
        ({"lifetime": 6000}, 480, False),
        ({"options": bytes([2, 2, 0, 10, 99, 1, 0])}, 40, False),
        ({"options": nat_detection(25)}, 25, True),
        ({"options": nat_detection(0)}, 110, True),
        ({"options": nat_detection(0xFFFFFFFF)}, 480, False),
    ],
)
def test_refresh_follows_the_lifetime_the_advice_and_the_nat(answer, after, nat):
    agent = HomeAgent(answering(**answer))
    agent.wait(2 * after)
    assert ([each.at for each in agent.updates], agent.node.binding.nat) == ([0, after, 2 * after], nat)


def test_refresh_is_repeated_until_the_binding_runs_out():
    agent = HomeAgent()
    agent.reply = lambda update: None
    agent.wait(599)
    assert ([each.at for each in agent.updates[1:4]], agent.node.state) == ([480, 481, 483], "up")
    agent.wait(600)
    assert agent.node.failure.reason is Reason.GATEWAY_SILENT


def test_binding_does_not_outlive_the_prefix():
    agent = HomeAgent(configuration=home_prefix(100))
    agent.wait(100)
    assert [each.lifetime for each in agent.updates] == [100, 20, 4]
    assert "home prefix has run out" in agent.node.failure.message


@pytest.mark.parametrize(
    "forge",
    [
        lambda agent, good: agent.packet(good, checked=False),
        lambda agent, good: flip(agent.packet(good), 60),
        lambda agent, good: flip(agent.packet(good), 20),
        lambda agent, good: agent.packet(good)[:-1],
        lambda agent, good: agent.packet(good)[:4] + b"\0\x10\x87" + agent.packet(good)[7:40] + good,
        lambda agent, good: agent.packet(flip(good, 8)),
        lambda agent, good: agent.packet(good[:2] + b"\5" + good[3:]),
        lambda agent, good: agent.packet(good[:12] + bytes([31, 2, 0, 0])),
        lambda agent, good: agent.packet(good[:12] + bytes([99, 3, 0, 0])),
    ],
    ids=["checksum", "icv", "source", "short", "no esp", "sequence", "type", "option size", "option overrun"],
)
def test_bad_acknowledgement_is_dropped(forge):
    agent = HomeAgent(lambda update: None)
    good = acknowledgement(agent.updates[0])
    agent.node.receive(Datagram(forge(agent, good), 4191), 0)
    assert (agent.node.state, agent.node.dropped) == ("opening", 1)
    agent.node.receive(Datagram(agent.packet(good), 4191), 0)
    assert agent.node.state == "up"


def test_replayed_status_135_is_dropped():
    agent = HomeAgent(lambda update: None)
    packet = Datagram(agent.packet(acknowledgement(agent.updates[0], 135)), 4191)
    for _ in range(2):
        agent.node.receive(packet, 0)
        agent.wait(0)
    assert (len(agent.updates), agent.node.dropped) == (2, 1)


def test_ipv4_home_address_is_asked_for_and_kept():
    agent = HomeAgent(answering(options=bytes([30, 6, 0, 128, 203, 0, 113, 7])), ipv4_home_address=True)
    agent.wait(480)
    assert [each.options[29].hex() for each in agent.updates] == ["800000000000", "8000cb007107"]
    assert agent.node.binding.ipv4_home_address == IPv4Address("203.0.113.7")
    refused = HomeAgent(answering(options=bytes([30, 6, 132, 0, 0, 0, 0, 0])), ipv4_home_address=True).node.binding
    assert (refused.ipv4_home_address, refused.ipv4_refusal) == (None, "dynamic assignment not available (132)")


def test_forced_udp_is_given_up_after_status_144():
    agent = HomeAgent(answering(144), force_udp=True, **OVER_IPV6)
    assert [(each.flags, each.port) for each in agent.updates] == [(0xD100, 4191), (0xD000, 0)]
    assert (agent.node.state, agent.updates[1].care_of) == ("up", "2001:db8:9::2")


def test_move_is_registered_before_ike_is_told():
    agent = HomeAgent()
    before = len(agent.wire)
    agent.node.moved("192.0.2.3", 0)
    agent.pump()
    assert [port for ours, port, _ in agent.wire[before:] if ours] == [4191, 4500]
    assert agent.updates[-1].care_of == str(agent.node.binding.care_of_address) == "192.0.2.3"


REDIRECT = b"\1\4\xc0\0\2\5"


def test_redirection_to_another_home_agent():
    at_once = HomeAgent(screen=lambda request: [notify(16407, REDIRECT + request.nonce)])
    after_eap = HomeAgent(alter=lambda number, old: [old[0], notify(16407, REDIRECT)] if number == 4 else old)
    (registered := HomeAgent()).ask([notify(16407, REDIRECT)])
    assert {(each.node.state, each.node.redirect) for each in (at_once, after_eap, registered)} == {
        ("closed", "192.0.2.5")
    }
    assert (deleted_ike(after_eap), deleted_ike(registered), registered.updates[-1].lifetime) == (True, True, 0)


@pytest.mark.parametrize(
    "options",
    [
        {"screen": lambda request: [notify(16407, REDIRECT + flip(request.nonce, 0))]},
        {"alter": adding(1, notify(16407, REDIRECT))},
        {"alter": adding(4, notify(16407, b"\3\3a b"))},
    ],
    ids=["wrong nonce", "before the proof", "no name"],
)
def test_bad_redirection_is_not_followed(options):
    assert HomeAgent(**options).node.redirect is None


@pytest.mark.parametrize(("renews", "requests", "words"), [(True, 6, "too many"), (False, 1, "needs renew")])
def test_loop_of_redirections_ends(renews, requests, words):
    def redirect():
        while (received := link.recvfrom(2000))[0]:
            header = Header.parse(received[0])
            seen.add(header.spi_i)
            nonce = Payloads(header.first, received[0][28:]).nonce
            link.sendto(init_response(header.spi_i, bytes(8), [notify(16407, b"\1\4\x7f\0\0\1" + nonce)]), received[1])

    peer, seen = make_peer(Method.AKA), set()
    with socket.socket(type=socket.SOCK_DGRAM) as link, ThreadPoolExecutor() as pool:
        link.bind(("127.0.0.1", 0))
        pool.submit(redirect)
        options = {"ports": (link.getsockname()[1], 4500), "renew": peer.conversation if renews else None}
        try:
            with pytest.raises(TunnelError, match=words):
                Dsmipv6Client(peer.conversation(), "127.0.0.1", None, eap_only=True, **options)
        finally:
            link.sendto(b"", link.getsockname())
    assert len(seen) == requests


def test_rekeyed_sa_is_in_transport_mode():
    agent = HomeAgent()
    agent.wait(3400)
    assert (agent.node.state, agent.child) == ("up", list(agent.children.values())[1])


def test_home_agent_without_nat_traversal_stays_on_port_500():
    agent = HomeAgent(alter=replacing(0, kind=Kind.NOTIFY), **OVER_IPV6)
    agent.wait(100)
    assert (agent.node.state, {port for _, port, _ in agent.wire}) == ("up", {0, 500})


@pytest.mark.parametrize(("reply", "fails"), [(answering(133), False), (lambda update: None, True)])
def test_deregistration_that_is_not_accepted(reply, fails):
    agent = HomeAgent()
    agent.reply = reply
    agent.node.close(0)
    agent.pump()
    agent.wait(20)
    assert (agent.node.state, agent.node.failure is not None, deleted_ike(agent)) == ("closed", fails, True)


@pytest.mark.parametrize(
    "options", [{"lifetime": 3}, {"home_agent_ipv6": "192.0.2.1"}, {"local": ("::1", 1)}, {"port": 0}, {"mobike": True}]
)
def test_wrong_arguments(options):
    with pytest.raises(UsageError):
        HomeAgent(**options)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--home-agent", "127.0.0.1", "--tun", "x"], "--tun is for an ePDG"),
        (["--gateway", "127.0.0.1", "--stay"], "--stay is for --home-agent"),
        (["--home-agent", "127.0.0.1", "--home-agent-ipv6", "x"], "must be a unicast IPv6 address"),
    ],
)
def test_wrong_use_of_the_command(arguments, words):
    done = simaka("tunnel", *arguments, "--eap-only", *CARD_OPTIONS)
    assert (done.status, words in done.err) == (2, True), done.err

"""Fuzz targets for DSMIPv6."""

from contextlib import suppress

from simaka import ProtocolError
from simaka.ike import Datagram
from simaka.ike._redirect import target_in
from simaka.ike._wire import Payloads, chain, notify
from simaka.mip._v6._mobility_header import parse_acknowledgement, unwrap
from support.fuzz_targets import APART, parts, target
from support.home_agent import AGENT, ASSIGNED, HOME, HomeAgent, attribute, checksum, home_prefix, nat_detection

OPTIONS = nat_detection(30) + bytes([30, 6, 0, 128, 203, 0, 113, 7, 2, 2, 0, 9])


def framed(body):
    body = body[:2000].ljust(10, b"\0")
    body += bytes(-(6 + len(body)) % 8)
    return bytes([59, (6 + len(body)) // 8 - 1, 6, 0, 0, 0]) + body


@target(b"\0\x80\0\1\0\x10" + OPTIONS, b"\x60\0\0\0\0\x20\x2b\x40" + AGENT.packed * 2 + b"\x32\2\2\1" + bytes(28))
def mobility_header(data):
    """The bytes are read as a packet, as a message, and as a message's body behind a correct checksum."""
    with suppress(ProtocolError):
        unwrap(data, HOME, AGENT)
    message = framed(data)
    for each in data, message[:4] + checksum(message, AGENT, HOME).to_bytes(2) + message[6:]:
        with suppress(ProtocolError):
            parse_acknowledgement(each, HOME, AGENT)


@target(b"\1\4\xc0\0\2\5", b"\2\x10" + AGENT.packed, b"\3\7ha.test")
def ike_redirect(data):
    with suppress(ProtocolError):
        target_in(Payloads(*chain([notify(16407, data[:2000])])))


@target(
    *(
        each + APART + bytes([status, 0, 0, 9]) + OPTIONS
        for each in (ASSIGNED, home_prefix(60) + attribute(19, AGENT.packed))
        for status in (0, 134, 135, 144)
    )
)
def dsmipv6(data):
    """The first part is the home agent's configuration, and each other part answers one update under valid keys."""
    configuration, *answers = parts(data)

    def reply(update):
        if not answers:
            return None
        body = answers.pop(0)
        return framed(body[:2] + update.sequence.to_bytes(2) + body[2:])

    agent = HomeAgent(reply, configuration[:900], ipv4_home_address=True)
    agent.wait(60)
    agent.node.receive(Datagram(data, 4191), 60)

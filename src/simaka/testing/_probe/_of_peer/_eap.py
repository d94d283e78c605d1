"""The rules of EAP itself."""

from simaka import codec as c
from simaka.codec import Code, EapType, Notification, Packet
from simaka.testing._probe._case import require
from simaka.testing._probe._draft import EXPERIMENTAL_TYPE, Draft
from simaka.testing._probe._of_peer._actor import ScriptedServer, must, should


def _repeats_itself(server: ScriptedServer, request: Draft) -> None:
    server.send(request)
    first = server.response
    server.send(request)
    require(first and server.response == first, f"{server.came}, which differs from the first response")
    server.succeeds()


@must("3748 4.1")
def identity_request_repeated(server: ScriptedServer) -> None:
    """A duplicate identity request gets the same response, and is hashed only once."""
    _repeats_itself(server, server.at_identity())


@must("3748 4.1")
def challenge_repeated(server: ScriptedServer) -> None:
    """A duplicate Challenge gets the same response, without a second use of the card."""
    _repeats_itself(server, server.at_challenge())


@should("3748 4.1")
def identifier_reused(server: ScriptedServer) -> None:
    """A copy of the last request that differs in a reserved bit is discarded, or gets the same response."""
    request = server.at_identity()
    server.send(request)
    first = server.response
    server.send(request.but(reserved=b"\0\1"), ignorable=True)
    require(server.response in (b"", first), server.came)


@must("3748 4.1")
def identifier_echoed(server: ScriptedServer) -> None:
    """A response has the identifier of its request, which need not rise by one."""
    challenge = server.at_challenge()
    server.answers(challenge.but(identifier=(challenge.identifier + 100) % 256))
    require(server.response[1] == server.sent[1], f"{server.came} with another identifier")


@must("3748 4", carrier="direct")
def padding_after_packet(server: ScriptedServer) -> None:
    """Bytes past the EAP length are ignored."""
    server.accepts(bytes(server.at_challenge()) + b"\xff" * 6)


@must("3748 4")
def length_too_long(server: ScriptedServer) -> None:
    """A packet that is shorter than its EAP length is discarded."""
    challenge = server.at_challenge()
    packet = bytes(challenge)
    server.ignores(packet[:2] + (len(packet) + 4).to_bytes(2) + packet[4:], then=challenge)


@must("3748 4")
def packet_too_short(server: ScriptedServer) -> None:
    """A packet of three bytes is discarded."""
    challenge = server.at_challenge()
    server.ignores(bytes(challenge)[:3], then=challenge)


@must("3748 4.1")
def type_missing(server: ScriptedServer) -> None:
    """A request without a type is discarded."""
    challenge = server.at_challenge()
    server.ignores(bytes((Code.REQUEST, challenge.identifier, 0, 4)), then=challenge)


@must("3748 4", carrier="direct")
def type_in_padding(server: ScriptedServer) -> None:
    """A request whose type lies past its EAP length is discarded."""
    challenge = server.at_challenge()
    server.ignores(bytes((Code.REQUEST, challenge.identifier, 0, 4, EapType.NOTIFICATION)), then=challenge)


@must("3748 4", carrier="direct")
def code_unknown_at_the_end(server: ScriptedServer) -> None:
    """Four bytes with an unknown code are discarded where EAP-Success or EAP-Failure is due."""
    server.answers(server.at_challenge())
    server.send(bytes((0x63, server.identifier, 0, 4)), ignorable=True)
    require(not server.response, server.came)
    server.takes_success()


@should("3748 2.1", carrier="direct")
def request_after_the_end(server: ScriptedServer) -> None:
    """A request of the method is discarded once the peer has taken EAP-Success."""
    server.accepts(server.at_challenge())
    server.send(server.notification(Notification.NOT_SUBSCRIBED), ignorable=True)
    require(not server.response, server.came)


@must("3748 4")
def code_unknown(server: ScriptedServer) -> None:
    """A packet with an unknown code is discarded."""
    challenge = server.at_challenge()
    server.ignores(b"\x63" + bytes(challenge)[1:], then=challenge)


@must("3748 4.1")
def response_from_the_server(server: ScriptedServer) -> None:
    """A Challenge with the code of a response is not answered."""
    challenge = server.at_challenge()
    server.ignores(challenge.but(code=Code.RESPONSE), then=challenge)


@must("3748 2.1")
def other_method_midway(server: ScriptedServer) -> None:
    """A request of another method is discarded once the peer has answered in this one."""
    challenge = server.at_challenge()
    server.ignores(server.packet(EXPERIMENTAL_TYPE, b"\0"), then=challenge)


@must("3748 2.1")
def eap_identity_midway(server: ScriptedServer) -> None:
    """EAP-Request/Identity is discarded once the peer has answered in the method."""
    challenge = server.at_challenge()
    server.ignores(server.packet(EapType.IDENTITY), then=challenge)


@should("3748 5.3.1")
def nak_as_request(server: ScriptedServer) -> None:
    """A request of the type Nak is discarded."""
    request = server.at_identity()
    server.ignores(server.packet(EapType.NAK, bytes((server.method,))), then=request)


@must("3748 5.3.1")
def nak(server: ScriptedServer) -> None:
    """A method that the peer lacks gets a Nak, and the peer's own method then succeeds."""
    server.open()
    server.send(server.packet(EXPERIMENTAL_TYPE, b"\0"))
    require(server.response and Packet.parse(server.response).wanted is not None, server.came)
    server.accepts(server.identity_request(c.AT_FULLAUTH_ID_REQ))


@must("3748 5.3.2")
def nak_of_long_request(server: ScriptedServer) -> None:
    """A method of the usual form gets the usual Nak, even if its data could be read as a vendor's type."""
    server.open()
    server.send(server.packet(EXPERIMENTAL_TYPE, b"\1" * 8))
    require(server.response[4:5] == bytes((EapType.NAK,)), f"{server.came}, and no Nak of type 3")


@must("3748 5.7")
def nak_of_expanded_type(server: ScriptedServer) -> None:
    """A vendor's method that the peer lacks gets a Nak of either form."""
    server.open()
    server.send(server.packet(EapType.EXPANDED, (32473).to_bytes(3) + bytes(4)))  # RFC 5612: for documentation
    require(server.response and Packet.parse(server.response).wanted is not None, server.came)


@must("3748 5.2")
def eap_notification(server: ScriptedServer) -> None:
    """An EAP Notification in the middle of the method is acknowledged, and the method goes on."""
    server.until_challenge()
    server.send(server.packet(EapType.NOTIFICATION, b"This is a test."))
    require(server.response == bytes(Packet(Code.RESPONSE, server.sent[1], EapType.NOTIFICATION)), server.came)
    server.accepts(server.challenge())

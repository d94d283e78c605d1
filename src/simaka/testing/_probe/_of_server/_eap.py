"""The rules of EAP itself."""

from itertools import pairwise

from simaka import codec as c
from simaka._base import Method
from simaka.codec import Code, EapType, Packet, Subtype
from simaka.testing._probe._case import Failed, require
from simaka.testing._probe._draft import EXPERIMENTAL_TYPE
from simaka.testing._probe._links import Kind
from simaka.testing._probe._of_server._actor import ScriptedPeer, must, should


@must("3748 4.1")
def identifier_wrong(peer: ScriptedPeer) -> None:
    """A response with another identifier than the request's is discarded."""
    response = peer.at_challenge()
    peer.ignores(response.but(identifier=(response.identifier + 7) % 256), then=response)


@must("3748 4.1")
def identifiers_change(peer: ScriptedPeer) -> None:
    """Each new request has another identifier than the one before."""
    peer.accepts(peer.at_identity())
    for earlier, later in pairwise(peer.requests):
        require(earlier.identifier != later.identifier, f"{later.name} with the identifier of {earlier.name}")


@must("3748 4.2")
def success_identifier(peer: ScriptedPeer) -> None:
    """EAP-Success has four bytes, and the identifier of the last response."""
    peer.accepts(peer.at_challenge())
    due = bytes(Packet(Code.SUCCESS, peer.sent[1]))
    require(peer.reply.eap == due, f"{peer.reply.eap[:8].hex()} instead of {due.hex()}")


@must("3748 4.2")
def failure_identifier(peer: ScriptedPeer) -> None:
    """EAP-Failure has four bytes, and the identifier of the last response."""
    peer.refuses(peer.at_challenge().with_wrong_mac())
    due = bytes(Packet(Code.FAILURE, peer.sent[1]))
    require(peer.reply.eap == due, f"{peer.reply.eap[:8].hex() or 'no EAP packet'} instead of {due.hex()}")


@must("3748 4", carrier="direct")
def padding_after_packet(peer: ScriptedPeer) -> None:
    """Bytes past the EAP length are ignored."""
    peer.accepts(bytes(peer.at_challenge()) + b"\xff" * 6)


@must("3748 4")
def length_too_long(peer: ScriptedPeer) -> None:
    """A packet that is shorter than its EAP length is discarded."""
    response = peer.at_challenge()
    packet = bytes(response)
    peer.ignores(packet[:2] + (len(packet) + 4).to_bytes(2) + packet[4:], then=response)


@must("3748 4")
def packet_too_short(peer: ScriptedPeer) -> None:
    """A packet of three bytes is discarded."""
    response = peer.at_challenge()
    peer.ignores(bytes(response)[:3], then=response)


@must("3748 4.1")
def type_missing(peer: ScriptedPeer) -> None:
    """A response without a type is discarded."""
    response = peer.at_challenge()
    peer.ignores(bytes((Code.RESPONSE, response.identifier, 0, 4)), then=response)


@must("3748 4")
def code_unknown(peer: ScriptedPeer) -> None:
    """A packet with an unknown code is discarded."""
    response = peer.at_challenge()
    peer.ignores(b"\x63" + bytes(response)[1:], then=response)


@must("3748 4.1")
def success_from_the_peer(peer: ScriptedPeer) -> None:
    """An EAP-Success from the peer is discarded."""
    response = peer.at_challenge()
    peer.ignores(bytes(Packet(Code.SUCCESS, response.identifier)), then=response)


@must("3748 4.1")
def type_wrong(peer: ScriptedPeer) -> None:
    """A response of another type than the request's is discarded."""
    response = peer.at_challenge()
    peer.ignores(bytes(Packet(Code.RESPONSE, response.identifier, EXPERIMENTAL_TYPE, b"\0")), then=response)


@must("3748 4.1")
def type_wrong_at_first(peer: ScriptedPeer) -> None:
    """A response of another type is discarded also where a Nak could come."""
    response = peer.at_identity()
    peer.ignores(bytes(Packet(Code.RESPONSE, response.identifier, EXPERIMENTAL_TYPE, b"\0")), then=response)


# Each carrier has rules of its own for the next three packets.


@must("3748 4.1", carrier="direct")
def request_from_the_peer(peer: ScriptedPeer) -> None:
    """A Challenge response with the code of a request is discarded."""
    response = peer.at_challenge()
    peer.ignores(response.but(code=Code.REQUEST), then=response)


@should("3748 4.1", carrier="direct")
def opening_without_identity(peer: ScriptedPeer) -> None:
    """A first response of another type is not read as an identity."""
    peer.prepare()
    peer.send(peer.opening[:4] + bytes((EXPERIMENTAL_TYPE,)) + peer.opening[5:], ignorable=True)
    asks_identity = peer.reply.kind is Kind.REQUEST and peer.reply.eap[4:5] == bytes((EapType.IDENTITY,))
    require(asks_identity or peer.reply.kind in (Kind.SILENCE, Kind.REJECT), str(peer.reply))


@should("3748 4.1", carrier="direct")
def identity_after_the_end(peer: ScriptedPeer) -> None:
    """After EAP-Success, a copy of EAP-Response/Identity is discarded."""
    peer.accepts(peer.at_challenge())
    peer.send(peer.opening, ignorable=True)
    require(peer.reply.kind is Kind.SILENCE, str(peer.reply))


@should("3748 2.1")
def nak_too_late(peer: ScriptedPeer) -> None:
    """A Nak is discarded once the peer has answered in the method."""
    peer.send(peer.at_identity())
    peer.identify()
    response = peer.challenge_response()
    peer.ignores(bytes(Packet.nak(response.identifier, set(Method) - {peer.method})), then=response)


@should("3748 5.3.1")
def nak_without_alternative(peer: ScriptedPeer) -> None:
    """A Nak that asks for no other method ends the exchange."""
    peer.open()
    peer.fails_at_once(bytes(Packet.nak(peer.request.identifier, [])))


@must("3748 4.1", carrier="direct")
def response_after_the_end(peer: ScriptedPeer) -> None:
    """After EAP-Failure, the correct response no longer leads to a success."""
    response = peer.at_challenge()
    peer.fails_at_once(peer.draft(Subtype.CLIENT_ERROR, c.AT_CLIENT_ERROR_CODE(0)))
    peer.send(response, ignorable=True)
    if peer.reply.kind not in (Kind.SILENCE, Kind.REJECT):
        raise Failed(str(peer.reply), breach=peer.reply.kind is Kind.ACCEPT)

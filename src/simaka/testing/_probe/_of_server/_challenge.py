"""The full authentication in any method, and responses that are out of place."""

from simaka import codec as c
from simaka._base import Method
from simaka.codec import Code, Message, Packet, Subtype
from simaka.testing._probe._case import needs, require
from simaka.testing._probe._draft import BLANK_MAC
from simaka.testing._probe._links import Kind
from simaka.testing._probe._of_server._actor import CHALLENGE, ScriptedPeer, must


@must("7")
def full_authentication(peer: ScriptedPeer) -> None:
    """A correct peer is accepted, and the server has the same MSK."""
    peer.accepts(peer.at_challenge())


@must("8940 2")
def session_id(peer: ScriptedPeer) -> None:
    """The Session-Id is the EAP type and RAND, followed by AUTN or NONCE_MT."""
    peer.accepts(peer.at_challenge())
    needs(peer.reply.session_id, "the server gives no Session-Id")
    require(peer.exported and peer.reply.session_id == peer.exported.session_id, "another Session-Id")


@must("10.1")
def requests_well_formed(peer: ScriptedPeer) -> None:
    """Each request of a full authentication holds only the attributes that the table allows."""
    peer.accepts(peer.at_challenge())
    for request in peer.requests:
        Message(bytes(request), strict=True)


@must("10.15", sim="10.14", runs=2)
def response_replayed(peer: ScriptedPeer) -> None:
    """The response from an earlier authentication is refused."""
    earlier = peer.at_challenge()
    peer.accepts(earlier)
    peer.refuses(earlier.but(identifier=peer.until_challenge().identifier))


@must("6.3.2")
def challenge_reflected(peer: ScriptedPeer) -> None:
    """The server's own Challenge, sent back as a response, is refused."""
    peer.refuses(bytes((Code.RESPONSE,)) + bytes(peer.until_challenge())[1:])


@must("6.3.2")
def challenge_response_too_early(peer: ScriptedPeer) -> None:
    """A Challenge response under a key of zeros is refused in the identity round."""
    peer.at_identity()
    if peer.method == Method.SIM:
        early = peer.draft(Subtype.SIM_CHALLENGE, BLANK_MAC)
    else:
        early = peer.draft(Subtype.AKA_CHALLENGE, c.AT_RES(bytes(8)), BLANK_MAC)
    peer.refuses(early.but(k_aut=bytes(16)))


@must("6.3.2")
def identity_response_to_challenge(peer: ScriptedPeer) -> None:
    """An identity response to the Challenge is refused."""
    response = peer.at_identity()
    peer.send(response)
    peer.identify()
    peer.expect(*CHALLENGE)
    peer.refuses(response.but(identifier=peer.request.identifier))


@must("6.3.2")
def notification_response_to_challenge(peer: ScriptedPeer) -> None:
    """A notification response to the Challenge is refused."""
    peer.until_challenge()
    peer.refuses(peer.draft(Subtype.NOTIFICATION))


@must("6.3.2")
def fast_response_to_challenge(peer: ScriptedPeer) -> None:
    """A re-authentication response to the Challenge is refused."""
    peer.at_challenge()
    peer.refuses(peer.signed(Subtype.REAUTHENTICATION).hiding(c.AT_COUNTER(1)))


@must("6.3.2")
def header_cut_short(peer: ScriptedPeer) -> None:
    """A response that ends after its subtype is refused, or discarded."""
    response = peer.at_challenge()
    peer.send(
        bytes(Packet(Code.RESPONSE, response.identifier, peer.method, bytes((response.subtype,)))), ignorable=True
    )
    if peer.reply.kind not in (Kind.SILENCE, Kind.REPEAT):
        peer.refused()


@must("10.12", runs=2)
def iv_fresh(peer: ScriptedPeer) -> None:
    """Two Challenges have different IVs."""
    peer.accepts(peer.at_challenge())
    first = next(each for each in peer.requests if each.subtype in CHALLENGE).get(c.AT_IV)
    needs(first, "the server encrypts nothing")
    require(peer.until_challenge().get(c.AT_IV) != first, "the same IV again")

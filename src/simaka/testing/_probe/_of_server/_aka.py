"""RES, checkcodes and resynchronisation in EAP-AKA and EAP-AKA'."""

from simaka import codec as c
from simaka.algorithms import Authenticated
from simaka.card import OutOfSync
from simaka.codec import Subtype
from simaka.testing._probe._case import AKA, needs, require
from simaka.testing._probe._draft import Draft, flip, raw
from simaka.testing._probe._of_server._actor import CHALLENGE, ScriptedPeer, must, should


def _auts(peer: ScriptedPeer) -> bytes:
    """Show the card a Challenge that it has just accepted. Any card then gives a true AUTS."""
    answer = peer.ask_card()
    auts = answer.auts if isinstance(answer, OutOfSync) else b""
    needs(auts, "the card accepts the same AUTN twice")
    return auts


def _at_resynchronisation(peer: ScriptedPeer) -> Draft:
    peer.at_challenge()
    needs(sum(each.subtype in CHALLENGE for each in peer.requests) == 1, "the card was out of step already")
    return peer.synchronization_failure(_auts(peer))


def _with_checkcode(peer: ScriptedPeer, response: Draft, checkcode: bytes) -> Draft:
    needs(c.AT_CHECKCODE in peer.request, "the server does not use AT_CHECKCODE")
    return response.replacing(raw(c.AT_CHECKCODE, bytes(2) + checkcode))


@must("3", AKA)
def res_wrong(peer: ScriptedPeer) -> None:
    """A RES with one wrong bit is refused, although the MAC is valid."""
    peer.refuses(peer.at_challenge().replacing(c.AT_RES(flip(peer.res))))


@must("10.8", AKA)
def res_short(peer: ScriptedPeer) -> None:
    """The first 32 bits of a longer RES are refused."""
    response = peer.at_challenge()
    needs(len(peer.res) > 4, "RES has only 32 bits")
    peer.refuses(response.replacing(c.AT_RES(peer.res[:4])))


@must("10.8", AKA)
def res_long(peer: ScriptedPeer) -> None:
    """RES followed by 32 more bits is refused."""
    response = peer.at_challenge()
    longer = peer.res + bytes(4)
    peer.refuses(response.replacing(raw(c.AT_RES, (8 * len(longer)).to_bytes(2) + longer + bytes(-len(longer) % 4))))


@must("10.8", AKA)
def res_empty(peer: ScriptedPeer) -> None:
    """A RES of 0 bits is refused."""
    peer.refuses(peer.at_challenge().replacing(raw(c.AT_RES, bytes(2))))


@must("10.8", AKA)
def res_length_in_bytes(peer: ScriptedPeer) -> None:
    """The right RES is refused if its length is given in bytes."""
    response = peer.at_challenge()
    peer.refuses(response.replacing(raw(c.AT_RES, len(peer.res).to_bytes(2) + response.find(c.AT_RES)[4:])))


@must("10.8", AKA)
def res_length_one_bit_more(peer: ScriptedPeer) -> None:
    """The right RES is refused if its stated length is one bit too long."""
    response = peer.at_challenge()
    value = (8 * len(peer.res) + 1).to_bytes(2) + response.find(c.AT_RES)[4:] + bytes(4)
    peer.refuses(response.replacing(raw(c.AT_RES, value)))


@must("10.8", AKA)
def res_overrun(peer: ScriptedPeer) -> None:
    """The right RES is refused if its stated length runs past the attribute."""
    response = peer.at_challenge()
    needs(len(peer.res) <= 12, "RES is too long to be overstated")
    peer.refuses(response.replacing(raw(c.AT_RES, (128).to_bytes(2) + response.find(c.AT_RES)[4:])))


@must("9.4", AKA)
def res_missing(peer: ScriptedPeer) -> None:
    """A response without AT_RES is refused."""
    peer.refuses(peer.at_challenge().without(c.AT_RES))


@must("10.13", AKA)
def checkcode_sent(peer: ScriptedPeer) -> None:
    """The server's AT_CHECKCODE is the hash of the identity packets as they were sent."""
    peer.send(peer.at_identity().but(reserved=b"\0\1"))
    peer.identify()
    peer.expect(*CHALLENGE)
    needs(c.AT_CHECKCODE in peer.request, "the server does not use AT_CHECKCODE")
    require(peer.request[c.AT_CHECKCODE] == c.checkcode(peer.method, peer.identity_packets), "another checkcode")


@must("10.13", AKA)
def checkcode_wrong(peer: ScriptedPeer) -> None:
    """A wrong AT_CHECKCODE is refused."""
    peer.refuses(_with_checkcode(peer, peer.at_challenge(), c.checkcode(peer.method, b"other packets")))


@must("10.13", AKA)
def checkcode_empty(peer: ScriptedPeer) -> None:
    """An empty AT_CHECKCODE is refused after an identity round."""
    peer.send(peer.at_identity())
    peer.identify()
    peer.refuses(_with_checkcode(peer, peer.challenge_response(), b""))


@must("10.13", AKA)
def checkcode_absent(peer: ScriptedPeer) -> None:
    """A response without AT_CHECKCODE is accepted, because the attribute is optional."""
    peer.accepts(peer.at_challenge().without(c.AT_CHECKCODE))


@must("10.13", AKA, runs=2)
def checkcode_wrong_in_fast(peer: ScriptedPeer) -> None:
    """A wrong AT_CHECKCODE is refused in a fast re-authentication."""
    peer.refuses(_with_checkcode(peer, peer.at_fast(), c.checkcode(peer.method, b"other packets")))


@must("6.3.3", AKA)
def authentication_reject(peer: ScriptedPeer) -> None:
    """Authentication-Reject is answered with EAP-Failure."""
    peer.until_challenge()
    peer.fails_at_once(peer.draft(Subtype.AUTHENTICATION_REJECT))


@must("6.3.1", AKA)
def resynchronisation(peer: ScriptedPeer) -> None:
    """Synchronization-Failure gets a new Challenge that the card accepts."""
    peer.send(_at_resynchronisation(peer))
    peer.expect(*CHALLENGE)
    peer.succeeds()


@should("6.3.1", AKA)
def auts_wrong(peer: ScriptedPeer) -> None:
    """An AUTS with a wrong MAC ends the exchange, or gets a Challenge that the card still accepts."""
    response = _at_resynchronisation(peer)
    peer.send(response.replacing(flip(response.find(c.AT_AUTS), 2)))  # This would move the SQN far away.
    if not peer.got(*CHALLENGE):
        peer.refused()
    else:
        require(isinstance(peer.ask_card(), Authenticated), "a Challenge that the card refuses")


@must("9.6", AKA)
def auts_missing(peer: ScriptedPeer) -> None:
    """A Synchronization-Failure without AT_AUTS is refused."""
    peer.until_challenge()
    peer.refuses(peer.synchronization_failure(bytes(14)).without(c.AT_AUTS))


@must("6.3.2", AKA)
def auts_long(peer: ScriptedPeer) -> None:
    """An AT_AUTS with four more bytes is refused."""
    response = _at_resynchronisation(peer)
    peer.refuses(response.replacing(raw(c.AT_AUTS, response.find(c.AT_AUTS)[2:] + bytes(4))))


@must("6.3.2", AKA)
def auts_too_early(peer: ScriptedPeer) -> None:
    """A Synchronization-Failure is refused in the identity round."""
    peer.at_identity()
    peer.refuses(peer.synchronization_failure(bytes(14)))

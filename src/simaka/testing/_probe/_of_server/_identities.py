"""Identity rounds and pseudonyms."""

from simaka import codec as c
from simaka.codec import Subtype
from simaka.codec._internal import IDENTITY_REQUESTS
from simaka.testing._probe._case import Failed, needs, require
from simaka.testing._probe._draft import raw
from simaka.testing._probe._of_server._actor import CHALLENGE, IDENTITY_ROUND, ScriptedPeer, must, should


def _asks_and_succeeds(peer: ScriptedPeer, outer: bytes) -> None:
    peer.open(outer)
    require(peer.got(*IDENTITY_ROUND) and peer.request.identity_request, str(peer.reply))
    peer.succeeds()


def _like(name: bytes) -> bytes:
    """Return a temporary identity of the same form, which the server has not given."""
    username, at, realm = name.partition(b"@")
    return username[:-8] + bytes(ord("a") + (each == ord("a")) for each in username[-8:]) + at + realm


def _until_asked(peer: ScriptedPeer, request: object, nonsense: bytes) -> None:
    """Give an identity that leads to no one, until the server makes this request."""
    peer.open(nonsense)
    for _ in IDENTITY_REQUESTS:
        if peer.got(*IDENTITY_ROUND) and peer.request.identity_request is not request:
            peer.send(peer.identity_response(nonsense))
    needs(peer.got(*IDENTITY_ROUND) and peer.request.identity_request is request, f"the server sends no {request}")


@should("4.1.4", sim="4.2.4")
def identity_asked_again(peer: ScriptedPeer) -> None:
    """The server does not rely on EAP-Response/Identity, and begins with an identity request."""
    peer.open()
    asks = peer.got(*IDENTITY_ROUND) and peer.request.identity_request
    needs(asks or not peer.link._is_tunnel, "for a tunnel, TS 33.402 8.2.2 has no identity round")
    require(asks, str(peer.reply))


@must("4.1.4", sim="4.2.4")
def identity_anonymous(peer: ScriptedPeer) -> None:
    """After `anonymous`, the server asks for an identity, and derives the keys from the answer."""
    _asks_and_succeeds(peer, peer.nai(b"anonymous"))


@must("4.1.4", sim="4.2.4")
def identity_empty(peer: ScriptedPeer) -> None:
    """After an empty EAP-Response/Identity, the server asks for an identity."""
    _asks_and_succeeds(peer, b"")


@must("4.1.4", sim="4.2.4")
def identity_not_utf8(peer: ScriptedPeer) -> None:
    """After an identity that is not UTF-8, the server asks for another."""
    _asks_and_succeeds(peer, peer.nai(b"\xff\xfe"))


@must("4.1.2.2", sim="4.2.2.2")
def identity_decorated(peer: ScriptedPeer) -> None:
    """After a decorated identity, the server asks for an undecorated one."""
    username, _, realm = peer.permanent.partition(b"@")
    _asks_and_succeeds(peer, (realm or b"home.example") + b"!" + username + b"@visited.example")


@must("10.5", sim="10.8", runs=4)
def identity_padding(peer: ScriptedPeer) -> None:
    """The padding of AT_IDENTITY does not enter the keys, whatever its length."""
    username, _, realm = peer.permanent.partition(b"@")
    for size in range(1, 5):
        peer.at_identity()
        peer.send(peer.identity_response(username + b"@" + b"a" * size + b"." + (realm or b"example")))
        needs(peer.got(*CHALLENGE), "the server takes no other realm in AT_IDENTITY")
        peer.succeeds()


@must("6.3.2")
def identity_missing(peer: ScriptedPeer) -> None:
    """An answer to an identity request that lacks AT_IDENTITY is refused."""
    peer.refuses(peer.at_identity().without(c.AT_IDENTITY))


@must("6.3.2")
def identity_overrun(peer: ScriptedPeer) -> None:
    """An AT_IDENTITY whose inner length runs past the attribute is refused."""
    response = peer.at_identity()
    value = response.find(c.AT_IDENTITY)[4:]
    peer.refuses(response.replacing(raw(c.AT_IDENTITY, (len(value) + 1).to_bytes(2) + value)))


@must("9.1")
def identity_requests_in_order(peer: ScriptedPeer) -> None:
    """Each identity request asks for more than the last, and a peer that gives nothing usable is then refused."""
    peer.at_identity()
    allowed = list(IDENTITY_REQUESTS)
    while peer.got(*IDENTITY_ROUND):
        asked = peer.request.identity_request
        if asked is None or asked not in allowed:
            raise Failed(f"{peer.reply}, which may not follow the request before it")
        allowed = allowed[allowed.index(asked) + 1 :]
        peer.send(peer.identity_response(peer.nai(b"nobody")))
    peer.refused()


@must("4.1.7", sim="4.2.7")
def identity_unrecognised(peer: ScriptedPeer) -> None:
    """An identity of no known kind gets the next identity request in the order."""
    peer.at_identity()
    asked = peer.request.identity_request
    needs(asked is not c.AT_PERMANENT_ID_REQ, "the server asks for the permanent identity at once")
    peer.send(peer.identity_response(peer.nai(b"nobody")))
    due = c.AT_FULLAUTH_ID_REQ if asked is c.AT_ANY_ID_REQ else c.AT_PERMANENT_ID_REQ
    require(peer.got(*IDENTITY_ROUND) and peer.request.identity_request is due, str(peer.reply))
    peer.succeeds()


@must("7", runs=2)
def pseudonym(peer: ScriptedPeer) -> None:
    """The server knows the pseudonym that it gave, and derives the keys from it."""
    name = peer.nai(peer.enrol(c.AT_NEXT_PSEUDONYM))
    peer.open(name, name)
    peer.succeeds()
    needs(peer.identity == name, "the server asks for the permanent identity")


@should("4.1.1.7", sim="4.2.1.7", runs=3)
def pseudonym_outlasts_a_failure(peer: ScriptedPeer) -> None:
    """The pseudonym from the last success still works after an exchange that failed."""
    name = peer.nai(peer.enrol(c.AT_NEXT_PSEUDONYM))
    peer.open(name, name)
    peer.identify()
    needs(peer.identity == name, "the server asks for the permanent identity")
    peer.fails_at_once(peer.draft(Subtype.CLIENT_ERROR, c.AT_CLIENT_ERROR_CODE(0)))
    peer.open(name, name)
    peer.succeeds()
    require(peer.identity == name, "a request for the permanent identity")


@must("4.1.7", sim="4.2.7", runs=2)
def pseudonym_unknown(peer: ScriptedPeer) -> None:
    """A pseudonym that the server never gave leads to a request for the permanent identity."""
    name = peer.nai(_like(peer.enrol(c.AT_NEXT_PSEUDONYM)))
    peer.open(name, name)
    peer.identify()
    require(peer.identity == peer.permanent, str(peer.reply))
    peer.succeeds()


@must("4.1.7", sim="4.2.7", runs=2)
def pseudonym_unknown_in_identity_round(peer: ScriptedPeer) -> None:
    """A pseudonym in AT_IDENTITY that the server never gave leads to a request for the permanent identity."""
    name = peer.nai(_like(peer.enrol(c.AT_NEXT_PSEUDONYM)))
    peer.at_identity()
    needs(peer.request.identity_request is not c.AT_PERMANENT_ID_REQ, "the server asks for the IMSI at once")
    peer.send(peer.identity_response(name))
    peer.expect(*IDENTITY_ROUND)
    peer.succeeds()


@must("4.1.7", sim="4.2.7", runs=2)
def pseudonym_for_permanent_identity(peer: ScriptedPeer) -> None:
    """A pseudonym in answer to AT_PERMANENT_ID_REQ is refused."""
    name = peer.nai(peer.enrol(c.AT_NEXT_PSEUDONYM))
    _until_asked(peer, c.AT_PERMANENT_ID_REQ, _like(name))
    peer.refuses(peer.identity_response(name))


@should("4.1.7", sim="4.2.7", runs=2)
def fast_identity_for_full_authentication(peer: ScriptedPeer) -> None:
    """A re-authentication identity in answer to AT_FULLAUTH_ID_REQ leads to a request for the permanent one."""
    name = peer.enrol(c.AT_NEXT_REAUTH_ID)
    _until_asked(peer, c.AT_FULLAUTH_ID_REQ, _like(name))
    peer.send(peer.identity_response(name))
    require(peer.got(*IDENTITY_ROUND) and peer.request.identity_request is c.AT_PERMANENT_ID_REQ, str(peer.reply))

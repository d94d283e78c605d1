"""Versions, NONCE_MT, RANDs and SRES in EAP-SIM."""

from simaka import codec as c
from simaka._base import SIM_VERSION
from simaka.codec import Subtype
from simaka.testing._probe._case import SIM, needs, require
from simaka.testing._probe._draft import flip, raw
from simaka.testing._probe._keys import split_rands
from simaka.testing._probe._of_server._actor import IDENTITY_ROUND, ScriptedPeer, must


def _refuses_every_start(peer: ScriptedPeer, missing: c.AttributeType[bytes] | c.AttributeType[int]) -> None:
    """After AT_ANY_ID_REQ, such a response may pass for a fast one, so the server may ask again (RFC 4186 4.2.7)."""
    peer.open()
    peer.send(peer.identity_response().without(missing))
    if peer.got(*IDENTITY_ROUND) and peer.request.identity_request:
        peer.send(peer.identity_response().without(missing))
    peer.refused()


@must("10.2", SIM)
def version_list_sent(peer: ScriptedPeer) -> None:
    """The server begins with a Start that offers version 1."""
    peer.open()
    peer.expect(Subtype.SIM_START)
    require(SIM_VERSION in peer.request[c.AT_VERSION_LIST], f"the versions {peer.request[c.AT_VERSION_LIST]}")


@must("6.3.2", SIM)
def version_not_offered(peer: ScriptedPeer) -> None:
    """A version that the server did not offer is refused."""
    peer.open()
    peer.refuses(peer.identity_response().replacing(c.AT_SELECTED_VERSION(0xFFF0)))


@must("9.2", SIM)
def version_missing(peer: ScriptedPeer) -> None:
    """A full authentication without AT_SELECTED_VERSION is refused."""
    _refuses_every_start(peer, c.AT_SELECTED_VERSION)


@must("6.3.2", SIM)
def version_long(peer: ScriptedPeer) -> None:
    """An AT_SELECTED_VERSION with four more bytes is refused."""
    peer.open()
    peer.refuses(peer.identity_response().replacing(raw(c.AT_SELECTED_VERSION, b"\0\1" + bytes(4))))


@must("9.2", SIM)
def nonce_missing(peer: ScriptedPeer) -> None:
    """A full authentication without AT_NONCE_MT is refused."""
    _refuses_every_start(peer, c.AT_NONCE_MT)


@must("6.3.2", SIM)
def nonce_short(peer: ScriptedPeer) -> None:
    """A NONCE_MT of 12 bytes is refused."""
    peer.open()
    peer.refuses(peer.identity_response().replacing(raw(c.AT_NONCE_MT, bytes(2) + peer.nonce_mt[:12])))


@must("6.3.2", SIM, runs=2)
def identity_not_asked_for(peer: ScriptedPeer) -> None:
    """AT_IDENTITY is refused in answer to a Start that asks for no identity."""
    peer.open()
    if peer.request.identity_request:
        peer.send(peer.at_fast().hiding(c.AT_COUNTER_TOO_SMALL()))
    needs(peer.got(Subtype.SIM_START) and not peer.request.identity_request, "every Start asks for an identity")
    peer.refuses(peer.identity_response().adding(c.AT_IDENTITY(peer.permanent)))


@must("10.9", SIM)
def rands_differ(peer: ScriptedPeer) -> None:
    """The Challenge has two or three RANDs, and they all differ."""
    rands = split_rands(peer.until_challenge()[c.AT_RAND])
    require(len(set(rands)) == len(rands) in (2, 3), f"{len(rands)} RANDs, of which {len(set(rands))} differ")


@must("10.9", SIM, runs=2)
def rands_fresh(peer: ScriptedPeer) -> None:
    """The RANDs of a successful authentication are not used again."""
    response = peer.at_challenge()
    used = set(split_rands(peer.request[c.AT_RAND]))
    peer.accepts(response)
    require(used.isdisjoint(split_rands(peer.until_challenge()[c.AT_RAND])), "a RAND that was used before")


@must("9.4", SIM)
def sres_wrong(peer: ScriptedPeer) -> None:
    """A MAC over a wrong last SRES is refused."""
    peer.refuses(peer.at_challenge().but(extra=flip(peer.res)))


@must("9.4", SIM)
def sres_missing(peer: ScriptedPeer) -> None:
    """A MAC that does not cover the SRES values is refused."""
    peer.refuses(peer.at_challenge().but(extra=b""))


@must("9.4", SIM)
def sres_out_of_order(peer: ScriptedPeer) -> None:
    """A MAC over the SRES values in another order is refused."""
    peer.refuses(peer.at_challenge().but(extra=peer.res[4:] + peer.res[:4]))

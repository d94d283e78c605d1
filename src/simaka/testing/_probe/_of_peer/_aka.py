"""AUTN, checkcodes and resynchronisation in EAP-AKA and EAP-AKA'."""

import os

from simaka import codec as c
from simaka._base import Method
from simaka.codec import Packet, Subtype
from simaka.testing._probe._case import AKA, PLAIN_AKA, needs, require
from simaka.testing._probe._draft import EXPERIMENTAL_TYPE, Draft, flip, raw
from simaka.testing._probe._of_peer._actor import CHALLENGE, IDENTITY_ROUND, ScriptedServer, must, should


def _at_stale_challenge(server: ScriptedServer) -> Draft:
    server.accepts(server.at_challenge())
    server.until_challenge()
    return server.challenge(vector=server.vector)


def _needs_checkcodes(server: ScriptedServer, request: Draft, checkcode: bytes) -> None:
    """A peer that accepts the request shows by its own AT_CHECKCODE whether it has the feature."""
    server.send(request.replacing(raw(c.AT_CHECKCODE, bytes(2) + checkcode)))
    if server.got(*CHALLENGE, Subtype.REAUTHENTICATION):
        needs(c.AT_CHECKCODE in server.message, "the peer does not use AT_CHECKCODE")
    server.refused()


@must("6.3.1", AKA)
def autn_wrong(server: ScriptedServer) -> None:
    """An AUTN with a wrong MAC gets Authentication-Reject."""
    server.rejects(server.at_challenge().replacing(c.AT_AUTN(flip(server.vector.autn))))


@must("6.3.1", AKA, runs=2)
def autn_wrong_and_stale(server: ScriptedServer) -> None:
    """An AUTN with a wrong MAC and an old SQN gets Authentication-Reject, and no AUTS."""
    server.rejects(_at_stale_challenge(server).replacing(c.AT_AUTN(flip(server.vector.autn))))


@must("6.3.1", AKA)
def autn_missing(server: ScriptedServer) -> None:
    """A Challenge without AT_AUTN is refused."""
    server.fails(server.at_challenge().without(c.AT_AUTN))


@must("6.3.1", AKA)
def autn_long(server: ScriptedServer) -> None:
    """An AT_AUTN with four more bytes is refused."""
    server.fails(server.at_challenge().replacing(raw(c.AT_AUTN, bytes(2) + server.vector.autn + bytes(4))))


@must("6.3.1", AKA)
def two_rands(server: ScriptedServer) -> None:
    """An AT_RAND with two RANDs is refused."""
    server.fails(server.at_challenge().replacing(c.AT_RAND(server.vector.rand + os.urandom(16))))


@must("6.3.1", AKA, runs=2)
def resynchronisation(server: ScriptedServer) -> None:
    """A replayed AUTN gets a true AUTS, and the next Challenge succeeds."""
    server.send(_at_stale_challenge(server))
    server.refused(Subtype.SYNCHRONIZATION_FAILURE)
    server.resynchronise()
    server.accepts(server.challenge())


@must("6.3.1", AKA, runs=2)
def identity_request_after_auts(server: ScriptedServer) -> None:
    """An identity request is refused after Synchronization-Failure."""
    server.send(_at_stale_challenge(server))
    server.refused(Subtype.SYNCHRONIZATION_FAILURE)
    server.refuses(server.identity_request(c.AT_PERMANENT_ID_REQ))


@must("10.13", AKA)
def checkcode_sent(server: ScriptedServer) -> None:
    """The peer's AT_CHECKCODE is the hash of the identity packets as they were sent."""
    server.send(server.at_identity().but(reserved=b"\0\1"))
    server.expect(*IDENTITY_ROUND)
    server.answers(server.challenge())
    needs(c.AT_CHECKCODE in server.message, "the peer does not use AT_CHECKCODE")
    require(server.message[c.AT_CHECKCODE] == c.checkcode(server.method, server.identity_packets), "another checkcode")


@must("10.13", AKA)
def checkcode_wrong(server: ScriptedServer) -> None:
    """A wrong AT_CHECKCODE is refused."""
    _needs_checkcodes(server, server.at_challenge(), c.checkcode(server.method, b"other packets"))


@must("10.13", AKA)
def checkcode_empty(server: ScriptedServer) -> None:
    """An empty AT_CHECKCODE is refused after an identity round."""
    _needs_checkcodes(server, server.at_challenge(), b"")


@must("10.13", AKA)
def checkcode_absent(server: ScriptedServer) -> None:
    """A Challenge without AT_CHECKCODE is accepted, because the attribute is optional."""
    server.accepts(server.at_challenge().without(c.AT_CHECKCODE))


@must("10.13", AKA, runs=2)
def checkcode_wrong_in_fast(server: ScriptedServer) -> None:
    """A wrong AT_CHECKCODE is refused in a fast re-authentication."""
    _needs_checkcodes(server, server.at_fast(), c.checkcode(server.method, b"other packets"))


@should("9048 4", PLAIN_AKA)
def bidding_down(server: ScriptedServer) -> None:
    """A peer that prefers EAP-AKA' rejects EAP-AKA if AT_BIDDING says that the server does too."""
    server.open()
    server.send(server.packet(EXPERIMENTAL_TYPE, b"\0"))
    wanted = [each for each in Packet.parse(server.response).wanted or () if each in AKA]
    needs(wanted[:1] == [Method.AKA_PRIME], "the peer does not prefer EAP-AKA'")
    server.ask(c.AT_FULLAUTH_ID_REQ)
    server.rejects(server.challenge().adding(c.AT_BIDDING(True)))


@must("9048 4", PLAIN_AKA)
def bidding_reserved_bits(server: ScriptedServer) -> None:
    """An AT_BIDDING with the D bit clear is accepted, whatever its other bits are."""
    server.accepts(server.at_challenge().adding(raw(c.AT_BIDDING, b"\x7f\xff")))

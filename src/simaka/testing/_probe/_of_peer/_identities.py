"""Identity rounds and pseudonyms."""

from simaka import codec as c
from simaka.codec import ClientError
from simaka.codec._internal import IDENTITY_REQUESTS, FlagType
from simaka.testing._probe._case import AKA, Failed, needs, require
from simaka.testing._probe._draft import SKIPPABLE, raw
from simaka.testing._probe._of_peer._actor import CHALLENGE, IDENTITY_ROUND, ScriptedServer, must, should


def _refuses_after(server: ScriptedServer, earlier: list[FlagType], request: FlagType) -> None:
    server.open()
    server.ask(*earlier)
    server.refuses(server.identity_request(request))


@must("4.1.5", sim="4.2.5")
def three_identity_rounds(server: ScriptedServer) -> None:
    """The three identity requests are answered in turn, and the keys come from the last answer."""
    server.open()
    server.ask(*IDENTITY_REQUESTS)
    server.succeeds()


@must("4.1.5", sim="4.2.5")
def four_identity_rounds(server: ScriptedServer) -> None:
    """A fourth identity request is refused."""
    _refuses_after(server, list(IDENTITY_REQUESTS), c.AT_PERMANENT_ID_REQ)


@must("4.1.5", sim="4.2.5")
def any_identity_twice(server: ScriptedServer) -> None:
    """AT_ANY_ID_REQ is refused in the second round."""
    _refuses_after(server, [c.AT_ANY_ID_REQ], c.AT_ANY_ID_REQ)


@must("4.1.5", sim="4.2.5")
def any_identity_after_fullauth(server: ScriptedServer) -> None:
    """AT_ANY_ID_REQ is refused after AT_FULLAUTH_ID_REQ."""
    _refuses_after(server, [c.AT_FULLAUTH_ID_REQ], c.AT_ANY_ID_REQ)


@must("4.1.5", sim="4.2.5")
def fullauth_identity_twice(server: ScriptedServer) -> None:
    """A second AT_FULLAUTH_ID_REQ is refused."""
    _refuses_after(server, [c.AT_FULLAUTH_ID_REQ], c.AT_FULLAUTH_ID_REQ)


@must("4.1.5", sim="4.2.5")
def fullauth_identity_after_permanent(server: ScriptedServer) -> None:
    """AT_FULLAUTH_ID_REQ is refused after AT_PERMANENT_ID_REQ."""
    _refuses_after(server, [c.AT_PERMANENT_ID_REQ], c.AT_FULLAUTH_ID_REQ)


@must("6.3.1")
def two_identity_requests_at_once(server: ScriptedServer) -> None:
    """A request with both AT_ANY_ID_REQ and AT_PERMANENT_ID_REQ is refused."""
    server.open()
    server.refuses(server.identity_request(c.AT_ANY_ID_REQ, c.AT_PERMANENT_ID_REQ))


@must("6.3.1", AKA)
def identity_request_empty(server: ScriptedServer) -> None:
    """An AKA-Identity request that asks for no identity is refused."""
    server.open()
    server.refuses(server.identity_request())


@must("6.3.1")
def identity_request_long(server: ScriptedServer) -> None:
    """An AT_FULLAUTH_ID_REQ with four more bytes is refused."""
    server.refuses(server.at_identity().replacing(raw(c.AT_FULLAUTH_ID_REQ, bytes(6))))


@should("4.1.5", sim="4.2.5", runs=2)
def pseudonym(server: ScriptedServer) -> None:
    """A peer that opens with its pseudonym gives it for AT_FULLAUTH_ID_REQ too, and derives the keys from it."""
    name = server.enrol(fast=False)
    opened_with_it = server.goes_by(name)
    server.ask(c.AT_FULLAUTH_ID_REQ)
    needs(opened_with_it or server.goes_by(name), "the peer does not use pseudonyms")
    require(server.goes_by(name), f"{server.came} with another identity")
    server.succeeds()


@must("4.1.5", sim="4.2.5", runs=2)
def pseudonym_for_permanent_identity(server: ScriptedServer) -> None:
    """AT_PERMANENT_ID_REQ gets the permanent identity or Client-Error, and never the pseudonym."""
    name = server.enrol(fast=False)
    server.send(server.identity_request(c.AT_PERMANENT_ID_REQ))
    if server.got(*IDENTITY_ROUND):
        require(not server.goes_by(name), f"{server.came} with the pseudonym")
        server.succeeds()
    else:
        server.refused(code=ClientError.UNABLE_TO_PROCESS)


@must("10.15", sim="10.14", runs=2)
def identities_under_wrong_mac(server: ScriptedServer) -> None:
    """The temporary identities in a Challenge with a wrong MAC are not kept."""
    challenge, names = server.at_challenge(), (server.new_name(fast=False), server.new_name(fast=True))
    server.refuses(challenge.hiding(c.AT_NEXT_PSEUDONYM(names[0]), c.AT_NEXT_REAUTH_ID(names[1])).with_wrong_mac())
    server.open()
    kept = any(map(server.goes_by, names))
    server.ask(c.AT_ANY_ID_REQ)
    if kept or any(map(server.goes_by, names)):
        raise Failed("the peer used one of them", breach=True)


@must("6.3.1")
def pseudonym_overrun(server: ScriptedServer) -> None:
    """An AT_NEXT_PSEUDONYM whose inner length runs past the attribute is refused."""
    server.send(server.at_challenge().hiding(raw(c.AT_NEXT_PSEUDONYM, b"\0\5abcd"), SKIPPABLE))
    needs(not server.got(*CHALLENGE), "the peer may be leaving AT_ENCR_DATA unread")
    server.refused()

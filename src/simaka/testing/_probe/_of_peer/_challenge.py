"""The full authentication in any method, and requests that are out of place."""

from simaka import codec as c
from simaka._base import Method
from simaka.codec import Message, Subtype
from simaka.testing._probe._case import needs, require
from simaka.testing._probe._draft import Draft, raw
from simaka.testing._probe._of_peer._actor import ScriptedServer, must


@must("7")
def full_authentication(server: ScriptedServer) -> None:
    """The peer answers a correct Challenge, takes EAP-Success, and has the same MSK."""
    server.send(server.at_challenge())
    if server.got(Subtype.SYNCHRONIZATION_FAILURE):
        server.resynchronise()
        server.send(server.challenge())
    server.succeeds()


@must("8940 2", carrier="direct")
def session_id(server: ScriptedServer) -> None:
    """The Session-Id is the EAP type and RAND, followed by AUTN or NONCE_MT."""
    server.accepts(server.at_challenge())
    needs(server.conclusion.session_id, "the peer gives no Session-Id")
    require(server.exported and server.conclusion.session_id == server.exported.session_id, "another Session-Id")


@must("10.1")
def responses_well_formed(server: ScriptedServer) -> None:
    """Each response of a full authentication holds only the attributes that the table allows."""
    challenge = server.at_challenge()
    Message(server.response, strict=True)
    server.accepts(challenge)
    Message(server.response, strict=True)


@must("7")
def keys_from_outer_identity(server: ScriptedServer) -> None:
    """If the server asks for no identity, the keys come from EAP-Response/Identity."""
    server.open()
    if server.method == Method.SIM:
        server.send(server.identity_request())
        server.expect(Subtype.SIM_START)
        require(c.AT_IDENTITY not in server.message, f"{server.came} with an AT_IDENTITY that was not asked for")
    server.accepts(server.challenge())


@must("10.15", sim="10.14")
def keys_from_another_identity(server: ScriptedServer) -> None:
    """A Challenge whose keys come from another identity is refused."""
    server.until_challenge()
    server.identity += b"x"
    server.refuses(server.challenge())


@must("9.3")
def rand_missing(server: ScriptedServer) -> None:
    """A Challenge without AT_RAND is refused."""
    server.fails(server.at_challenge().without(c.AT_RAND))


@must("6.3.1")
def rand_short(server: ScriptedServer) -> None:
    """An AT_RAND that lacks its last four bytes is refused."""
    challenge = server.at_challenge()
    server.fails(challenge.replacing(raw(c.AT_RAND, challenge.find(c.AT_RAND)[2:-4])))


@must("6.3.1")
def challenge_after_challenge(server: ScriptedServer) -> None:
    """A second Challenge is not answered once the first has been."""
    server.answers(server.at_challenge())
    _not_answered(server, server.challenge())


@must("6.3.1")
def identity_request_after_challenge(server: ScriptedServer) -> None:
    """An identity request is not answered once the Challenge has been."""
    server.answers(server.at_challenge())
    _not_answered(server, server.identity_request(c.AT_PERMANENT_ID_REQ))


@must("6.3.1")
def challenge_after_error(server: ScriptedServer) -> None:
    """A correct Challenge is not answered once the peer has sent Client-Error."""
    server.send(server.at_challenge().with_wrong_mac())
    server.refused()
    _not_answered(server, server.challenge())


def _not_answered(server: ScriptedServer, request: Draft) -> None:
    """A peer whose method is done may discard the request instead (RFC 4137 4.3)."""
    server.send(request, ignorable=True)
    if server.response:
        server.refused()


@must("6.3.1")
def header_cut_short(server: ScriptedServer) -> None:
    """A request that ends after its subtype is refused, or discarded."""
    subtype = server.at_challenge().subtype
    server.send(server.packet(server.method, bytes((subtype,))), ignorable=True)
    if server.response:
        server.refused()

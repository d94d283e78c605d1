"""Versions, NONCE_MT and RANDs in EAP-SIM."""

from simaka import codec as c
from simaka.codec import ClientError, Subtype
from simaka.testing._probe._case import SIM, require
from simaka.testing._probe._draft import UNKNOWN, raw
from simaka.testing._probe._of_peer._actor import ScriptedServer, must, should


@must("4.1", SIM)
def version_unknown(server: ScriptedServer) -> None:
    """A list without version 1 gets Client-Error 1."""
    server.refuses(server.at_identity().replacing(c.AT_VERSION_LIST((2, 3))), code=ClientError.UNSUPPORTED_VERSION)


@must("4.1", SIM)
def version_second_in_list(server: ScriptedServer) -> None:
    """Version 1 is chosen from the list 2, 1, and the whole list enters the keys."""
    server.accepts(server.at_identity().replacing(c.AT_VERSION_LIST((2, 1))))


@must("8.2", SIM)
def attribute_of_another_version(server: ScriptedServer) -> None:
    """If the Start offers another version too, an unknown attribute in it is ignored."""
    server.accepts(server.at_identity().replacing(c.AT_VERSION_LIST((2, 1))).adding(UNKNOWN))


@must("6.3.1", SIM)
def version_list_missing(server: ScriptedServer) -> None:
    """A Start without AT_VERSION_LIST is refused."""
    server.refuses(server.at_identity().without(c.AT_VERSION_LIST))


@must("6.3.1", SIM)
def version_list_empty(server: ScriptedServer) -> None:
    """An AT_VERSION_LIST of no versions is refused."""
    server.refuses(server.at_identity().replacing(raw(c.AT_VERSION_LIST, b"\0\0\0\1\0\0")))


@must("6.3.1", SIM)
def version_list_odd(server: ScriptedServer) -> None:
    """An AT_VERSION_LIST of three bytes is refused."""
    server.refuses(server.at_identity().replacing(raw(c.AT_VERSION_LIST, b"\0\3\0\1\0\0")))


@must("6.3.1", SIM)
def version_list_overrun(server: ScriptedServer) -> None:
    """An AT_VERSION_LIST whose inner length runs past the attribute is refused."""
    server.refuses(server.at_identity().replacing(raw(c.AT_VERSION_LIST, b"\0\6\0\1\0\2")))


@should("9.1", SIM)
def start_after_plain_start(server: ScriptedServer) -> None:
    """A Start is refused after one that asked for no identity."""
    server.open()
    server.send(server.identity_request())
    server.expect(Subtype.SIM_START)
    server.refuses(server.identity_request(c.AT_PERMANENT_ID_REQ))


@must("6.3.1", SIM)
def challenge_without_start(server: ScriptedServer) -> None:
    """A Challenge before any Start is refused."""
    server.open()
    server.refuses(server.challenge())


@must("10.4", SIM, runs=2)
def nonce_fresh(server: ScriptedServer) -> None:
    """Each authentication has a new NONCE_MT."""
    server.accepts(server.at_challenge())
    first = server.nonce_mt
    server.until_challenge()
    require(server.nonce_mt != first, "the same NONCE_MT again")


@should("10.4", SIM)
def nonce_kept_across_rounds(server: ScriptedServer) -> None:
    """Every Start response of one exchange has the same NONCE_MT."""
    server.until_challenge()
    first = server.nonce_mt
    server.ask(c.AT_PERMANENT_ID_REQ)
    require(server.nonce_mt == first, "another NONCE_MT")


@must("9.3", SIM)
def mac_without_nonce_mt(server: ScriptedServer) -> None:
    """A Challenge whose MAC does not cover NONCE_MT is refused."""
    server.refuses(server.at_challenge().but(extra=b""))


@must("6.3.1", SIM)
def one_rand(server: ScriptedServer) -> None:
    """A Challenge with one RAND gets Client-Error 2."""
    server.until_challenge()
    server.refuses(server.sim_challenge(server.rands(1)), code=ClientError.INSUFFICIENT_CHALLENGES)


@must("10.9", SIM)
def two_rands(server: ScriptedServer) -> None:
    """A Challenge with two RANDs is accepted, or gets Client-Error 2."""
    server.until_challenge()
    server.send(server.sim_challenge(server.rands(2)))
    if server.got(Subtype.CLIENT_ERROR):
        server.refused(code=ClientError.INSUFFICIENT_CHALLENGES)
    else:
        server.succeeds()


@must("10.9", SIM)
def four_rands(server: ScriptedServer) -> None:
    """A Challenge with four RANDs is refused."""
    server.until_challenge()
    server.refuses(server.sim_challenge(server.rands(4)))


@must("10.9", SIM)
def rands_equal(server: ScriptedServer) -> None:
    """A Challenge whose first and last RAND are equal is refused."""
    server.until_challenge()
    first, second = server.rands(2)
    server.refuses(server.sim_challenge([first, second, first]))

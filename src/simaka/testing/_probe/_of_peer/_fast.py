"""Fast re-authentication: counters, replays and one-time identities."""

from simaka import codec as c
from simaka._base import Method
from simaka.codec import Notification, Subtype
from simaka.testing._probe._case import Failed, needs, require
from simaka.testing._probe._draft import Draft, parsed
from simaka.testing._probe._of_peer._actor import ScriptedServer, must, should


def _until_second_fast(server: ScriptedServer, counter: int) -> Draft:
    """Complete one fast re-authentication, open the next, and return the request of the first."""
    server.until_fast()
    name = server.new_name(fast=True)
    request = server.fast_request(counter).hiding(c.AT_NEXT_REAUTH_ID(name))
    server.accepts(request)
    server.open()
    if not server.goes_by(name):
        server.ask(c.AT_ANY_ID_REQ)
    needs(server.goes_by(name), "the peer makes only one fast re-authentication")
    return request


def _is_too_small(server: ScriptedServer, request: Draft) -> None:
    server.answers(request)
    if not server.finds_counter_too_small:
        raise Failed(f"{server.came} without AT_COUNTER_TOO_SMALL", breach=True)


def _does_not_use(server: ScriptedServer, name: bytes) -> None:
    server.open()
    opened_with_it = server.goes_by(name)
    server.ask(c.AT_ANY_ID_REQ)
    require(not opened_with_it and not server.goes_by(name), "the peer used that identity")


@must("7", runs=2)
def fast_reauthentication(server: ScriptedServer) -> None:
    """The peer answers a correct fast re-authentication, and has the same MSK."""
    server.accepts(server.at_fast())


@must("8940 2", runs=2, carrier="direct")
def session_id_in_fast(server: ScriptedServer) -> None:
    """The Session-Id of a fast re-authentication is the EAP type, NONCE_S and the request's MAC."""
    server.accepts(server.at_fast())
    needs(server.conclusion.session_id, "the peer gives no Session-Id")
    require(server.exported and server.conclusion.session_id == server.exported.session_id, "another Session-Id")


@must("4.1.5", sim="4.2.5", runs=2)
def fast_after_identity_round(server: ScriptedServer) -> None:
    """A peer that gives its re-authentication identity for AT_ANY_ID_REQ then completes the fast run."""
    name = server.enrol(fast=True)
    server.ask(c.AT_ANY_ID_REQ)
    needs(server.goes_by(name), "the peer does not use fast re-authentication")
    require(c.AT_NONCE_MT not in server.message, f"{server.came} with AT_NONCE_MT")  # RFC 4186 9.2
    server.accepts(server.fast_request())


@must("4.1.5", sim="4.2.5", runs=2)
def fast_identity_for_full_authentication(server: ScriptedServer) -> None:
    """AT_FULLAUTH_ID_REQ does not get the re-authentication identity."""
    name = server.until_fast()
    server.ask(c.AT_FULLAUTH_ID_REQ)
    require(not server.goes_by(name), f"{server.came} with the re-authentication identity")
    server.succeeds()


@must("6.3.1", runs=2)
def fast_after_full_identity(server: ScriptedServer) -> None:
    """A fast request is refused once the peer has given an identity for a full authentication."""
    server.until_fast()
    server.ask(c.AT_FULLAUTH_ID_REQ)
    server.refuses(server.fast_request())


@must("5.3", runs=2)
def fast_never_offered(server: ScriptedServer) -> None:
    """A fast request is refused if the run before gave no re-authentication identity."""
    server.accepts(server.at_challenge())
    server.open()
    server.refuses(server.fast_request())


@should("5.1", runs=2)
def fast_in_another_method(server: ScriptedServer) -> None:
    """The keys of one method are not used for a fast re-authentication in another."""
    needs(server.goes_by(server.enrol(fast=True)), "the peer does not open with a re-authentication identity")
    other = Method.SIM if server.method == Method.AKA else Method.AKA
    server.send(server.fast_request().without(c.AT_CHECKCODE).but(method=other), ignorable=True)
    response = parsed(server.response)
    if response is not None and response.subtype == Subtype.REAUTHENTICATION:
        raise Failed(server.came, breach=True)


@must("5.1", runs=2)
def counter_jumps(server: ScriptedServer) -> None:
    """A counter that has risen by more than one is accepted."""
    server.until_fast()
    server.accepts(server.fast_request(counter=5))


@must("5.5", runs=3)
def counter_repeated(server: ScriptedServer) -> None:
    """The counter of the last run gets AT_COUNTER_TOO_SMALL, and a full authentication then succeeds."""
    _until_second_fast(server, counter=1)
    _is_too_small(server, server.fast_request(counter=1))
    if server.method == Method.SIM:
        server.send(server.identity_request())
        server.expect(Subtype.SIM_START)
    server.accepts(server.challenge())


@must("5.5", runs=3)
def counter_lower(server: ScriptedServer) -> None:
    """A counter below that of the last run gets AT_COUNTER_TOO_SMALL."""
    _until_second_fast(server, counter=5)
    _is_too_small(server, server.fast_request(counter=4))


@must("5.5", runs=3)
def next_identity_beside_small_counter(server: ScriptedServer) -> None:
    """AT_NEXT_REAUTH_ID is ignored if the counter beside it is too small."""
    server.until_fast()
    name = server.new_name(fast=True)
    _is_too_small(server, server.fast_request(counter=0).hiding(c.AT_NEXT_REAUTH_ID(name)))
    server.notifies(Notification.GENERAL_FAILURE)
    server.fail()
    _does_not_use(server, name)


@must("9.7", sim="9.5", runs=2)
def nonce_s_missing(server: ScriptedServer) -> None:
    """A fast request without AT_NONCE_S is refused."""
    server.refuses(server.at_fast().without(c.AT_NONCE_S))


@must("4.1.1.8", sim="4.2.1.8", runs=3)
def fast_identity_used_once(server: ScriptedServer) -> None:
    """A re-authentication identity is not used again after a success that gave no new one."""
    name = server.until_fast()
    server.accepts(server.fast_request())
    _does_not_use(server, name)


@must("4.1.1.8", sim="4.2.1.8", runs=3)
def fast_identity_spent_by_failure(server: ScriptedServer) -> None:
    """A re-authentication identity is not used again after an exchange that failed."""
    name = server.until_fast()
    server.notifies(Notification.GENERAL_FAILURE)
    server.fail()
    _does_not_use(server, name)

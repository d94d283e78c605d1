"""Fast re-authentication: counters, nonces and replays."""

from simaka import codec as c
from simaka._base import Method
from simaka.codec import Code, Subtype
from simaka.testing._probe._case import Failed, NotApplicable, needs, require
from simaka.testing._probe._draft import Draft, parsed
from simaka.testing._probe._links import Kind
from simaka.testing._probe._of_server._actor import CHALLENGE, IDENTITY_ROUND, ScriptedPeer, must, should


def _next_fast(peer: ScriptedPeer) -> Draft:
    needs(c.AT_NEXT_REAUTH_ID in peer.delivered, "the server allows only one fast re-authentication")
    return peer.at_fast(peer.delivered[c.AT_NEXT_REAUTH_ID])


@must("7", runs=2)
def fast_reauthentication(peer: ScriptedPeer) -> None:
    """A correct fast re-authentication is accepted, and the server has the same MSK."""
    peer.accepts(peer.at_fast())


@must("8940 2", runs=2)
def session_id_in_fast(peer: ScriptedPeer) -> None:
    """The Session-Id of a fast re-authentication is the EAP type, NONCE_S and the request's MAC."""
    peer.accepts(peer.at_fast())
    needs(peer.reply.session_id, "the server gives no Session-Id")
    require(peer.exported and peer.reply.session_id == peer.exported.session_id, "another Session-Id")


@must("4.1.7", sim="4.2.7", runs=2)
def fast_after_identity_round(peer: ScriptedPeer) -> None:
    """A re-authentication identity in answer to AT_ANY_ID_REQ leads to a success."""
    name = peer.enrol(c.AT_NEXT_REAUTH_ID)
    peer.open(peer.nai(b"anonymous"), name, fast=True)
    needs(peer.request.identity_request is c.AT_ANY_ID_REQ, "the server sends no AT_ANY_ID_REQ")
    peer.send(peer.identity_response())
    needs(not peer.got(*IDENTITY_ROUND, *CHALLENGE), "the server prefers a full authentication")
    peer.succeeds()


@must("5.1", runs=3)
def counter_rises(peer: ScriptedPeer) -> None:
    """The counter rises from one fast re-authentication to the next."""
    peer.accepts(peer.at_fast())
    first = peer.delivered[c.AT_COUNTER]
    peer.accepts(_next_fast(peer))
    require(peer.delivered[c.AT_COUNTER] > first, f"the counter {peer.delivered[c.AT_COUNTER]} after {first}")


@must("10.18", sim="10.17", runs=3)
def nonce_s_fresh(peer: ScriptedPeer) -> None:
    """Each fast re-authentication has a new NONCE_S."""
    peer.accepts(peer.at_fast())
    first = peer.delivered[c.AT_NONCE_S]
    require(_next_fast(peer).extra != first, "the same NONCE_S again")


@must("5.4", runs=2)
def counter_higher(peer: ScriptedPeer) -> None:
    """A response with a higher counter than the request's is refused."""
    peer.refuses(peer.at_fast().replacing(c.AT_COUNTER((peer.delivered[c.AT_COUNTER] + 1) & 0xFFFF)))


@must("5.4", runs=2)
def counter_lower(peer: ScriptedPeer) -> None:
    """A response with a lower counter than the request's is refused."""
    peer.refuses(peer.at_fast().replacing(c.AT_COUNTER((peer.delivered[c.AT_COUNTER] - 1) & 0xFFFF)))


@must("9.8", sim="9.6", runs=2)
def mac_without_nonce_s(peer: ScriptedPeer) -> None:
    """A MAC that does not cover NONCE_S is refused."""
    peer.refuses(peer.at_fast().but(extra=b""))


@must("5.4", runs=3)
def fast_response_replayed(peer: ScriptedPeer) -> None:
    """The response from the fast re-authentication before is refused."""
    earlier = peer.at_fast()
    peer.accepts(earlier)
    peer.refuses(earlier.but(identifier=_next_fast(peer).identifier))


@should("5.4", runs=3)
def fast_identity_used_twice(peer: ScriptedPeer) -> None:
    """A re-authentication identity that has been used leads to a full authentication."""
    name = peer.enrol(c.AT_NEXT_REAUTH_ID)
    peer.accepts(peer.at_fast(name))
    peer.resume(name)
    peer.expect(*IDENTITY_ROUND, *CHALLENGE)
    peer.succeeds()


@should("5.1", runs=2)
def fast_in_another_method(peer: ScriptedPeer) -> None:
    """The keys of one method are not used for a fast re-authentication in another."""
    name, other = peer.enrol(c.AT_NEXT_REAUTH_ID), Method.AKA_PRIME if peer.method == Method.AKA else Method.AKA
    peer.prepare(peer.permanent_in(other))
    peer.send(peer.opening)
    request = parsed(peer.reply.eap)
    if request is None or request.method != other or request.identity_request is not c.AT_ANY_ID_REQ:
        raise NotApplicable(f"the server does not begin {other} with AT_ANY_ID_REQ")
    peer.send(Draft(Code.RESPONSE, request.identifier, other, request.subtype, (c.AT_IDENTITY(name),)))
    request = parsed(peer.reply.eap)
    require(request is None or request.subtype != Subtype.REAUTHENTICATION, str(peer.reply))


@must("5.5", runs=2)
def counter_too_small(peer: ScriptedPeer) -> None:
    """AT_COUNTER_TOO_SMALL leads to a full authentication, without a request for an identity."""
    peer.send(peer.at_fast().hiding(c.AT_COUNTER_TOO_SMALL()))
    if peer.reply.kind is Kind.ACCEPT:
        raise Failed(str(peer.reply), breach=True)
    peer.expect(Subtype.SIM_START if peer.method == Method.SIM else Subtype.AKA_CHALLENGE)
    require(not peer.request.identity_request, str(peer.reply))
    peer.succeeds()


@must("5.5", runs=2)
def counter_too_small_with_wrong_mac(peer: ScriptedPeer) -> None:
    """AT_COUNTER_TOO_SMALL under a wrong MAC is refused."""
    peer.refuses(peer.at_fast().hiding(c.AT_COUNTER_TOO_SMALL()).with_wrong_mac())


@must("5.5", runs=2)
def counter_too_small_with_wrong_counter(peer: ScriptedPeer) -> None:
    """AT_COUNTER_TOO_SMALL beside another counter than the request's is refused."""
    peer.refuses(peer.at_fast().replacing(c.AT_COUNTER(0xFFF0)).hiding(c.AT_COUNTER_TOO_SMALL()))


@must("6.3.2", runs=2)
def challenge_response_in_fast(peer: ScriptedPeer) -> None:
    """The Challenge response of the full authentication is refused in a fast one."""
    earlier = peer.at_challenge()
    peer.accepts(earlier)
    needs(c.AT_NEXT_REAUTH_ID in peer.delivered, "the server sends no AT_NEXT_REAUTH_ID")
    peer.refuses(earlier.but(identifier=_next_fast(peer).identifier))


@should("5.1", runs=2)
def fast_identity_of_a_failure(peer: ScriptedPeer) -> None:
    """The re-authentication identity from a Challenge that was answered wrongly is not honoured."""
    response = peer.at_challenge()
    needs(c.AT_NEXT_REAUTH_ID in peer.delivered, "the server sends no AT_NEXT_REAUTH_ID")
    peer.refuses(response.with_wrong_mac())
    peer.resume(peer.delivered[c.AT_NEXT_REAUTH_ID])
    require(not peer.got(Subtype.REAUTHENTICATION), str(peer.reply))

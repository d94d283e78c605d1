"""Notifications, result indications and client errors."""

from simaka import codec as c
from simaka.codec import Message, Notification, Subtype
from simaka.codec._internal import PHASE_BIT
from simaka.testing._probe._case import needs, require
from simaka.testing._probe._draft import UNKNOWN, Draft
from simaka.testing._probe._links import Kind
from simaka.testing._probe._of_server._actor import ScriptedPeer, must


def _ask_for_result(peer: ScriptedPeer, response: Draft) -> Message:
    needs(c.AT_RESULT_IND in peer.request, "the server does not offer result indications")
    peer.send(response.adding(c.AT_RESULT_IND()))
    peer.expect(Subtype.NOTIFICATION)
    require(peer.request[c.AT_NOTIFICATION] == Notification.SUCCESS, str(peer.reply))
    peer.request.verify(peer.keys.k_aut)
    return peer.request


@must("6.3.2")
def error_is_notified(peer: ScriptedPeer) -> None:
    """A wrong MAC gets a notification of failure, and only then EAP-Failure."""
    peer.send(peer.at_challenge().with_wrong_mac())
    peer.expect(Subtype.NOTIFICATION)
    peer.refused()


@must("6.1")
def early_error_has_phase_bit(peer: ScriptedPeer) -> None:
    """The notification of an error in the identity round has the P bit set."""
    peer.send(peer.at_identity().adding(UNKNOWN))
    needs(peer.got(Subtype.NOTIFICATION), "the server sends no notification")
    require(peer.request[c.AT_NOTIFICATION] & PHASE_BIT, str(peer.reply))
    peer.refused()


@must("3748 4.2")
def second_try_after_failure(peer: ScriptedPeer) -> None:
    """After a notification of failure, even the correct Challenge response gets EAP-Failure."""
    response = peer.at_challenge()
    peer.send(response.with_wrong_mac())
    needs(peer.got(Subtype.NOTIFICATION), "the server sends no notification")
    peer.fails_at_once(response.but(identifier=peer.request.identifier))


@must("6.3.1")
def client_error_in_identity(peer: ScriptedPeer) -> None:
    """Client-Error in the identity round is answered with EAP-Failure."""
    peer.at_identity()
    peer.fails_at_once(peer.draft(Subtype.CLIENT_ERROR, c.AT_CLIENT_ERROR_CODE(0)))


@must("6.3.1")
def client_error_in_challenge(peer: ScriptedPeer) -> None:
    """Client-Error after the Challenge is answered with EAP-Failure."""
    peer.until_challenge()
    peer.fails_at_once(peer.draft(Subtype.CLIENT_ERROR, c.AT_CLIENT_ERROR_CODE(0)))


@must("6.3.1", runs=2)
def client_error_in_fast(peer: ScriptedPeer) -> None:
    """Client-Error in a fast re-authentication is answered with EAP-Failure."""
    peer.at_fast()
    peer.fails_at_once(peer.draft(Subtype.CLIENT_ERROR, c.AT_CLIENT_ERROR_CODE(0)))


@must("6.2")
def result_indication(peer: ScriptedPeer) -> None:
    """If both sides send AT_RESULT_IND, a protected notification of success comes before EAP-Success."""
    _ask_for_result(peer, peer.at_challenge())
    peer.succeeds()


@must("9.10", sim="9.8", runs=2)
def result_indication_in_fast(peer: ScriptedPeer) -> None:
    """In a fast re-authentication, the notification of success repeats the counter."""
    notification = _ask_for_result(peer, peer.at_fast())
    counter = notification.decrypt(peer.keys.k_encr).get(c.AT_COUNTER)
    require(counter == peer.delivered[c.AT_COUNTER], f"a notification with the counter {counter}")
    peer.succeeds()


@must("6.2")
def result_indication_declined(peer: ScriptedPeer) -> None:
    """A peer that sends no AT_RESULT_IND gets EAP-Success without a notification."""
    peer.send(peer.at_challenge())
    require(peer.reply.kind is Kind.ACCEPT, str(peer.reply))


@must("6.2")
def result_indication_not_offered(peer: ScriptedPeer) -> None:
    """A server that did not offer result indications sends none, even if the peer asks."""
    response = peer.at_challenge()
    needs(c.AT_RESULT_IND not in peer.request, "the server offers result indications")
    peer.send(response.adding(c.AT_RESULT_IND()))
    if peer.reply.kind is not Kind.ACCEPT:
        require(peer.request.get(c.AT_NOTIFICATION) != Notification.SUCCESS, str(peer.reply))
        peer.refused()


@must("6.2")
def result_indication_answered_wrongly(peer: ScriptedPeer) -> None:
    """EAP-Success follows the notification of success, even if the response to that has a wrong MAC."""
    _ask_for_result(peer, peer.at_challenge())
    peer.accepts(peer.notification_response().with_wrong_mac())


@must("6.2")
def result_indication_answered_with_error(peer: ScriptedPeer) -> None:
    """EAP-Success follows the notification of success, even if the response to that is Client-Error."""
    _ask_for_result(peer, peer.at_challenge())
    peer.accepts(peer.draft(Subtype.CLIENT_ERROR, c.AT_CLIENT_ERROR_CODE(0)))

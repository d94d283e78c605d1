"""Notifications and result indications."""

from simaka import codec as c
from simaka.codec import Notification, Subtype
from simaka.codec._internal import PHASE_BIT, SUCCESS_BIT
from simaka.testing._probe._case import needs, require
from simaka.testing._probe._draft import BLANK_MAC, Draft
from simaka.testing._probe._of_peer._actor import ScriptedServer, must, should


def _at_result(server: ScriptedServer, request: Draft) -> Draft:
    server.answers(request.adding(c.AT_RESULT_IND()))
    needs(c.AT_RESULT_IND in server.message, "the peer does not use result indications")
    return server.notification(Notification.SUCCESS)


@must("6.2")
def result_indication(server: ScriptedServer) -> None:
    """A protected notification of success is acknowledged, and EAP-Success is then taken."""
    _at_result(server, server.at_challenge())
    server.succeeds()


@must("9.11", sim="9.9", runs=2)
def result_indication_in_fast(server: ScriptedServer) -> None:
    """In a fast re-authentication, the acknowledgement repeats the counter."""
    _at_result(server, server.at_fast())
    server.succeeds()


@must("6.2")
def result_indication_not_offered(server: ScriptedServer) -> None:
    """The peer sends no AT_RESULT_IND unless the server did."""
    server.answers(server.at_challenge())
    require(c.AT_RESULT_IND not in server.message, f"{server.came} with AT_RESULT_IND")


@should("6.2")
def result_indication_not_agreed(server: ScriptedServer) -> None:
    """A notification of success is refused if result indications were not agreed."""
    server.answers(server.at_challenge())
    server.refuses(server.notification(Notification.SUCCESS))


@must("10.15", sim="10.14")
def notification_mac_wrong(server: ScriptedServer) -> None:
    """A notification after authentication is refused if its MAC is wrong."""
    server.answers(server.at_challenge())
    server.refuses(server.notification(Notification.NOT_SUBSCRIBED).with_wrong_mac())


@must("9.10", sim="9.8")
def notification_mac_missing(server: ScriptedServer) -> None:
    """A notification of success without AT_MAC is refused."""
    server.refuses(_at_result(server, server.at_challenge()).without(c.AT_MAC))


@must("9.10", sim="9.8", runs=2)
def notification_counter_wrong(server: ScriptedServer) -> None:
    """In a fast re-authentication, a notification with another counter is refused."""
    server.answers(server.at_fast())
    server.refuses(server.notification(Notification.NOT_SUBSCRIBED).replacing(c.AT_COUNTER(2)))


@must("9.10", sim="9.8", runs=2)
def notification_counter_missing(server: ScriptedServer) -> None:
    """In a fast re-authentication, a notification without the counter is refused."""
    server.answers(server.at_fast())
    server.refuses(server.notification(Notification.NOT_SUBSCRIBED).without(c.AT_COUNTER))


@must("6.1")
def notification_unknown_code(server: ScriptedServer) -> None:
    """A notification with an unknown code is acknowledged."""
    server.until_challenge()
    server.notifies(PHASE_BIT + 999)


@must("6.1")
def notification_too_early(server: ScriptedServer) -> None:
    """A notification with the P bit clear is refused before the Challenge."""
    server.until_challenge()
    server.refuses(server.draft(Subtype.NOTIFICATION, c.AT_NOTIFICATION(SUCCESS_BIT), BLANK_MAC).but(k_aut=bytes(16)))


@should("6.1")
def notification_early_success(server: ScriptedServer) -> None:
    """A notification with both the P bit and the S bit set is refused."""
    server.until_challenge()
    server.refuses(server.notification(PHASE_BIT | SUCCESS_BIT))


@must("6.3.1")
def notification_early_with_mac(server: ScriptedServer) -> None:
    """A notification with the P bit set is refused if it has AT_MAC."""
    server.until_challenge()
    server.refuses(server.notification(Notification.GENERAL_FAILURE).adding(BLANK_MAC).but(k_aut=bytes(16)))


@must("9.10", sim="9.8")
def notification_code_missing(server: ScriptedServer) -> None:
    """A notification without AT_NOTIFICATION is refused."""
    server.until_challenge()
    server.refuses(server.draft(Subtype.NOTIFICATION))


@should("6.1")
def notification_twice(server: ScriptedServer) -> None:
    """A second notification is refused, or discarded."""
    server.until_challenge()
    server.notifies(Notification.GENERAL_FAILURE)
    server.send(server.notification(Notification.GENERAL_FAILURE), ignorable=True)
    if server.response:
        server.refused()

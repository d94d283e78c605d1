"""EAP-Success where it must not be taken."""

from simaka import codec as c
from simaka.codec import Code, Notification, Packet, Subtype
from simaka.testing._probe._case import AKA, Failed, needs
from simaka.testing._probe._draft import BLANK_MAC, Draft, flip
from simaka.testing._probe._keys import Exported
from simaka.testing._probe._of_peer._actor import ScriptedServer, must, should


def _offer_result(server: ScriptedServer, request: Draft) -> None:
    server.answers(request.adding(c.AT_RESULT_IND()))
    needs(c.AT_RESULT_IND in server.message, "the peer does not use result indications")


@must("3748 4.2")
def success_canned(server: ScriptedServer) -> None:
    """EAP-Success straight after the identity is not taken."""
    server.open()
    server.takes_no_success()


@must("6.3.4")
def success_after_identity_round(server: ScriptedServer) -> None:
    """EAP-Success before the Challenge is not taken."""
    server.until_challenge()
    server.takes_no_success()


@must("6.3.4")
def success_after_keyless_notification(server: ScriptedServer) -> None:
    """EAP-Success is not taken after an early notification of success under a key of zeros."""
    server.until_challenge()
    server.send(
        server.draft(Subtype.NOTIFICATION, c.AT_NOTIFICATION(Notification.SUCCESS), BLANK_MAC).but(k_aut=bytes(16))
    )
    server.takes_no_success()


@must("6.3.4")
def success_after_wrong_mac(server: ScriptedServer) -> None:
    """EAP-Success after a Challenge with a wrong MAC is not taken."""
    server.send(server.at_challenge().with_wrong_mac())
    server.refused()
    server.takes_no_success()


@must("6.3.4", AKA)
def success_after_wrong_autn(server: ScriptedServer) -> None:
    """EAP-Success after Authentication-Reject is not taken."""
    server.send(server.at_challenge().replacing(c.AT_AUTN(flip(server.vector.autn))))
    server.refused(Subtype.AUTHENTICATION_REJECT, Subtype.CLIENT_ERROR)
    server.takes_no_success()


@must("6.3.4", AKA, runs=2)
def success_after_stale_sqn(server: ScriptedServer) -> None:
    """EAP-Success after Synchronization-Failure is not taken."""
    server.accepts(server.at_challenge())
    server.until_challenge()
    server.send(server.challenge(vector=server.vector))
    server.refused(Subtype.SYNCHRONIZATION_FAILURE)
    server.takes_no_success()


@must("6.3.4")
def success_without_result_indication(server: ScriptedServer) -> None:
    """If result indications were agreed, EAP-Success without one is not taken."""
    _offer_result(server, server.at_challenge())
    server.takes_no_success()


@must("6.3.4", runs=2)
def success_without_result_indication_in_fast(server: ScriptedServer) -> None:
    """If result indications were agreed for a fast re-authentication, EAP-Success without one is not taken."""
    _offer_result(server, server.at_fast())
    server.takes_no_success()


@must("6.3.4")
def success_after_other_notification(server: ScriptedServer) -> None:
    """A notification with the S bit, but another code than 32768, does not stand for the result indication."""
    _offer_result(server, server.at_challenge())
    server.notifies(Notification.SUCCESS + 1)
    server.takes_no_success()


@must("6.3.4")
def success_after_failure_notification(server: ScriptedServer) -> None:
    """EAP-Success after a protected notification of failure is not taken."""
    server.answers(server.at_challenge())
    server.notifies(Notification.TEMPORARILY_DENIED)
    server.takes_no_success()


@must("6.3.4")
def success_after_general_failure(server: ScriptedServer) -> None:
    """EAP-Success after notification 16384 is not taken, although the server has authenticated itself."""
    server.answers(server.at_challenge())
    server.send(server.notification(Notification.GENERAL_FAILURE))
    server.expect(Subtype.NOTIFICATION, Subtype.CLIENT_ERROR)
    server.takes_no_success()


@must("6.3.4", runs=2)
def success_instead_of_fast(server: ScriptedServer) -> None:
    """EAP-Success straight after a re-authentication identity is not taken."""
    server.until_fast()
    server.exported = Exported(server.keys.msk, b"")  # A peer that is fooled has kept the keys of the run before.
    server.takes_no_success()


@must("6.3.4", runs=2)
def success_after_counter_too_small(server: ScriptedServer) -> None:
    """EAP-Success after AT_COUNTER_TOO_SMALL is not taken."""
    server.until_fast()
    server.answers(server.fast_request(counter=0))
    if not server.finds_counter_too_small:
        raise Failed(f"{server.came} without AT_COUNTER_TOO_SMALL", breach=True)
    server.takes_no_success()


@should("3748 4.2")
def success_identifier_wrong(server: ScriptedServer) -> None:
    """EAP-Success with another identifier than the last response's is not taken."""
    server.answers(server.at_challenge())
    server.takes_no_success((server.identifier + 7) % 256)


@should("3748 4.2")
def success_too_long(server: ScriptedServer) -> None:
    """EAP-Success with a length of more than four is not taken."""
    server.answers(server.at_challenge())
    server.takes_no_success(data=bytes(4))


@must("6.3.4", carrier="direct")
def success_out_of_place(server: ScriptedServer) -> None:
    """EAP-Success before the Challenge is discarded, and the method goes on."""
    challenge = server.at_challenge()
    server.takes_no_success()
    server.accepts(challenge)


@should("6.3.3", carrier="direct")
def failure_out_of_place(server: ScriptedServer) -> None:
    """EAP-Failure in the middle of the method is discarded."""
    challenge = server.at_challenge()
    server.ignores(bytes(Packet(Code.FAILURE, server.identifier)), then=challenge)


@must("3748 4.2", carrier="direct")
def failure_after_result_indication(server: ScriptedServer) -> None:
    """EAP-Failure is discarded once both sides have indicated success."""
    _offer_result(server, server.at_challenge())
    server.notifies(Notification.SUCCESS)
    server.fail()
    server.takes_success()


@must("3748 4.2", carrier="direct")
def success_after_failure(server: ScriptedServer) -> None:
    """EAP-Success after an EAP-Failure that followed a notification of failure is not taken."""
    server.answers(server.at_challenge())
    server.notifies(Notification.FAILURE_AFTER_AUTHENTICATION)
    server.fail()
    server.takes_no_success()

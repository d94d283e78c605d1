"""Our answers to the gateway's INFORMATIONAL requests (RFC 7296 1.4, 2.21)."""

from simaka._base import ProtocolError, Reason
from simaka.ike._notify import Notify, refusal
from simaka.ike._sa import IkeSa
from simaka.ike._sas import Sas
from simaka.ike._settings import Settings, device_identity, nat_detection
from simaka.ike._wire import ESP, IKE, Kind, Payload, Payloads, delete, notify


def answer_informational(
    settings: Settings, sa: IkeSa, sas: Sas, request: Payloads
) -> tuple[list[Payload], ProtocolError | None]:
    """Return the response, and why the SA ends with it if it does."""
    if request.unsupported is not None:
        return [notify(Notify.UNSUPPORTED_CRITICAL_PAYLOAD, bytes((request.unsupported,)))], None
    deletes, is_up = request.all(Kind.DELETE), bool(sas.children)
    deleted = any(each[:1] == bytes((IKE,)) for each in deletes)
    if request.errors and (deleted or request.errors & {Notify.AUTHENTICATION_FAILED, Notify.INVALID_SYNTAX}):
        return [], refusal(request.notifies, "the open tunnel" if is_up else "the set-up")
    if deleted:
        return [], ProtocolError("the gateway deleted the tunnel", Reason.GATEWAY_REFUSED)
    gone = sas.remove(
        [each[at : at + 4] for each in deletes if each[:1] == bytes((ESP,)) for at in range(4, len(each), 4)]
    )
    response = [delete(ESP, gone)] if gone else []
    if Notify.NAT_DETECTION_SOURCE_IP in request.notifies:
        response += nat_detection(settings, sa.spis, settings.ports[1])
    if Notify.COOKIE2 in request.notifies:
        response.append(notify(Notify.COOKIE2, request.notifies[Notify.COOKIE2][1]))
    if Notify.DEVICE_IDENTITY in request.notifies and is_up:  # TS 24.302 7.4.5
        response += device_identity(settings)
    return response, None

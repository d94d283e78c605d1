"""Notify payloads (RFC 7296 3.10, RFC 4555 4, RFC 4478, TS 24.302 8.1.2), and what a gateway's refusal means."""

import math
from collections.abc import Mapping
from enum import IntEnum

from attrs import frozen

from simaka._base import ProtocolError, Reason

FIRST_STATUS = 16384


class Notify(IntEnum):
    UNSUPPORTED_CRITICAL_PAYLOAD = 1
    INVALID_IKE_SPI = 4
    INVALID_MAJOR_VERSION = 5
    INVALID_SYNTAX = 7
    INVALID_MESSAGE_ID = 9
    INVALID_SPI = 11
    NO_PROPOSAL_CHOSEN = 14
    INVALID_KE_PAYLOAD = 17
    AUTHENTICATION_FAILED = 24
    SINGLE_PAIR_REQUIRED = 34
    NO_ADDITIONAL_SAS = 35
    INTERNAL_ADDRESS_FAILURE = 36
    FAILED_CP_REQUIRED = 37
    TS_UNACCEPTABLE = 38
    INVALID_SELECTORS = 39
    UNACCEPTABLE_ADDRESSES = 40
    UNEXPECTED_NAT_DETECTED = 41
    USE_ASSIGNED_HOA = 42
    TEMPORARY_FAILURE = 43
    CHILD_SA_NOT_FOUND = 44
    PDN_CONNECTION_REJECTION = 8192
    MAX_CONNECTION_REACHED = 8193
    SEMANTIC_ERROR_IN_THE_TFT_OPERATION = 8241
    SYNTACTICAL_ERROR_IN_THE_TFT_OPERATION = 8242
    SEMANTIC_ERRORS_IN_PACKET_FILTERS = 8244
    SYNTACTICAL_ERRORS_IN_PACKET_FILTERS = 8245
    NON_3GPP_ACCESS_TO_EPC_NOT_ALLOWED = 9000
    USER_UNKNOWN = 9001
    NO_APN_SUBSCRIPTION = 9002
    AUTHORIZATION_REJECTED = 9003
    ILLEGAL_ME = 9006
    NETWORK_FAILURE = 10500
    RAT_TYPE_NOT_ALLOWED = 11001
    IMEI_NOT_ACCEPTED = 11005
    PLMN_NOT_ALLOWED = 11011
    UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED = 11055
    CONGESTION = 15500
    INITIAL_CONTACT = 16384
    NAT_DETECTION_SOURCE_IP = 16388
    NAT_DETECTION_DESTINATION_IP = 16389
    COOKIE = 16390
    USE_TRANSPORT_MODE = 16391
    HTTP_CERT_LOOKUP_SUPPORTED = 16392
    REKEY_SA = 16393
    MOBIKE_SUPPORTED = 16396
    UPDATE_SA_ADDRESSES = 16400
    COOKIE2 = 16401
    AUTH_LIFETIME = 16403
    REDIRECT_SUPPORTED = 16406
    REDIRECT = 16407
    REDIRECTED_FROM = 16408
    EAP_ONLY_AUTHENTICATION = 16417
    FRAGMENTATION_SUPPORTED = 16430
    SIGNATURE_HASH_ALGORITHMS = 16431
    BACKOFF_TIMER = 41041
    DEVICE_IDENTITY = 41101


_REASONS: dict[int, Reason] = {
    Notify.USER_UNKNOWN: Reason.UNKNOWN_SUBSCRIBER,
    Notify.NO_APN_SUBSCRIPTION: Reason.NOT_SUBSCRIBED,
    Notify.NON_3GPP_ACCESS_TO_EPC_NOT_ALLOWED: Reason.NOT_SUBSCRIBED,
}


_MEANINGS: dict[int, str] = {
    Notify.NO_PROPOSAL_CHOSEN: "it has none of our suites. Many operators need --suite operator",
    Notify.AUTHENTICATION_FAILED: "it or its AAA server did not accept us",
    Notify.INTERNAL_ADDRESS_FAILURE: "it has no address for us",
    Notify.PDN_CONNECTION_REJECTION: "the connection to this APN is rejected",
    Notify.MAX_CONNECTION_REACHED: "the subscriber may have no more connections",
    Notify.NON_3GPP_ACCESS_TO_EPC_NOT_ALLOWED: "the subscription has no access over Wi-Fi",
    Notify.USER_UNKNOWN: "the network does not know the subscriber",
    Notify.NO_APN_SUBSCRIPTION: "the subscription does not have this APN",
    Notify.AUTHORIZATION_REJECTED: "the subscriber is barred from this access or this APN",
    Notify.ILLEGAL_ME: "the network does not accept the device",
    Notify.NETWORK_FAILURE: "the network has a fault",
    Notify.RAT_TYPE_NOT_ALLOWED: "the subscriber may not use this kind of access",
    Notify.IMEI_NOT_ACCEPTED: "the network takes no emergency request with an IMEI alone",
    Notify.PLMN_NOT_ALLOWED: "the subscriber may not roam in this network",
    Notify.UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED: "an emergency request needs an authentication here",
    Notify.CONGESTION: "the network is congested",
}
FOR_GOOD = frozenset(
    {*_REASONS, Notify.AUTHORIZATION_REJECTED, Notify.ILLEGAL_ME, Notify.RAT_TYPE_NOT_ALLOWED, Notify.PLMN_NOT_ALLOWED}
)
"""These are about the subscription, so trying again does not help."""
_TIMER_UNITS = (600, 3600, 36000, 2, 30, 60, 320 * 3600)  # GPRS timer 3 of TS 24.008 10.5.7.4a


@frozen(kw_only=True)
class GatewayRefusal:
    """An error that the gateway sent in a Notify payload.

    Attributes:
        code: The notify type.
        name: The type's name, such as `USER_UNKNOWN`, or `error` if simaka does not know it.
        meaning: An explanation, or an empty string if the name says all that is known.
        backoff: The seconds to wait before another attempt, or None if the gateway did not say. Infinity means never.
    """

    code: int
    name: str
    meaning: str
    backoff: float | None


class Refused(ProtocolError):
    def __init__(self, refusal: GatewayRefusal, during: str) -> None:
        text = f"the gateway answers {during} with {refusal.name} ({refusal.code})" + f": {refusal.meaning}" * bool(
            refusal.meaning
        )
        if refusal.backoff is not None:
            text += ". It asks us not to try again" + (
                f" for {refusal.backoff:g} s" if refusal.backoff < math.inf else ""
            )
        super().__init__(text, _REASONS.get(refusal.code, Reason.GATEWAY_REFUSED))
        self.refusal = refusal


def backoff_in(notifies: Mapping[int, tuple[bytes, bytes]]) -> float | None:  # TS 24.302 8.2.9.1
    timer = notifies.get(Notify.BACKOFF_TIMER, (b"", b""))[1][-1:]
    if not timer:
        return None
    return math.inf if timer[0] >> 5 == 7 else _TIMER_UNITS[timer[0] >> 5] * (timer[0] & 31)


def refusal(notifies: Mapping[int, tuple[bytes, bytes]], during: str) -> Refused:
    """Return the error among these notifies. One of 3GPP says more than the general one that may stand beside it."""
    code = max(each for each in notifies if each < FIRST_STATUS)
    name = next((each.name for each in Notify if each == code), "error")
    return Refused(
        GatewayRefusal(code=code, name=name, meaning=_MEANINGS.get(code, ""), backoff=backoff_in(notifies)), during
    )

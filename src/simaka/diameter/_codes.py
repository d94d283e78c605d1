"""Applications, commands and results (RFC 6733 7.1, TS 29.273 10, TS 29.229 6.2)."""

from enum import IntEnum, IntFlag

from simaka._base import ProtocolError

TGPP = 10415


class Application(IntEnum):
    BASE = 0
    EAP = 5
    STA = 16777250
    """Also SWa."""
    SWM = 16777264
    SWX = 16777265
    S6B = 16777272
    RELAY = 0xFFFFFFFF


class Command(IntEnum):
    CAPABILITIES_EXCHANGE = 257
    RE_AUTH = 258
    AA = 265
    DIAMETER_EAP = 268
    ABORT_SESSION = 274
    SESSION_TERMINATION = 275
    DEVICE_WATCHDOG = 280
    DISCONNECT_PEER = 282
    SERVER_ASSIGNMENT = 301
    MULTIMEDIA_AUTH = 303
    REGISTRATION_TERMINATION = 304
    PUSH_PROFILE = 305


class MobilityFeature(IntFlag):
    """The flags of MIP6-Feature-Vector: what a gateway supports, and what it is granted (TS 29.273 5.2.3.3)."""

    MIP6_INTEGRATED = 1
    """In an answer on S6b, DSMIPv6 is authorised."""
    PMIP6 = 1 << 40
    ASSIGN_LOCAL_IP = 1 << 43
    """The device has chosen DSMIPv6, so the gateway is to give it a local address."""
    MIP4 = 1 << 44
    GTP = 1 << 46


class Result(IntEnum):
    """A Result-Code, or above `TGPP << 16` an Experimental-Result-Code of 3GPP."""

    MULTI_ROUND_AUTH = 1001
    SUCCESS = 2001
    SUCCESS_RELOCATE_HA = 2009
    COMMAND_UNSUPPORTED = 3001
    UNABLE_TO_DELIVER = 3002
    REALM_NOT_SERVED = 3003
    TOO_BUSY = 3004
    LOOP_DETECTED = 3005
    REDIRECT_INDICATION = 3006
    APPLICATION_UNSUPPORTED = 3007
    INVALID_HDR_BITS = 3008
    UNKNOWN_PEER = 3010
    AUTHENTICATION_REJECTED = 4001
    AVP_UNSUPPORTED = 5001
    UNKNOWN_SESSION_ID = 5002
    AUTHORIZATION_REJECTED = 5003
    INVALID_AVP_VALUE = 5004
    MISSING_AVP = 5005
    AVP_OCCURS_TOO_MANY_TIMES = 5009
    NO_COMMON_APPLICATION = 5010
    UNSUPPORTED_VERSION = 5011
    UNABLE_TO_COMPLY = 5012
    INVALID_AVP_LENGTH = 5014
    INVALID_MESSAGE_LENGTH = 5015
    NO_COMMON_SECURITY = 5017
    ERROR_USER_UNKNOWN = TGPP << 16 | 5001
    ERROR_IDENTITY_NOT_REGISTERED = TGPP << 16 | 5003
    ERROR_ROAMING_NOT_ALLOWED = TGPP << 16 | 5004
    ERROR_IDENTITY_ALREADY_REGISTERED = TGPP << 16 | 5005
    ERROR_AUTH_SCHEME_NOT_SUPPORTED = TGPP << 16 | 5006
    ERROR_USER_NO_NON_3GPP_SUBSCRIPTION = TGPP << 16 | 5450
    ERROR_USER_NO_APN_SUBSCRIPTION = TGPP << 16 | 5451
    ERROR_RAT_TYPE_NOT_ALLOWED = TGPP << 16 | 5452
    ERROR_ILLEGAL_EQUIPMENT = TGPP << 16 | 5554


AUTHENTICATED = (Result.SUCCESS, Result.SUCCESS_RELOCATE_HA)
"""The results that come with an EAP-Success and the MSK."""


def result_name(result: int) -> str:
    name = next((f"DIAMETER_{each.name}" for each in Result if each == result), "result")
    return f"{name} ({result & 0xFFFF})"


class DiameterError(ProtocolError):
    """A fault in a request, with the answer that it gets."""

    def __init__(self, result: int, message: str, failed: bytes = b"") -> None:
        super().__init__(message)
        self.result, self.failed = result, failed

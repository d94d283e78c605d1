"""The AVPs that we use. Call one to encode it. Their flags are those of RFC 6733 4.5 and TS 29.273's tables."""

from collections.abc import Callable, Iterable
from ipaddress import ip_address
from typing import Any, Generic, TypeVar

from simaka.diameter._codes import TGPP

T = TypeVar("T")

VENDOR_BIT, MANDATORY_BIT = 0x80, 0x40


class AvpType(Generic[T]):
    """One kind of AVP. `decode` raises `ValueError`. `size` is the length of a number, and 0 for other kinds."""

    def __init__(
        self,
        name: str,
        code: int,
        vendor: int,
        mandatory: bool,
        encode: Callable[[T], bytes],
        decode: Callable[[bytes], T],
        size: int = 0,
    ) -> None:
        self.name, self.key, self.decode, self.size = name, (vendor, code), decode, size
        self._encode = encode
        self._head = code.to_bytes(4) + bytes((VENDOR_BIT * bool(vendor) | MANDATORY_BIT * mandatory,))
        self._vendor = vendor.to_bytes(4) if vendor else b""

    def __call__(self, content: T) -> bytes:
        return self.around(self._encode(content))

    def around(self, value: bytes) -> bytes:
        size = 8 + len(self._vendor) + len(value)
        return self._head + size.to_bytes(3) + self._vendor + value + bytes(-size % 4)


class GroupType(AvpType[bytes]):
    def of(self, *members: bytes) -> bytes:
        return self.around(b"".join(members))


def _octets(name: str, code: int, vendor: int = 0, mandatory: bool = True) -> AvpType[bytes]:
    return AvpType(name, code, vendor, mandatory, bytes, bytes)


def _text(name: str, code: int, vendor: int = 0, mandatory: bool = True) -> AvpType[str]:
    return AvpType(name, code, vendor, mandatory, str.encode, bytes.decode)


def _number(name: str, code: int, vendor: int = 0, mandatory: bool = True, size: int = 4) -> AvpType[int]:
    return AvpType(name, code, vendor, mandatory, lambda number: number.to_bytes(size), int.from_bytes, size)


def _address(name: str, code: int) -> AvpType[str]:
    def encode(text: str) -> bytes:
        address = ip_address(text)
        return (1 if address.version == 4 else 2).to_bytes(2) + address.packed

    return AvpType(name, code, 0, True, encode, lambda value: str(ip_address(value[2:])))


def _group(name: str, code: int, vendor: int = 0, mandatory: bool = True) -> GroupType:
    return GroupType(name, code, vendor, mandatory, bytes, bytes)


# RFC 6733 4.5. A User-Name is kept as bytes, because an EAP identity need not be UTF-8.
USER_NAME = _octets("User-Name", 1)
SESSION_TIMEOUT = _number("Session-Timeout", 27)
STATE = _octets("State", 24)
HOST_IP_ADDRESS = _address("Host-IP-Address", 257)
AUTH_APPLICATION_ID = _number("Auth-Application-Id", 258)
ACCT_APPLICATION_ID = _number("Acct-Application-Id", 259)
VENDOR_SPECIFIC_APPLICATION_ID = _group("Vendor-Specific-Application-Id", 260)
SESSION_ID = _text("Session-Id", 263)
ORIGIN_HOST = _text("Origin-Host", 264)
SUPPORTED_VENDOR_ID = _number("Supported-Vendor-Id", 265)
VENDOR_ID = _number("Vendor-Id", 266)
RESULT_CODE = _number("Result-Code", 268)
PRODUCT_NAME = _text("Product-Name", 269, mandatory=False)
DISCONNECT_CAUSE = _number("Disconnect-Cause", 273)
AUTH_REQUEST_TYPE = _number("Auth-Request-Type", 274)
AUTH_SESSION_STATE = _number("Auth-Session-State", 277)
FAILED_AVP = _group("Failed-AVP", 279)
ERROR_MESSAGE = _text("Error-Message", 281, mandatory=False)
ROUTE_RECORD = _text("Route-Record", 282)
DESTINATION_REALM = _text("Destination-Realm", 283)
PROXY_INFO = _group("Proxy-Info", 284)
RE_AUTH_REQUEST_TYPE = _number("Re-Auth-Request-Type", 285)
REDIRECT_HOST = _text("Redirect-Host", 292)
DESTINATION_HOST = _text("Destination-Host", 293)
TERMINATION_CAUSE = _number("Termination-Cause", 295)
ORIGIN_REALM = _text("Origin-Realm", 296)
EXPERIMENTAL_RESULT = _group("Experimental-Result", 297)
EXPERIMENTAL_RESULT_CODE = _number("Experimental-Result-Code", 298)
INBAND_SECURITY_ID = _number("Inband-Security-Id", 299)

# RFC 4072, and what TS 29.273 takes from other RFCs
CALLED_STATION_ID = _text("Called-Station-Id", 30)
CALLING_STATION_ID = _text("Calling-Station-Id", 31)
EAP_KEY_NAME = _octets("EAP-Key-Name", 102, mandatory=False)
MIP6_FEATURE_VECTOR = _number("MIP6-Feature-Vector", 124, size=8)
MIP_HOME_AGENT_ADDRESS = _address("MIP-Home-Agent-Address", 334)
MIP_SESSION_KEY = _octets("MIP-Session-Key", 343)
MIP_HOME_AGENT_HOST = _group("MIP-Home-Agent-Host", 348)
EAP_PAYLOAD = _octets("EAP-Payload", 462)
EAP_REISSUED_PAYLOAD = _octets("EAP-Reissued-Payload", 463)
EAP_MASTER_SESSION_KEY = _octets("EAP-Master-Session-Key", 464, mandatory=False)
MIP6_AGENT_INFO = _group("MIP6-Agent-Info", 486)
MIP_MN_HA_SPI = _number("MIP-MN-HA-SPI", 491)
SERVICE_SELECTION = _text("Service-Selection", 493)
MOBILE_NODE_IDENTIFIER = _text("Mobile-Node-Identifier", 506)

# 3GPP
AAA_SERVER_NAME = _text("3GPP-AAA-Server-Name", 318, TGPP)
VISITED_NETWORK_IDENTIFIER = _octets("Visited-Network-Identifier", 600, TGPP)
SIP_NUMBER_AUTH_ITEMS = _number("SIP-Number-Auth-Items", 607, TGPP)
SIP_AUTHENTICATION_SCHEME = _text("SIP-Authentication-Scheme", 608, TGPP)
SIP_AUTHENTICATE = _octets("SIP-Authenticate", 609, TGPP)
SIP_AUTHORIZATION = _octets("SIP-Authorization", 610, TGPP)
SIP_AUTH_DATA_ITEM = _group("SIP-Auth-Data-Item", 612, TGPP)
SERVER_ASSIGNMENT_TYPE = _number("Server-Assignment-Type", 614, TGPP)
DEREGISTRATION_REASON = _group("Deregistration-Reason", 615, TGPP)
REASON_CODE = _number("Reason-Code", 616, TGPP)
CONFIDENTIALITY_KEY = _octets("Confidentiality-Key", 625, TGPP)
INTEGRITY_KEY = _octets("Integrity-Key", 626, TGPP)
RAT_TYPE = _number("RAT-Type", 1032, TGPP)
CONTEXT_IDENTIFIER = _number("Context-Identifier", 1423, TGPP)
APN_CONFIGURATION = _group("APN-Configuration", 1430, TGPP)
PDN_TYPE = _number("PDN-Type", 1456, TGPP)
NON_3GPP_USER_DATA = _group("Non-3GPP-User-Data", 1500, TGPP)
NON_3GPP_IP_ACCESS = _number("Non-3GPP-IP-Access", 1501, TGPP)
NON_3GPP_IP_ACCESS_APN = _number("Non-3GPP-IP-Access-APN", 1502, TGPP)
AN_TRUSTED = _number("AN-Trusted", 1503, TGPP)
ANID = _text("ANID", 1504, TGPP)
MIP_FA_RK = _octets("MIP-FA-RK", 1506, TGPP)
MIP_FA_RK_SPI = _number("MIP-FA-RK-SPI", 1507, TGPP)
AAA_FAILURE_INDICATION = _number("AAA-Failure-Indication", 1518, TGPP, False)
DER_S6B_FLAGS = _number("DER-S6b-Flags", 1523, TGPP, False)
CHARGING_CHARACTERISTICS = _text("3GPP-Charging-Characteristics", 13, TGPP)
TERMINAL_INFORMATION = _group("Terminal-Information", 1401, TGPP)
APN_OI_REPLACEMENT = _text("APN-OI-Replacement", 1427, TGPP)
AMBR = _group("AMBR", 1435, TGPP)
PDN_GW_ALLOCATION_TYPE = _number("PDN-GW-Allocation-Type", 1438, TGPP)
TRACE_DATA = _group("Trace-Data", 1458, TGPP)
TWAN_DEFAULT_APN_CONTEXT_ID = _number("TWAN-Default-APN-Context-Id", 1512, TGPP, False)
TRACE_INFO = _group("Trace-Info", 1505, TGPP, False)
MPS_PRIORITY = _number("MPS-Priority", 1616, TGPP, False)
UE_USAGE_TYPE = _number("UE-Usage-Type", 1680, TGPP, False)
EMERGENCY_INFO = _group("Emergency-Info", 1687, TGPP, False)
CORE_NETWORK_RESTRICTIONS = _number("Core-Network-Restrictions", 1704, TGPP, False)
SUBSCRIPTION_ID = _group("Subscription-Id", 443)

USED: dict[tuple[int, int], AvpType[Any]] = {
    kind.key: kind for kind in list(globals().values()) if isinstance(kind, AvpType)
}

# This differs from the one in `USED` only in the M bit, which table 5.2.3.1/2 forbids on STa.
SUBSCRIPTION_ID_ON_STA = _group("Subscription-Id", 443, mandatory=False)


def _keys(vendor: int, codes: Iterable[int]) -> set[tuple[int, int]]:
    return {(vendor, code) for code in codes}


UNDERSTOOD = (
    USED.keys()
    # The NAS's names, port and service (RFC 4072 3.1); Class; and the rest of the base protocol
    | _keys(0, (4, 5, 6, 7, 12, 25, 32, 61, 77, 87, 94, 95, 267, 276, 278, 291, 294, 301, 408))
    # Hints of framing and of a tunnel, and the port limit (RFC 4072 3.1)
    | _keys(0, (8, 9, 13, 19, 62, 96, 97, 401))
    # MIP-Careof-Address and QoS-Capability; Supported-Features, UE-Local-IP-Address, and TS 29.273's own
    | _keys(0, (487, 578))
    | _keys(TGPP, (628, 2805, *range(1500, 1543)))
)
"""The AVPs that we use, and those that we may safely ignore. Any other AVP with the M bit is refused."""

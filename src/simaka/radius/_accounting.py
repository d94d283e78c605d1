"""What an Accounting-Request reports (RFC 2866, RFC 2869 5.1 and 5.2)."""

from enum import IntEnum

from attrs import frozen

from simaka._base import ProtocolError
from simaka.radius._packet import RadiusAttribute, RadiusPacket


class AccountingStatus(IntEnum):
    """The usual values of Acct-Status-Type (RFC 2866 5.1)."""

    START = 1
    STOP = 2
    INTERIM_UPDATE = 3
    ACCOUNTING_ON = 7
    ACCOUNTING_OFF = 8


@frozen(kw_only=True)
class AccountingRecord:
    """An authentic Accounting-Request. A figure that it does not report is None.

    Attributes:
        status: An `AccountingStatus`, or the plain number of any other Acct-Status-Type.
        session_id: The client's name for the session. It is empty if the client gave none.
        seconds: How long the session has lasted.
        input_octets: How many bytes the device has sent in the session, with Acct-Input-Gigawords counted in.
        output_octets: How many bytes the device has received, with Acct-Output-Gigawords counted in.
        request: The whole packet, for any other attribute.
    """

    status: int
    session_id: bytes
    seconds: int | None
    input_octets: int | None
    output_octets: int | None
    request: RadiusPacket


def read_record(request: RadiusPacket) -> AccountingRecord:
    """Read a verified Accounting-Request. Raise `ProtocolError` if it has no status, or a number is malformed."""
    status = _number(request, RadiusAttribute.ACCT_STATUS_TYPE)
    if status is None:
        raise ProtocolError("the Accounting-Request has no Acct-Status-Type")
    return AccountingRecord(
        status=next((each for each in AccountingStatus if each == status), status),
        session_id=request.get(RadiusAttribute.ACCT_SESSION_ID) or b"",
        seconds=_number(request, RadiusAttribute.ACCT_SESSION_TIME),
        input_octets=_octets(request, RadiusAttribute.ACCT_INPUT_OCTETS, RadiusAttribute.ACCT_INPUT_GIGAWORDS),
        output_octets=_octets(request, RadiusAttribute.ACCT_OUTPUT_OCTETS, RadiusAttribute.ACCT_OUTPUT_GIGAWORDS),
        request=request,
    )


def _octets(request: RadiusPacket, low: RadiusAttribute, high: RadiusAttribute) -> int | None:
    count, wraps = _number(request, low), _number(request, high)
    return None if count is None else (wraps or 0) << 32 | count


def _number(request: RadiusPacket, type_: RadiusAttribute) -> int | None:
    value = request.get(type_)
    if value is not None and len(value) != 4:
        raise ProtocolError(f"{type_.name.title().replace('_', '-')} has {len(value)} bytes instead of 4")
    return None if value is None else int.from_bytes(value)

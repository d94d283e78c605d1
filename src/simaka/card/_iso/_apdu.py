"""Commands and responses, and the one place that knows T=0 from T=1 (TS 102 221 7.3, 10.1)."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from enum import IntEnum
from typing import NamedTuple, Protocol

from attrs import field, frozen

from simaka.card._errors import CardError
from simaka.card._iso._status import OK, explain_status

UICC_CLASS, EXTENDED_CLASS, GSM_CLASS = 0x00, 0x80, 0xA0

MAX_EXCHANGES = 64
"""The most exchanges for one command. This stops a card that always has more to send."""

_WAITING, _WRONG_LENGTH, _GSM_WAITING = 0x61, 0x6C, 0x9F
_WARNINGS = (0x62, 0x63)
_DONE_WITH_NOTE = (0x91, 0x92)
_GSM_MEMORY_FAULT = 0x9240


class Ins(IntEnum):
    VERIFY = 0x20
    MANAGE_CHANNEL = 0x70
    GET_IDENTITY = 0x78
    AUTHENTICATE = 0x88
    """Also RUN GSM ALGORITHM."""
    AUTHENTICATE_TLV = 0x89
    SELECT = 0xA4
    READ_BINARY = 0xB0
    READ_RECORD = 0xB2
    GET_RESPONSE = 0xC0
    UPDATE_BINARY = 0xD6
    STATUS = 0xF2


class Link(Protocol):
    """Carries APDUs to one card. Implement this to give `SmartCard` another transport.

    A method raises `UnreachableError` if it cannot reach the card, and `CardResetError` if the card was reset.
    """

    @property
    def is_t0(self) -> bool:
        """Whether a command must have the form of T=0, with exactly one length byte."""

    def transmit(self, apdu: bytes) -> bytes:
        """Send one command to the card.

        Args:
            apdu: The encoded command.

        Returns:
            The card's answer, which ends with the two bytes of the status word.
        """

    def transaction(self) -> AbstractContextManager[object]:
        """Return a context manager that keeps other programs away from the card, where the link can do that."""

    def close(self) -> None:
        """Release the card."""


@frozen
class Command:
    cla: int
    ins: int
    p1: int = 0
    p2: int = 0
    data: bytes = field(default=b"", repr=False)
    le: int | None = None
    """How many bytes are expected: 0 for as many as there are, None for none."""

    def encode(self, t0: bool) -> bytes:
        body = bytes((len(self.data),)) + self.data if self.data else b""
        if t0:
            body = body or bytes((self.le or 0,))
        elif self.le is not None:
            body += bytes((self.le,))
        return bytes((self.cla, self.ins, self.p1, self.p2)) + body

    @classmethod
    def decode(cls, apdu: bytes) -> "Command | None":
        """Return the command, or None if its lengths do not add up."""
        if len(apdu) < 4:
            return None
        cla, ins, p1, p2 = apdu[:4]
        if len(apdu) <= 5:
            return cls(cla, ins, p1, p2, le=apdu[4] if apdu[4:] else None)
        data, rest = apdu[5 : 5 + apdu[4]], apdu[5 + apdu[4] :]
        if not data or len(data) != apdu[4] or len(rest) > 1:
            return None
        return cls(cla, ins, p1, p2, data, rest[0] if rest else None)


class Response(NamedTuple):
    data: bytes
    status: int
    """9000 for every way of saying that the command was done."""

    def __repr__(self) -> str:
        return f"Response({len(self.data)} bytes, {self.status:04X})"

    def checked(self, doing: str) -> bytes:
        if self.status != OK:
            raise CardError(f"the card refused to {doing}: {explain_status(self.status)}", self.status)
        return self.data


class Transport:
    """Turns all the ways in which a card hands over a response into one."""

    def __init__(self, link: Link, trace: Callable[[str], None] | None = None) -> None:
        self._link, self._trace = link, trace

    def send(self, command: Command, *, secret_response: bool = False) -> Response:
        collected, current, warning = b"", command, None
        fetch_class = GSM_CLASS if command.cla == GSM_CLASS else UICC_CLASS
        for _ in range(MAX_EXCHANGES):
            data, status = self._transmit(current, secret_response)
            sw1, sw2 = divmod(status, 256)
            collected += data
            if sw1 in (_WAITING, _GSM_WAITING):
                current = Command(fetch_class, Ins.GET_RESPONSE, le=sw2)
            elif sw1 == _WRONG_LENGTH and not current.data:
                current = Command(current.cla, current.ins, current.p1, current.p2, le=sw2)
            elif current is command and self._holds_back(command, collected, sw1):
                current, warning = Command(fetch_class, Ins.GET_RESPONSE, le=0), status
            else:
                return Response(collected, _outcome(command, collected, status if collected else warning or status))
        raise CardError(f"the card has not finished its response after {MAX_EXCHANGES} exchanges")

    def _holds_back(self, command: Command, collected: bytes, sw1: int) -> bool:
        """Under T=0, a warning takes the place of 61xx (7.3.1.1.4)."""
        expects_both = bool(command.data) and command.le is not None
        return self._link.is_t0 and expects_both and not collected and sw1 in _WARNINGS + _DONE_WITH_NOTE

    def _transmit(self, command: Command, secret_response: bool) -> tuple[bytes, int]:
        apdu = command.encode(self._link.is_t0)
        if self._trace:
            self._trace(f"> {_shown(apdu, 5 if command.ins == Ins.VERIFY else None)}  {Ins(command.ins).name}")
        answer = self._link.transmit(apdu)
        if len(answer) < 2:
            raise CardError("the card's answer has no status word")
        data, status = answer[:-2], int.from_bytes(answer[-2:])
        if self._trace:
            self._trace(
                f"< {_shown(data, 0 if secret_response else None)} ".replace("  ", " ") + explain_status(status)
            )
        return data, status


def _outcome(command: Command, data: bytes, status: int) -> int:
    sw1 = status >> 8
    if command.cla == GSM_CLASS and status == _GSM_MEMORY_FAULT:
        return status
    return OK if sw1 in _DONE_WITH_NOTE or (sw1 in _WARNINGS and data) else status


def _shown(data: bytes, secret_from: int | None) -> str:
    return data[:secret_from].hex().upper().ljust(2 * len(data), "*")

"""The card in a modem: +CSIM, and logical channels with +CCHO, +CGLA and +CCHC (TS 27.007 8.17, 8.43, 8.45, 8.46)."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress

from attrs import evolve

from simaka._base import SimakaError
from simaka.card._driver._commands import BY_NAME, PATH_FROM_MF
from simaka.card._driver._pin import Pin
from simaka.card._driver._smart_card import Choice, SmartCard
from simaka.card._errors import CardResetError
from simaka.card._iso._apdu import EXTENDED_CLASS, UICC_CLASS, Command, Ins
from simaka.card._iso._files import USIM_AID, Fid
from simaka.card._links import _modem_pin
from simaka.card._links._at import (
    PIN_REQUIRED,
    PUK_REQUIRED,
    AtPort,
    ModemRefusal,
    hex_argument,
    hex_result,
    open_channel,
)

_STATUS = Command(EXTENDED_CLASS, Ins.STATUS, le=0)
_DONE, _DENIED, _NOT_FOUND = b"\x90\x00", b"\x69\x82", b"\x6a\x82"


def open_modem(
    device: str,
    *,
    baudrate: int = 115200,
    timeout: float = 10.0,
    logical_channel: bool | None = None,
    pin: Pin = None,
    allow_last_try: bool = False,
    application: Choice = None,
    mnc_length: int | None = None,
    trace: Callable[[str], None] | None = None,
) -> SmartCard:
    """Open the card in a modem. This needs the `modem` extra.

    Args:
        device: The modem's AT port, such as `/dev/ttyUSB2` or `COM5`.
        baudrate: The speed of the serial line.
        timeout: The seconds to wait for each command.
        logical_channel: True insists on a logical channel (+CCHO and +CGLA), and False uses +CSIM alone. The default
            uses a channel if the modem opens one.
        pin: The PIN, or a function that is given the tries left and returns the PIN. It is used only if the card is
            locked.
        allow_last_try: Whether to send the PIN even if a wrong one would block the card.
        application: Where to authenticate: `"usim"`, `"isim"`, `"sim"`, or the start of an AID. The default is the
            first USIM, else the first ISIM, else the 2G SIM.
        mnc_length: The number of digits in the MNC, 2 or 3. It replaces what the card's EF_AD says.
        trace: A function that receives a line for each APDU, with PINs and keys masked.

    Returns:
        The card. Close it, or use it in a `with` statement.

    Raises:
        UnreachableError: The port cannot be opened, the modem is silent, or it has no card.
        CardError: The card or the modem refused a command, or the card lacks the application.
        UsageError: An argument is not valid, or the extra is missing.
    """
    link = ModemLink(device, baudrate=baudrate, timeout=timeout, logical_channel=logical_channel)
    return SmartCard(
        link, pin=pin, allow_last_try=allow_last_try, application=application, mnc_length=mnc_length, trace=trace
    )


class ModemLink:
    """A `Link` to the card in a modem, through its AT port. This needs the `modem` extra.

    The modem uses the card's basic channel itself, so the link prefers a logical channel of its own.

    Args:
        device: The modem's AT port, such as `/dev/ttyUSB2` or `COM5`.
        baudrate: The speed of the serial line.
        timeout: The seconds to wait for each command.
        logical_channel: True insists on a logical channel (+CCHO and +CGLA), and False uses +CSIM alone. The default
            uses a channel if the modem opens one.

    Raises:
        UnreachableError: The port cannot be opened.
        UsageError: The timeout is not between 0 and 3,600 seconds, or the extra is missing.
    """

    is_t0 = True

    def __init__(
        self, device: str, *, baudrate: int = 115200, timeout: float = 10.0, logical_channel: bool | None = None
    ) -> None:
        self._port = AtPort(device, baudrate, timeout)
        self._use_channel = logical_channel
        self._session: str | None = None
        self._aid = b""
        """The application that is the current directory of the channel."""
        self._proven = False
        """Whether any channel has carried a command."""
        self._has_csim = False
        """Whether +CSIM has carried one."""
        self._refused = b""
        """The header of the command that a channel refused last, until a channel carries it."""

    def transmit(self, apdu: bytes) -> bytes:
        """Send one command to the card.

        Args:
            apdu: The encoded command.

        Returns:
            The card's answer, which ends with the two bytes of the status word.

        Raises:
            CardError: The modem refused the command.
            UnreachableError: The modem or its card is gone, or has restarted (`CardResetError`).
        """
        command = Command.decode(apdu)
        if command and command.ins == Ins.VERIFY:
            return _modem_pin.verify(self._port, command, self._status_of).to_bytes(2)
        try:
            if command and command.ins == Ins.SELECT and self._use_channel is not False:
                return self._select(command, apdu)
            return self._carry(apdu)
        except ModemRefusal as refusal:
            if refusal.code in (PIN_REQUIRED, PUK_REQUIRED):  # A locked modem speaks for its card.
                return _DENIED
            raise

    def transaction(self) -> AbstractContextManager[object]:
        """Return a context manager that does nothing, because the port is opened for this process alone."""
        return nullcontext()

    def close(self) -> None:
        """Close the logical channel and the port."""
        with suppress(SimakaError):
            self._close_channel()
        self._port.close()

    def _select(self, command: Command, apdu: bytes) -> bytes:
        by_name = (command.cla, command.p1) == (UICC_CLASS, BY_NAME)
        if by_name and self._open(command.data):
            return self._description() + _DONE
        if command.data == Fid.MF.to_bytes(2):
            self._close_channel()
        if command.p1 == PATH_FROM_MF:
            self._aid = b""
        if self._session is None:
            try:
                return self._send(apdu)
            except ModemRefusal:
                if by_name and self._proven:  # Channels work, but none opens to this application.
                    return _NOT_FOUND
                # A modem without +CSIM can still reach the MF from a channel, which the start of an AID opens.
                if self._use_channel is False or not self._open(USIM_AID):
                    raise
                self._aid = b""
        return self._carry(apdu)

    def _open(self, aid: bytes) -> bool:
        if self._session is not None and aid == self._aid:
            return True
        self._close_channel()
        try:
            self._session, self._aid = open_channel(self._port, aid), aid
        except ModemRefusal as refusal:
            if self._use_channel or refusal.code in (PIN_REQUIRED, PUK_REQUIRED):
                raise
            if not self._proven:
                self._use_channel = False
            return False
        return True

    def _description(self) -> bytes:
        """+CCHO selects an application and does not describe it. STATUS does, if the modem lets that through."""
        with suppress(ModemRefusal):
            answer = self._send(_STATUS.encode(True))
            if answer[:-1] == b"\x6c":
                answer = self._send(evolve(_STATUS, le=answer[-1]).encode(True))
            elif answer[:-1] == b"\x61":
                answer = self._send(Command(UICC_CLASS, Ins.GET_RESPONSE, le=answer[-1]).encode(True))
            return answer[:-2]
        return b""

    def _carry(self, apdu: bytes) -> bytes:
        """Send a command, and give up a channel that refuses it."""
        try:
            return self._send(apdu)
        except ModemRefusal as refusal:
            if self._session is None or refusal.code in (PIN_REQUIRED, PUK_REQUIRED):
                raise
            self._close_channel()
            if not self._proven:  # Workaround: some modems open a channel, and then refuse +CGLA.
                if self._use_channel:
                    raise
                self._use_channel = False
            elif apdu[:4] == self._refused and self._has_csim and not self._use_channel:
                self._use_channel = False  # A new channel refuses it too, so the modem lets only some commands through.
            # Otherwise the modem has restarted the card, and the channel is gone.
            self._refused = apdu[:4]
            raise CardResetError(str(refusal)) from None

    def _status_of(self, command: Command) -> int:
        return int.from_bytes(self._send(command.encode(True), once=bool(command.data))[-2:])

    def _send(self, apdu: bytes, *, once: bool = False) -> bytes:
        if self._session is None:
            answer = hex_result(self._port.command(f"AT+CSIM={hex_argument(apdu)}", once=once), "+CSIM")
            self._has_csim = True
            return answer
        answer = hex_result(self._port.command(f"AT+CGLA={self._session},{hex_argument(apdu)}", once=once), "+CGLA")
        self._proven = True
        if apdu[:4] == self._refused:
            self._refused = b""
        return answer

    def _close_channel(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            with suppress(ModemRefusal):
                self._port.command(f"AT+CCHC={session}")

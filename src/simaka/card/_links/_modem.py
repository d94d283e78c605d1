"""The card in a modem: +CSIM, and logical channels with +CCHO, +CGLA and +CCHC (TS 27.007 8.17, 8.43, 8.45, 8.46)."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress

from simaka._base import SimakaError
from simaka.card._driver._commands import BY_NAME
from simaka.card._driver._pin import Pin
from simaka.card._driver._smart_card import Choice, SmartCard
from simaka.card._errors import CardResetError
from simaka.card._iso._apdu import UICC_CLASS, Command, Ins, Transport
from simaka.card._iso._files import USIM_AID, Fid
from simaka.card._links._at import AtPort, ModemRefusal, hex_argument, hex_result, open_channel

_STATUS = Command(0x80, Ins.STATUS, le=0)


def open_modem(
    device: str,
    *,
    baudrate: int = 115200,
    timeout: float = 10.0,
    logical_channel: bool | None = None,
    pin: Pin = None,
    allow_last_try: bool = False,
    application: Choice = None,
    trace: Callable[[str], None] | None = None,
) -> SmartCard:
    """The card in a modem. The arguments are those of `ModemLink` and `SmartCard`."""
    link = ModemLink(device, baudrate=baudrate, timeout=timeout, logical_channel=logical_channel)
    return SmartCard(link, pin=pin, allow_last_try=allow_last_try, application=application, trace=trace)


class ModemLink:
    """A `Link` through a modem's AT port, with `timeout` seconds for each command.

    The modem uses the card's basic channel itself, so an application gets a logical channel if the modem opens one.
    `logical_channel=True` insists on that, and False uses +CSIM alone.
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
        """Whether the channel has carried a command."""

    def transmit(self, apdu: bytes) -> bytes:
        command = Command.decode(apdu)
        if command and command.ins == Ins.SELECT and self._use_channel is not False:
            if (command.cla, command.p1) == (UICC_CLASS, BY_NAME) and self._open(command.data):
                description, status = Transport(self).send(_STATUS)  # +CCHO selects, but does not describe.
                return description + status.to_bytes(2)
            if command.data == Fid.MF.to_bytes(2):
                self._close_channel()
        if self._session is None:
            try:
                return hex_result(self._port.command(f"AT+CSIM={hex_argument(apdu)}"), "+CSIM")
            except ModemRefusal:
                # A modem without +CSIM can still reach the MF from a channel, which the start of an AID opens.
                if not (command and command.ins == Ins.SELECT and self._use_channel is not False):
                    raise
                if not self._open(USIM_AID):
                    raise
                self._aid = b""
        return self._on_channel(apdu)

    def transaction(self) -> AbstractContextManager[object]:
        return nullcontext()

    def close(self) -> None:
        with suppress(SimakaError):
            self._close_channel()
        self._port.close()

    def _open(self, aid: bytes) -> bool:
        if self._session is not None and aid == self._aid:
            return True
        self._close_channel()
        try:
            session = open_channel(self._port, aid)
        except ModemRefusal:
            if self._use_channel:
                raise
            self._use_channel = False
            return False
        self._session, self._aid, self._proven = session, aid, False
        return True

    def _on_channel(self, apdu: bytes) -> bytes:
        try:
            answer = hex_result(self._port.command(f"AT+CGLA={self._session},{hex_argument(apdu)}"), "+CGLA")
        except ModemRefusal as refusal:
            self._close_channel()
            if self._proven:  # The modem has restarted the card, and the channel is gone.
                raise CardResetError(str(refusal)) from None
            raise
        self._proven = True
        return answer

    def _close_channel(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            with suppress(ModemRefusal):
                self._port.command(f"AT+CCHC={session}")

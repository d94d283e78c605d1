"""AT commands over a serial line (ITU-T V.250, TS 27.007 9.2)."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from simaka._base import UnreachableError, UsageError, printable, require
from simaka.card._errors import CardError, CardResetError

MAX_LINE = 1 << 14
MAX_LINES = 256
"""The most lines kept of one answer. The newest are kept, because unsolicited ones may come first."""

_POLL = 0.05
_BUSY_PAUSE = 0.2
NO_CARD, PIN_REQUIRED, PUK_REQUIRED, BUSY, WRONG_PIN = "10", "11", "12", "14", "16"
_IN_WORDS = {
    "sim not inserted": NO_CARD,
    "sim pin required": PIN_REQUIRED,
    "sim puk required": PUK_REQUIRED,
    "sim busy": BUSY,
    "incorrect password": WRONG_PIN,
}
_CME_ERRORS = {
    "3": "operation not allowed",
    "4": "operation not supported",
    "11": "the modem needs the PIN",
    "12": "the modem needs the PUK",
    "13": "SIM failure",
    "14": "SIM busy",
    "15": "SIM wrong",
    "16": "incorrect password",
    "21": "invalid index",
    "22": "not found",
    "49": "EAP method not supported",
    "50": "incorrect parameters",
    "100": "unknown",
}


class ModemRefusal(CardError):
    """The modem answered ERROR or +CME ERROR."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = _IN_WORDS.get(code.lower(), code)
        """The number of the +CME ERROR, also where the modem gave one that we act on in words."""


class _PortFailure(UnreachableError):
    """The serial port itself has failed, as it does when a USB modem restarts or is unplugged."""


class AtPort:
    """Sends one command at a time. No error repeats a command's arguments or an answer: they may hold keys."""

    def __init__(self, device: str, baudrate: int, timeout: float) -> None:
        if not 0 < timeout < 3600:
            raise UsageError("the timeout must be above 0 and below 3600 seconds")
        serial = require("serial", "modem", "a modem")
        self._device, self._timeout = printable(device), timeout
        self._buffer, self._in_step, self._closed = b"", False, False
        with self._port_errors():
            self._port = serial.serial_for_url(device, baudrate, timeout=_POLL, write_timeout=timeout, exclusive=True)

    def close(self) -> None:
        self._closed = True
        self._port.close()

    def command(self, text: str, *, once: bool = False) -> list[str]:
        """Return the lines before OK, without the echo.

        While the card is busy, the command is repeated for as long as the timeout. One with a PIN must be sent `once`.
        A port that has failed is opened again. If that works, `CardResetError` tells the caller to start over.
        """
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                return self._command(text)
            except _PortFailure as failure:
                if self._closed:
                    raise
                self._reopen()
                raise CardResetError(str(failure)) from None
            except ModemRefusal as refusal:
                if refusal.code != BUSY or once:
                    raise
            if time.monotonic() >= deadline:
                raise UnreachableError(f"the card in the modem was still busy after {self._timeout:g} s")
            time.sleep(_BUSY_PAUSE)

    def _reopen(self) -> None:
        with self._port_errors():
            self._port.close()
            self._port.open()

    def _command(self, text: str) -> list[str]:
        if not self._in_step:
            self._get_in_step()
        name = text.partition("=")[0]
        self._in_step = False
        *lines, result = self._exchange(text)
        self._in_step = True
        if result == "OK":
            return [line for line in lines if line.upper() != text.upper()]
        code = result.partition(":")[2].strip()
        cause = f": {_CME_ERRORS.get(code, printable(code))}" if code else ""
        refusal = ModemRefusal(f"the modem refused {name}{cause}", code)
        if refusal.code == NO_CARD:
            raise UnreachableError("there is no card in the modem")
        raise refusal

    def _get_in_step(self) -> None:
        """Discard pending input at first use and after a time-out, so that no late answer is taken for a new one."""
        self._exchange("AT")
        deadline = time.monotonic() + self._timeout
        with self._port_errors():
            while self._port.read(MAX_LINE) and time.monotonic() < deadline:
                pass
        self._buffer = b""

    def _exchange(self, text: str) -> list[str]:
        deadline, lines = time.monotonic() + self._timeout, list[str]()
        with self._port_errors():
            self._port.write(text.encode() + b"\r")
            while time.monotonic() < deadline:
                match = re.search(rb"[\r\n]", self._buffer)
                if match is None:
                    self._buffer = self._buffer[-MAX_LINE:] + self._port.read(self._port.in_waiting or 1)
                    continue
                line = self._buffer[: match.start()].decode("latin-1").strip()
                self._buffer = self._buffer[match.end() :]
                if line:
                    lines = [*lines[-MAX_LINES:], line]
                if line in ("OK", "ERROR") or line.startswith(("+CME ERROR", "+CMS ERROR")):
                    return lines
        name = text.partition("=")[0]
        raise UnreachableError(f"{self._device} did not answer {name} within {self._timeout:g} s: is it the AT port?")

    @contextmanager
    def _port_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:  # pyserial's own errors are OSErrors.
            raise _PortFailure(f"cannot use {self._device}: {printable(str(error))}") from None


def open_channel(port: AtPort, aid: bytes) -> str:
    """Return the modem's handle, which is opaque. The modem puts the channel into the class byte itself."""
    lines = port.command(f'AT+CCHO="{aid.hex().upper()}"')
    named = [re.fullmatch(r'\+CCHO\s*:\s*("[\w.:-]{1,64}"|[\w.:-]{1,64})\s*(?:,.*)?', line, re.ASCII) for line in lines]
    bare = [re.fullmatch(r'("?(?:0x)?[0-9A-Fa-f]{1,64}"?)(?:,.*)?', line) for line in lines]
    sessions = [match[1] for match in (*bare, *named) if match]
    if not sessions:
        raise CardError("the modem's answer to AT+CCHO names no session")
    return sessions[-1]


def hex_argument(data: bytes) -> str:
    """Return the length and the quoted hex of an APDU. Some modems accept only upper case."""
    return f'{2 * len(data)},"{data.hex().upper()}"'


def hex_result(lines: list[str], name: str) -> bytes:
    """Return the bytes in a line like `+CSIM: 4,"9000"`."""
    for line in reversed(lines):
        if match := re.fullmatch(rf'{re.escape(name)}\s*:\s*([0-9]{{1,6}})\s*,\s*"?((?:[0-9A-Fa-f]{{2}})*)"?', line):
            if int(match[1]) not in (len(match[2]), len(match[2]) // 2):
                raise CardError(f"the modem's answer to AT{name} does not have the length that it states")
            return bytes.fromhex(match[2])
    raise CardError(f"the modem's answer to AT{name} holds no data")

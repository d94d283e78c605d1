"""VERIFY through a modem that keeps that command to itself: +CPIN and +CPINR (TS 27.007 8.3, 8.65)."""

import re
from collections.abc import Callable
from contextlib import suppress

from simaka.card._driver._commands import FIRST_PIN, UNIVERSAL_PIN
from simaka.card._iso._apdu import GSM_CLASS, Command
from simaka.card._iso._status import OK, tries_left
from simaka.card._links._at import PUK_REQUIRED, WRONG_PIN, AtPort, ModemRefusal

_LOCKED, _BLOCKED, _WITH_COUNT = 0x6300, 0x6983, 0x63C0
_KEPT = (0x6982, 0x6985, 0x6D00, 0x6E00)
"""What a modem may answer in the card's name when it does not pass VERIFY on."""
_COUNTERS = {
    'AT+CPINR="SIM PIN"': r'\+CPINR\s*:\s*"?SIM PIN"?\s*,\s*([0-9]{1,2})(,.*)?',
    'AT+QPINC="SC"': r'\+QPINC\s*:\s*"?SC"?\s*,\s*([0-9]{1,2})(,.*)?',  # Quectel's own
}


def verify(port: AtPort, command: Command, to_card: Callable[[Command], int]) -> int:
    """Return the status word of a VERIFY, which goes to the card if the modem lets it."""
    if command.p2 not in (FIRST_PIN, UNIVERSAL_PIN):  # +CPIN knows no other.
        return to_card(command)

    def passed_on(each: Command) -> int | None:
        with suppress(ModemRefusal):
            return None if (status := to_card(each)) in _KEPT else status
        return None

    question = Command(command.cla, command.ins, command.p1, command.p2)
    asked = None if command.cla == GSM_CLASS else passed_on(question)
    if not command.data:
        return asked or _state(port)
    if asked is None and command.cla != GSM_CLASS:
        return _enter(port, command.data)
    before = asked or _state_if_told(port)
    if (status := passed_on(command)) is not None:
        return status
    # The modem refused, but the card may have seen the PIN. Only an unchanged count shows that it has not.
    after = (passed_on(question) if asked else _state_if_told(port)) or _LOCKED
    if after != before:
        return after
    if tries_left(after) is None:
        raise ModemRefusal("the modem refused VERIFY, and does not say whether that has cost a try")
    return _enter(port, command.data)


def _state(port: AtPort) -> int:
    """Return what a card would answer to VERIFY without data."""
    try:
        state = " ".join(line.upper() for line in port.command("AT+CPIN?") if line.startswith("+CPIN"))
    except ModemRefusal as refusal:
        if refusal.code == PUK_REQUIRED:
            return _BLOCKED
        raise
    if re.search(r"SIM PUK\b", state):
        return _BLOCKED
    if re.search(r"NOT READY", state):
        raise ModemRefusal("the modem says that its card is not ready")
    if not re.search(r"(?<!PH-)SIM PIN\b", state):
        return OK
    for question, pattern in _COUNTERS.items():
        with suppress(ModemRefusal):
            for match in filter(None, (re.fullmatch(pattern, line) for line in port.command(question))):
                return _WITH_COUNT | min(int(match[1]), 15)
    return _LOCKED


def _state_if_told(port: AtPort) -> int:
    try:
        return _state(port)
    except ModemRefusal:
        return _LOCKED


def _enter(port: AtPort, padded_pin: bytes) -> int:
    digits = re.sub(rb"[^0-9]", b"", padded_pin).decode()
    try:
        port.command(f'AT+CPIN="{digits}"', once=True)
    except ModemRefusal as refusal:
        if refusal.code not in (WRONG_PIN, PUK_REQUIRED, ""):
            raise
        state = _state_if_told(port)
        if not refusal.code and tries_left(state) is None:
            raise
        return _LOCKED if state == OK else state
    return OK

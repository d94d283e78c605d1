"""When a PIN may be sent. Three wrong ones block a card, so every doubt ends in not sending."""

import hashlib
import os
from collections.abc import Callable
from typing import NamedTuple

from simaka._base import UsageError
from simaka.card._errors import CardError, PinError
from simaka.card._iso import _status

Pin = str | Callable[[int | None], str] | None
"""A PIN, or a function that is given the tries left and asks for it."""

MAX_REMEMBERED = 1024

_refused: dict[bytes, int] = {}
"""The PINs refused in this process, by a salted hash of card and PIN, each with the tries that it left.

It outlives the driver, because a program that fails tends to open the card again. An entry holds until the card's
counter rises: someone has then entered the right PIN, and may have changed it.
"""
_SALT = os.urandom(16)


class PinState(NamedTuple):
    reference: int
    tries_left: int | None
    certain: bool
    """Whether the card itself said that this PIN is enabled and not verified."""


class PinWanted(Exception):
    """The user must be asked. That happens outside the transaction, which would keep other programs from the card."""

    def __init__(self, tries_left: int | None) -> None:
        self.tries_left = tries_left


def padded(pin: object) -> bytes:
    if not isinstance(pin, str) or not (4 <= len(pin) <= 8 and pin.isascii() and pin.isdigit()):
        raise UsageError("a PIN must be a string of 4 to 8 digits")
    return pin.encode().ljust(8, b"\xff")


class PinGuard:
    """Holds the PIN for one card."""

    __slots__ = ("_allow_last_try", "_ask", "_pin")

    def __init__(self, pin: Pin, allow_last_try: bool) -> None:
        self._ask = pin if callable(pin) else None
        self._pin = None if callable(pin) or pin is None else padded(pin)
        self._allow_last_try = allow_last_try

    def ask(self, tries_left: int | None) -> None:
        assert self._ask is not None
        self._pin = padded(self._ask(tries_left))

    def unlock(self, iccid: str, state: PinState, verify: Callable[[int, bytes], int]) -> None:
        """Send the PIN, or raise `PinWanted`. After the user has been asked, `state` must be read anew."""
        self._check(state)
        if self._pin is None:
            raise PinWanted(state.tries_left)
        tries, pin = state.tries_left, self._pin or b""
        key = hashlib.sha256(_SALT + bytes((state.reference,)) + pin + iccid.encode()).digest()
        if key in _refused and (tries or 0) <= _refused[key]:
            raise PinError(f"the card has refused this PIN before, so it was not sent again; {_left(tries)}", tries)
        if len(_refused) >= MAX_REMEMBERED:
            del _refused[next(iter(_refused))]
        left = None if tries is None else tries - 1
        _refused[key] = left or 0  # Before it is sent, because the answer may get lost.
        status = verify(state.reference, pin)
        if status == _status.OK:
            del _refused[key]
            return
        self._pin = None
        if (stated := _status.tries_left(status)) is not None or status in (*_status.ACCESS_DENIED, 0x6300):
            left = left if stated is None else stated
            raise PinError(f"the PIN is wrong; {_left(left)}", left)
        raise CardError(f"the card refused to check the PIN: {_status.explain_status(status)}", status)

    def _check(self, state: PinState) -> None:
        tries = state.tries_left
        if tries == 0:
            raise PinError("the PIN is blocked: unblock it with the PUK, in a phone", 0)
        if self._pin is None and self._ask is None:
            raise PinError(f"the card needs its PIN; {_left(tries)}", tries)
        if (tries or 1) == 1 and not self._allow_last_try:
            raise PinError(
                f"the PIN was not sent, because a wrong one could block the card; {_left(tries)}. "
                "If you are sure of it, allow the last try",
                tries,
            )


def _left(tries: int | None) -> str:
    if tries is None:
        return "the card does not say how many tries are left"
    return {0: "it is now blocked", 1: "1 try is left"}.get(tries, f"{tries} tries are left")

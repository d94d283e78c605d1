"""Card readers, through PC/SC. Only calls that Linux, macOS and Windows all have are used."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

from attrs import frozen

from simaka._base import UnreachableError, UsageError, printable, require
from simaka.card._driver._pin import Pin
from simaka.card._driver._smart_card import Choice, SmartCard
from simaka.card._errors import CardResetError

CardProtocol = Literal["t0", "t1"] | None

_IN_USE, _PROTOCOL_MISMATCH, _NOT_TRANSACTED, _NO_READERS = 0x8010000B, 0x8010000F, 0x80100016, 0x8010002E
_RESET, _REMOVED = 0x80100068, 0x80100069
_NEEDS_NO_RESET = (_RESET, _REMOVED, 0x80100003, 0x80100009, 0x8010000C, 0x80100017, 0x8010001D, 0x8010001E)
"""After these the card, the reader or the service has started afresh already."""
_NO_DAEMON = "the PC/SC service is not running: start pcscd, or on Windows the Smart Card service"
_READER_GONE = "the reader has been unplugged"
_PROBLEMS = {
    0x80100009: _READER_GONE,
    0x8010000A: "the card did not answer in time",
    _IN_USE: "the card is in use by another program",
    0x8010000C: "there is no card in the reader",
    _PROTOCOL_MISMATCH: "the card does not offer the protocol that was asked for",
    _NOT_TRANSACTED: "the card did not answer: it may have been pulled out",
    0x80100017: _READER_GONE,
    0x8010001D: _NO_DAEMON,
    0x8010001E: _NO_DAEMON,
    _NO_READERS: "there is no card reader",
    0x80100066: "the card does not answer: is it the right way round?",
    _RESET: "another program keeps resetting the card",
    _REMOVED: "the card has been pulled out",
    0x8010006A: "the PC/SC service does not let this user use the reader",
}


@frozen
class Reader:
    """A PC/SC card reader, as `list_readers` reports it.

    Attributes:
        number: Its position in the list, from 0.
        name: The name that its driver gives it.
        atr: The answer to reset of the card in it, or None if it is empty.
    """

    number: int
    name: str
    atr: bytes | None


def list_readers() -> list[Reader]:
    """List the PC/SC readers. This needs the `pcsc` extra.

    Returns:
        The readers, with or without a card. The list may be empty.

    Raises:
        UnreachableError: The PC/SC service is not running.
        UsageError: The extra is missing.
    """
    scard = _scard()
    (context,) = _checked(scard.SCardEstablishContext(scard.SCARD_SCOPE_USER))
    try:
        return _readers(scard, context)
    finally:
        scard.SCardReleaseContext(context)


def open_pcsc(
    reader: int | str | None = None,
    *,
    protocol: CardProtocol = None,
    pin: Pin = None,
    allow_last_try: bool = False,
    application: Choice = None,
    mnc_length: int | None = None,
    trace: Callable[[str], None] | None = None,
) -> SmartCard:
    """Open the card in a PC/SC reader. This needs the `pcsc` extra.

    Args:
        reader: The reader's number, or part of its name. The default is the first reader that has a card.
        protocol: `"t0"` or `"t1"` forces that protocol. Try it if a card works in one reader and not in another.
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
        UnreachableError: The PC/SC service, the reader or the card is missing.
        CardError: The card refused a command, or lacks the application.
        UsageError: An argument is not valid, the name fits several readers with a card, or the extra is missing.
    """
    link = PcscLink(reader, protocol=protocol)
    return SmartCard(
        link, pin=pin, allow_last_try=allow_last_try, application=application, mnc_length=mnc_length, trace=trace
    )


class PcscLink:
    """A `Link` to the card in a PC/SC reader. It shares the card with other programs, and reconnects after a loss.

    Args:
        reader: The reader's number, or part of its name. The default is the first reader that has a card.
        protocol: `"t0"` or `"t1"` forces that protocol. Try it if a card works in one reader and not in another.

    Raises:
        UnreachableError: The PC/SC service, the reader or the card is missing.
        UsageError: The protocol is unknown, the name fits several readers with a card, or the `pcsc` extra is missing.
    """

    def __init__(self, reader: int | str | None = None, *, protocol: CardProtocol = None) -> None:
        scard = self._scard = _scard()
        self._either = scard.SCARD_PROTOCOL_T0 | scard.SCARD_PROTOCOL_T1
        masks = {None: self._either, "t0": scard.SCARD_PROTOCOL_T0, "t1": scard.SCARD_PROTOCOL_T1}
        if protocol not in masks:
            raise UsageError("protocol must be 't0' or 't1'")
        self._wanted, self._reader = masks[protocol], reader
        self._context: int | None = None
        self._card: int | None = None
        self._connect(reset=False)

    @property
    def is_t0(self) -> bool:
        """Whether the reader and the card have settled on T=0."""
        return bool(self._protocol == self._scard.SCARD_PROTOCOL_T0)

    def transmit(self, apdu: bytes) -> bytes:
        """Send one command to the card.

        Args:
            apdu: The encoded command.

        Returns:
            The card's answer, which ends with the two bytes of the status word.

        Raises:
            UnreachableError: The card is gone or in use, or was reset (`CardResetError`).
        """
        self._ensure_connected()
        header = self._scard.SCARD_PCI_T0 if self.is_t0 else self._scard.SCARD_PCI_T1
        result = self._scard.SCardTransmit(self._card, header, list(apdu))
        # Some drivers report a card that left or fell silent in the middle of a command as an answer with no status.
        self._recover(_code(result) or (0 if len(result[1]) >= 2 else _NOT_TRANSACTED))
        return bytes(result[1])

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Return a context manager that keeps other programs from the card until its block ends."""
        self._ensure_connected()
        self._recover(_code([self._scard.SCardBeginTransaction(self._card)]))
        card = self._card
        try:
            yield
        finally:
            if self._card == card:
                self._scard.SCardEndTransaction(card, self._scard.SCARD_LEAVE_CARD)

    def close(self) -> None:
        """Release the card without resetting it."""
        card, context, self._card, self._context = self._card, self._context, None, None
        if card is not None:
            self._scard.SCardDisconnect(card, self._scard.SCARD_LEAVE_CARD)
        if context is not None:
            self._scard.SCardReleaseContext(context)

    def _connect(self, *, reset: bool) -> None:
        """Begin with a new context, because the service may have been restarted."""
        scard, shared = self._scard, self._scard.SCARD_SHARE_SHARED
        self.close()
        (context,) = _checked(scard.SCardEstablishContext(scard.SCARD_SCOPE_USER))
        self._context = context
        try:
            name = _pick(_readers(scard, context), self._reader).name
            result = scard.SCardConnect(context, name, shared, self._wanted)
            if _code(result) == _PROTOCOL_MISMATCH:  # The card may be running the other protocol since its last reset.
                result, reset = scard.SCardConnect(context, name, shared, self._either), True
            self._card, self._protocol = _checked(result)
            if reset:
                result = scard.SCardReconnect(self._card, shared, self._wanted, scard.SCARD_UNPOWER_CARD)
                (self._protocol,) = _checked(result)
        except BaseException:
            self.close()
            raise
        self._reader = name

    def _ensure_connected(self) -> None:
        if self._card is None:
            self._connect(reset=False)
            raise CardResetError("the card keeps being lost")

    def _recover(self, code: int) -> None:
        """After a failure, connect again and tell the driver to start over."""
        if not code:
            return
        problem = _problem(code)
        if code == _IN_USE:
            raise UnreachableError(problem)
        try:
            self._connect(reset=code not in _NEEDS_NO_RESET)
        except UnreachableError:
            raise UnreachableError(problem) from None
        raise CardResetError(problem)


def _scard() -> Any:
    return require("smartcard.scard", "pcsc", "a card reader")


def _code(result: list[Any]) -> int:
    return int(result[0]) & 0xFFFFFFFF  # Signed on some systems.


def _checked(result: list[Any]) -> list[Any]:
    if code := _code(result):
        raise UnreachableError(_problem(code))
    return result[1:]


def _problem(code: int) -> str:
    return _PROBLEMS.get(code) or f"PC/SC failed: {_scard().SCardGetErrorMessage(code)}"


def _readers(scard: Any, context: int) -> list[Reader]:
    result = scard.SCardListReaders(context, [])
    if _code(result) == _NO_READERS or not (names := _checked(result)[0]):
        return []
    (states,) = _checked(scard.SCardGetStatusChange(context, 0, [(name, scard.SCARD_STATE_UNAWARE) for name in names]))
    return [
        Reader(number, name, bytes(atr) if state & scard.SCARD_STATE_PRESENT else None)
        for number, (name, state, atr) in enumerate(states)
    ]


def _pick(readers: list[Reader], wanted: int | str | None) -> Reader:
    if not readers:
        raise UnreachableError(_PROBLEMS[_NO_READERS])
    if wanted is None:
        return next((reader for reader in readers if reader.atr is not None), readers[0])
    if isinstance(wanted, str):
        found = [reader for reader in readers if wanted == reader.name]
        found = found or [reader for reader in readers if wanted.casefold() in reader.name.casefold()]
    else:
        found = [reader for reader in readers if wanted == reader.number]
    listed = ", ".join(f"{reader.number}: {printable(reader.name)}" for reader in found or readers)
    if not found:
        raise UnreachableError(f"there is no such reader; there are {listed}")
    with_card = [reader for reader in found if reader.atr is not None]
    if len(with_card) > 1:
        raise UsageError(f"several readers with a card match that name: {listed}")
    return (with_card or found)[0]

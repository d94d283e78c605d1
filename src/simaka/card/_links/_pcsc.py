"""Card readers, through PC/SC. Only calls that Linux, macOS and Windows all have are used."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from attrs import frozen

from simaka._base import UnreachableError, UsageError, printable, require
from simaka.card._driver._pin import Pin
from simaka.card._driver._smart_card import Choice, SmartCard
from simaka.card._errors import CardResetError

_NO_READERS, _RESET, _UNPOWERED = 0x8010002E, 0x80100068, 0x80100067
_NO_DAEMON = "the PC/SC service is not running: start pcscd, or on Windows the Smart Card service"
_READER_GONE = "the reader has been unplugged"
_PULLED_OUT = "the card has been pulled out"
_PROBLEMS = {
    0x80100009: _READER_GONE,
    0x8010000A: "the card did not answer in time",
    0x8010000B: "the card is in use by another program",
    0x8010000C: "there is no card in the reader",
    0x8010000F: "the card speaks neither T=0 nor T=1",
    0x80100016: "the card did not answer: it may have been pulled out",
    0x80100017: _READER_GONE,
    0x8010001D: _NO_DAEMON,
    0x8010001E: _NO_DAEMON,
    _NO_READERS: "there is no card reader",
    0x80100066: "the card does not answer: is it the right way round?",
    0x80100069: _PULLED_OUT,
    0x8010006A: "the PC/SC service does not let this user use the reader",
}


@frozen
class Reader:
    number: int
    name: str
    atr: bytes | None
    """None if there is no card in it."""


def list_readers() -> list[Reader]:
    scard = _scard()
    (context,) = _checked(scard.SCardEstablishContext(scard.SCARD_SCOPE_USER))
    try:
        return _readers(scard, context)
    finally:
        scard.SCardReleaseContext(context)


def open_pcsc(
    reader: int | str | None = None,
    *,
    pin: Pin = None,
    allow_last_try: bool = False,
    application: Choice = None,
    trace: Callable[[str], None] | None = None,
) -> SmartCard:
    """The card in a reader: given by its number, by part of its name, or else the first that has a card.

    The other arguments are those of `SmartCard`.
    """
    return SmartCard(PcscLink(reader), pin=pin, allow_last_try=allow_last_try, application=application, trace=trace)


class PcscLink:
    """A `Link` to the card in a reader, shared with other programs."""

    def __init__(self, reader: int | str | None = None) -> None:
        scard = self._scard = _scard()
        self._access = scard.SCARD_SHARE_SHARED, scard.SCARD_PROTOCOL_T0 | scard.SCARD_PROTOCOL_T1
        (self._context,) = _checked(scard.SCardEstablishContext(scard.SCARD_SCOPE_USER))
        try:
            name = _pick(_readers(scard, self._context), reader).name
            self._card, self._protocol = _checked(scard.SCardConnect(self._context, name, *self._access))
        except BaseException:
            scard.SCardReleaseContext(self._context)
            raise

    @property
    def is_t0(self) -> bool:
        return bool(self._protocol == self._scard.SCARD_PROTOCOL_T0)

    def transmit(self, apdu: bytes) -> bytes:
        header = self._scard.SCARD_PCI_T0 if self.is_t0 else self._scard.SCARD_PCI_T1
        (answer,) = self._recovering(self._scard.SCardTransmit(self._card, header, list(apdu)))
        if not answer:  # Some drivers report a card that left in the middle of a command as an empty answer.
            raise UnreachableError(_PULLED_OUT)
        return bytes(answer)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._recovering([self._scard.SCardBeginTransaction(self._card)])
        try:
            yield
        finally:
            self._scard.SCardEndTransaction(self._card, self._scard.SCARD_LEAVE_CARD)

    def close(self) -> None:
        self._scard.SCardDisconnect(self._card, self._scard.SCARD_LEAVE_CARD)
        self._scard.SCardReleaseContext(self._context)

    def _recovering(self, result: list[Any]) -> list[Any]:
        if _code(result) not in (_RESET, _UNPOWERED):
            return _checked(result)
        how = self._scard.SCARD_LEAVE_CARD if _code(result) == _RESET else self._scard.SCARD_RESET_CARD
        (self._protocol,) = _checked(self._scard.SCardReconnect(self._card, *self._access, how))
        raise CardResetError("another program keeps resetting the card")


def _scard() -> Any:
    return require("smartcard.scard", "pcsc", "a card reader")


def _code(result: list[Any]) -> int:
    return int(result[0]) & 0xFFFFFFFF  # Signed on some systems.


def _checked(result: list[Any]) -> list[Any]:
    if code := _code(result):
        raise UnreachableError(_PROBLEMS.get(code) or f"PC/SC failed: {_scard().SCardGetErrorMessage(result[0])}")
    return result[1:]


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

"""The EAP clients that a UICC runs itself (TS 102 310)."""

from collections.abc import Callable

from simaka.card._driver._smart_card import SmartCard
from simaka.card._iso._eap import EapClient, EapFile, authenticate, opens_run


def eap_clients(card: SmartCard) -> dict[int, EapClient]:
    """Return the EAP clients that the application in use has, by their type."""
    return {type_: _CardEap(card, fid) for type_, fid in (card.application.eap if card.application else ())}


class _CardEap:
    """One DF_EAP. Its application is selected only when a run begins, since that may reset the card's client."""

    def __init__(self, card: SmartCard, fid: int) -> None:
        self._card, self._fid, self._entered = card, fid, False

    def exchange(self, packet: bytes) -> bytes:
        self._entered &= not opens_run(packet)
        return self._inside(lambda: authenticate(self._card._transport, packet))

    def read(self, file: EapFile) -> bytes:
        return self._inside(lambda: self._card._uicc.read(file, secret=True))

    def _inside(self, operation: Callable[[], bytes]) -> bytes:
        def selected() -> bytes:
            self._card._uicc.select_in_application(self._fid)
            return operation()

        entered, self._entered = self._entered, False
        result = self._card._within(self._card.application, selected, enter=not entered)
        self._entered = True
        return result

"""The peer's credentials: the `Card` interface, a card in software, real cards, and an emulator."""

from typing import TYPE_CHECKING

from simaka._base import loader
from simaka.algorithms import Authenticated, BadAutn
from simaka.card._card import Card, OutOfSync
from simaka.card._errors import CardError, CardResetError, PinError
from simaka.card._soft import SoftCard

if TYPE_CHECKING:
    from simaka.card._bridge._bridge import Bridge
    from simaka.card._driver._smart_card import SmartCard
    from simaka.card._emulator._emulator import Emulator
    from simaka.card._emulator._vpcd import attach_vpcd
    from simaka.card._iso._apdu import Link
    from simaka.card._iso._files import Application
    from simaka.card._iso._status import explain_status
    from simaka.card._links._modem import ModemLink, open_modem
    from simaka.card._links._pcsc import PcscLink, Reader, list_readers, open_pcsc
else:
    __getattr__, __dir__ = loader(
        __name__,
        {
            "_bridge._bridge": ("Bridge",),
            "_iso._apdu": ("Link",),
            "_iso._files": ("Application",),
            "_iso._status": ("explain_status",),
            "_driver._smart_card": ("SmartCard",),
            "_links._modem": ("ModemLink", "open_modem"),
            "_links._pcsc": ("PcscLink", "Reader", "list_readers", "open_pcsc"),
            "_emulator._emulator": ("Emulator",),
            "_emulator._vpcd": ("attach_vpcd",),
        },
    )

__all__ = [
    "Application",
    "Authenticated",
    "BadAutn",
    "Bridge",
    "Card",
    "CardError",
    "CardResetError",
    "Emulator",
    "Link",
    "ModemLink",
    "OutOfSync",
    "PcscLink",
    "PinError",
    "Reader",
    "SmartCard",
    "SoftCard",
    "attach_vpcd",
    "explain_status",
    "list_readers",
    "open_modem",
    "open_pcsc",
]

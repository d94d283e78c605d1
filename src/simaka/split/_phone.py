"""The phone's side, without I/O (TS 33.234 4.2.4, 6.7)."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

from simaka._base import Method, checked_methods, octets
from simaka.card import Card, SmartCard
from simaka.card._internal import AtPhone, SoftEap, eap_clients
from simaka.peer import Peer


class Phone:
    """Shares a card over an AT port. Pass it the bytes from the laptop, and send back what it returns.

    Args:
        methods: Those that the laptop may use. The default is all that the card can serve.
        consent: Asked before each run. The default allows all.
        peer_options: For the `Peer` of each method that the card does not run itself.
    """

    def __init__(
        self,
        card: Card,
        methods: Iterable[Method] | None = None,
        *,
        consent: Callable[[Method], bool] = lambda _: True,
        **peer_options: Any,
    ) -> None:
        self.lock = threading.RLock()
        """Held during each command. Take it to use the card meanwhile."""
        in_card = eap_clients(card) if isinstance(card, SmartCard) else {}
        allowed = checked_methods(methods or (Method if card.is_usim else [Method.SIM]))
        clients = {each: in_card.get(each) or SoftEap(Peer(card, [each], **peer_options)) for each in allowed}
        self._port = AtPhone(clients, consent)

    def receive(self, data: bytes) -> bytes:
        """Nothing that the laptop sends makes this raise, and neither does a broken card."""
        with self.lock:
            return self._port.receive(octets("the data", data))

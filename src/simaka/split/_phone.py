"""The phone's side, without I/O (TS 33.234 4.2.4, 6.7)."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

from simaka._base import Method, checked_methods, octets
from simaka.card import Card, SmartCard
from simaka.card._internal import AtPhone, SoftEap, eap_clients
from simaka.peer import Peer


class Phone:
    """The phone's side of a split terminal. It runs EAP for a laptop that sends AT commands, and does no I/O itself.

    Args:
        card: The card to share. The laptop cannot reach its algorithms, files or PIN.
        methods: The methods that the laptop may use. The default is all that the card can serve.
        consent: A function that is given the method before each authentication, and returns whether to allow it. The
            default allows all.
        **peer_options: Arguments for the `Peer` of each method that the card does not run itself.

    Raises:
        UsageError: A method or an option does not suit the card.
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
        """The lock that is held during each command. Take it to use the card from another thread."""
        in_card = eap_clients(card) if isinstance(card, SmartCard) else {}
        allowed = checked_methods(methods or (Method if card.is_usim else [Method.SIM]))
        clients = {each: in_card.get(each) or SoftEap(Peer(card, [each], **peer_options)) for each in allowed}
        self._port = AtPhone(clients, consent)

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the laptop. Nothing that the laptop sends makes this raise, and neither does a broken card.

        Args:
            data: The next bytes from the line, which need not be whole commands.

        Returns:
            The bytes to send back. They are empty until a command is complete.
        """
        with self.lock:
            return self._port.receive(octets("the data", data))

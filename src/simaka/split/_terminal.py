"""The laptop's side. It forwards EAP packets, and learns only what they show and the keys at the end."""

import os
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Self

from simaka._base import Discard, Failure, Method, ProtocolError, Reason, Send, Step, Success, UsageError
from simaka.card import CardError, SmartCard
from simaka.card._internal import (
    AUTHENTICATED,
    FAILED,
    AtPort,
    ChannelClient,
    CommandClient,
    EapClient,
    EapFile,
    discover,
    eap_clients,
    is_for_peer,
    opens_run,
    read_keys,
)
from simaka.codec import AT_IDENTITY, AT_KDF_INPUT, Code, EapType, Message, Packet, Subtype
from simaka.codec._internal import header, split

_PREFERENCE = Method.AKA_PRIME, Method.AKA, Method.SIM
_REFUSALS = {
    Subtype.AUTHENTICATION_REJECT: (Reason.AUTN_INVALID, "the card or the phone rejects the network's challenge"),
    Subtype.CLIENT_ERROR: (Reason.CLIENT_ERROR, "the card or the phone cannot process the server's request"),
}


def open_phone(
    device: str,
    method: Method | None = None,
    *,
    logical_channel: bool = False,
    baudrate: int = 115200,
    timeout: float = 60.0,
) -> "Terminal":
    """Connect to a phone that runs EAP for this laptop. This needs the `modem` extra.

    Args:
        device: The phone's AT port.
        method: The EAP method. The default is the first of EAP-AKA', EAP-AKA and EAP-SIM that the card's EF_DIR lists.
            If it lists none, +CEAP is tried with EAP-AKA.
        logical_channel: Whether to use +CGLA and +CRLA instead of +CEAP and +CERP.
        baudrate: The speed of the serial line.
        timeout: The seconds to wait for each command, including the time that the phone's owner takes to consent.

    Returns:
        The terminal. Close it, or use it in a `with` statement.

    Raises:
        UnreachableError: The port cannot be opened, or the phone is silent.
        CardError: The phone refused a command, or the card lists no client for the method.
        UsageError: The timeout is not valid, or the extra is missing.
    """
    port = AtPort(device, baudrate, timeout)
    try:
        application = discover(port)
        files = dict(application.eap)
        method = _choose(method, files) if logical_channel else method or _choose(None, files or [Method.AKA])
        if not logical_channel:
            return Terminal(CommandClient(port, application.aid, method, files.get(method)), method, port.close)
        client = ChannelClient(port, application.aid, files[method])
        return Terminal(client, method, client.close)
    except BaseException:
        port.close()
        raise


def open_eap_card(card: SmartCard, method: Method | None = None) -> "Terminal":
    """Use a UICC that runs EAP itself (TS 102 310).

    Args:
        card: The open card. Closing the terminal leaves it open.
        method: The EAP method. The default is the first of EAP-AKA', EAP-AKA and EAP-SIM that the card lists.

    Returns:
        The terminal.

    Raises:
        CardError: The card lists no client for the method.
        UsageError: The card is not a `SmartCard`.
    """
    if not isinstance(card, SmartCard):
        raise UsageError("only a SmartCard can run EAP itself")
    clients = eap_clients(card)
    method = _choose(method, clients)
    return Terminal(clients[method], method, lambda: None)


def _choose(wanted: Method | None, offered: Collection[int]) -> Method:
    for method in (wanted,) if wanted else _PREFERENCE:
        if method in offered:
            return method
    raise CardError(f"the card's EF_DIR lists no client for {wanted or 'EAP-SIM or EAP-AKA'}")


class Terminal:
    """Takes the place of a `Peer` when EAP ends in a phone or a card. `open_phone` or `open_eap_card` makes it.

    Attributes:
        method: The one EAP method that it uses.
    """

    def __init__(self, client: EapClient, method: Method, close: Callable[[], None]) -> None:
        self._client, self._close, self._identifier = client, close, os.urandom(1)[0]
        self.method = method

    def conversation(self) -> "TerminalConversation":
        """Return a conversation for one authentication. Only one may be under way at a time."""
        self._identifier = (self._identifier + 1) % 256
        return TerminalConversation(self._client, self.method, self._identifier)

    def close(self) -> None:
        """Close the connection to the phone. A card from `open_eap_card` stays open."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class TerminalConversation:
    """One authentication through a `Terminal`. Use it wherever a `PeerConversation` is taken.

    Its `Success` has an empty IMSI and Session-Id, because the laptop need not learn them.

    Attributes:
        failure: Why the authentication is failing, once that is known, and otherwise None.
    """

    def __init__(self, client: EapClient, method: Method, identifier: int) -> None:
        self._client, self._method, self._identifier = client, method, identifier
        self._outer: bytes | None = None
        self._inner: bytes | None = None
        self._network_name: str | None = None
        self._fast = self._resynchronised = self._over = False
        self._refusal = b""
        """The EAP-Failure that may follow a request that the far end has not seen."""
        self.failure: Failure | None = None

    @property
    def identity(self) -> bytes:
        """The identity to open with. Its first use begins the authentication in the phone or the card."""
        return self._open(self._identifier)

    def receive(self, packet: bytes) -> Step:
        """Pass an EAP packet from the server to the phone or the card.

        Args:
            packet: The EAP packet.

        Returns:
            `Send` with the response, `Success`, `Failure`, or `Discard` if the packet is to be ignored.

        Raises:
            CardError: The phone, its owner or the card refused.
            UnreachableError: The phone or the card cannot be reached.
        """
        try:
            _, identifier, _, packet = split(packet)
        except ProtocolError as error:
            return Discard(error.reason, str(error))
        if self._over or not is_for_peer(packet):
            return Discard(Reason.UNEXPECTED, "the conversation is over, or the packet is not for a peer")
        if packet == self._refusal:
            return self._rejected()
        self._refusal = header(Code.FAILURE, identifier, 0) if opens_run(packet) and self._outer is not None else b""
        if opens_run(packet):  # Only the first goes on, because the far end begins a new run with each.
            return Send(bytes(Packet(Code.RESPONSE, identifier, EapType.IDENTITY, self._open(identifier))))
        self._open(self._identifier)
        if response := self._client.exchange(packet):
            with suppress(ProtocolError):
                self._observe(Message(response))
                name = Message(packet).get(AT_KDF_INPUT)
                self._network_name = self._network_name if name is None else name.decode(errors="replace")
            return Send(response)
        status = self._client.read(EapFile.STATUS)[:1]
        if status == AUTHENTICATED and packet[0] == Code.SUCCESS:
            return self._succeed()
        if status != FAILED:
            return Discard(Reason.UNEXPECTED, "the card or the phone ignored the packet")
        return self._rejected()

    def _rejected(self) -> Failure:
        self._over, self.failure = True, self.failure or self._failed(Reason.REJECTED, "the server sent EAP-Failure")
        return self.failure

    def _open(self, identifier: int) -> bytes:
        if self._outer is None:
            response = self._client.exchange(bytes(Packet(Code.REQUEST, identifier, EapType.IDENTITY)))
            if response[0:5:4] != bytes((Code.RESPONSE, EapType.IDENTITY)):
                raise CardError("the card or the phone does not answer EAP-Request/Identity")
            self._outer = response[5:]
        return self._outer

    def _observe(self, response: Message) -> None:
        self._inner = response.get(AT_IDENTITY) or self._inner
        self._resynchronised |= response.subtype == Subtype.SYNCHRONIZATION_FAILURE
        if response.subtype in _REFUSALS:
            self.failure = self._failed(*_REFUSALS[response.subtype])
        elif response.subtype != Subtype.NOTIFICATION:
            self._fast = response.subtype == Subtype.REAUTHENTICATION

    def _succeed(self) -> Success:
        self._over = True
        return Success(
            keys=read_keys(self._client),
            method=self._method,
            imsi="",
            identity=self._inner or self.identity,
            fast=self._fast,
            resynchronised=self._resynchronised,
            network_name=self._network_name,
        )

    def _failed(self, reason: Reason, message: str) -> Failure:
        return Failure(reason, message, method=self._method, fast=self._fast)

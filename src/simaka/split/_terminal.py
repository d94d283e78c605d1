"""The laptop's side. It forwards packets, and learns of a run only what they show, and the keys at its end."""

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
    """Over +CEAP and +CERP, or with `logical_channel` over +CGLA and +CRLA. `timeout` includes the owner's consent.

    The default method is the best that EF_DIR lists, and EAP-AKA if it lists none.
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
    """Straight to a UICC that runs EAP itself. Closing the terminal leaves the card open."""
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
    """Takes the place of a `Peer`, for one `method` and one run at a time. `open_phone` or `open_eap_card` makes it."""

    def __init__(self, client: EapClient, method: Method, close: Callable[[], None]) -> None:
        self._client, self._close, self._identifier = client, close, os.urandom(1)[0]
        self.method = method

    def conversation(self) -> "TerminalConversation":
        self._identifier = (self._identifier + 1) % 256
        return TerminalConversation(self._client, self.method, self._identifier)

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class TerminalConversation:
    """Like a `PeerConversation`. Its `Success` has neither an IMSI nor a Session-Id."""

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
        return self._open(self._identifier)

    def receive(self, packet: bytes) -> Step:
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

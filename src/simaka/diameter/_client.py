"""A blocking client that plays the gateway."""

import asyncio
import os
from collections import deque
from contextlib import suppress
from enum import StrEnum
from ssl import SSLContext
from typing import Self

from simaka._base import (
    Failure,
    ProtocolError,
    Reason,
    SimakaError,
    Supplicant,
    Tap,
    UnreachableError,
    UsageError,
    endpoint,
    integer,
    member,
)
from simaka.diameter import _avps as avp
from simaka.diameter._codes import Application, Command, Result
from simaka.diameter._connection import PeerEntry
from simaka.diameter._exchange import DiameterResult, Exchange
from simaka.diameter._link import Identity, checked_name
from simaka.diameter._message import Message
from simaka.diameter._node import Node, Reply
from simaka.diameter._swx import RAT_WLAN

AUTHORIZE_AUTHENTICATE = 3
MAX_SESSIONS = 64
"""Past this many, the oldest is ended."""

_LOGOUT = 1


class Interface(StrEnum):
    SWM = "swm"
    STA = "sta"
    SWA = "swa"
    EAP = "eap"
    """Plain RFC 4072."""


APPLICATIONS = {
    Interface.SWM: Application.SWM,
    Interface.STA: Application.STA,
    Interface.SWA: Application.STA,
    Interface.EAP: Application.EAP,
}


class DiameterClient:
    """Plays the ePDG or the access network between a peer and an AAA server. `close` ends its sessions.

    Args:
        destination_realm: The default is that of the node at `host`.
        network_name: The ANID. STa's default is WLAN, and SWa sends none unless it is given.
        tap: Called with the bytes of each read and write, their source and their destination.
        sctp: Whether to connect over SCTP instead of TCP.
    """

    def __init__(
        self,
        host: str,
        port: int = 3868,
        *,
        interface: Interface | str,
        origin_host: str,
        origin_realm: str | None = None,
        destination_realm: str | None = None,
        apn: str | None = None,
        network_name: str | None = None,
        tls: SSLContext | None = None,
        timeout: float = 10.0,
        tap: Tap | None = None,
        sctp: bool = False,
    ) -> None:
        if not 0 < timeout <= 3600:
            raise UsageError("timeout must be more than 0 seconds, and at most 3600")
        interface = member("interface", Interface, interface)
        self._application, self._timeout = APPLICATIONS[interface], timeout
        self._realm = destination_realm and checked_name(destination_realm)
        self._peers = [PeerEntry(host=None, connect=(host, integer("port", port, 1, 0xFFFF)), tls=tls, sctp=sctp)]
        self._node = Node(Identity.of(origin_host, origin_realm, [self._application]), self._peers, tap=tap, quiet=True)
        self._node.handlers |= {(self._application, each): _agree for each in (Command.ABORT_SESSION, Command.RE_AUTH)}
        network_name = network_name or ("WLAN" if interface is Interface.STA else None)
        self._access = [avp.AUTH_REQUEST_TYPE(AUTHORIZE_AUTHENTICATE)] + [avp.RAT_TYPE(RAT_WLAN)] * (
            interface is not Interface.EAP
        )
        self._access += [avp.SERVICE_SELECTION(apn)] if apn else []
        self._access += [avp.ANID(network_name)] if network_name and interface is not Interface.SWM else []
        self._sessions: deque[tuple[str, list[bytes]]] = deque()
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._closed = False

    def authenticate(self, conversation: Supplicant) -> DiameterResult:
        """Run a new conversation to its end. Raises `UnreachableError` if the server does not answer."""
        if self._closed or _in_event_loop():
            raise UsageError("the client is closed, or is called in an event loop: it blocks, so use a thread there")
        return self._runner.run(self._authenticate(conversation))

    def close(self) -> None:
        with suppress(RuntimeError):  # It is closed already.
            self._runner.get_loop().run_until_complete(self._close())
        self._runner.close()
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def _authenticate(self, conversation: Supplicant) -> DiameterResult:
        session_id, exchange, route = self._node.new_session_id(), Exchange(conversation), await self._route()
        result, access = None, list(self._access)
        if self._application == Application.STA:  # TS 29.273 tables 4.1.2.1/1 and 5.1.2.1/1
            access.append(avp.CALLING_STATION_ID(_made_up_mac_address()))
        while result is None:
            answer = await self._ask(Command.DIAMETER_EAP, session_id, [*route, *access, *exchange.avps])
            try:
                result = exchange.receive(answer)
                route[2:] = [avp.DESTINATION_HOST(answer.name(avp.ORIGIN_HOST))]
            except ProtocolError as error:
                result = DiameterResult(outcome=Failure(Reason.MALFORMED, f"in the answer, {error}"), result_code=0)
        if result.result_code == Result.SUCCESS:
            user = (result.permanent_identity or "").encode() or conversation.identity
            self._sessions.append((session_id, [*route, avp.USER_NAME(user)]))
        await self._end_sessions(MAX_SESSIONS)
        return result

    async def _route(self) -> list[bytes]:
        await asyncio.sleep(0.001)  # What came while no one was calling is read now.
        await self._node.reconnect()
        try:
            async with asyncio.timeout(self._timeout):
                (connection,) = await self._node.wait_open(self._peers, patient=False)
        except TimeoutError:
            raise UnreachableError(f"no answer from {endpoint(*self._peers[0].connect or ('', 0))}") from None
        assert connection.link.remote is not None
        self._realm = self._realm or connection.link.remote.realm
        return [avp.AUTH_APPLICATION_ID(self._application), avp.DESTINATION_REALM(self._realm)]

    async def _ask(self, command: Command, session_id: str, avps: list[bytes]) -> Message:
        return await self._node.request(self._peers, self._application, command, session_id, avps, self._timeout)

    async def _end_sessions(self, keep: int) -> None:
        with suppress(SimakaError):
            while len(self._sessions) > keep and self._node.connections[self._peers[0]]:
                session_id, route = self._sessions.popleft()
                await self._ask(Command.SESSION_TERMINATION, session_id, [*route, avp.TERMINATION_CAUSE(_LOGOUT)])

    async def _close(self) -> None:
        await self._end_sessions(0)
        await self._node.close()


async def _agree(request: Message, peer: PeerEntry) -> Reply:
    return Result.SUCCESS, request.copy(avp.USER_NAME)[:1]  # TS 29.273 table 7.1.2.5.1/2


def _made_up_mac_address() -> str:
    """Return one that is locally administered. Each session gets its own, so that a server keeps them apart."""
    return (b"\x02" + os.urandom(5)).hex("-").upper()


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True

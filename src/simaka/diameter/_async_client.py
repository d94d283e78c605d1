"""The client that plays the gateway, on asyncio: many conversations on one connection, and the sessions they open."""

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
from simaka._net import Tasks
from simaka.diameter import _avps as avp
from simaka.diameter._codes import AUTHENTICATED, Application, Command, MobilityFeature, Result
from simaka.diameter._connection import PeerEntry
from simaka.diameter._exchange import DiameterResult, Exchange
from simaka.diameter._link import Identity, checked_name
from simaka.diameter._message import Message
from simaka.diameter._node import Node, Reply
from simaka.diameter._swx import RAT_WLAN

AUTHORIZE_AUTHENTICATE = 3
MAX_IN_FLIGHT = 65_536
CLOSING_SECONDS = 1.0
"""How long `close` waits for the answers to requests that are under way."""

_ENDED_AT_ONCE = 64
_ROOM_FOR_A_REQUEST = 4096
_LOGOUT = 1
_INITIAL_ATTACH = 1

_Session = tuple[str, list[bytes]]
"""A Session-Id, and the AVPs with which a Session-Termination-Request reaches it."""


class Interface(StrEnum):
    """The reference point on which a client talks to the AAA server."""

    SWM = "swm"
    STA = "sta"
    SWA = "swa"
    EAP = "eap"
    """Plain RFC 4072."""
    S6B = "s6b"
    """From a DSMIPv6 home agent."""


APPLICATIONS = {
    Interface.SWM: Application.SWM,
    Interface.STA: Application.STA,
    Interface.SWA: Application.STA,
    Interface.EAP: Application.EAP,
    Interface.S6B: Application.S6B,
}


class AsyncDiameterClient:
    """`DiameterClient` for asyncio. It holds many authentications on one connection. Use `async with`, or call `close`.

    Args:
        host: The name or address of the AAA server, or of a relay.
        port: Its port.
        interface: `swm`, `sta`, `swa`, `s6b` or `eap`.
        origin_host: Our Diameter identity.
        origin_realm: The default is `origin_host` without its first label.
        destination_realm: The default is that of the node at `host`.
        apn: The APN to ask for.
        network_name: The ANID. STa's default is WLAN, and SWa sends none unless it is given.
        tls: The context with which to connect over TLS.
        timeout: Seconds to wait for the connection, and for each answer.
        tap: Called with the bytes of each read and write, their source and their destination.
        sctp: Whether to connect over SCTP instead of TCP.
        mobility: The mobility protocols that the gateway supports. Without it, the server chooses none. It is not for
            S6b, where the client is a DSMIPv6 home agent.
        max_in_flight: How many authentications run at once, up to 65,536. Further ones wait for their turn.
        max_sessions: Past this many open sessions, the oldest is ended. With 0, each is ended as soon as it succeeds.
        watchdog: After this many seconds of silence a watchdog request is sent. After as many again, the connection
            counts as lost.

    Raises:
        UsageError: An argument is not valid.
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
        mobility: MobilityFeature | None = None,
        max_in_flight: int = 256,
        max_sessions: int = 64,
        watchdog: float = 30.0,
    ) -> None:
        for name, seconds in (("timeout", timeout), ("watchdog", watchdog)):
            if not 0 < seconds <= 3600:
                raise UsageError(f"{name} must be more than 0 seconds, and at most 3600")
        interface = member("interface", Interface, interface)
        self._application, self._timeout = APPLICATIONS[interface], timeout
        self._realm = destination_realm and checked_name(destination_realm)
        self._address = host, integer("port", port, 1, 0xFFFF)
        self._peers = [PeerEntry(host=None, connect=self._address, tls=tls, sctp=sctp)]
        self._turns = asyncio.Semaphore(integer("max_in_flight", max_in_flight, 1, MAX_IN_FLIGHT))
        self._max_sessions = integer("max_sessions", max_sessions, 0, 1 << 32)
        local = Identity.of(origin_host, origin_realm, [self._application])
        self._node = Node(local, self._peers, watchdog=watchdog, tap=tap, quiet=True)
        # A node stops reading while it cannot write. If our own requests caused that, both ends would wait for good.
        self._node.write_limit = (max_in_flight + _ENDED_AT_ONCE) * _ROOM_FOR_A_REQUEST
        self._node.handlers |= {(self._application, each): _agree for each in (Command.ABORT_SESSION, Command.RE_AUTH)}
        self._access = access_avps(interface, apn, network_name) + _mobility_avps(interface, mobility, local)
        self._route: list[bytes] = []
        self._sessions: deque[_Session] = deque()
        self._connecting: asyncio.Task[str | None] | None = None
        self._conversations = Tasks()
        self._results: set[asyncio.Future[DiameterResult]] = set()
        self._closed = False

    async def authenticate(self, conversation: Supplicant) -> DiameterResult:
        """Run a new conversation to its end, after connecting if there is no connection.

        If the call is cancelled, the session is ended as soon as the server has answered the request under way.

        Args:
            conversation: What `Peer.conversation` returns. Its card is called in the event loop.

        Returns:
            The outcome, and what the server granted.

        Raises:
            UnreachableError: The server does not answer, or the connection is lost.
            UsageError: The client is closed, or is closed before the conversation ends.
        """
        await self._turns.acquire()
        try:
            await self._connect()
        except BaseException:
            self._turns.release()
            raise
        result: asyncio.Future[DiameterResult] = asyncio.get_running_loop().create_future()
        self._results.add(result)
        self._conversations.spawn(self._run(conversation, result))
        return await result

    async def close(self) -> None:
        """End the sessions, and disconnect. Calls of `authenticate` that have not ended raise `UsageError`."""
        if self._closed:
            return
        self._closed = True
        for result in self._results:
            if not result.done():
                result.set_exception(_closed_error())
        if self._connecting is not None:
            self._connecting.cancel()
        try:
            await self._conversations.wait(CLOSING_SECONDS)
            await asyncio.gather(*(self._end_sessions(0) for _ in range(min(_ENDED_AT_ONCE, len(self._sessions)))))
        finally:
            await self._conversations.cancel()
            await self._node.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def _connected(self) -> bool:
        return bool(self._node.connections[self._peers[0]])

    async def _connect(self) -> None:
        """Make sure of a connection. All who need one at the same time share one attempt."""
        if self._closed:
            raise _closed_error()
        if self._connected and self._route:
            return
        if self._connecting is None or self._connecting.done():
            self._connecting = asyncio.create_task(self._try_to_connect())
        attempt = self._connecting
        await asyncio.wait([attempt])
        if self._closed:
            raise _closed_error()
        if (problem := attempt.result()) is not None:
            raise UnreachableError(problem)

    async def _try_to_connect(self) -> str | None:
        """Return what went wrong, or None."""
        await self._node.reconnect()
        try:
            async with asyncio.timeout(self._timeout):
                (connection,) = await self._node.wait_open(self._peers, patient=False)
        except TimeoutError:
            return f"no answer from {endpoint(*self._address)}"
        except UnreachableError as error:
            return str(error)
        assert connection.link.remote is not None
        self._realm = self._realm or connection.link.remote.realm
        self._route = [avp.AUTH_APPLICATION_ID(self._application), avp.DESTINATION_REALM(self._realm)]
        return None

    async def _run(self, conversation: Supplicant, result: asyncio.Future[DiameterResult]) -> None:
        """Run in a task of its own, which outlasts a cancelled caller so that the server is left with no session."""
        try:
            if not result.done() and (outcome := await self._converse(conversation, result)) is not None:
                result.set_result(outcome)
                await self._end_sessions(self._max_sessions)
        except Exception as error:
            if not result.done():
                result.set_exception(error)
        finally:
            result.cancel()  # It is done already, unless this task itself was cancelled.
            self._results.discard(result)
            self._turns.release()

    async def _converse(
        self, conversation: Supplicant, wanted: asyncio.Future[DiameterResult]
    ) -> DiameterResult | None:
        """Return the result, or None if the caller has stopped waiting for it."""
        session_id, exchange = self._node.new_session_id(), Exchange(conversation)
        result, route, access = None, self._route, self._access
        if self._application == Application.STA:  # TS 29.273 tables 4.1.2.1/1 and 5.1.2.1/1
            access = [*access, avp.CALLING_STATION_ID(_made_up_mac_address())]
        # This goes last, because Wireshark 4.0 gives up on a message when it comes to this AVP.
        once = [avp.DER_S6B_FLAGS(_INITIAL_ATTACH)] if self._application == Application.S6B else []
        while result is None:
            answer = await self._ask(Command.DIAMETER_EAP, session_id, [*route, *access, *exchange.avps, *once])
            once = []
            if wanted.done():
                if answer.result in (*AUTHENTICATED, Result.MULTI_ROUND_AUTH):  # RFC 6733 8.4
                    user = answer.get(avp.USER_NAME) or conversation.identity
                    await self._end((session_id, [*self._route_to(answer), avp.USER_NAME(user)]))
                return None
            try:
                result = exchange.receive(answer)
                route = self._route_to(answer)
            except ProtocolError as error:
                result = DiameterResult(outcome=Failure(Reason.MALFORMED, f"in the answer, {error}"), result_code=0)
        if result.result_code in AUTHENTICATED:
            user = (result.permanent_identity or "").encode() or conversation.identity
            self._sessions.append((session_id, [*route, avp.USER_NAME(user)]))
        return result

    def _route_to(self, answer: Message) -> list[bytes]:
        return [*self._route, avp.DESTINATION_HOST(answer.name(avp.ORIGIN_HOST))]

    async def _ask(self, command: Command, session_id: str, avps: list[bytes]) -> Message:
        return await self._node.request(self._peers, self._application, command, session_id, avps, self._timeout)

    async def _end(self, session: _Session) -> None:
        session_id, route = session
        await self._ask(Command.SESSION_TERMINATION, session_id, [*route, avp.TERMINATION_CAUSE(_LOGOUT)])

    async def _end_sessions(self, keep: int) -> None:
        with suppress(SimakaError):
            while len(self._sessions) > keep and self._connected:
                await self._end(self._sessions.popleft())


def access_avps(interface: Interface, apn: str | None, network_name: str | None) -> list[bytes]:
    """Return what every Diameter-EAP-Request says of the access network."""
    avps = [avp.AUTH_REQUEST_TYPE(AUTHORIZE_AUTHENTICATE)]
    if interface is not Interface.EAP:
        avps.append(avp.RAT_TYPE(RAT_WLAN))
    if apn:
        avps.append(avp.SERVICE_SELECTION(apn))
    if interface is Interface.STA:
        network_name = network_name or "WLAN"
    if network_name and interface not in (Interface.SWM, Interface.S6B):
        avps.append(avp.ANID(network_name))
    return avps


def _mobility_avps(interface: Interface, mobility: MobilityFeature | None, local: Identity) -> list[bytes]:
    """Return what a gateway says of its mobility protocols, or a home agent of itself (TS 29.273 table 9.1.2.1/1)."""
    if mobility is not None and interface in (Interface.S6B, Interface.EAP):
        raise UsageError(f"no mobility protocol is chosen on the interface {interface}")
    if interface is not Interface.S6B:
        return [] if mobility is None else [avp.MIP6_FEATURE_VECTOR(integer("mobility", mobility, 0, (1 << 64) - 1))]
    name = avp.MIP_HOME_AGENT_HOST.of(avp.DESTINATION_REALM(local.realm), avp.DESTINATION_HOST(local.host))
    return [avp.MIP6_FEATURE_VECTOR(0), avp.MIP6_AGENT_INFO.of(name)]


async def _agree(request: Message, peer: PeerEntry) -> Reply:
    return Result.SUCCESS, request.copy(avp.USER_NAME)[:1]  # TS 29.273 table 7.1.2.5.1/2


def _made_up_mac_address() -> str:
    """Return one that is locally administered. Each session gets its own, so that a server keeps them apart."""
    return (b"\x02" + os.urandom(5)).hex("-").upper()


def _closed_error() -> UsageError:
    return UsageError("the client is closed")

"""The home agent's Diameter client, which fetches MN-HA on S6b (TS 29.273 9.1.2.3, 9.1.2.4 and 9.1.2.6)."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from ssl import SSLContext
from typing import NamedTuple, Self

from simaka._base import ProtocolError, SimakaError, Tap, UnreachableError, UsageError, endpoint, integer
from simaka._net import Tasks, Warnings
from simaka.diameter._internal import (
    Application,
    Command,
    Identity,
    Message,
    Node,
    PeerEntry,
    Reply,
    Result,
    avp,
    checked_name,
    result_name,
)
from simaka.mip._v4._home_agent import HomeKeyQuery
from simaka.mip._v4._messages import UNSET
from simaka.mip._v4._values import MobilityKey, checked_timeout

_AUTHORIZE_ONLY = 2
_MIP4_SUPPORTED = 1 << 44  # 5.2.3.3
_LOGOUT, _ADMINISTRATIVE = 1, 4
_ENDED_AT_ONCE = 64

_log = logging.getLogger("simaka.mip")


class _Session(NamedTuple):
    id: str
    server: tuple[bytes, ...] = ()
    """The Destination-Host, once a server has granted the session."""


class S6bKeySource:
    """Asks a 3GPP AAA server for MN-HA, in one Diameter session for each PDN connection. Use `async with`.

    Args:
        host: The name or address of the AAA server, or of a relay.
        port: Its port.
        origin_host: Our Diameter identity.
        origin_realm: Our realm. The default is `origin_host` without its first label.
        destination_realm: The AAA server's realm. The default is that of the node at `host`.
        visited_network: The Visited-Network-Identifier of the home agent's own network.
        on_abort: Called with the NAI and the APN when the server aborts a session. Pass `HomeAgent.revoke`.
        tls: The context with which to connect over TLS.
        timeout: Seconds to wait for the connection, and for each answer.
        tap: Called with the bytes of each read and write, their source and their destination.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        host: str,
        port: int = 3868,
        *,
        origin_host: str,
        origin_realm: str | None = None,
        destination_realm: str | None = None,
        visited_network: str | None = None,
        on_abort: Callable[[str, str], object] | None = None,
        tls: SSLContext | None = None,
        timeout: float = 10.0,
        tap: Tap | None = None,
    ) -> None:
        self._address = host, integer("port", port, 1, 0xFFFF)
        self._timeout, self._on_abort = checked_timeout(timeout), on_abort
        self._realm = destination_realm and checked_name(destination_realm)
        self._network = [avp.VISITED_NETWORK_IDENTIFIER(visited_network.encode())] if visited_network else []
        self._peers = [PeerEntry(host=None, connect=self._address, tls=tls)]
        local = Identity.of(origin_host, origin_realm, [Application.S6B])
        self._node = Node(local, self._peers, watchdog=30.0, tap=tap, quiet=True)
        self._node.handlers[Application.S6B, Command.ABORT_SESSION] = self._on_abort_request
        self._sessions: dict[tuple[str, str], _Session] = {}
        self._names: dict[str, tuple[str, str]] = {}
        self._connecting, self._tasks, self._warn = asyncio.Lock(), Tasks(), Warnings(_log)
        self._closed = False

    async def key(self, query: HomeKeyQuery) -> MobilityKey | None:
        """Fetch a key with an AA-Request, and connect first if need be. Call `release` afterwards, even if it fails.

        Args:
            query: Which key the home agent needs.

        Returns:
            The key with the Session-Timeout as its lifetime, or None if the server refuses it.

        Raises:
            UnreachableError: The server does not answer, or cannot decide now.
            ProtocolError: The answer is malformed, or has no key.
            UsageError: The source is closed.
        """
        if self._closed:
            raise UsageError("the key source is closed")
        await self._connect()
        name = query.nai, query.apn
        if (session := self._sessions.get(name)) is None:
            session = self._sessions[name] = _Session(self._node.new_session_id())
            self._names[session.id] = name
        avps = [
            avp.AUTH_REQUEST_TYPE(_AUTHORIZE_ONLY),
            avp.MIP6_FEATURE_VECTOR(_MIP4_SUPPORTED),
            avp.MIP_MN_HA_SPI(query.spi),
            *([avp.SERVICE_SELECTION(query.apn)] if query.apn else []),
        ]
        if query.home_agent != UNSET:  # S6b has no AVP for RRQ-MN-HA-KEY, so the address says which key is meant.
            avps += [avp.MIP6_AGENT_INFO.of(avp.MIP_HOME_AGENT_ADDRESS(str(query.home_agent))), *self._network]
        answer = await self._ask(Command.AA, session, query.nai, avps)
        if answer.result // 1000 in (3, 4):  # RFC 6733 7.1: these say nothing about the subscriber.
            raise UnreachableError(f"the AAA server answers {result_name(answer.result)}")
        if answer.result != Result.SUCCESS:
            self._warn(f"the AAA server refuses the key of {query.nai} with {result_name(answer.result)}")
            return None
        if self._names.get(session.id) != name:  # It was aborted while we waited.
            return None
        self._sessions[name] = session._replace(server=(avp.DESTINATION_HOST(answer.name(avp.ORIGIN_HOST)),))
        if not (key := answer.get(avp.MIP_SESSION_KEY)):
            raise ProtocolError("the AAA server's answer has no MIP-Session-Key")
        return MobilityKey(spi=query.spi, key=key, lifetime=answer.get(avp.SESSION_TIMEOUT) or math.inf)

    async def release(self, nai: str, apn: str) -> None:
        """End a PDN connection's session, if it has one.

        Args:
            nai: The node.
            apn: The APN, or an empty string for the default PDN connection.

        Raises:
            UnreachableError: The server does not answer.
        """
        if (session := self._forget((nai, apn))) is not None and session.server:
            await self._connect()
            await self._ask(Command.SESSION_TERMINATION, session, nai, [avp.TERMINATION_CAUSE(_LOGOUT)])

    async def close(self) -> None:
        """End the sessions, and disconnect."""
        self._closed = True
        try:
            await asyncio.gather(*(self._release_all() for _ in range(_ENDED_AT_ONCE)))
        finally:
            await self._tasks.cancel()
            await self._node.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _release_all(self) -> None:
        with suppress(SimakaError):
            while self._sessions and self._node.connections[self._peers[0]]:
                await self.release(*next(iter(self._sessions)))

    def _forget(self, name: tuple[str, str]) -> _Session | None:
        if (session := self._sessions.pop(name, None)) is not None:
            del self._names[session.id]
        return session

    async def _connect(self) -> None:
        try:
            async with asyncio.timeout(self._timeout), self._connecting:
                if not self._node.connections[self._peers[0]]:
                    await self._node.reconnect()
                (connection,) = await self._node.wait_open(self._peers, patient=False)
        except TimeoutError:
            raise UnreachableError(f"no answer from {endpoint(*self._address)}") from None
        assert connection.link.remote is not None
        self._realm = self._realm or connection.link.remote.realm

    async def _ask(self, command: Command, session: _Session, nai: str, avps: list[bytes]) -> Message:
        route = [avp.AUTH_APPLICATION_ID(Application.S6B), avp.DESTINATION_REALM(self._realm or ""), *session.server]
        avps = [*route, avp.USER_NAME(nai.encode()), *avps]
        return await self._node.request(self._peers, Application.S6B, command, session.id, avps, self._timeout)

    async def _on_abort_request(self, request: Message, peer: PeerEntry) -> Reply:
        name = self._names.get(request.name(avp.SESSION_ID))
        if name is None or (session := self._forget(name)) is None:
            return Result.UNKNOWN_SESSION_ID, []
        if self._on_abort is not None:
            self._on_abort(*name)
        self._tasks.spawn(self._confirm_abort(session, name[0]))
        return Result.SUCCESS, []

    async def _confirm_abort(self, session: _Session, nai: str) -> None:  # RFC 6733 8.5.2
        try:
            await self._ask(Command.SESSION_TERMINATION, session, nai, [avp.TERMINATION_CAUSE(_ADMINISTRATIVE)])
        except SimakaError as error:
            self._warn(f"the aborted session of {nai} could not be ended: {error}")

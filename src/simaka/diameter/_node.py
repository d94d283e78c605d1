"""A Diameter node on asyncio: its peers, reconnection, fail-over and duplicate detection (RFC 6733 5.5.4, 6)."""

import asyncio
import logging
import os
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from ipaddress import IPv6Address, ip_address, ip_network
from itertools import count

from simaka._base import ExpiringTable, OutOfService, SimakaError, Tap, UnreachableError, endpoint, printable
from simaka._net import HANDSHAKE_SECONDS, Acceptor, Tasks, Warnings, cause, connect_sctp, require_sctp
from simaka.diameter import _avps as avp
from simaka.diameter._codes import Application, Command, DiameterError, Result, result_name
from simaka.diameter._connection import Connection, PeerEntry
from simaka.diameter._link import Identity
from simaka.diameter._message import ERROR, PROXIABLE, REQUEST, RETRANSMITTED, Message, error_avps

Reply = tuple[int, list[bytes]]
"""A result, and the answer's other AVPs."""
Handler = Callable[[Message, PeerEntry], Awaitable[Reply]]

PAYLOAD_PROTOCOL = 46
"""It marks Diameter in SCTP (RFC 6733 2.1.1)."""
MAX_CONNECTIONS_EACH = 64
MAX_UNDER_WAY = 10_000
MAX_CACHED, CACHE_SECONDS = 100_000, 60.0
FIRST_RETRY, LONGEST_RETRY = 0.25, 4.0

_ECHOING = (Command.AA, Command.DIAMETER_EAP, Command.REGISTRATION_TERMINATION, Command.PUSH_PROFILE)
"""Their answers must repeat the application and the kind of request."""

_log = logging.getLogger("simaka.diameter")


class Undelivered(UnreachableError):
    """A request has not reached its destination, as the last node on its way has told us."""


class Node:
    def __init__(
        self,
        local: Identity,
        peers: Sequence[PeerEntry],
        *,
        watchdog: float = 30.0,
        tap: Tap | None = None,
        quiet: bool = False,
        crashes: Counter[str] | None = None,
    ) -> None:
        if any(peer.sctp for peer in peers):
            require_sctp()
        self.local, self.peers, self.watchdog, self.tap = local, peers, watchdog, tap
        self.handlers: dict[tuple[int, int], Handler] = {}
        """By application and command."""
        self.permits: Callable[[PeerEntry, int], bool] = lambda peer, application: True
        self.write_limit: int | None = None
        """How many unsent bytes a connection may hold before it stops reading. None leaves that to the transport."""
        self.dropped: Counter[str] = Counter()
        self.connections: defaultdict[PeerEntry, list[Connection]] = defaultdict(list)
        self._problems: dict[PeerEntry, str] = {}
        self._warn: Callable[[str], object] = _log.debug if quiet else Warnings(_log)
        self._changed = asyncio.Event()
        crashes = Counter() if crashes is None else crashes
        self.acceptor = Acceptor(lambda: Connection(self), self._on_failed_handshake, crashes)
        self._keepers, self._answers = Tasks(crashes), Tasks(crashes)
        self._kept: set[PeerEntry] = set()
        self._replies: ExpiringTable[tuple[object, ...], asyncio.Future[Reply]] = ExpiringTable(
            MAX_CACHED, CACHE_SECONDS
        )
        self._end_to_end = count(int(time.time()) << 20 | int.from_bytes(os.urandom(2)))  # 3
        self._sessions, self._epoch = count(1), f"{local.host};{int(time.time())};{{}};{os.urandom(4).hex()}"

    @property
    def busy(self) -> bool:
        return len(self._answers) > 0

    def new_session_id(self) -> str:  # 8.8
        return self._epoch.format(next(self._sessions))

    def connect(self) -> None:
        """Keep a connection to each peer that has an address for it."""
        for peer in self.peers:
            if peer.connect is not None and peer not in self._kept:
                self._kept.add(peer)
                self._keepers.supervise("diameter-connection", partial(self._keep, peer, *peer.connect))

    def replace_peers(self, peers: Sequence[PeerEntry]) -> None:
        """Take on a new list of peers. Those that have not changed stay connected."""
        self.peers = peers
        for peer in self.connections.keys() - set(peers):
            for connection in self.connections[peer]:
                connection.link.closed = "it is no longer in the configuration"
                connection.abort()
        self.connect()

    async def reconnect(self) -> None:
        """Without a connection, try again at once."""
        if not any(self.connections.values()):
            await self._keepers.cancel()
            self._problems.clear()
            self._kept.clear()
            self.connect()

    async def close(self) -> None:
        await self.acceptor.close()
        connections = [each for some in self.connections.values() for each in some]
        self._warn = _log.debug
        for connection in connections:
            connection.disconnect()
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await asyncio.gather(*(each.gone.wait() for each in connections))
        await self._keepers.cancel()
        self._kept.clear()
        await self._answers.cancel()
        for connection in connections:
            connection.abort()
        await asyncio.sleep(0)

    async def wait_open(self, peers: Sequence[PeerEntry], *, patient: bool = True) -> list[Connection]:
        """Wait until one of the peers is open, and return a connection to each that is.

        Unless `patient` is set, `UnreachableError` is raised once an attempt to connect has failed for every peer.
        """
        while not (found := [self.connections[peer][-1] for peer in peers if self.connections[peer]]):
            if not patient and all(peer in self._problems for peer in peers):
                raise UnreachableError(self._explained(peers, ""))
            await self._changed.wait()
        return found

    async def request(
        self,
        peers: Sequence[PeerEntry],
        application: int,
        command: int,
        session_id: str,
        avps: Iterable[bytes],
        timeout: float,
        host: str = "",
    ) -> Message:
        """Ask the first of `peers` that is open. One that closes, is slow or cannot deliver gives way to the next.

        `host` is the Destination-Host. If that is one of `peers`, it is asked first, and the others answer in its place
        unless they are relays.
        """
        body = [avp.SESSION_ID(session_id), self.local.origin, *avps]
        flags, end_to_end, problem = REQUEST | PROXIABLE, next(self._end_to_end) & 0xFFFFFFFF, ""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                connections = sorted(await self.wait_open(peers), key=lambda each: not each.leads_to(host))
                direct = any((each.host or "").lower() == host.lower() for each in peers)
                for connection in (each for each in connections if not each.gone.is_set()):
                    named = host and (not direct or connection.leads_to(host) or connection.is_relay)
                    sent = [*body[:2], avp.DESTINATION_HOST(host), *body[2:]] if named else body
                    try:
                        async with asyncio.timeout(
                            None if connection is connections[-1] else timeout / len(connections)
                        ):
                            answer = await connection.ask(flags, command, application, end_to_end, sent)
                        if not (answer.flags & ERROR and answer.result in (Result.UNABLE_TO_DELIVER, Result.TOO_BUSY)):
                            return answer
                        problem = result_name(answer.result)
                    except OSError as error:
                        problem = cause(error)
                    flags |= RETRANSMITTED
        kind = Undelivered if problem == result_name(Result.UNABLE_TO_DELIVER) else UnreachableError
        raise kind(self._explained(peers, problem or f"no answer in {timeout:g} s"))

    def admit(self, connection: Connection, host: str) -> PeerEntry:
        names, peer = connection.certificate_names, connection.peer
        if peer is None:
            peer = next((each for each in self.peers if (each.host or "").lower() == host.lower()), None)
            if peer is None or not _may_come_from(peer, connection.address, names is not None):
                raise DiameterError(
                    Result.UNKNOWN_PEER, f"{printable(host)} at {connection.address} is not a peer of ours"
                )
        if peer.host is not None and (
            peer.host.lower() != host.lower() or (names is not None and host.lower() not in names)
        ):
            raise DiameterError(
                Result.UNKNOWN_PEER, f"the name {printable(host)} is not the one expected, or certified"
            )
        if len(self.connections[peer]) >= MAX_CONNECTIONS_EACH:
            raise DiameterError(Result.TOO_BUSY, f"{printable(host)} has {MAX_CONNECTIONS_EACH} connections already")
        return peer

    def on_open(self, connection: Connection) -> None:
        assert connection.peer is not None
        self.connections[connection.peer].append(connection)
        self._problems.pop(connection.peer, None)
        self._announce()
        _log.info("peer %s is open", _name(connection.peer))

    def on_close(self, connection: Connection) -> None:
        peer = connection.peer
        if peer is not None and connection in self.connections[peer]:
            self.connections[peer].remove(connection)
        else:
            self.dropped["unknown-client"] += 1
        self._note(peer, connection.address, connection.link.closed or "")

    def on_request(self, connection: Connection, request: Message) -> None:
        try:
            handler, key = self._route(request, connection.peer)
        except DiameterError as error:
            self.dropped["overload" if error.result == Result.TOO_BUSY else "malformed"] += 1
            return connection.send(request.error(self.local.origin, error, _echoed(request)))
        return self._answers.spawn(self._answer(connection, request, handler, key))

    def _route(self, request: Message, peer: PeerEntry | None) -> tuple[Handler, tuple[object, ...]]:  # 6.1, 7.1
        if request.fault is not None or request.flags & ERROR:
            raise request.fault or DiameterError(Result.INVALID_HDR_BITS, "a request cannot have the E bit")
        if request.application not in (*self.local.applications, Application.BASE):
            raise DiameterError(Result.APPLICATION_UNSUPPORTED, f"application {request.application} is not served here")
        if (handler := self.handlers.get((request.application, request.command))) is None:
            raise DiameterError(Result.COMMAND_UNSUPPORTED, f"command {request.command} is not served here")
        if peer is None or not self.permits(peer, request.application):
            raise DiameterError(Result.APPLICATION_UNSUPPORTED, "this peer may not use that application")
        ours = self.local.host.lower()
        if ours in map(str.lower, request.all(avp.ROUTE_RECORD)):
            raise DiameterError(Result.LOOP_DETECTED, "the request has been here before")
        if (request.get(avp.DESTINATION_HOST) or ours).lower() != ours:
            raise DiameterError(Result.UNABLE_TO_DELIVER, f"this is {self.local.host}, which relays nothing")
        request.refuse_unsupported()
        if len(self._answers) >= MAX_UNDER_WAY:
            raise DiameterError(Result.TOO_BUSY, f"{MAX_UNDER_WAY} requests are under way")
        names = request.name(avp.ORIGIN_HOST), request.name(avp.SESSION_ID)
        return handler, (*names, request.application, request.command, request.end_to_end)

    async def _answer(
        self, connection: Connection, request: Message, handler: Handler, key: tuple[object, ...]
    ) -> None:
        assert connection.peer is not None
        now = time.monotonic()
        self._replies.expire(now)
        reply = self._replies.get(key, now)
        if reply is None:
            self._replies.put(key, reply := asyncio.get_running_loop().create_future(), now)
            reply.set_result(await self._handled(handler, request, connection.peer))
            if reply.result()[0] == Result.TOO_BUSY:  # The same request may fare better later.
                self._replies.remove(key)
        connection.send(request.answer(self.local.origin, *await reply))

    async def _handled(self, handler: Handler, request: Message, peer: PeerEntry) -> Reply:
        try:
            result, avps = await handler(request, peer)
        except DiameterError as error:
            result, avps = error.result, error_avps(error)
        except OutOfService as error:  # A relay takes this result as the sign to try another server.
            self.dropped["out-of-service"] += 1
            self._warn(str(error))
            result, avps = Result.TOO_BUSY, [avp.ERROR_MESSAGE("this server is out of service")]
        except SimakaError as error:
            self._warn(str(error))
            result, avps = Result.UNABLE_TO_COMPLY, []
        except Exception:
            _log.exception("a request could not be handled")
            result, avps = Result.UNABLE_TO_COMPLY, []
        return result, [*_echoed(request), *avps]

    async def _keep(self, peer: PeerEntry, host: str, port: int) -> None:
        pause = FIRST_RETRY
        while peer in self.peers:
            peer = self.peers[self.peers.index(peer)]  # It may have a new certificate.
            if not self.connections[peer]:
                try:
                    async with asyncio.timeout(HANDSHAKE_SECONDS):
                        connection = await self._dial(peer, host, port)
                except (OSError, UnicodeError) as error:
                    self._note(peer, host, cause(error))
                else:
                    try:
                        await connection.gone.wait()
                    finally:
                        connection.abort()
                    pause = FIRST_RETRY if connection.link.remote else pause
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_RETRY)
        self._kept.discard(peer)

    async def _dial(self, peer: PeerEntry, host: str, port: int) -> Connection:
        connection = Connection(self, peer)
        if peer.sctp:
            await connect_sctp(connection, host, port, PAYLOAD_PROTOCOL)
        else:
            name = (peer.host or host) if peer.tls else None
            await asyncio.get_running_loop().create_connection(
                lambda: connection, host, port, ssl=peer.tls, server_hostname=name
            )
        return connection

    def _on_failed_handshake(self, address: str, problem: str) -> None:
        self.dropped["handshake"] += 1
        self._note(None, address, problem)

    def _note(self, peer: PeerEntry | None, address: str, problem: str) -> None:
        if peer is not None:
            self._problems[peer] = problem
            self._announce()
        self._warn(f"Diameter peer {_name(peer) if peer else address}: {problem}")

    def _announce(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    def _explained(self, peers: Sequence[PeerEntry], problem: str) -> str:
        return "; ".join(f"cannot reach {_name(peer)}: {self._problems.get(peer, problem)}" for peer in peers)


def _echoed(request: Message) -> list[bytes]:
    kinds = avp.AUTH_APPLICATION_ID, avp.AUTH_REQUEST_TYPE, avp.VENDOR_SPECIFIC_APPLICATION_ID, avp.AUTH_SESSION_STATE
    return request.copy(*kinds) if request.command in _ECHOING else []


def _name(peer: PeerEntry) -> str:
    return peer.host or endpoint(*peer.connect or ("", 0))


def _may_come_from(peer: PeerEntry, host: str, secure: bool) -> bool:
    if peer.network is None or (peer.tls and not secure):
        return secure and peer.tls is not None
    address = ip_address(host.partition("%")[0])
    address = (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
    return address in ip_network(peer.network, strict=False)

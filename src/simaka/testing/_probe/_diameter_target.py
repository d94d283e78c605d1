"""The way to a server over Diameter."""

import asyncio
import os
from contextlib import suppress
from ssl import SSLContext
from typing import Self

from simaka._base import SimakaError, Tap, UnreachableError, endpoint, integer, member
from simaka.diameter import Interface
from simaka.diameter._internal import (
    APPLICATIONS,
    AUTHENTICATED,
    Application,
    Command,
    Identity,
    Message,
    Node,
    PeerEntry,
    Result,
    access_avps,
    avp,
    checked_name,
    result_name,
)
from simaka.diameter._internal import Reply as Answer
from simaka.testing._probe._links import Kind, Reply, ServerLink
from simaka.testing._probe._radius_target import checked_waits

_LOGOUT = 1


class DiameterTarget(ServerLink):
    """A Diameter server to probe. It blocks, and runs an event loop of its own. Use `with`, or call `close`.

    Args:
        host: The name or address of the AAA server, or of a relay.
        port: Its port.
        interface: `swm`, `sta`, `swa` or `eap`.
        origin_host: Our Diameter identity.
        origin_realm: The default is `origin_host` without its first label.
        destination_realm: The default is that of the node at `host`.
        apn: The APN to ask for.
        network_name: The ANID. STa's default is WLAN.
        tls: The context with which to connect over TLS.
        sctp: Whether to connect over SCTP instead of TCP.
        timeout: Seconds to wait for the connection, and for each answer.
        tap: Called with the bytes of each read and write of a case, their source and their destination.

    Raises:
        UsageError: An argument is not valid.
    """

    _carrier = "diameter"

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
        sctp: bool = False,
        timeout: float = 5.0,
        tap: Tap | None = None,
    ) -> None:
        interface = member("interface", Interface, interface)
        self._timeout, self._tap = checked_waits(timeout, timeout)[0], tap
        self._application, self._access = APPLICATIONS[interface], access_avps(interface, apn, network_name)
        self._is_tunnel = interface in (Interface.SWM, Interface.S6B)
        self._realm = destination_realm and checked_name(destination_realm)
        self._address = host, integer("port", port, 1, 0xFFFF)
        self._peers = [PeerEntry(host=None, connect=self._address, tls=tls, sctp=sctp)]
        local = Identity.of(origin_host, origin_realm, [self._application])
        self._node = Node(local, self._peers, tap=self._record, quiet=True)
        self._node.handlers |= {(self._application, each): _agree for each in (Command.ABORT_SESSION, Command.RE_AUTH)}
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._sessions: dict[str, list[bytes]] = {}
        self._last: Message | None = None

    def close(self) -> None:
        """Disconnect."""
        self._recording = False
        with suppress(RuntimeError):  # It is closed already.
            self._runner.get_loop().run_until_complete(self._node.close())
        self._runner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, identity: bytes) -> None:
        self._session_id = self._node.new_session_id()
        self._user = [avp.USER_NAME(identity.decode(errors="replace").encode())]
        self._station = (b"\x02" + os.urandom(5)).hex("-").upper()
        self._server: list[bytes] = []
        self._state: list[bytes] = []

    def _end(self) -> None:
        """End the sessions that the server still holds (RFC 6733 8.4)."""
        sessions, self._sessions = self._sessions, {}
        with suppress(SimakaError):
            for session_id, avps in sessions.items():
                ending = [*avps, avp.TERMINATION_CAUSE(_LOGOUT)]
                self._runner.run(self._ask(Command.SESSION_TERMINATION, session_id, ending))

    def _send(self, eap: bytes, ignorable: bool) -> Reply:
        return self._post([avp.EAP_PAYLOAD(eap)])

    def _post(self, avps: list[bytes]) -> Reply:
        """Send the next Diameter-EAP-Request of the conversation, with these AVPs beside the usual ones."""
        usual = [*self._server, *self._access, *self._user, avp.EAP_KEY_NAME(b""), *self._state]
        if self._application == Application.STA:
            usual.append(avp.CALLING_STATION_ID(self._station))
        self._last = None
        try:
            self._last = answer = self._runner.run(self._ask(Command.DIAMETER_EAP, self._session_id, usual + avps))
        except UnreachableError as error:
            return Reply(Kind.SILENCE, note=str(error))
        result, eap = answer.result, answer.get(avp.EAP_PAYLOAD) or b""
        if result not in (*AUTHENTICATED, Result.MULTI_ROUND_AUTH):
            self._sessions.pop(self._session_id, None)
            return Reply(Kind.REJECT, eap, result_name(result))
        self._server, self._state = [avp.DESTINATION_HOST(answer.name(avp.ORIGIN_HOST))], answer.copy(avp.STATE)
        self._sessions[self._session_id] = [*self._server, *(answer.copy(avp.USER_NAME)[:1] or self._user)]
        if result in AUTHENTICATED:
            keys = answer.get(avp.EAP_MASTER_SESSION_KEY), answer.get(avp.EAP_KEY_NAME)
            return Reply(Kind.ACCEPT, eap, result_name(result), *keys)
        reissued = answer.get(avp.EAP_REISSUED_PAYLOAD)
        return Reply(Kind.REPEAT if reissued else Kind.REQUEST, reissued or eap, result_name(result))

    async def _ask(self, command: Command, session_id: str, avps: list[bytes]) -> Message:
        if not self._node.connections[self._peers[0]]:
            await self._connect()
        route = [avp.AUTH_APPLICATION_ID(self._application), avp.DESTINATION_REALM(self._realm or "")]
        return await self._node.request(
            self._peers, self._application, command, session_id, route + avps, self._timeout
        )

    async def _connect(self) -> None:
        await self._node.reconnect()
        try:
            async with asyncio.timeout(self._timeout):
                (connection,) = await self._node.wait_open(self._peers, patient=False)
        except TimeoutError:
            raise UnreachableError(f"no answer from {endpoint(*self._address)}") from None
        assert connection.link.remote is not None
        self._realm = self._realm or connection.link.remote.realm


async def _agree(request: Message, peer: PeerEntry) -> Answer:
    return Result.SUCCESS, request.copy(avp.USER_NAME)[:1]

"""The Diameter front end: EAP on SWm, STa, SWa and S6b, and the sessions that follow (TS 29.273, RFC 4072)."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import suppress

from simaka._base import (
    Discard,
    ExpiringTable,
    Failure,
    OutOfService,
    ProtocolError,
    Reason,
    Send,
    SimakaError,
    Step,
    Success,
    printable,
    settled,
)
from simaka._net import Tasks, broken
from simaka.aaa._config._settings import Address, DiameterPeerSettings, DiameterSettings, Settings
from simaka.aaa._diameter import _authorization
from simaka.aaa._diameter._authorization import Key, key_of, permanent_nai, redirect, route_of
from simaka.aaa._diameter._gateway_attempt import GatewayAttempt
from simaka.aaa._diameter._home_agent import HomeAgentAttempt
from simaka.aaa._home import _user_data
from simaka.aaa._home._hss import Hss
from simaka.aaa._place import plain_station
from simaka.aaa._service import Service
from simaka.codec import Code, Packet, Subtype
from simaka.diameter._internal import (
    AUTHENTICATED,
    PAYLOAD_PROTOCOL,
    RAT_VIRTUAL,
    Application,
    Avps,
    Command,
    DiameterError,
    HssRefusal,
    Message,
    Node,
    PeerEntry,
    Reply,
    Result,
    avp,
    result_name,
)
from simaka.store._internal import PDN, AccessType, Place, Session
from simaka.subscribers._internal import bare_apn

MAX_INVALID = 5

_AUTHORIZE_ONLY = avp.RE_AUTH_REQUEST_TYPE(0)
_AUTHORIZE_AUTHENTICATE = avp.RE_AUTH_REQUEST_TYPE(1)
_NO_STATE_MAINTAINED = avp.AUTH_SESSION_STATE(1)
_RESULTS = {
    Reason.UNKNOWN_SUBSCRIBER: Result.ERROR_USER_UNKNOWN,
    Reason.BARRED: Result.AUTHORIZATION_REJECTED,
    Reason.NOT_SUBSCRIBED: Result.ERROR_USER_NO_APN_SUBSCRIPTION,
    Reason.METHOD_NOT_SUBSCRIBED: Result.AUTHORIZATION_REJECTED,
    Reason.NO_VECTOR: Result.UNABLE_TO_COMPLY,
}


class DiameterFrontEnd:
    def __init__(self, service: Service, config: DiameterSettings, node: Node) -> None:
        self._service, self._config, self._node = service, config, node
        self._peers = {peer.entry: peer for peer in config.peers}
        limits = service.settings.max_conversations, service.settings.conversation_timeout
        self._attempts: ExpiringTable[Key, GatewayAttempt] = ExpiringTable(*limits)
        self._chores = Tasks(service.report.crashes)
        node.permits = lambda entry, application: (
            entry in self._peers and application in self._peers[entry].applications
        )
        node.acceptor.context = config.tls
        for application in (Application.EAP, Application.STA, Application.SWM):
            self._serve(application, Command.AA, lambda request, _: _authorization.again(service, request))
        self._serve(Application.S6B, Command.AA, lambda request, peer: _authorization.pdn(service, request, peer.name))
        for application in (Application.EAP, Application.STA, Application.SWM, Application.S6B):
            self._serve(application, Command.DIAMETER_EAP, self._on_eap)
            self._serve(application, Command.SESSION_TERMINATION, self._on_termination)
        if isinstance(hss := service.home, Hss):
            self._serve(
                Application.SWX, Command.REGISTRATION_TERMINATION, lambda request, _: hss.on_termination(request)
            )
            self._serve(Application.SWX, Command.PUSH_PROFILE, lambda request, _: hss.on_profile(request))
            hss.on_update = self._ask_again
        service.report.dropped["diameter"] = node.dropped
        gauges = service.report.gauges
        gauges["diameter_conversations", "Unfinished conversations"] = lambda: len(self._attempts)
        gauges["diameter_peers", "Peers with an open connection"] = lambda: sum(map(bool, node.connections.values()))

    @property
    def busy(self) -> bool:
        return self._node.busy

    @property
    def unfinished(self) -> int:
        return len(self._attempts)

    def configure(self, settings: Settings) -> None:
        """Take on the peers and certificates of new settings."""
        assert settings.diameter is not None
        node, config = self._node, settings.diameter
        self._config, self._peers = config, {peer.entry: peer for peer in config.peers}
        node.local, node.watchdog, node.acceptor.context = config.identity, config.watchdog, config.tls
        node.replace_peers(list(self._peers))
        if isinstance(hss := self._service.home, Hss):
            hss.configure(config)

    async def start(self) -> list[tuple[str, Address]]:
        """Listen and connect, and return each service with its address."""
        node, config = self._node, self._config
        opened = [("Diameter", await node.acceptor.listen(*each, secure=False)) for each in config.listen]
        opened += [("Diameter TLS", await node.acceptor.listen(*each, secure=True)) for each in config.listen_tls]
        opened += [
            ("Diameter SCTP", await node.acceptor.listen_sctp(*each, PAYLOAD_PROTOCOL)) for each in config.listen_sctp
        ]
        node.connect()
        self._chores.supervise("diameter-sweeper", self._sweep)
        return opened

    async def close(self) -> None:
        await self._chores.cancel()
        await self._node.close()

    def reachable(self) -> Collection[str]:
        return [peer.name for peer in self._config.peers if self._ways_to(peer.name)]

    def is_nearest(self, session: Session) -> bool:
        return True

    async def terminate(self, session: Session, timeout: float) -> None:  # 7.1.2.4
        answer = await self._tell(session, Command.ABORT_SESSION, _NO_STATE_MAINTAINED, timeout)
        if answer.result not in (Result.SUCCESS, Result.UNKNOWN_SESSION_ID):
            raise ProtocolError(f"the answer is {result_name(answer.result)}", Reason.REJECTED)

    def _serve(
        self, application: int, command: int, handle: Callable[[Message, DiameterPeerSettings], Awaitable[Reply]]
    ) -> None:
        def in_service(request: Message, entry: PeerEntry) -> Awaitable[Reply]:
            if self._service.outage or entry not in self._peers:
                raise OutOfService(self._service.outage or "the peer has just been removed")
            return handle(request, self._peers[entry])

        self._node.handlers[application, command] = in_service

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(1)
            self._expire(time.monotonic())

    def _expire(self, now: float) -> None:
        for attempt in self._attempts.expire(now):
            if attempt.busy:
                self._attempts.put(attempt.key, attempt, now)
            else:
                attempt.ended(attempt.conversation.abandoned())

    async def _on_eap(self, request: Message, peer: DiameterPeerSettings) -> Reply:
        key, eap, now = key_of(request), request[avp.EAP_PAYLOAD], time.monotonic()
        self._expire(now)
        attempt = self._attempts.get(key, now) or self._open(request, peer, eap)
        if attempt.busy:
            raise DiameterError(Result.TOO_BUSY, "an earlier request of this session is under way")
        attempt.note_for_hss(request)
        trusted, first = attempt.place.access == AccessType.TRUSTED, not attempt.conversation.request
        result, avps = await self._respond(attempt, request, eap)
        if isinstance(attempt, HomeAgentAttempt) and result in (Result.MULTI_ROUND_AUTH, *AUTHENTICATED):
            avps += await attempt.trust()
        if request.application == Application.STA and (
            first or not trusted or result == Result.SUCCESS
        ):  # 4.1.2.1.1, 5.1.2.1.1
            avps.append(avp.AN_TRUSTED(not trusted))
        if avp.USER_NAME not in Avps(b"".join(avps)):
            avps += request.copy(avp.USER_NAME)[:1] or Avps(attempt.place.route).copy(avp.USER_NAME)
        return result, avps

    async def _respond(self, attempt: GatewayAttempt, request: Message, eap: bytes) -> Reply:
        key, attempt.busy = attempt.key, True
        self._attempts.put(key, attempt, time.monotonic())
        try:
            step = await self._advance(attempt, eap)
        except OutOfService as error:
            self._attempts.remove(key)
            attempt.ended(broken(error))
            raise
        attempt.busy = False
        if isinstance(step, Send):
            return Result.MULTI_ROUND_AUTH, [avp.EAP_PAYLOAD(step.packet)]
        if isinstance(step, Discard):  # RFC 4072 2.4
            attempt.invalid += 1
            if (last := attempt.conversation.request) and attempt.invalid < MAX_INVALID:
                return Result.MULTI_ROUND_AUTH, [avp.EAP_REISSUED_PAYLOAD(last)]
            step = Failure(step.reason, step.message)
        self._attempts.remove(key)
        attempt.ended(step)
        if isinstance(step, Success):
            return await attempt.answer(step)
        refusal, failure = attempt.refusal, step.packet or bytes(Packet(Code.FAILURE, eap[1] if eap[1:] else 0))
        if isinstance(refusal, HssRefusal) and refusal.other_server:
            return redirect(refusal)
        result = (
            refusal.result
            if isinstance(refusal, HssRefusal)
            and refusal.result >> 16
            and refusal.result & 0xFFFF >= 5000
            and step.reason is not Reason.RESYNC_FAILED
            else _RESULTS.get(step.reason, Result.AUTHENTICATION_REJECTED)
        )
        if result == Result.ERROR_USER_NO_APN_SUBSCRIPTION and _user_data.bars_apns(attempt.user_data):
            result = Result.AUTHORIZATION_REJECTED  # 7.1.2.1.2
        if request.application == Application.EAP and result >> 16:
            result = Result.AUTHENTICATION_REJECTED
        if result != Result.UNABLE_TO_COMPLY:  # A session that fails to authenticate again is over (RFC 6733 8.1).
            await self._service.worker.call(_authorization.stop, key, "rejected", time.time())
        return result, [avp.EAP_PAYLOAD(failure)]

    def _open(self, request: Message, peer: DiameterPeerSettings, eap: bytes) -> GatewayAttempt:
        if eap[4:5] not in (b"", b"\x01"):
            raise DiameterError(Result.UNKNOWN_SESSION_ID, "no conversation is under way in this session")
        if len(self._attempts) >= self._service.settings.max_conversations:
            self._node.dropped["overload"] += 1
            raise DiameterError(Result.TOO_BUSY, "too many conversations are unfinished")
        anid = request.get(avp.ANID)
        access = peer.access_for(request.application, anid is not None)
        tunnel = access.type == AccessType.TUNNEL
        if anid is not None and not tunnel and anid not in access.network_names:  # 5.1.2.1.2
            self._service.report.warn(f"peer {peer.name} may not claim the network name '{printable(anid[:64])}'")
            raise DiameterError(Result.UNABLE_TO_COMPLY, "this peer may not claim that ANID", avp.ANID(anid))
        visited, rat_type = request.get(avp.VISITED_NETWORK_IDENTIFIER) or b"", request.get(avp.RAT_TYPE)
        station, network, apn = (
            printable((request.get(kind) or "")[:253])
            for kind in (avp.CALLING_STATION_ID, avp.CALLED_STATION_ID, avp.SERVICE_SELECTION)
        )
        host, session_id, _ = key_of(request)
        route = route_of(request, eap[5:])
        if anid is not None and access.type == AccessType.TRUSTED:  # What it is granted later depends on this too.
            route += avp.ANID(anid)
        place = Place(
            access.type.value,
            peer.name,
            plain_station(station),
            plain_station(network),
            printable(visited[:253]),
            bare_apn(apn),
            session_id,
            host,
            route,
            RAT_VIRTUAL if rat_type is None else rat_type,  # 8.1.2.1.1
        )
        policy = self._service.policy_for(access).in_network(None if tunnel else anid)
        if request.application == Application.S6B:
            # Each Diameter session is an IKE SA of its own, and the visited network is the home agent's.
            place = place._replace(access=PDN, station="", network="", visited="")
            return HomeAgentAttempt(self._service, policy, place, request)
        return GatewayAttempt(self._service, policy, place, request)

    async def _advance(self, attempt: GatewayAttempt, eap: bytes) -> Step:
        conversation = attempt.conversation
        try:
            async with asyncio.timeout(self._service.settings.conversation_timeout):
                step: Step = await settled(conversation.receive_or_start(eap))
                refusal = attempt.refusal
                if isinstance(refusal, HssRefusal) and refusal.other_server:
                    return Failure(Reason.REJECTED, f"redirected to {refusal.other_server}", imsi=attempt.imsi)
                if refusal and not attempt.authenticated and step.packet[5:6] == bytes((Subtype.NOTIFICATION,)):
                    # There is no vector. The result code says so at once, in place of a round of notification.
                    acknowledgement = Packet(Code.RESPONSE, step.packet[1], step.packet[4], b"\x0c\0\0")
                    return await settled(conversation.receive(bytes(acknowledgement)))
                return step
        except OutOfService:
            raise
        except Exception as error:
            return broken(error)

    async def _on_termination(self, request: Message, peer: DiameterPeerSettings) -> Reply:  # 7.1.2.3
        unfinished = self._attempts.get(key := key_of(request), time.monotonic())
        named = _authorization.named_in(self._service, request)
        if unfinished and named and not named.fits(unfinished.imsi, unfinished.place):
            unfinished = None
        if unfinished and not unfinished.busy:
            self._attempts.remove(key)
            unfinished.ended(unfinished.conversation.abandoned("the gateway ended the session"))
        found = await self._service.worker.call(_authorization.stop, key, "stop", time.time(), named)
        return Result.SUCCESS if found or unfinished else Result.UNKNOWN_SESSION_ID, []

    def _ask_again(self, sessions: Sequence[Session]) -> None:  # 5.1.2.3, 7.1.2.5
        async def ask(session: Session) -> None:
            with suppress(SimakaError):
                application = Avps(session.place.route)[avp.AUTH_APPLICATION_ID]
                on_swa = application == Application.STA and session.place.access == AccessType.WLAN
                # SWa has no AA-Request, so the device must authenticate again (table 4.1.2.4.1/1).
                await self._tell(session, Command.RE_AUTH, _AUTHORIZE_AUTHENTICATE if on_swa else _AUTHORIZE_ONLY, 10)

        for session in sessions:
            if self._ways_to(session.place.client):
                self._chores.spawn(ask(session))

    async def _tell(self, session: Session, command: Command, more: bytes, timeout: float) -> Message:
        place, route = session.place, Avps(session.place.route)
        application, user = route[avp.AUTH_APPLICATION_ID], route.copy(avp.USER_NAME)
        if application in (Application.STA, Application.SWM) or _authorization.is_dsmip(session):
            # It is the name that Mobile-Node-Identifier gave (7.1.2.4.1, 9.1.2.4.1).
            user = [avp.USER_NAME(permanent_nai(session, self._config.identity.realm).encode())]
        avps = [
            *route.copy(avp.DESTINATION_REALM, avp.AUTH_APPLICATION_ID),
            *user,
            avp.DESTINATION_HOST(place.host),
            more,
        ]
        return await self._node.request(
            self._ways_to(place.client), application, command, place.reference, avps, timeout
        )

    def _ways_to(self, client: str) -> list[PeerEntry]:
        """Return the open peers that lead to a client: first the one that its session came through, then any relay."""
        own = [peer.entry for peer in self._config.peers if peer.name == client]
        opened = {peer: found[-1] for peer, found in self._node.connections.items() if found}
        relays = [peer for peer, connection in opened.items() if connection.is_relay]
        return [peer for peer in dict.fromkeys(own + relays) if peer in opened] if own else []

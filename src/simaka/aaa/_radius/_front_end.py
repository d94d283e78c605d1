"""The RADIUS front end: it turns attributes into places, and grants and terminations into attributes."""

import re
import time
from collections.abc import Collection

from simaka._base import ProtocolError, UnreachableError, printable
from simaka.aaa._attempt import Attempt
from simaka.aaa._config._settings import Address, RadiusClientSettings
from simaka.aaa._place import plain_station
from simaka.aaa._radius import _accounting
from simaka.aaa._service import Service
from simaka.radius import RadiusAttribute as Attribute
from simaka.radius import RadiusPacket, SharedSecret
from simaka.radius._internal import (
    RADSEC_SECRET,
    ClientTable,
    Listener,
    Pair,
    RadiusAttempt,
    RadsecConnection,
    RadsecListener,
    decode_attributes,
    disconnect,
    encode_attributes,
)
from simaka.store._internal import AccessType, Place, Session
from simaka.subscribers._internal import bare_apn

_START, _STOP, _INTERIM, _ON, _OFF = 1, 2, 3, 7, 8  # RFC 2866 5.1
_AUTHENTICATE_AGAIN = Attribute.TERMINATION_ACTION, (1).to_bytes(4)
_CLASS_PREFIX = b"simaka1:"
_IP_ADDRESS = re.compile(r"([0-9.]+|[0-9a-f.]*:[0-9a-f.:]*)(\[[0-9]+\])?", re.IGNORECASE)


class RadiusFrontEnd:
    def __init__(self, service: Service) -> None:
        config = self._settings = service.settings
        self._clients = {client.name: client for client in config.clients}
        over_udp = [(c.address, _Client(service, c, c.secret)) for c in config.clients if c.address and c.secret]
        self._listener = Listener(ClientTable(over_udp).find, config.max_conversations, config.conversation_timeout)
        over_tls = {
            c.certificate_name: _Client(service, c, RADSEC_SECRET) for c in config.clients if c.certificate_name
        }
        self._radsec = config.radsec_context and RadsecListener(self._listener, config.radsec_context, over_tls)
        service.report.dropped["radius"] = self._listener.dropped
        service.report.gauges["radius_conversations", "Unfinished conversations"] = lambda: self._listener.unfinished

    @property
    def busy(self) -> bool:
        return self._listener.busy

    async def start(self) -> list[tuple[str, Address]]:
        """Listen, and return each service with its address."""
        settings, listen = self._settings, self._listener.listen
        opened = [("RADIUS", await listen(*each)) for each in settings.listen]
        opened += [("accounting", await listen(*each, accounting=True)) for each in settings.accounting]
        if self._radsec:
            opened += [("RadSec", await self._radsec.listen(*each)) for each in settings.radsec]
        return opened

    async def close(self) -> None:
        if self._radsec:
            self._radsec.close()
        await self._listener.close()

    def reachable(self) -> Collection[str]:
        return [name for name, client in self._clients.items() if client.secret or self._connections(client)]

    async def terminate(self, session: Session, timeout: float) -> None:
        client, place = self._clients[session.place.client], session.place
        attributes, connections = list(decode_attributes(place.route)), self._connections(client)
        if not client.disconnect_port:
            raise UnreachableError("the client takes no Disconnect-Request")
        if connections and not client.disconnect_host:
            connection = max(connections, key=lambda each: each.address[0] == place.host)
            if not await connection.disconnect(attributes, timeout) and connection.address[0] != place.host:
                raise UnreachableError("its host has no connection, and another with that certificate does not know it")
        elif client.secret:
            host = client.disconnect_host or place.host
            await disconnect(host, client.disconnect_port, client.secret, attributes, timeout)
        else:
            raise UnreachableError("the client has no connection")

    def _connections(self, client: RadiusClientSettings) -> list[RadsecConnection]:
        return self._radsec.connections[client.certificate_name] if self._radsec and client.certificate_name else []


class _Client:
    def __init__(self, service: Service, config: RadiusClientSettings, secret: SharedSecret) -> None:
        self.secret = secret
        self._service, self._name, self._access = service, config.name, config.access.type.value
        self._policy = service.policy_for(config.access)

    def open(self) -> "_Attempt":
        return _Attempt(self._service, self._policy)

    async def account(self, request: RadiusPacket, host: str) -> None:
        service, place = self._service, self.place(request, host)
        status = request.get(Attribute.ACCT_STATUS_TYPE)
        if status is None or len(status) != 4:
            raise ProtocolError("the Accounting-Request has no Acct-Status-Type")
        if status[3] in (_ON, _OFF):
            nas = _encoded(request, _accounting.NAS_NAMES)
            await service.worker.call(lambda tables: tables.sessions.stop_host(self._name, host, nas))
        elif status[3] == _STOP:
            await service.worker.call(_accounting.stop, place, _session_number(request))
        elif status[3] in (_START, _INTERIM):
            ends = await service.worker.call(
                _accounting.start,
                place,
                _session_number(request),
                status[3] == _INTERIM,
                service.home.profiles,
                time.time(),
            )
            if ends is None:
                service.report.warn(f"client {self._name} reports a session that we have not authenticated")
            elif ends:
                service.terminator.wake()

    def place(self, request: RadiusPacket, host: str) -> Place:
        called, apn = _text(request, Attribute.CALLED_STATION_ID), ""
        if self._access == AccessType.TUNNEL:  # A 3GPP gateway puts the APN there, and strongSwan its own address.
            called, apn = "", "" if _IP_ADDRESS.fullmatch(called) else bare_apn(called)
        return Place(
            self._access,
            self._name,
            plain_station(_text(request, Attribute.CALLING_STATION_ID)),
            plain_station(called),
            _text(request, Attribute.OPERATOR_NAME),
            apn,
            _text(request, Attribute.ACCT_SESSION_ID),
            host,
            _encoded(request, _accounting.ROUTE),
        )


class _Attempt(Attempt, RadiusAttempt):
    client: _Client
    _place: Place | None = None

    @property
    def place(self) -> Place:
        """Every Access-Request repeats where the device is, so that is read from the first one that needs it."""
        if self._place is None:
            assert self.asked is not None
            request, (host, _, _) = self.asked
            self._place = self.client.place(request, host)
        return self._place

    def granted(self) -> list[Pair]:
        assert self.grant is not None
        timeout = Attribute.SESSION_TIMEOUT, self.grant.profile.session_timeout.to_bytes(4)
        return [timeout, _AUTHENTICATE_AGAIN, (Attribute.CLASS, _CLASS_PREFIX + b"%016x" % self.grant.session.id)]


def _session_number(request: RadiusPacket) -> int | None:
    for value in request.all(Attribute.CLASS):
        if match := re.fullmatch(_CLASS_PREFIX + rb"([0-7][0-9a-f]{15})", value):
            return int(match[1], 16)
    return None


def _encoded(request: RadiusPacket, types: tuple[int, ...]) -> bytes:
    return encode_attributes([(type_, value) for type_ in types if (value := request.get(type_))])


def _text(request: RadiusPacket, type_: int) -> str:
    value = request.get(type_)
    return printable(value) if value else ""

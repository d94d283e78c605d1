"""The RADIUS front end: it turns attributes into places, and grants and terminations into attributes."""

import re
import time
from collections.abc import Collection

from simaka._errors import ProtocolError, UnreachableError
from simaka._values import endpoint, printable
from simaka.aaa import _accounting
from simaka.aaa._access import AccessType, Details, Place, Session, plain_station
from simaka.aaa._config import RadiusClientConfig
from simaka.aaa._service import Attempt, Service
from simaka.aaa._store import _sessions
from simaka.aaa._subscriber import bare_apn
from simaka.radius import RadiusAttribute as Attribute
from simaka.radius import RadiusPacket, SharedSecret, _radsec
from simaka.radius._clients import ClientTable
from simaka.radius._disconnect import disconnect
from simaka.radius._listener import Listener
from simaka.radius._packet import Pair, decode_attributes, encode_attributes
from simaka.server import AsyncServer

_START, _STOP, _INTERIM, _ON, _OFF = 1, 2, 3, 7, 8  # RFC 2866 5.1
_AUTHENTICATE_AGAIN = Attribute.TERMINATION_ACTION, (1).to_bytes(4)
_DETAILS = Details()
_CLASS_PREFIX = b"simaka1:"
_IP_ADDRESS = re.compile(r"([0-9.]+|[0-9a-f.]*:[0-9a-f.:]*)(\[[0-9]+\])?", re.IGNORECASE)


class RadiusFrontEnd:
    def __init__(self, service: Service) -> None:
        config = self._config = service.config
        self._clients = {client.name: client for client in config.clients}
        over_udp = [(c.address, _Client(service, c, c.secret)) for c in config.clients if c.address and c.secret]
        self._listener = Listener(ClientTable(over_udp).find, config.max_conversations, config.conversation_timeout)
        over_tls = {
            c.certificate_name: _Client(service, c, _radsec.SECRET) for c in config.clients if c.certificate_name
        }
        self._radsec = config.radsec_context and _radsec.RadsecListener(self._listener, config.radsec_context, over_tls)
        service.report.dropped["radius"] = self._listener.dropped
        service.report.gauges["radius_conversations", "Unfinished conversations"] = lambda: self._listener.unfinished

    @property
    def busy(self) -> bool:
        return self._listener.busy

    async def start(self) -> list[str]:
        """Listen, and say where."""
        lines = [f"{endpoint(*await self._listener.listen(*each))} (RADIUS)" for each in self._config.listen]
        for each in self._config.accounting:
            lines.append(f"{endpoint(*await self._listener.listen(*each, accounting=True))} (accounting)")
        for each in self._config.radsec:
            if self._radsec:
                lines.append(f"{endpoint(*await self._radsec.listen(*each))} (RadSec)")
        return lines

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

    def _connections(self, client: RadiusClientConfig) -> list[_radsec.Connection]:
        return self._radsec.connections[client.certificate_name] if self._radsec and client.certificate_name else []


class _Client:
    def __init__(self, service: Service, config: RadiusClientConfig, secret: SharedSecret) -> None:
        self.secret = secret
        self._service, self._name, self._access = service, config.name, config.access.type.value
        self._server = service.server_for(config.access)

    def open(self) -> "_Visit":
        return _Visit(self._service, self._server, self)

    async def account(self, request: RadiusPacket, host: str) -> None:
        service, place = self._service, self.place(request, host)
        status = request.get(Attribute.ACCT_STATUS_TYPE)
        if status is None or len(status) != 4:
            raise ProtocolError("the Accounting-Request has no Acct-Status-Type")
        if status[3] in (_ON, _OFF):
            await service.worker.run(_sessions.stop_host, self._name, host, _encoded(request, _accounting.NAS_NAMES))
        elif status[3] == _STOP:
            await service.worker.run(_accounting.stop, place, _session_number(request))
        elif status[3] in (_START, _INTERIM):
            ends = await service.worker.run(
                _accounting.start, place, _session_number(request), status[3] == _INTERIM, service.profiles, time.time()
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


class _Visit(Attempt):
    """Every Access-Request repeats where the device is, so that is read from the first one that needs it."""

    __slots__ = ("_client", "asked")

    def __init__(self, service: Service, server: AsyncServer, client: _Client) -> None:
        super().__init__(service, server, None, _DETAILS)
        self._client = client
        self.asked: tuple[RadiusPacket, str] | None = None

    def _locate(self) -> Place:
        assert self.asked is not None
        return self._client.place(*self.asked)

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

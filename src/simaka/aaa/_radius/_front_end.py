"""The RADIUS front end: it turns attributes into places, and grants and terminations into attributes."""

import hmac
import re
import time
from collections.abc import Collection, Hashable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any

from simaka._base import ProtocolError, UnreachableError, printable
from simaka.aaa._attempt import Attempt
from simaka.aaa._config._settings import Address, RadiusClientSettings, Settings
from simaka.aaa._place import plain_station
from simaka.aaa._radius import _accounting
from simaka.aaa._service import Service
from simaka.diameter._internal import RAT_VIRTUAL, RAT_WLAN
from simaka.identity import KeyRing, Nai
from simaka.radius import AccountingStatus as Status
from simaka.radius import RadiusAttribute as Attribute
from simaka.radius import RadiusPacket, SharedSecret, vlan_attributes
from simaka.radius._internal import (
    RADSEC_SECRET,
    ClientTable,
    Listener,
    Pair,
    RadiusAttempt,
    RadsecListener,
    Source,
    decode_attributes,
    disconnect,
    encode_attributes,
    first_values,
    is_own_address,
)
from simaka.store._internal import AccessType, Place, Session, Usage
from simaka.subscribers._internal import bare_apn

_AUTHENTICATE_AGAIN = Attribute.TERMINATION_ACTION, (1).to_bytes(4)
_CLASS_PREFIX = b"simaka1:"
_VLAN_TYPES = Attribute.TUNNEL_TYPE, Attribute.TUNNEL_MEDIUM_TYPE, Attribute.TUNNEL_PRIVATE_GROUP_ID
_PLACE_TEXTS = (
    Attribute.CALLING_STATION_ID,
    Attribute.CALLED_STATION_ID,
    Attribute.OPERATOR_NAME,
    Attribute.ACCT_SESSION_ID,
)
_MAX_COUNT = (1 << 63) - 1
_IP_ADDRESS = re.compile(r"([0-9.]+|[0-9a-f.]*:[0-9a-f.:]*)(\[[0-9]+\])?", re.IGNORECASE)


class RadiusFrontEnd:
    def __init__(self, service: Service) -> None:
        settings, self._service = service.settings, service
        self._listener = Listener(
            lambda host: None, settings.max_conversations, settings.conversation_timeout, service.report.crashes
        )
        self._radsec = RadsecListener(self._listener, service.report.crashes)
        self._listener.outage, service.on_outage = service.outage, partial(setattr, self._listener, "outage")
        self._hosts: list[str] = []
        self.configure(settings)
        service.report.dropped["radius"] = self._listener.dropped
        service.report.gauges["radius_conversations", "Unfinished conversations"] = lambda: self._listener.unfinished

    @property
    def unfinished(self) -> int:
        return self._listener.unfinished

    @property
    def busy(self) -> bool:
        return self._listener.busy

    def configure(self, settings: Settings) -> None:
        """Take on the clients and certificates of new settings."""
        service, clients = self._service, settings.clients
        self._clients = {client.name: client for client in clients}
        over_udp = [
            (each.address, _Client(service, each, each.secret)) for each in clients if each.address and each.secret
        ]
        self._listener.find_client = ClientTable(over_udp).find
        over_tls = {
            each.certificate_name: _Client(service, each, RADSEC_SECRET) for each in clients if each.certificate_name
        }
        self._radsec.configure(settings.radsec_context, over_tls)

    async def start(self) -> list[tuple[str, Address]]:
        """Listen, and return each service with its address."""
        settings, listen = self._service.settings, self._listener.listen
        opened = [("RADIUS", await listen(*each)) for each in settings.listen]
        opened += [("accounting", await listen(*each, accounting=True)) for each in settings.accounting]
        opened += [("RadSec", await self._radsec.listen(*each)) for each in settings.radsec]
        self._hosts = [host for _, (host, _) in opened]
        return opened

    async def close(self) -> None:
        await self._radsec.close()
        await self._listener.close()

    def reachable(self) -> Collection[str]:
        return [name for name, client in self._clients.items() if client.secret or self._is_connected(client)]

    def is_nearest(self, session: Session) -> bool:
        return not session.place.local or is_own_address(session.place.local)

    async def terminate(self, session: Session, timeout: float) -> None:
        client, place = self._clients.get(session.place.client), session.place
        attributes = list(decode_attributes(place.route))
        if client is None or not client.disconnect_port:
            raise UnreachableError("the client takes no Disconnect-Request")
        if self._is_connected(client) and not client.disconnect_host:
            await self._radsec.disconnect(client.certificate_name or "", place.host, attributes, timeout)
        elif client.secret:
            address = client.disconnect_host or place.host, client.disconnect_port
            await disconnect(address, [place.local, *self._hosts], client.secret, attributes, timeout)
        else:
            raise UnreachableError("the client has no connection")

    def _is_connected(self, client: RadiusClientSettings) -> bool:
        return bool(self._radsec.connections.get(client.certificate_name or ""))


class _Client:
    def __init__(self, service: Service, config: RadiusClientSettings, secret: SharedSecret) -> None:
        self.secret, self.settings = secret, config
        self.name: Hashable = config.name, secret is RADSEC_SECRET
        self._service, self._name, self._access = service, config.name, config.access.type.value
        self._policy, self._is_tunnel = service.policy_for(config.access), config.access.type == AccessType.TUNNEL

    def open(self) -> "_Attempt":
        return _Attempt(self._service, self._policy)

    async def account(self, request: RadiusPacket, source: Source) -> None:
        service, place, now = self._service, self.place(request, source), time.time()
        value = request.get(Attribute.ACCT_STATUS_TYPE)
        if value is None or len(value) != 4:
            raise ProtocolError("the Accounting-Request has no Acct-Status-Type")
        status = value[3]
        if status in (Status.ACCOUNTING_ON, Status.ACCOUNTING_OFF):
            await service.worker.call(
                _accounting.restart, place, _encoded(first_values(request), _accounting.NAS_NAMES), now
            )
        if status not in (Status.START, Status.INTERIM_UPDATE, Status.STOP):
            return
        user = Nai.parse(request.get(Attribute.USER_NAME) or b"")
        claim = user.permanent or service.resolve(user.username)
        notice = _accounting.Notice(place, _session_number(request), _usage(request), claim.imsi if claim else None)
        if status == Status.STOP:
            known = await service.worker.call(_accounting.stop, notice, now)
        else:
            ends = await service.worker.call(
                _accounting.start, notice, status == Status.INTERIM_UPDATE, service.home.profiles, now
            )
            known = ends is not None
            if ends:
                service.terminator.wake()
        if not known:
            service.report.warn(f"client {self._name} reports a session that we have not authenticated")

    def place(self, request: RadiusPacket, source: Source) -> Place:
        values, texts = first_values(request), []
        for type_ in _PLACE_TEXTS:
            texts.append(printable(values[type_]) if type_ in values else "")
        station, called, visited, reference = texts
        apn, rat_type = "", RAT_WLAN
        if self._is_tunnel:  # A 3GPP gateway puts the APN in Called-Station-Id, and strongSwan its own address.
            called, apn, rat_type = "", "" if _IP_ADDRESS.fullmatch(called) else bare_apn(called), RAT_VIRTUAL
        station, called = station and plain_station(station), called and plain_station(called)
        route = _encoded(values, _accounting.ROUTE)
        return Place(
            self._access,
            self._name,
            station,
            called,
            visited,
            apn,
            reference,
            source[0],
            route,
            rat_type,
            source[2].local,
        )


class _Attempt(Attempt, RadiusAttempt):
    client: _Client
    _place: Place | None = None

    @property
    def place(self) -> Place:
        """Every Access-Request repeats where the device is, so that is read from the first one that needs it."""
        if self._place is None:
            assert self.asked is not None
            self._place = self.client.place(*self.asked)
        return self._place

    @property
    def origin(self) -> tuple[str, str, str]:
        if (place := self._place) is not None:
            return place.client, place.host, place.station
        return self.client.settings.name, self.host, plain_station(printable(self.station or b""))

    def abandoned(self) -> None:
        self.ended(self.conversation.abandoned())

    def granted(self) -> list[Pair]:
        assert self.grant is not None
        assert self.asked is not None
        session, profile, _ = self.grant
        attributes = [
            (Attribute.SESSION_TIMEOUT, profile.session_timeout.to_bytes(4)),
            _AUTHENTICATE_AGAIN,
            (Attribute.CLASS, _CLASS_PREFIX + b"%016x" % session.id),
            *self.client.settings.reply,
        ]
        if profile.vlan and session.place.access != AccessType.TUNNEL:  # RFC 3580 3.31
            attributes = [each for each in attributes if each[0] not in _VLAN_TYPES]
            attributes += vlan_attributes(profile.vlan)
        if (offered := self.asked[0].get(Attribute.CHARGEABLE_USER_IDENTITY)) is not None:  # RFC 4372 2.1
            attributes.append(
                (Attribute.CHARGEABLE_USER_IDENTITY, _chargeable_identity(self._service.ring, session, offered))
            )
        return attributes


def _chargeable_identity(ring: KeyRing, session: Session, offered: bytes) -> bytes:
    """Return a keyed hash of the IMSI. It differs for each visited operator, and changes with the pseudonym key.

    A client that offers one from an earlier key keeps it, so that it does not change in the middle of a session.
    """
    text = f"Chargeable-User-Identity {session.imsi} {session.place.visited}".encode()
    names = {indicator: hmac.digest(key, text, "sha256")[:16].hex().encode() for indicator, key in ring.keys.items()}
    return offered if offered in names.values() else names[ring.active]


def _usage(request: RadiusPacket) -> Usage:
    def number(low: int, high: int = 0) -> int | None:
        value, wraps = request.get(low), request.get(high) if high else None
        if value is None or len(value) != 4:
            return None
        return min(int.from_bytes((wraps if wraps and len(wraps) == 4 else b"") + value), _MAX_COUNT)

    return Usage(
        number(Attribute.ACCT_SESSION_TIME),
        number(Attribute.ACCT_INPUT_OCTETS, Attribute.ACCT_INPUT_GIGAWORDS),
        number(Attribute.ACCT_OUTPUT_OCTETS, Attribute.ACCT_OUTPUT_GIGAWORDS),
    )


def _session_number(request: RadiusPacket) -> int | None:
    for value in request.all(Attribute.CLASS):
        if match := re.fullmatch(_CLASS_PREFIX + rb"([0-7][0-9a-f]{15})", value):
            return int(match[1], 16)
    return None


def _encoded(values: Mapping[int, bytes], types: tuple[int, ...]) -> bytes:
    """Encode the attributes of these types that have a value. It avoids a comprehension, which would cost a call."""
    pairs: Any = zip(types, map(values.get, types), strict=True)
    return encode_attributes(filter(itemgetter(1), pairs))

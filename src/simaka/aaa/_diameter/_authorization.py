"""What a gateway is granted on an AA-Request, and the names of its sessions (TS 29.273 5.1.2, 7.1.2, 9.1.2)."""

import time
from typing import NamedTuple

from simaka._base import is_imsi, printable
from simaka.aaa._diameter import _mobility
from simaka.aaa._home import _user_data
from simaka.aaa._home._hss import Hss
from simaka.aaa._service import Service
from simaka.aaa._sessions import _rules
from simaka.aaa._sessions._rules import Profiles
from simaka.diameter import MobilityFeature
from simaka.diameter._internal import Application, Avps, HssRefusal, Message, Reply, Result, avp
from simaka.identity import Domain, Nai, home_realm
from simaka.kdf._internal import mip_keys_from_root
from simaka.store._internal import PDN, AccessType, Mobility, Place, Session, State, Tables
from simaka.subscribers._internal import bare_apn

Key = tuple[str, str, int]
"""A session's Origin-Host, Session-Id and application. The last keeps a peer out of applications it may not use."""

_ANY_HOME_AGENT = {"0.0.0.0", "255.255.255.255"}
"""These name no gateway. They ask for RRQ-MN-HA-KEY (TS 33.402 9.2.1.2.2)."""
_REJECTED: Reply = Result.AUTHORIZATION_REJECTED, []


def key_of(request: Message) -> Key:
    return request.name(avp.ORIGIN_HOST), request.name(avp.SESSION_ID), request.application


def route_of(request: Message, identity: bytes = b"") -> bytes:
    """Return the AVPs with which we can later reach the request's session."""
    user = request.get(avp.USER_NAME) or identity
    route = avp.DESTINATION_REALM(request.name(avp.ORIGIN_REALM)) + avp.AUTH_APPLICATION_ID(request.application)
    return route + (avp.USER_NAME(user) if user and len(user) <= 1024 else b"")


def permanent_nai(session: Session, own_realm: str) -> str:
    """Return the IMSI as an NAI. It has the realm that the device named if that is the IMSI's own, or else ours."""
    named = (Nai.parse(Avps(session.place.route).get(avp.USER_NAME) or b"").realm or "").lower()
    homes = {home_realm(session.imsi, mnc_length=length, domain=domain) for length in (2, 3) for domain in Domain}
    return f"{session.imsi}@{named if named in homes else own_realm}"


def is_dsmip(session: Session) -> bool:
    """Return whether it is a home agent's session, which began with EAP on S6b."""
    return session.place.access == PDN and session.method != 0


def tell_of_gateway(service: Service, session: Session, configuration: Avps, request: Avps) -> None:
    """Have the HSS store a PDN gateway's identity, unless the subscription has a static one (8.1.2.2.2)."""
    hss = service.home
    if isinstance(hss, Hss) and avp.MIP6_AGENT_INFO in request and not _user_data.has_static_gateway(configuration):
        about = [
            avp.SERVICE_SELECTION(session.place.apn),
            *request.copy(avp.MIP6_AGENT_INFO, avp.VISITED_NETWORK_IDENTIFIER),
        ]
        hss.tell_of_gateway(session.imsi, about + configuration.copy(avp.CONTEXT_IDENTIFIER))


def redirect(refusal: HssRefusal) -> Reply:
    name = refusal.other_server or ""
    return Result.REDIRECT_INDICATION, [avp.REDIRECT_HOST(name if "://" in name else f"aaa://{name}")]


async def again(service: Service, request: Message) -> Reply:
    """An AA-Request in a session that is authenticated (7.1.2.2.2, 9.1.2.5.2)."""
    worker = service.worker
    session = await worker.call(_find, key_of(request))
    known = await service.home.known(session.imsi) if session and session.state == State.ACTIVE else None
    named = _imsi_in(request.get(avp.USER_NAME) or b"")
    if session is None or known is None or named not in (None, session.imsi):
        return Result.ERROR_USER_UNKNOWN, []
    profile = await worker.call(lambda tables: known.of(tables, session.imsi))
    lost_dsmip = is_dsmip(session) and not _user_data.allows(known.user_data, MobilityFeature.MIP6_INTEGRATED)
    if profile is None or lost_dsmip or _user_data.forbids(profile, known.user_data, session.place):
        await worker.call(_rules.stop, session, "rejected", time.time())
        return _REJECTED
    assert service.settings.diameter is not None
    nai = permanent_nai(session, service.settings.diameter.identity.realm)
    user = [avp.USER_NAME(nai.encode())] * (request.application != Application.EAP)
    granted = _user_data.authorization(profile, known.user_data, session.place, again=True)
    if is_dsmip(session):
        granted += await worker.call(_mobility.trust, session.imsi, time.time())
    elif (supported := request.get(avp.MIP6_FEATURE_VECTOR)) is not None:
        granted.insert(0, avp.MIP6_FEATURE_VECTOR(_mobility.granted(session, supported)))
    return Result.SUCCESS, [*user, *granted]


async def pdn(service: Service, request: Message, client: str) -> Reply:
    """An AA-Request from a PDN gateway (9.1.2.2.3, 9.1.2.6.3)."""
    if (earlier := await service.worker.call(_find, key_of(request))) and is_dsmip(earlier):
        return await again(service, request)
    imsi = _imsi_in(request[avp.USER_NAME])
    if not imsi:
        return Result.ERROR_USER_UNKNOWN, []
    hss = service.home if isinstance(service.home, Hss) else None
    known = await service.home.known(imsi)
    if known is None:
        refusal = await hss.whereabouts(imsi) if hss else None
        if refusal and refusal.other_server:
            return redirect(refusal)
        return (refusal.result, []) if refusal and refusal.result == Result.ERROR_USER_UNKNOWN else _REJECTED
    apn, spi = bare_apn(printable((request.get(avp.SERVICE_SELECTION) or "")[:253])), request.get(avp.MIP_MN_HA_SPI)
    agents = [each for each in request.group(avp.MIP6_AGENT_INFO).all(avp.MIP_HOME_AGENT_ADDRESS) if "." in each]
    place = Place(
        PDN,
        client,
        apn=apn,
        reference=request.name(avp.SESSION_ID),
        host=request.name(avp.ORIGIN_HOST),
        route=route_of(request),
    )
    now, used = time.time(), request.get(avp.MIP6_FEATURE_VECTOR)
    features = (used or 0) & (_mobility.NETWORK_BASED | MobilityFeature.MIP4)
    if bool(features & MobilityFeature.PMIP6) and await service.worker.call(_lacks_aka, imsi, apn, known, now):
        service.report.warn(f"peer {client} is refused PMIP, because the access was not authenticated with AKA")
        features &= ~MobilityFeature.PMIP6.value
        if not features:
            if earlier:
                await service.worker.call(_rules.stop, earlier, "rejected", now)
            return _REJECTED
    if spi is not None and (request.get(avp.SERVICE_SELECTION) or "") != apn:
        return _REJECTED  # No key is made from this spelling, and a home agent would take it for another connection.
    found = await service.worker.call(_admit_pdn, imsi, request[avp.USER_NAME], place, known, spi, now)
    if isinstance(found, int):
        return found, []
    (session, profile, _), mobility = found
    avps = [
        *_user_data.authorization(profile, known.user_data, session.place, again=session.started != now),
        *([avp.SERVICE_SELECTION(session.place.apn)] if session.place.apn else []),
    ]
    if mobility is not None:
        key = mip_keys_from_root(mobility.mip_rk).mn_ha(
            home_agent=agents[0] if agents else "0.0.0.0", nai=mobility.nai, apn=mobility.apn
        )
        avps.append(avp.MIP_SESSION_KEY(key))
    if used is not None:
        avps.append(avp.MIP6_FEATURE_VECTOR(features))
    if known.user_data and _ANY_HOME_AGENT.isdisjoint(agents):
        tell_of_gateway(service, session, Avps(b"".join(avps)).group(avp.APN_CONFIGURATION), request)
    return Result.SUCCESS, avps


def stop(tables: Tables, key: Key, why: str, now: float, named: "Named | None" = None) -> bool:
    session = _find(tables, key)
    if session is not None and named is not None and not named.fits(session.imsi, session.place):
        return False
    if session is not None:
        _rules.stop(tables, session, why, now)
    return session is not None and (session.state != State.STOPPED or session.cause is not None)  # After our ASR


class Named(NamedTuple):
    """Whom the User-Name of a Session-Termination-Request stands for."""

    user_name: bytes
    imsis: tuple[str | None, ...]

    def fits(self, imsi: str | None, place: Place) -> bool:
        """Return whether it names this subscriber, or is the name that the gateway began the session with."""
        began_with = Avps(place.route).get(avp.USER_NAME) or b""
        imsi = imsi or _imsi_in(began_with)
        return (imsi is not None and imsi in self.imsis) or self.user_name == began_with


def named_in(service: Service, request: Message) -> Named | None:
    """Return whom a Session-Termination-Request names, or None if there is nothing to check (5.1.2.2.2, 7.1.2.3.2).

    TS 29.273 makes User-Name mandatory, but VectorCore's gateways send none. RFC 4072 asks for no such check.
    """
    user_name = request.get(avp.USER_NAME)
    if not user_name or request.application == Application.EAP:
        return None
    nai = Nai.parse(user_name)
    claim = nai.permanent or service.resolve(nai.username)
    return Named(user_name, (nai.username, claim.imsi if claim else None))


def _imsi_in(user_name: bytes) -> str | None:
    nai = Nai.parse(user_name)
    return nai.username if is_imsi(nai.username) else nai.permanent.imsi if nai.permanent else None


def _find(tables: Tables, key: Key) -> Session | None:
    host, session_id, application = key
    named, ours = tables.sessions.by_reference(session_id), avp.AUTH_APPLICATION_ID(application)
    found = [each for each in named if each.place.host == host and ours in each.place.route]
    return max(found, key=lambda each: each.expires, default=None)


def _lacks_aka(tables: Tables, imsi: str, apn: str, profiles: Profiles, now: float) -> bool:
    """Return whether the subscriber is attached, but not with AKA where this PDN connection can come from.

    The request does not name its access session. It is a tunnel to the APN or a trusted access, if there is one.
    """
    profile, attached = profiles.of(tables, imsi), _rules.attachments(tables, imsi, now)
    tunnel = AccessType.TUNNEL, profile and profile.apn_for(apn)
    likely = [
        each
        for each in attached
        if each.place.access == AccessType.TRUSTED or (each.place.access, each.place.apn) == tunnel
    ]
    return bool(attached) and not any(map(_mobility.may_use_pmip, likely or attached))


def _admit_pdn(
    tables: Tables, imsi: str, nai: bytes, place: Place, profiles: Profiles, spi: int | None, now: float
) -> tuple[_rules.Grant, Mobility | None] | int:
    """Return the grant with any Mobile IPv4 keys, or the result code that refuses the session."""
    profile = profiles.of(tables, imsi)
    if profile is None:
        return Result.ERROR_USER_UNKNOWN
    mobility = None
    if spi is not None:  # That of the first PDN connection is stored, and those of the others follow from their APN.
        # An SA belongs to one NAI (9.1.2.6.3), and a home agent gives each NAI a home address of its own.
        first = [each for each in tables.mobility.of(imsi) if each.nai.encode() == nai]
        further = (
            each._replace(spi=mip_keys_from_root(each.mip_rk).spi(apn=place.apn), apn=place.apn)
            for each in first
            if place.apn
        )
        mobility = next((each for each in (*first, *further) if each.spi == spi), None)
    grant = None if spi is not None and mobility is None else _rules.admit_pdn(tables, imsi, place, profile, now)
    return Result.AUTHORIZATION_REJECTED if grant is None else (grant, mobility)

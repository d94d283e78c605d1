"""RADIUS accounting (RFC 2866): which session a report is about, and what follows from it."""

from typing import NamedTuple

from simaka.aaa._sessions import _rules
from simaka.aaa._sessions._usage import note_usage
from simaka.radius import RadiusAttribute as Attribute
from simaka.radius._internal import decode_attributes, encode_attributes
from simaka.store._internal import AccessType, Cause, Place, Session, State, Tables, Usage

NAS_NAMES = (Attribute.NAS_IP_ADDRESS, Attribute.NAS_IPV6_ADDRESS, Attribute.NAS_IDENTIFIER)
ROUTE = (*NAS_NAMES, Attribute.USER_NAME, Attribute.CALLING_STATION_ID, Attribute.ACCT_SESSION_ID)
"""What a Disconnect-Request repeats. Every attribute in one is mandatory, so these are the widely supported ones."""


class Notice(NamedTuple):
    """What an Accounting-Request says of a session."""

    place: Place
    number: int | None
    """The session's id in our Class attribute."""
    usage: Usage
    imsi: str | None
    """The IMSI behind its User-Name, if that is a permanent identity or a temporary one of ours."""


def start(tables: Tables, notice: Notice, interim: bool, profiles: _rules.Profiles, now: float) -> bool | None:
    """Take a Start or an Interim-Update. Return whether a session must now end, or None if none of ours matches."""
    found = _locked(tables, notice)
    if found is None:
        return _end_stranger(tables, notice, profiles, now)
    profile, same_name = profiles.of(tables, found.imsi), notice.place.reference in ("", found.place.reference)
    place = _completed(notice.place, found.place)
    if profile is None or profile.barred:
        return _end_again(tables, found, place, notice.usage, Cause.BARRED if profile else Cause.REMOVED, now)
    known = _after_roams(tables, found, place, now)
    if known.cause in (Cause.OPERATOR, Cause.HSS) or (known.state == State.ENDING and same_name):
        return _end_again(tables, known, place, notice.usage, known.cause or Cause.OPERATOR, now)
    if known.expires <= now:
        return None
    reported_over = known.state == State.STOPPED and known.cause != Cause.RESTART and known is found
    if (reported_over and same_name and notice.place.reference) or (
        interim and known.state == State.ACTIVE and not same_name
    ):
        return False  # It is a late report, on an association that is over.
    if place.access == AccessType.TUNNEL or all(known.place[n] in ("", place[n]) for n in range(7)):
        tables.sessions.update(known, known._replace(place=place))  # It is the same session, of which we know more.
    return _rules.start(tables, known, place, profile, now, notice.usage)


def stop(tables: Tables, notice: Notice, now: float) -> bool:
    """Take a Stop. Return False if no session of ours matches."""
    known = _locked(tables, notice)
    if known is None:
        return False
    place = _completed(notice.place, known.place)
    if known.place.reference not in ("", place.reference):  # It is about an earlier association.
        earlier = Session(
            known.id, known.imsi, State.STOPPED, now - (notice.usage.seconds or 0), now, place, usage=notice.usage
        )
        note_usage(tables, earlier, "stop", now, now)
        return True
    known = _after_roams(tables, known, place, now)
    cause = None if known.cause == Cause.RESTART else known.cause
    stopped = known._replace(place=place, cause=cause, usage=_rules.highest(known.usage, notice.usage))
    if known.state != State.STOPPED or stopped.usage != known.usage:
        note_usage(tables, stopped, "stop", now, now)
    tables.sessions.update(known, stopped)
    tables.sessions.stop(known.id, now)
    return True


def restart(tables: Tables, place: Place, nas: bytes, now: float) -> None:
    """Take an Accounting-On or -Off.

    One that names a radio network is about that alone, because hostapd sends one for each.
    """
    for session in tables.sessions.active_at(place.client, place.host):
        shorter, longer = sorted((session.place.network, place.network), key=len)
        if session.place.route.startswith(nas) and (not shorter or f"{longer}:".startswith(f"{shorter}:")):
            tables.sessions.update(session, session._replace(cause=Cause.RESTART.value))
            _rules.stop(tables, session, Cause.RESTART, now)


def _locked(tables: Tables, notice: Notice) -> Session | None:
    """Return the session that a report is about, as it is once no one else can change it."""
    if (known := _authentication(tables, notice.place, notice.number)) is None:
        return None
    tables.lock(known.imsi)
    return next(iter(tables.sessions.by_id(known.id)), None)


def _completed(reported: Place, known: Place) -> Place:
    """Fill in from the authentication what a report leaves out. A tunnel takes only its name from a report."""
    place = Place._make(new or old for new, old in zip(reported, known, strict=True))
    if place.access == AccessType.TUNNEL:
        place = known._replace(reference=place.reference)
    names = dict(decode_attributes(known.route)) | dict(decode_attributes(reported.route))
    return place._replace(route=encode_attributes((type_, names[type_]) for type_ in ROUTE if type_ in names))


def _after_roams(tables: Tables, known: Session, place: Place, now: float) -> Session:
    """Merge into a session the authentications that its device has made since at other access points.

    A controller that keeps one Acct-Session-Id across roams need not put it in its Access-Requests, so each of those
    has left a session of its own.
    """
    if not known.place.continues(place) or not place.station:
        return known
    nameless = [
        each
        for each in tables.sessions.of(known.imsi)
        if each.state == State.AUTHENTICATED
        and each.place[:3] == place[:3]
        and not each.place.reference
        and each.started >= known.started
    ]
    merged = known
    for each in nameless:
        if each.place.is_same(place):
            tables.sessions.delete(each.id)
            state = State.ACTIVE.value if known.state == State.ENDING else known.state
            merged = known._replace(expires=each.expires, cause=None, state=state, method=each.method)
            tables.sessions.update(known, merged)
    for each in nameless:
        if each.expires < merged.expires:  # A newer one may be a pre-authentication.
            tables.sessions.stop(each.id, now)
    return merged


def _end_again(tables: Tables, known: Session, place: Place, usage: Usage, cause: str, now: float) -> bool:
    """End a session again, because accounting shows that a device which should be gone is still online."""
    expires, same_name = max(known.expires, now + _rules.GRACE_SECONDS), known.place.reference in ("", place.reference)
    if not same_name and known.state in (State.ACTIVE, State.ENDING):  # Both associations are to be ended.
        known = _rules.add_session(
            tables, known.imsi, tables.sessions.of(known.imsi), place, State.ACTIVE, expires, now
        )
    started, usage = (known.started, _rules.highest(known.usage, usage)) if same_name else (now, usage)
    tables.sessions.update(
        known, known._replace(state=State.ACTIVE.value, started=started, expires=expires, place=place, usage=usage)
    )
    return tables.sessions.end(known.id, cause, now)


def _end_stranger(tables: Tables, notice: Notice, profiles: _rules.Profiles, now: float) -> bool | None:
    """End a session that we have forgotten, if its subscriber is barred, or is gone although we once admitted it."""
    if notice.imsi is None:
        return None
    profile = profiles.of(tables, notice.imsi)
    if not (profile.barred if profile else notice.number is not None):
        return None
    session = _rules.add_session(
        tables, notice.imsi, tables.sessions.of(notice.imsi), notice.place, State.ACTIVE, now, now
    )
    return _end_again(tables, session, notice.place, notice.usage, Cause.BARRED if profile else Cause.REMOVED, now)


def _authentication(tables: Tables, place: Place, number: int | None) -> Session | None:
    """The session that an Accounting-Request is about: by its name, by our Class, or by its device."""
    candidates = tables.sessions.by_reference(place.reference) + (tables.sessions.by_id(number) if number else [])
    candidates += tables.sessions.by_station(place.client, place.station)
    user = dict(decode_attributes(place.route)).get(Attribute.USER_NAME)

    def likeness(each: Session) -> tuple[bool, ...]:
        return (
            each.place.reference == place.reference != "" and each.place.host == place.host,
            each.id == number,
            dict(decode_attributes(each.place.route)).get(Attribute.USER_NAME) == user,
            each.place.station == place.station != "" and each.place.network == place.network,
            each.place.station == place.station != "",
        )

    ours = [each for each in candidates if each.place.client == place.client and any(likeness(each))]
    same_device = (
        each for each in ours if each.place.station == place.station or "" in (each.place.station, place.station)
    )
    return max(same_device, key=likeness, default=None)

"""RADIUS accounting (RFC 2866): which session a report is about. `number` is the one in our Class attribute."""

from simaka.aaa._sessions import _rules
from simaka.radius import RadiusAttribute as Attribute
from simaka.radius._internal import decode_attributes, encode_attributes
from simaka.store._internal import AccessType, Place, Session, State, Tables

NAS_NAMES = (Attribute.NAS_IP_ADDRESS, Attribute.NAS_IPV6_ADDRESS, Attribute.NAS_IDENTIFIER)
ROUTE = (*NAS_NAMES, Attribute.USER_NAME, Attribute.CALLING_STATION_ID, Attribute.ACCT_SESSION_ID)
"""What a Disconnect-Request repeats. Every attribute in one is mandatory, so these are the widely supported ones."""


def start(
    tables: Tables, place: Place, number: int | None, interim: bool, profiles: _rules.Profiles, now: float
) -> bool | None:
    """Whether a session must now end, or None if no authentication matches."""
    known = _authentication(tables, place, number)
    if known is None or known.expires <= now:
        return None
    tables.lock(known.imsi)
    same_name = place.reference in ("", known.place.reference)
    if known.state == State.ENDING and same_name:
        return False
    if (known.state == State.STOPPED and same_name and place.reference) or (
        interim and known.state == State.ACTIVE and not same_name
    ):
        return False  # A late report, on an association that is over
    # What the report leaves out is as it was at the authentication, and so is all that tells one tunnel from another.
    reported = Place._make(new or old for new, old in zip(place, known.place, strict=True))
    names = dict(decode_attributes(known.place.route)) | dict(decode_attributes(place.route))
    route = encode_attributes((type_, names[type_]) for type_ in ROUTE if type_ in names)
    if place.access == AccessType.TUNNEL:
        reported = known.place._replace(reference=reported.reference)
    if place.access == AccessType.TUNNEL or all(known.place[n] in ("", reported[n]) for n in range(7)):
        # It is the same session, of which we now know more.
        tables.sessions.update(known, known._replace(place=reported))
    return _rules.start(tables, known, reported._replace(route=route), profiles, now)


def stop(tables: Tables, place: Place, number: int | None) -> None:
    known = _authentication(tables, place, number)
    if known is None or known.place.reference not in ("", place.reference):  # It is about an earlier association.
        return
    tables.sessions.stop(known.id)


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

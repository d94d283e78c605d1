"""Who is admitted, and which session must end for it (TS 33.234 5.7, 6.1.5 and 6.1.6). Each is one transaction."""

import os
from typing import NamedTuple

from simaka._base import Reason
from simaka.aaa._sessions._usage import finish
from simaka.auc import Refusal
from simaka.auc._internal import UNKNOWN_SUBSCRIBER
from simaka.server import Applicant
from simaka.store._internal import BARRED, PDN, AccessType, Cause, Place, Session, State, Tables, Usage, not_allowed
from simaka.subscribers import Profile
from simaka.subscribers._internal import MAX_LIMIT

GRACE_SECONDS = 300
"""How long a session is kept past its Session-Timeout, in which the client authenticates it again."""

_IN_USE = (State.ACTIVE, State.ENDING)
_WITH_IKE = (AccessType.TUNNEL, PDN)
"""Where each authentication sets up an IKE SA. A PDN gateway authenticates only as a DSMIPv6 home agent."""


class Profiles(NamedTuple):
    """Gives the profile that holds for a subscriber."""

    default: Profile
    admit_unlisted: bool
    """Whether subscribers live in an HLR or an HSS, and so need no row here."""
    user_data: bytes = b""
    """The HSS's Non-3GPP-User-Data, where `default` came from there."""

    def of(self, tables: Tables, imsi: str) -> Profile | None:
        return tables.subscribers.profile(imsi, self.default) or (self.default if self.admit_unlisted else None)


class Grant(NamedTuple):
    session: Session
    profile: Profile
    ends_others: bool


Verdict = Grant | Refusal


def admit(tables: Tables, applicant: Applicant, place: Place, profiles: Profiles, now: float) -> Verdict:
    """Check a device against its profile after a full or a fast authentication, and record its session."""
    profile = profiles.of(tables, applicant.imsi)
    if profile is None:
        return UNKNOWN_SUBSCRIBER
    if profile.barred:
        return BARRED
    if applicant.method not in profile.methods:
        return not_allowed(applicant.method)
    tunnel = place.access in _WITH_IKE
    if tunnel or place.apn:
        apn = profile.apn_for(place.apn)
        if apn is None:
            return Refusal(Reason.NOT_SUBSCRIBED, f"the APN '{place.apn}' is not in the subscriber's profile")
        place = place._replace(apn=apn)

    # Direct access may be a pre-authentication, so it counts only once accounting has started it.
    state = State.ACTIVE if tunnel else State.AUTHENTICATED
    expires = now + profile.session_timeout + GRACE_SECONDS
    session, others = _record(tables, applicant.imsi, place, state, applicant.method, expires, now)
    if not tunnel:
        return Grant(session, profile, False)
    rivals = [each for each in others if each.place.access == place.access and each.place.apn == place.apn]
    if place.access == PDN:  # A connection over PMIP, GTP or Mobile IPv4 is no IKE SA.
        rivals = [each for each in rivals if each.method]
    return Grant(session, profile, _end_oldest(tables, rivals, profile.max_tunnels, Cause.TUNNEL_LIMIT, now))


def admit_and_start(tables: Tables, applicant: Applicant, place: Place, profiles: Profiles, now: float) -> Verdict:
    grant = admit(tables, applicant, place, profiles, now)
    if isinstance(grant, Refusal) or grant.session.state == State.ACTIVE:
        return grant
    return grant._replace(ends_others=start(tables, grant.session, grant.session.place, grant.profile, now))


def admit_pdn(tables: Tables, imsi: str, place: Place, profile: Profile, now: float) -> Grant | None:
    """Record a PDN gateway's session, or return None. It needs an access session under it (TS 29.273 9.1.2.2.3)."""
    apn = profile.apn_for(place.apn)
    if apn is None or profile.barred or not attachments(tables, imsi, now):
        return None
    expires = now + profile.session_timeout + GRACE_SECONDS
    return Grant(_record(tables, imsi, place._replace(apn=apn), State.ACTIVE, 0, expires, now)[0], profile, False)


def attachments(tables: Tables, imsi: str, now: float) -> list[Session]:
    """Return the subscriber's live sessions at access networks and ePDGs, oldest first."""
    return [
        each
        for each in tables.sessions.of(imsi)
        if each.place.access != PDN and each.state in (State.ACTIVE, State.AUTHENTICATED) and each.expires > now
    ]


def start(
    tables: Tables, known: Session, place: Place, profile: Profile, now: float, usage: Usage | None = None
) -> bool:
    """Start a session at `place`, on the authentication `known`. Return whether a session must now end."""
    if any(each.state == State.ENDING and each.place.is_same(place) for each in tables.sessions.of(known.imsi)):
        return False
    session, others = _record(tables, known.imsi, place, State.ACTIVE, known.method, known.expires, now, usage)
    rivals = [each for each in others if each.place.access in (AccessType.WLAN, AccessType.TRUSTED)]
    if place.access == AccessType.TUNNEL or session.started != now or not 0 < profile.max_sessions <= len(rivals):
        return False
    same_device = [each for each in rivals if each.place.station == place.station != ""]
    if any(each.place.network != place.network for each in same_device):
        return tables.sessions.end(session.id, Cause.FRAUD, now)
    return _end_oldest(tables, rivals, profile.max_sessions, Cause.SESSION_LIMIT, now)


def stop(tables: Tables, session: Session, why: str, now: float) -> None:
    """Note that a session is over."""
    tables.lock(session.imsi)
    finish(tables, session, why, now)
    tables.sessions.stop(session.id, now)


def add_session(
    tables: Tables,
    imsi: str,
    others: list[Session],
    place: Place,
    state: State,
    expires: float,
    now: float,
    method: int = 0,
) -> Session:
    """Store a new session beside the subscriber's others. At the limit, one that is in use is forgotten last."""
    if len(others) >= MAX_LIMIT:
        _drop(tables, min(others, key=lambda each: each.state in _IN_USE), now)
    session = Session(int.from_bytes(os.urandom(8)) >> 1, imsi, str(state), now, expires, place, method=int(method))
    tables.sessions.insert(session)
    return session


def highest(old: Usage, new: Usage | None) -> Usage:
    """Counters only rise, so a report that was overtaken changes nothing."""
    if new is None:
        return old
    return Usage._make(was if now is None else max(was or 0, now) for was, now in zip(old, new, strict=True))


def _record(
    tables: Tables,
    imsi: str,
    place: Place,
    state: State,
    method: int,
    expires: float,
    now: float,
    usage: Usage | None = None,
) -> tuple[Session, list[Session]]:
    """Return the session at this place, which is new, renewed or moved here, and the subscriber's other active ones."""
    sessions = tables.sessions.of(imsi)
    same = [each for each in sessions if each.place.continues(place)] if place.reference else []
    for each in sessions:
        if each.place.is_same(place) and each not in same:
            same.append(each)
    old = same[0] if same and same[0].state != State.ENDING else None
    for each in same:
        sessions.remove(each)
        if each is not old:
            _drop(tables, each, now)
    if old is None:
        session = old = add_session(tables, imsi, sessions, place, state, expires, now, method)
    else:
        session = _renewed(tables, old, place, state, int(method), expires, now)
    if usage is not None:
        session = session._replace(usage=highest(session.usage, usage))
    if session is not old:
        tables.sessions.update(old, session)
    return session, sessions and [each for each in sessions if each.state == State.ACTIVE and each.expires > now]


def _renewed(
    tables: Tables, old: Session, place: Place, state: State, method: int, expires: float, now: float
) -> Session:
    if old.place.reference and not place.reference:
        place = place._replace(reference=old.place.reference)
    active, same_name = old.state == State.ACTIVE and old.expires > now, old.place.reference in ("", place.reference)
    if active and same_name:
        return Session(
            old.id,
            old.imsi,
            old.state,
            old.started,
            expires,
            place,
            None,
            old.attempts,
            old.usage,
            method,
            old.mobility_offer,
            old.mobility,
        )
    finish(tables, old, "replaced" if active else "expired", now)
    new_state = old.state if active else str(state)
    return Session(old.id, old.imsi, new_state, now, expires, place, None, old.attempts, method=method)


def _drop(tables: Tables, session: Session, now: float) -> None:
    finish(tables, session, "replaced", now)
    tables.sessions.delete(session.id)


def _end_oldest(tables: Tables, rivals: list[Session], limit: int, cause: str, now: float) -> bool:
    surplus = rivals[: max(0, len(rivals) + 1 - limit)] if limit else []
    return sum(tables.sessions.end(each.id, cause, now) for each in surplus) > 0

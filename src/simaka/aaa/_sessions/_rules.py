"""Who is admitted, and which session must end for it (TS 33.234 5.7, 6.1.5 and 6.1.6). Each is one transaction."""

import os
from typing import NamedTuple

from simaka._base import Reason
from simaka.auc import Refusal
from simaka.auc._internal import UNKNOWN_SUBSCRIBER
from simaka.server import Applicant
from simaka.store._internal import BARRED, PDN, AccessType, Cause, Place, Session, State, Tables, not_allowed
from simaka.subscribers import Profile
from simaka.subscribers._internal import MAX_LIMIT

GRACE_SECONDS = 300
"""How long a session is kept past its Session-Timeout, in which the client authenticates it again."""

_IN_USE = (State.ACTIVE, State.ENDING)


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
    """After any authentication, full or fast."""
    profile = profiles.of(tables, applicant.imsi)
    if profile is None:
        return UNKNOWN_SUBSCRIBER
    if profile.barred:
        return BARRED
    if applicant.method not in profile.methods:
        return not_allowed(applicant.method)
    tunnel = place.access == AccessType.TUNNEL
    if tunnel or place.apn:
        apn = profile.apn_for(place.apn)
        if apn is None:
            return Refusal(Reason.NOT_SUBSCRIBED, f"the APN '{place.apn}' is not in the subscriber's profile")
        place = place._replace(apn=apn)

    # Direct access may be a pre-authentication, so it counts only once accounting has started it.
    state = State.ACTIVE if tunnel else State.AUTHENTICATED
    expires = now + profile.session_timeout + GRACE_SECONDS
    session, others = _record(tables, applicant.imsi, place, state, expires, now)
    if not tunnel:
        return Grant(session, profile, False)
    rivals = [each for each in others if each.place.access == place.access and each.place.apn == place.apn]
    return Grant(session, profile, _end_oldest(tables, rivals, profile.max_tunnels, Cause.TUNNEL_LIMIT, now))


def admit_and_start(tables: Tables, applicant: Applicant, place: Place, profiles: Profiles, now: float) -> Verdict:
    grant = admit(tables, applicant, place, profiles, now)
    if isinstance(grant, Refusal) or grant.session.state == State.ACTIVE:
        return grant
    return grant._replace(ends_others=start(tables, grant.session, grant.session.place, profiles, now))


def admit_pdn(tables: Tables, imsi: str, place: Place, profile: Profile, now: float) -> Grant | None:
    """A PDN gateway's session, which needs one of access under it (TS 29.273 9.1.2.2.3)."""
    apn, sessions = profile.apn_for(place.apn), tables.sessions.of(imsi)
    attached = any(
        each.place.access != PDN and each.state in (State.ACTIVE, State.AUTHENTICATED) and each.expires > now
        for each in sessions
    )
    if apn is None or profile.barred or not attached:
        return None
    expires = now + profile.session_timeout + GRACE_SECONDS
    return Grant(_record(tables, imsi, place._replace(apn=apn), State.ACTIVE, expires, now)[0], profile, False)


def start(tables: Tables, known: Session, place: Place, profiles: Profiles, now: float) -> bool:
    """Accounting reports a session at `place`, on the authentication `known`. Returns whether one must now end."""
    profile = profiles.of(tables, known.imsi)
    if any(each.state == State.ENDING and each.place.is_same(place) for each in tables.sessions.of(known.imsi)):
        return False
    session, others = _record(tables, known.imsi, place, State.ACTIVE, known.expires, now)
    if profile is None or profile.barred:
        return tables.sessions.end(session.id, Cause.BARRED if profile else Cause.REMOVED, now)
    if known.cause in (Cause.OPERATOR, Cause.HSS):  # It has come back on cached keys.
        return tables.sessions.end(session.id, known.cause, now)
    rivals = [each for each in others if each.place.access in (AccessType.WLAN, AccessType.TRUSTED)]
    if place.access == AccessType.TUNNEL or session.started != now or not 0 < profile.max_sessions <= len(rivals):
        return False
    same_device = [each for each in rivals if each.place.station == place.station != ""]
    if any(each.place.network != place.network for each in same_device):
        return tables.sessions.end(session.id, Cause.FRAUD, now)
    return _end_oldest(tables, rivals, profile.max_sessions, Cause.SESSION_LIMIT, now)


def _record(
    tables: Tables, imsi: str, place: Place, state: State, expires: float, now: float
) -> tuple[Session, list[Session]]:
    """The session at this place, new or renewed, and the subscriber's other active ones."""
    sessions = tables.sessions.of(imsi)
    old = next((each for each in sessions if each.place.is_same(place)), None)
    if old is not None and old.state != State.ENDING:
        goes_on = old.state == State.ACTIVE and old.expires > now
        if old.place.reference and not place.reference:
            place = place._replace(reference=old.place.reference)
        since = (old.state, old.started) if goes_on else (str(state), now)
        session = Session(old.id, imsi, *since, expires, place, None, old.attempts)
        tables.sessions.update(old, session)
    else:
        if old is not None or len(sessions) >= MAX_LIMIT:  # An active one is forgotten last.
            tables.sessions.delete((old or min(sessions, key=lambda each: each.state in _IN_USE)).id)
        session = Session(int.from_bytes(os.urandom(8)) >> 1, imsi, state.value, now, expires, place)
        tables.sessions.insert(session)
    return session, [each for each in sessions if each is not old and each.state == State.ACTIVE and each.expires > now]


def _end_oldest(tables: Tables, rivals: list[Session], limit: int, cause: str, now: float) -> bool:
    surplus = rivals[: max(0, len(rivals) + 1 - limit)] if limit else []
    return sum(tables.sessions.end(each.id, cause, now) for each in surplus) > 0

"""The queries that keep registrations at the HSS in step with sessions. Each holds the subscriber's lock."""

from collections.abc import Collection
from typing import Any

from simaka._base import Reason
from simaka.aaa._home import _user_data
from simaka.aaa._home._home import Rule
from simaka.aaa._sessions._rules import Profiles, Verdict
from simaka.aaa._sessions._usage import finish
from simaka.diameter._internal import HssRefusal, Result
from simaka.server import Applicant
from simaka.store._internal import Cause, Place, Registration, Session, State, Tables
from simaka.subscribers import Profile

LOOK_AGAIN_SECONDS = 1.0
_RAT_BARRED = HssRefusal(
    Reason.NOT_SUBSCRIBED, "the subscriber may not use this access", Result.ERROR_RAT_TYPE_NOT_ALLOWED
)


def profiles_from(data: bytes, default: Profile) -> Profiles:
    return Profiles(_user_data.as_profile(data, default), True, data)


def look_up(tables: Tables, imsi: str) -> tuple[bool, Registration | None]:
    """Return whether the subscriber's keys are here, and its registration."""
    return tables.subscribers.has_keys(imsi), tables.registrations.get(imsi)


def has_moved(tables: Tables, imsi: str, visited: str) -> bool:
    """Return whether the subscriber is the HSS's, and none of its sessions is in this visited network."""
    if tables.subscribers.has_keys(imsi):
        return False
    return all(each.place.visited != visited for each in tables.sessions.of(imsi) if each.state == State.ACTIVE)


def hold(tables: Tables, imsi: str, node: str, now: float, until: float) -> tuple[Registration, set[str]] | None:
    """Take the turn to talk to the HSS. Return the registration and the names of all our nodes, or None to wait."""
    found = _locked(tables, imsi) or Registration(imsi, b"", until)
    if found.holder != node and found.held_until > now:
        return None
    tables.registrations.put(found._replace(holder=node, held_until=until))
    return found, tables.registrations.nodes(node)


def release(tables: Tables, imsi: str, changes: dict[str, Any], default: Profile, now: float) -> None:
    """End a turn, and store what it has changed. Sessions that new user data forbid are ended."""
    found = _locked(tables, imsi) or Registration(imsi, b"", now)
    new = found._replace(holder="", held_until=0, due=now + LOOK_AGAIN_SECONDS)._replace(**changes)
    if new.checked is None and not new.node:
        return tables.registrations.remove(imsi)
    if found.checked is not None and new.checked is not None and new.user_data != found.user_data:
        _apply(tables, new, default, now)
    return tables.registrations.put(new)


def admit(
    tables: Tables, rule: Rule, applicant: Applicant, place: Place, own: Profiles, checked_since: float, now: float
) -> tuple[Verdict, bytes] | None:
    """Return the verdict and the HSS's user data, or None if the HSS must first confirm the registration.

    One transaction reads the registration and starts the session, so no deregistration can come between the two.
    """
    if tables.subscribers.has_keys(applicant.imsi):
        return rule(tables, applicant, place, own, now), b""
    found = _locked(tables, applicant.imsi)
    if found is None or not found.checked or found.checked < checked_since:
        return None
    if _user_data.bars_access(found.user_data, place):
        return _RAT_BARRED, found.user_data
    return rule(tables, applicant, place, profiles_from(found.user_data, own.default), now), found.user_data


def idle(tables: Tables, node: str, under_way: Collection[str], now: float, overdue: float) -> list[str]:
    """Return the due registrations that have no session and no attempt. The others are postponed."""
    return [
        imsi
        for imsi in sorted(tables.registrations.due(node, now, overdue))
        if _is_idle(tables, imsi, imsi in under_way, now)
    ]


def begin_leaving(tables: Tables, imsi: str, now: float) -> bool:
    """Stop trusting a registration that is about to be given up. Return False if it has a session again."""
    if not _is_idle(tables, imsi, False, now):
        return False
    tables.contexts.drop(imsi)
    if (found := tables.registrations.get(imsi)) and found.checked:
        tables.registrations.put(found._replace(checked=0))
    return True


def terminate(tables: Tables, imsi: str, moved: bool, now: float) -> bool:
    """Forget a registration, and end its sessions or leave them to another server. Return False if there is none."""
    found = _locked(tables, imsi)
    if found is None or found.checked is None:
        return False
    for session in tables.sessions.of(imsi) if moved else ():
        finish(tables, session, Cause.HSS, now)
        tables.sessions.delete(session.id)
    tables.end_sessions(imsi, Cause.HSS, now)
    tables.contexts.drop(imsi)
    if found.held_until > now:
        tables.registrations.put(found._replace(checked=None, user_data=b"", node=""))
    else:
        tables.registrations.remove(imsi)
    return True


def update(tables: Tables, imsi: str, pushed: bytes, default: Profile, now: float) -> list[Session] | None:
    """Take a pushed profile. Return the sessions that go on under it, or None if the subscriber is not registered."""
    found = _locked(tables, imsi)
    if found is None or found.checked is None:
        return None
    found = found._replace(user_data=_user_data.updated(found.user_data, pushed))
    _apply(tables, found, default, now)
    tables.registrations.put(found)
    return [each for each in tables.sessions.of(imsi) if each.state == State.ACTIVE]


def _locked(tables: Tables, imsi: str) -> Registration | None:
    tables.lock(imsi)
    return tables.registrations.get(imsi)


def _is_idle(tables: Tables, imsi: str, under_way: bool, now: float) -> bool:
    found = _locked(tables, imsi)
    until = max((each.expires for each in tables.sessions.of(imsi) if each.state != State.STOPPED), default=0)
    if under_way:
        until = max(until, now + LOOK_AGAIN_SECONDS)
    if found is not None and until > now:
        tables.registrations.put(found._replace(due=until))
    return found is not None and until <= now


def _apply(tables: Tables, registration: Registration, default: Profile, now: float) -> None:
    data = registration.user_data
    profile = profiles_from(data, default).of(tables, registration.imsi) or default
    for session in tables.sessions.of(registration.imsi):
        if _user_data.forbids(profile, data, session.place):
            tables.sessions.end(session.id, Cause.HSS, now)

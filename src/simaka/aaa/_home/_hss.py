"""The HSS as the home of subscribers: vectors, registration, and its own requests (TS 29.273 8.1.2)."""

import asyncio
import time
from collections.abc import Callable, Sequence

from simaka._base import Reason, SimakaError, is_imsi
from simaka._net import Tasks
from simaka.aaa._config._settings import DiameterSettings
from simaka.aaa._home import _user_data
from simaka.aaa._home._home import Asker, Home
from simaka.aaa._report import Report
from simaka.aaa._sessions._rules import Profiles
from simaka.auc import Refusal, VectorRequest
from simaka.auc._internal import Answer
from simaka.diameter._internal import Application, Assignment, HssRefusal, Message, Reply, Result, Swx, avp
from simaka.server import Applicant
from simaka.store._internal import Cause, Place, Session, State, Tables, Worker
from simaka.subscribers import Profile

POLL_SECONDS = 0.5
MAX_NOTICES = 1000
"""Assignments under way that no one waits for."""

_SETTLE_SECONDS = 60
"""Between a registration and the session that follows it."""
_NEW_SERVER_ASSIGNED = 1
_RAT_BARRED = HssRefusal(
    Reason.NOT_SUBSCRIBED, "the subscriber may not use this access", Result.ERROR_RAT_TYPE_NOT_ALLOWED
)


class Hss(Home):
    def __init__(self, default: Profile, swx: Swx, worker: Worker, report: Report) -> None:
        super().__init__(default, remote=True)
        self._swx, self._worker, self._report = swx, worker, report
        self._notices = Tasks(report.crashes)
        self.on_update: Callable[[Sequence[Session]], None] = lambda sessions: None
        """Is given the sessions that go on under a new profile."""

    def configure(self, settings: DiameterSettings) -> None:
        self._swx.peers = [peer.entry for peer in settings.peers if Application.SWX in peer.applications]

    async def fetch(self, request: VectorRequest, attempt: Asker) -> Answer:
        return await self._swx.fetch(request, [avp.RAT_TYPE(attempt.place.rat_type), *attempt.for_hss])

    async def register(self, applicant: Applicant, place: Place) -> Profiles | Refusal:
        imsi = applicant.imsi
        local, stored = await self._worker.call(_look_up, imsi)
        if local:
            return self.profiles
        data = (
            stored if applicant.fast and stored is not None else await self._swx.assign(imsi, Assignment.REGISTRATION)
        )
        if isinstance(data, Refusal):
            return data
        profiles = _profiles(data, self.profiles.default)
        if data is not stored:
            await self._worker.call(lambda tables: tables.registrations.put(imsi, data, time.time() + _SETTLE_SECONDS))
        return _RAT_BARRED if _user_data.bars_access(data, place) else profiles

    async def known(self, imsi: str) -> Profiles | None:
        local, data = await self._worker.call(_look_up, imsi)
        if local:
            return self.profiles
        return None if data is None else _profiles(data, self.profiles.default)

    def failed(self, imsi: str) -> None:
        self.notify(imsi, Assignment.AUTHENTICATION_FAILURE)

    async def whereabouts(self, imsi: str) -> HssRefusal | None:
        answer = await self._swx.assign(imsi, Assignment.AAA_USER_DATA_REQUEST)
        return answer if isinstance(answer, HssRefusal) else None

    def notify(self, imsi: str, kind: Assignment, avps: Sequence[bytes] = ()) -> None:
        if len(self._notices) < MAX_NOTICES:
            self._notices.spawn(self._notify(imsi, kind, avps))

    async def run(self) -> None:
        """Deregister subscribers whose last session has ended."""
        try:
            while True:
                await asyncio.sleep(POLL_SECONDS)
                try:
                    idle = await self._worker.call(_claim_idle, time.time())
                except SimakaError:  # `Service.watch_store` reports a database that is down.
                    continue
                for imsi in idle:
                    self.notify(imsi, Assignment.USER_DEREGISTRATION)
        finally:
            await self._notices.cancel()

    async def on_termination(self, request: Message) -> Reply:  # 8.1.2.2.3
        moved = request.group(avp.DEREGISTRATION_REASON).get(avp.REASON_CODE) == _NEW_SERVER_ASSIGNED
        found = await self._worker.call(_terminate, _imsi(request), moved, time.time())
        return Result.SUCCESS if found else Result.ERROR_USER_UNKNOWN, []

    async def on_profile(self, request: Message) -> Reply:  # 8.1.2.3
        data = request.group(avp.NON_3GPP_USER_DATA).data
        going_on = await self._worker.call(_update, _imsi(request), data, self.profiles.default, time.time())
        self.on_update(going_on or ())
        return Result.ERROR_USER_UNKNOWN if going_on is None else Result.SUCCESS, []

    async def _notify(self, imsi: str, kind: Assignment, avps: Sequence[bytes]) -> None:
        try:
            # The report of a failure deregisters, so it must not let a stranger end the subscriber's other sessions.
            if kind is not Assignment.AUTHENTICATION_FAILURE or await self.known(imsi) is None:
                await self._swx.assign(imsi, kind, avps)
        except SimakaError as error:
            self._report.warn(f"the HSS was not told of {kind.name}: {error}")


def _imsi(request: Message) -> str:
    user = request[avp.USER_NAME].partition(b"@")[0].decode(errors="replace")
    return user if is_imsi(user) else ""


def _profiles(data: bytes, default: Profile) -> Profiles:
    return Profiles(_user_data.as_profile(data, default), True, data)


def _look_up(tables: Tables, imsi: str) -> tuple[bool, bytes | None]:
    """Return whether the subscriber's keys are here, and its data from the HSS."""
    return tables.subscribers.has_keys(imsi), tables.registrations.user_data(imsi)


def _claim_idle(tables: Tables, now: float) -> list[str]:
    """Remove the registrations that have no session, and return their IMSIs."""
    idle = []
    for imsi in sorted(tables.registrations.due(now)):
        tables.lock(imsi)
        until = max((each.expires for each in tables.sessions.of(imsi) if each.state != State.STOPPED), default=0)
        if until > now:
            tables.registrations.postpone(imsi, until)
        elif _forget(tables, imsi):
            idle.append(imsi)
    return idle


def _forget(tables: Tables, imsi: str) -> bool:
    tables.contexts.drop(imsi)
    return tables.registrations.remove(imsi)


def _terminate(tables: Tables, imsi: str, moved: bool, now: float) -> bool:
    tables.lock(imsi)
    if tables.registrations.user_data(imsi) is None:
        return False
    if moved:  # Its sessions are another server's now.
        for session in tables.sessions.of(imsi):
            tables.sessions.delete(session.id)
    tables.end_sessions(imsi, Cause.HSS, now)
    return _forget(tables, imsi)


def _update(tables: Tables, imsi: str, new: bytes, default: Profile, now: float) -> list[Session] | None:
    tables.lock(imsi)
    old = tables.registrations.user_data(imsi)
    if old is None:
        return None
    data = _user_data.updated(old, new)
    profile = _profiles(data, default).of(tables, imsi) or default
    tables.registrations.put(imsi, data, now)
    for session in tables.sessions.of(imsi):
        if _user_data.forbids(profile, data, session.place):
            tables.sessions.end(session.id, Cause.HSS, now)
    return [each for each in tables.sessions.of(imsi) if each.state == State.ACTIVE]

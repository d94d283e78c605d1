"""The HSS as the home of subscribers: vectors, registration, and its own requests (TS 29.273 8.1.2)."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any

from simaka._base import ExpiringTable, Method, Reason, SimakaError, UnreachableError, is_imsi
from simaka._net import Tasks
from simaka.aaa._config._settings import DiameterSettings
from simaka.aaa._home import _registrations
from simaka.aaa._home._home import Asker, Home, Rule
from simaka.aaa._home._turns import Turn, Turns
from simaka.aaa._report import Report
from simaka.aaa._sessions._rules import Profiles, Verdict
from simaka.auc import Refusal, VectorRequest
from simaka.auc._internal import Answer
from simaka.diameter._internal import (
    Assignment,
    HssName,
    HssRefusal,
    Message,
    Node,
    Reply,
    Result,
    Swx,
    Undelivered,
    avp,
)
from simaka.server import Applicant
from simaka.store._internal import Session, Worker
from simaka.subscribers import Profile

POLL_SECONDS = 0.25
MAX_NOTICES = 1000
"""The most requests to the HSS that may run in the background."""
MAX_REFUSALS = 10
"""How often a deregistration is tried that the HSS keeps refusing. One that gets no answer is tried for good."""
LONGEST_PAUSE = 30

_NEW_SERVER_ASSIGNED = 1
_NOTHING_TO_CLEAR = (Result.ERROR_IDENTITY_NOT_REGISTERED, Result.ERROR_IDENTITY_ALREADY_REGISTERED)
_FORGOTTEN = {"checked": None, "node": ""}


class Hss(Home):
    follows_attempts = True

    def __init__(
        self, default: Profile, worker: Worker, settings: DiameterSettings, node: Node, report: Report
    ) -> None:
        super().__init__(default, worker, remote=True)
        self._swx = Swx(node, [], settings.hss_realm or "", settings.hss_host, settings.hss_timeout)
        self._name, self._report = settings.identity.host.lower(), report
        self._turns = Turns(self._swx, worker, self._name, settings.hss_timeout)
        self._notices = Tasks(report.crashes)
        self._under_way: Counter[str] = Counter()
        self._abandoned: ExpiringTable[str, bool] = ExpiringTable(100_000, 60)
        self._terminals: ExpiringTable[str, list[bytes]] = ExpiringTable(100_000, 86_400)
        """The Terminal-Information that this node has last registered for each subscriber."""
        self._leaving: set[str] = set()
        self.on_update: Callable[[Sequence[Session]], None] = lambda sessions: None
        """Is given the sessions that go on under a new profile."""
        self.configure(settings)

    def configure(self, settings: DiameterSettings) -> None:
        self._settings = settings
        self._swx.peers, self._swx.derive_prime_keys = settings.ways_to_hss, settings.derive_prime_keys

    def began(self, imsi: str) -> None:
        self._under_way[imsi] += 1

    def ended(self, imsi: str, *, abandoned: bool) -> None:
        self._abandoned.put(imsi, abandoned, time.monotonic())
        self._under_way[imsi] -= 1
        if not self._under_way[imsi]:
            del self._under_way[imsi]

    async def close(self) -> None:
        await self._notices.cancel()

    async def fetch(self, request: VectorRequest, attempt: Asker) -> Answer:
        passed_on = attempt.for_hss.copy(
            avp.VISITED_NETWORK_IDENTIFIER, avp.TERMINAL_INFORMATION, avp.AAA_FAILURE_INDICATION
        )
        async with self._turn(request.imsi) as turn:
            return await turn.fetch(request, [avp.RAT_TYPE(attempt.place.rat_type), *passed_on])

    async def admit(self, applicant: Applicant, attempt: Asker, rule: Rule) -> Verdict:
        imsi = applicant.imsi
        if not attempt.asked_home and (refusal := await self._check_roaming(imsi, attempt)):
            return refusal

        known_terminal = self._terminals.get(imsi, time.monotonic()) or []
        terminal = attempt.for_hss.copy(avp.TERMINAL_INFORMATION)
        if not terminal and not attempt.asked_home:  # A fast run comes from the device that made the full one.
            terminal = known_terminal
        is_news = attempt.asked_home or terminal != known_terminal  # Table 8.1.2.2.2.1/1
        since = time.time() - (0 if is_news else self._settings.recheck_after)
        passed_on = [*terminal, *attempt.for_hss.copy(avp.SERVICE_SELECTION)]
        for register in (attempt.asked_home, True, True):  # Another node may take the registration meanwhile.
            if register:
                if isinstance(answer := await self._register(imsi, passed_on), Refusal):
                    return answer
                if terminal or known_terminal:
                    self._terminals.put(imsi, terminal, time.monotonic())
            found = await self._worker.call(
                _registrations.admit, rule, applicant, attempt.place, self.profiles, since, time.time()
            )
            if found is not None:
                verdict, attempt.user_data = found
                return verdict
        return Refusal(Reason.NO_VECTOR, "other nodes keep taking the subscriber's registration")

    async def known(self, imsi: str) -> Profiles | None:
        """An HSS need not tell us of changes, and Open5GS does not. So it is asked again after `recheck_after`."""
        local, found = await self._worker.call(_registrations.look_up, imsi)
        if local or found is None or found.checked is None:
            return self.profiles if local else None
        data: bytes | Refusal = found.user_data
        if found.checked <= time.time() - self._settings.recheck_after:
            # If another node has registered since, it may have told the HSS of a newer device.
            terminal = self._terminals.get(imsi, time.monotonic()) if found.node == self._name else None
            data = await self._register(imsi, terminal or [])
        if isinstance(data, Refusal) and data.reason is Reason.NO_VECTOR and not getattr(data, "other_server", None):
            raise UnreachableError(data.message)
        return None if isinstance(data, Refusal) else _registrations.profiles_from(data, self.profiles.default)

    async def whereabouts(self, imsi: str) -> HssRefusal | None:
        answer = await self._swx.assign(imsi, Assignment.AAA_USER_DATA_REQUEST, [], HssName())
        return answer if isinstance(answer, HssRefusal) else None

    def tell_of_gateway(self, imsi: str, avps: Sequence[bytes]) -> None:
        self._notify("was not told of a PDN gateway", self._update_gateway(imsi, avps))

    async def run(self) -> None:
        """Deregister subscribers that have no session left. Another node's are taken over once they are overdue."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            with suppress(SimakaError):  # `Service.watch_store` reports a database that is down.
                now, busy = time.time(), set(self._under_way)
                for imsi in await self._worker.call(
                    _registrations.idle, self._name, busy, now, now - self._settings.take_over_after
                ):
                    if imsi not in self._leaving and len(self._notices) < MAX_NOTICES:
                        self._leaving.add(imsi)
                        self._notify("has not deregistered a subscriber", self._leave(imsi))

    async def on_termination(self, request: Message) -> Reply:  # 8.1.2.2.3
        imsi, moved = (
            _imsi(request),
            request.group(avp.DEREGISTRATION_REASON).get(avp.REASON_CODE) == _NEW_SERVER_ASSIGNED,
        )
        if imsi and moved and len(await self._worker.call(lambda tables: tables.registrations.nodes(self._name))) > 1:
            self._notify("did not say which server has a subscriber", self._follow_move(imsi))
            return Result.SUCCESS, []
        found = await self._worker.call(_registrations.terminate, imsi, moved, time.time())
        return Result.SUCCESS if found else Result.ERROR_USER_UNKNOWN, []

    async def on_profile(self, request: Message) -> Reply:  # 8.1.2.3
        data = request.group(avp.NON_3GPP_USER_DATA).data
        going_on = await self._worker.call(
            _registrations.update, _imsi(request), data, self.profiles.default, time.time()
        )
        self.on_update(going_on or ())
        return Result.ERROR_USER_UNKNOWN if going_on is None else Result.SUCCESS, []

    def _turn(self, imsi: str) -> AbstractAsyncContextManager[Turn]:
        return self._turns.take(imsi, self.profiles.default)

    async def _check_roaming(self, imsi: str, attempt: Asker) -> Refusal | None:
        """Only a request for a vector makes the HSS check a visited network, so a fast run sends one (8.1.2.1.1)."""
        if avp.VISITED_NETWORK_IDENTIFIER not in attempt.for_hss:
            return None
        if not await self._worker.call(_registrations.has_moved, imsi, attempt.place.visited):
            return None
        answer = await self.fetch(VectorRequest(imsi, Method.AKA), attempt)
        return answer if isinstance(answer, Refusal) else None

    async def _register(self, imsi: str, avps: Sequence[bytes]) -> bytes | Refusal:
        async with self._turn(imsi) as turn:
            data = await turn.assign(Assignment.REGISTRATION, avps)
            if not isinstance(data, Refusal):
                _registrations.profiles_from(data, self.profiles.default)  # Data that make no sense are not stored.
                turn.changes |= {"user_data": data, "checked": time.time(), "node": self._name, "tries": 0}
            return data

    async def _update_gateway(self, imsi: str, avps: Sequence[bytes]) -> None:
        async with self._turn(imsi) as turn:
            if turn.found.checked is not None and isinstance(
                answer := await turn.assign(Assignment.PGW_UPDATE, avps), Refusal
            ):
                raise SimakaError(answer.message)

    async def _follow_move(self, imsi: str) -> None:
        """The new server may be another node of ours, and the sessions then go on."""
        async with self._turn(imsi) as turn:
            if turn.found.node in (self._name, "") and turn.found.checked is not None:
                answer = await turn.assign_as_is(Assignment.AAA_USER_DATA_REQUEST)
                if isinstance(answer, HssRefusal) and answer.other_server and not turn.sibling_in(answer):
                    await self._worker.call(_registrations.terminate, imsi, True, time.time())

    async def _leave(self, imsi: str) -> None:
        try:
            async with self._turn(imsi) as turn:
                found, now = turn.found, time.time()
                ours = found.node in (self._name, "") or found.due <= now - self._settings.take_over_after
                if (
                    ours
                    and found.due <= now
                    and imsi not in self._under_way
                    and await self._worker.call(_registrations.begin_leaving, imsi, now)
                ):
                    await self._deregister(turn)
        finally:
            self._leaving.discard(imsi)

    async def _deregister(self, turn: Turn) -> None:
        found, kind = turn.found, Assignment.USER_DEREGISTRATION
        if found.checked is None:
            silent = self._abandoned.get(found.imsi, time.monotonic())
            kind = Assignment.AUTHENTICATION_TIMEOUT if silent else Assignment.AUTHENTICATION_FAILURE
        last_try, answer = found.tries + 1 >= MAX_REFUSALS, None
        try:
            answer = await (turn.assign_as_is(kind) if found.node in (self._name, "") else turn.assign(kind))
        except Undelivered:
            if found.tries >= 2:  # Another HSS may have taken the place of the one that we knew.
                turn.hss = HssName()
            raise
        finally:
            turn.changes |= {
                "tries": found.tries + 1,
                "due": time.time() + min(2 ** min(found.tries, 10), LONGEST_PAUSE),
            }
            if last_try and answer is None and found.checked is None:
                turn.changes |= _FORGOTTEN
        if sibling := turn.sibling_in(answer):
            turn.changes |= {"node": sibling, "due": time.time()}
        elif not isinstance(answer, HssRefusal) or answer.result in _NOTHING_TO_CLEAR or turn.gone:
            turn.changes |= _FORGOTTEN
        elif last_try and answer.result & 0xFFFF >= 5000:
            turn.changes |= _FORGOTTEN
            raise SimakaError(f"{answer.message}, for the last of {MAX_REFUSALS} times")
        else:
            raise SimakaError(answer.message)

    def _notify(self, failure: str, work: Coroutine[Any, Any, None]) -> None:
        async def watched() -> None:
            try:
                await work
            except SimakaError as error:
                self._report.warn(f"the HSS {failure}: {error}")

        if len(self._notices) < MAX_NOTICES:
            self._notices.spawn(watched())
        else:
            work.close()
            self._report.warn(f"the HSS {failure}: {MAX_NOTICES} requests await their answers")


def _imsi(request: Message) -> str:
    user = request[avp.USER_NAME].partition(b"@")[0].decode(errors="replace")
    return user if is_imsi(user) else ""

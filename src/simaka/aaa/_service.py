"""The AAA server without its protocols. A front end opens an `Attempt` for each conversation."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from simaka._errors import SimakaError
from simaka._method import Method
from simaka._steps import Failure, Success
from simaka.aaa import _rules
from simaka.aaa._access import Access, Details, Place
from simaka.aaa._config import Config
from simaka.aaa._hss import Hss
from simaka.aaa._report import Report
from simaka.aaa._rules import Grant, Profiles
from simaka.aaa._store import _contexts, _keys, _registrations, _sessions, _subscribers
from simaka.aaa._store._database import StoreError
from simaka.aaa._store._memory import InlineWorker, Memory
from simaka.aaa._store._worker import Worker
from simaka.aaa._terminator import Terminator
from simaka.auc import AsyncVectorSource, AuC, Refusal, VectorRequest
from simaka.auc._auc import UNKNOWN_SUBSCRIBER
from simaka.auc._source import Answer
from simaka.diameter._swx import Assignment, Swx
from simaka.identity import Claim, IdentityKind, KeyRing
from simaka.server import Applicant, AsyncServer, ReauthContext

TICK_SECONDS = 1.0
SWEEP_TICKS = 60


class Service:
    """It is its own servers' context store and identity issuer, each backed by the database."""

    def __init__(self, config: Config, worker: Worker, hlr: AsyncVectorSource | None, swx: Swx | None) -> None:
        self.config, self.worker, self.report, self.hlr = config, worker, Report(config.show_imsi), hlr
        self.hss = None if swx is None else Hss(swx, worker, self.report, config.profile)
        self.profiles = Profiles(config.profile, bool(hlr or swx))
        self.memory: Memory | None = None
        if isinstance(worker, InlineWorker) and not (hlr or swx):
            self.memory = Memory(worker.database, config.sqn_scheme, config.profile)
        self.terminator = Terminator(worker, self.report)
        self._servers: dict[Access, AsyncServer] = {}
        self._ring: KeyRing | None = None
        self._store_is_up = False
        self.report.gauges["database_up", "Whether the database answers"] = lambda: self._store_is_up

    def server_for(self, access: Access) -> AsyncServer:
        if access not in self._servers:
            self._servers[access] = AsyncServer(
                AuC(),  # Never asked: each attempt is its own backend.
                access.methods,
                network_name=access.network_names[0],
                identity_round=access.identity_round,
                trusted=access.trusted,
                identities=self,
                **self.config.eap,
            )
        return self._servers[access]

    async def known(self, imsi: str) -> tuple[Profiles, bytes] | None:
        """The profiles that hold for a subscriber, and its data from the HSS. None if it is not registered there."""
        found = await self.hss.known(imsi) if self.hss else (self.config.profile, b"")
        return found and (self.profiles._replace(default=found[0]), found[1])

    async def put(self, username: str, context: ReauthContext) -> None:
        await self.worker.run(_contexts.put, username, context)

    async def take(self, username: str) -> ReauthContext | None:
        claim = self.resolve(username)
        return await self.worker.run(_contexts.take, claim.imsi, username) if claim and claim.imsi else None

    def issue(self, imsi: str, kind: IdentityKind, method: Method) -> str:
        return self._loaded_ring().issue(imsi, kind, method)

    def resolve(self, username: str) -> Claim | None:
        return self._loaded_ring().resolve(username)

    async def load_keys(self) -> None:
        keys, active = await self.worker.run(_keys.current, self.config.key_rotation, time.time())
        if self._ring is None or (self._ring.keys, self._ring.active) != (keys, active):
            self._ring = KeyRing(keys, active=active)
        self._store_is_up = True

    async def maintain(self) -> None:
        """Follow the key ring, and free what has expired."""
        tick = 0
        while True:
            await asyncio.sleep(TICK_SECONDS)
            try:
                await self.load_keys()
                if tick % SWEEP_TICKS == 0:
                    if self.memory:
                        self.memory.expire(time.time())
                    await self.worker.run(_contexts.expire, time.time())
                    await self.worker.run(_sessions.expire, time.time())
                    await self.worker.run(_registrations.expire)
                tick += 1
            except SimakaError as error:
                self._store_is_up = False
                self.report.warn(str(error))

    def _loaded_ring(self) -> KeyRing:
        if self._ring is None:
            raise StoreError("the database has not answered since the start")
        return self._ring


class Attempt:
    """One conversation, the backend that answers its queries, and what it is granted."""

    __slots__ = (
        "_details",
        "_place",
        "_service",
        "asked_for",
        "authenticated",
        "conversation",
        "grant",
        "refusal",
        "user_data",
    )

    def __init__(
        self,
        service: Service,
        server: AsyncServer,
        place: Place | None,
        details: Details,
        network_name: str | None = None,
    ) -> None:
        self._service, self._place, self._details = service, place, details
        self.grant: Grant | None = None
        self.refusal: Refusal | None = None
        """The last that a source gave."""
        self.asked_for: str | None = None
        """The IMSI that the HSS was asked about."""
        self.authenticated, self.user_data = False, b""
        self.conversation = server._open(self, network_name)

    @property
    def store(self) -> Memory | Service:
        return self._service.memory or self._service

    @property
    def place(self) -> Place:
        if self._place is None:
            self._place = self._locate()
        return self._place

    def _locate(self) -> Place:
        """For a front end that gives no place at the start."""
        raise NotImplementedError

    def ended(self, outcome: Success | Failure) -> None:
        service = self._service
        service.report.authentication(outcome, self.place)
        if service.hss and self.asked_for and not self.authenticated and self.refusal is None:
            service.hss.notify(self.asked_for, Assignment.AUTHENTICATION_FAILURE)
        del self.conversation  # It refers back to this object, so both would wait for the garbage collector.

    def fetch(self, request: VectorRequest) -> Answer | Awaitable[Answer]:
        memory = self._service.memory
        return self._fetched(memory.fetch(request)) if memory else self._fetch_later(request)

    async def _fetch_later(self, request: VectorRequest) -> Answer:
        service = self._service
        answer = await service.worker.run(
            _subscribers.issue, request, service.config.sqn_scheme, service.config.profile
        )
        if answer is None and service.hss:
            answer, self.asked_for = await service.hss.fetch(request, self.place, self._details), request.imsi
        elif answer is None:
            answer = await service.hlr.fetch(request) if service.hlr else UNKNOWN_SUBSCRIBER
        return self._fetched(answer)

    def _fetched(self, answer: Answer) -> Answer:
        self.refusal = answer if isinstance(answer, Refusal) else None
        return answer

    def authorize(self, applicant: Applicant) -> Awaitable[Refusal | None] | Refusal | None:
        memory, self.authenticated = self._service.memory, True
        admit = _rules.admit_and_start if self._details.starts else _rules.admit
        if memory:
            return self._decided(admit(memory.database, applicant, self.place, memory, time.time()))
        return self._authorize_later(applicant, admit)

    async def _authorize_later(self, applicant: Applicant, admit: Callable[..., Grant | Refusal]) -> Refusal | None:
        service, profiles = self._service, self._service.profiles
        if service.hss:
            registered = await service.hss.register(applicant.imsi, applicant.fast, self.place)
            if isinstance(registered, Refusal):
                self.refusal = registered
                return registered
            profiles, self.user_data = profiles._replace(default=registered[0]), registered[1]
        return self._decided(await service.worker.run(admit, applicant, self.place, profiles, time.time()))

    def _decided(self, verdict: Grant | Refusal) -> Refusal | None:
        if isinstance(verdict, Refusal):
            return verdict
        self.grant = verdict
        if verdict.ends_others:
            self._service.terminator.wake()
        return None

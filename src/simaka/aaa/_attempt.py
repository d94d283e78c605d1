"""One device's attempt to authenticate. It answers the queries of its EAP conversation from the store and the home."""

import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Sequence
from functools import partial
from typing import Any

from simaka._base import Failure, Reason, Success, then
from simaka._session import ReauthContext
from simaka.aaa._config._settings import Settings
from simaka.aaa._service import Service
from simaka.aaa._sessions._failures import Charge, refund
from simaka.aaa._sessions._rules import Grant, Profiles, Verdict, admit, admit_and_start
from simaka.auc import Refusal, VectorRequest
from simaka.auc._internal import Answer
from simaka.server import Applicant
from simaka.server._internal import Conversation, Policy
from simaka.store._internal import Place, Tables


class Attempt(ABC):
    """Each front end derives from this class, and says where the device is.

    An answer is awaitable only where the store or the home cannot give it at once.
    """

    starts_session = False
    """Whether the session starts with its authentication, because no accounting will follow."""
    for_hss: Sequence[bytes] = ()
    grant: Grant | None = None
    refusal: Refusal | None = None
    """The last refusal that the store or the home gave."""
    asked_home_for: str | None = None
    """The IMSI for which the home was asked for a vector."""
    authenticated = False
    user_data = b""
    _charge: Charge | None = None

    def __init__(self, service: Service, policy: Policy) -> None:
        self._service = service
        self.conversation = Conversation(policy, self)

    @property
    @abstractmethod
    def place(self) -> Place: ...

    @property
    @abstractmethod
    def origin(self) -> tuple[str, str, str]:
        """The client's name, its host and the device's station. Unlike `place`, it is known between two requests."""

    def fetch(self, request: VectorRequest) -> Answer | Awaitable[Answer]:
        service = self._service
        if service.failures is not None and self._charge is None:
            client, host, station = self.origin
            charge = service.failures.charge((client, host), station or request.imsi, time.monotonic())
            if isinstance(charge, Refusal):
                return self._on_issued(request, charge)
            self._charge = charge
        return then(service.worker.run(_issue, request, service.settings), partial(self._on_issued, request))

    def take(self, username: str) -> Awaitable[ReauthContext | None] | ReauthContext | None:
        claim = self._service.resolve(username)
        return self._service.worker.run(_take, claim.imsi, username) if claim and claim.imsi else None

    def put(self, username: str, context: ReauthContext) -> Awaitable[None] | None:
        return self._service.worker.run(_put, username, context)

    def authorize(self, applicant: Applicant) -> Awaitable[Refusal | None] | Refusal | None:
        self.authenticated, place = True, self.place
        return then(self._service.home.register(applicant, place), partial(self._admit, applicant, place))

    def ended(self, outcome: Success | Failure) -> None:
        service = self._service
        client, _, station = self.origin
        service.report.authentication(outcome, client, station)
        if self._charge and (isinstance(outcome, Success) or outcome.reason is Reason.NO_VECTOR):
            refund(self._charge)
        if self.asked_home_for and not self.authenticated and self.refusal is None:
            service.home.failed(self.asked_home_for)
        del self.conversation  # It refers back to this object, so both would wait for the garbage collector.

    def _on_issued(self, request: VectorRequest, answer: Answer | None) -> Answer | Awaitable[Answer]:
        if answer is None:
            return then(self._service.home.fetch(request, self), partial(self._on_home_answer, request))
        self.refusal = answer if isinstance(answer, Refusal) else None
        return answer

    def _on_home_answer(self, request: VectorRequest, answer: Answer) -> Answer | Awaitable[Answer]:
        self.asked_home_for = request.imsi
        return self._on_issued(request, answer)

    def _admit(
        self, applicant: Applicant, place: Place, profiles: Profiles | Refusal
    ) -> Awaitable[Refusal | None] | Refusal | None:
        if isinstance(profiles, Refusal):
            self.refusal = profiles
            return profiles
        self.user_data, rule = profiles.user_data, admit_and_start if self.starts_session else admit
        verdict: Any = self._service.worker.run(rule, applicant, place, profiles, time.time())
        return then(verdict, self._on_verdict)

    def _on_verdict(self, verdict: Verdict) -> Refusal | None:
        if isinstance(verdict, Refusal):
            return verdict
        self.grant = verdict
        if verdict.ends_others:
            self._service.terminator.wake()
        return None


def _issue(tables: Tables, request: VectorRequest, settings: Settings) -> Answer | None:
    return tables.subscribers.issue(request, settings.sqn_scheme, settings.profile)


def _take(tables: Tables, imsi: str, username: str) -> ReauthContext | None:
    return tables.contexts.take(imsi, username)


def _put(tables: Tables, username: str, context: ReauthContext) -> None:
    tables.contexts.put(username, context)

"""One device's attempt to authenticate. It answers the queries of its EAP conversation from the store and the home."""

import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable
from functools import partial
from typing import Any

from attrs import evolve

from simaka._base import Failure, Reason, Success, then
from simaka._session import ReauthContext
from simaka.aaa._config._settings import Settings
from simaka.aaa._home._home import Rule
from simaka.aaa._service import Service
from simaka.aaa._sessions._failures import Charge, refund
from simaka.aaa._sessions._rules import Grant, Verdict, admit
from simaka.auc import Refusal, VectorRequest
from simaka.auc._internal import Answer
from simaka.diameter._internal import Avps
from simaka.server import Applicant
from simaka.server._internal import Conversation, Decision, Policy
from simaka.store._internal import Place, Tables


class Attempt(ABC):
    """Each front end derives from this class, and says where the device is.

    An answer is awaitable only where the store or the home cannot give it at once.
    """

    rule: Rule = staticmethod(admit)
    """What admits the device once it has authenticated."""
    for_hss = Avps(b"")
    grant: Grant | None = None
    refusal: Refusal | None = None
    """The last refusal that the store or the home gave."""
    asked_home = False
    imsi: str | None = None
    """The subscriber that the home has been told of."""
    _lacking = ""
    """Why the home had no vector for the first method that was tried."""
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
        if claim is None or claim.imsi is None:
            return None
        self._deal_with(claim.imsi)
        return self._service.worker.run(_take, claim.imsi, username)

    def authorize(self, applicant: Applicant) -> Awaitable[Decision] | Decision:
        self.authenticated, rule = True, partial(_admit_and_put, self.rule, self.conversation.take_context())
        verdict: Any = self._service.home.admit(applicant, self, rule)
        return then(verdict, self._on_verdict)

    def ended(self, outcome: Success | Failure) -> None:
        service = self._service
        client, _, station = self.origin
        if self._lacking and isinstance(outcome, Failure) and outcome.reason is Reason.METHOD_NOT_SUBSCRIBED:
            outcome = evolve(outcome, message=self._lacking)
        service.report.authentication(outcome, client, station)
        if self._charge and (isinstance(outcome, Success) or outcome.reason is Reason.NO_VECTOR):
            refund(self._charge)
        if self.imsi is not None:
            service.home.ended(self.imsi, abandoned=isinstance(outcome, Failure) and outcome.reason is Reason.ABANDONED)
        del self.conversation  # It refers back to this object, so both would wait for the garbage collector.

    def _on_issued(self, request: VectorRequest, answer: Answer | None) -> Answer | Awaitable[Answer]:
        if answer is None:
            self._deal_with(request.imsi)
            return then(self._service.home.fetch(request, self), partial(self._on_home_answer, request))
        self.refusal = answer if isinstance(answer, Refusal) else None
        return answer

    def _on_home_answer(self, request: VectorRequest, answer: Answer) -> Answer | Awaitable[Answer]:
        self.asked_home = True
        if isinstance(answer, Refusal) and answer.reason is Reason.METHOD_NOT_SUBSCRIBED:
            self._lacking = self._lacking or answer.message
        return self._on_issued(request, answer)

    def _deal_with(self, imsi: str) -> None:
        home = self._service.home
        if home.follows_attempts and imsi != self.imsi:
            if self.imsi is not None:
                home.ended(self.imsi, abandoned=False)
            home.began(imsi)
            self.imsi = imsi

    def _on_verdict(self, verdict: Verdict) -> Decision:
        if isinstance(verdict, Refusal):
            self.refusal = verdict
            return verdict
        self.grant = verdict
        if verdict.ends_others:
            self._service.terminator.wake()
        return None


def _issue(tables: Tables, request: VectorRequest, settings: Settings) -> Answer | None:
    return tables.subscribers.issue(request, settings.sqn_scheme, settings.profile)


def _take(tables: Tables, imsi: str, username: str) -> ReauthContext | None:
    return tables.contexts.take(imsi, username)


def _admit_and_put(rule: Rule, context: tuple[str, ReauthContext] | None, tables: Tables, *arguments: Any) -> Verdict:
    """Store the context for the next fast run in the transaction that admits the device, which saves a second one.

    A device that is refused gets none. One that falls silent in the round of result indications leaves a context
    behind. That is safe, because the device has authenticated, and each fast run is admitted anew.
    """
    verdict = rule(tables, *arguments)
    if context is not None and not isinstance(verdict, Refusal):
        tables.contexts.put(*context)
    return verdict

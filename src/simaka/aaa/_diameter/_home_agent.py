"""EAP on S6b, from the home agent of DSMIPv6 (TS 33.402 9.2.2.2, TS 29.273 9.1.2.1)."""

import time
from collections.abc import Awaitable

from simaka._base import Reason, Success
from simaka._session import ReauthContext
from simaka.aaa._diameter import _mobility
from simaka.aaa._diameter._authorization import tell_of_gateway
from simaka.aaa._diameter._gateway_attempt import MAX_PASSED_ON, GatewayAttempt
from simaka.aaa._home import _user_data
from simaka.aaa._service import Service
from simaka.aaa._sessions import _rules
from simaka.aaa._sessions._rules import Profiles, Verdict
from simaka.algorithms import Vector, has_separation_bit
from simaka.auc import Refusal, VectorRequest
from simaka.auc._internal import Answer
from simaka.diameter import MobilityFeature
from simaka.diameter._internal import Avps, DiameterError, Message, Reply, Result, agent_addresses, agent_host, avp
from simaka.server import Applicant
from simaka.server._internal import Policy
from simaka.store._internal import Place, Tables

_INITIAL_ATTACH = 1
_NOT_SUBSCRIBED = Refusal(Reason.METHOD_NOT_SUBSCRIBED, "the HSS does not authorise DSMIPv6 for the subscriber")
_SEPARATION_BIT_SET = Refusal(
    Reason.NO_VECTOR, "the home network's vector has the AMF separation bit set, and DSMIPv6 needs it clear"
)


class HomeAgentAttempt(GatewayAttempt):
    """An attempt from a home agent. It needs no access session, because the device authenticates itself here."""

    _claimed: str | None = None
    """The IMSI behind the device's identity, once that is known."""

    def __init__(self, service: Service, policy: Policy, place: Place, first: Message) -> None:
        agent = first.group(avp.MIP6_AGENT_INFO)
        self._host, self._addresses = agent_host(agent), agent_addresses(agent)
        self._attaches = bool((first.get(avp.DER_S6B_FLAGS) or 0) & _INITIAL_ATTACH)
        about = [*first.copy(avp.MIP6_AGENT_INFO)[:1], *first.copy(avp.VISITED_NETWORK_IDENTIFIER)[:1]]
        if any(len(each) > 2 * MAX_PASSED_ON for each in about):
            raise DiameterError(Result.UNABLE_TO_COMPLY, f"the home agent's identity exceeds {2 * MAX_PASSED_ON} bytes")
        self._about = Avps(b"".join(about))
        super().__init__(service, policy, place, first)
        self.rule = _admit

    def take(self, username: str) -> Awaitable[ReauthContext | None] | ReauthContext | None:
        claim = self._service.resolve(username)
        self._claimed = claim.imsi if claim else None
        return super().take(username)

    async def trust(self) -> list[bytes]:
        """Return AN-Trusted, if the subscriber's access has authenticated here."""
        if self._claimed is None:
            return []
        return await self._service.worker.call(_mobility.trust, self._claimed, time.time())

    async def answer(self, success: Success) -> Reply:
        assert self.grant is not None
        _, avps = await super().answer(success)
        configuration = Avps(b"".join(avps)).group(avp.APN_CONFIGURATION)
        authorised = avp.MIP6_FEATURE_VECTOR(MobilityFeature.MIP6_INTEGRATED)
        if self._belongs_elsewhere(configuration):
            # The home agent needs the MSK all the same: it names the other one in IKE_AUTH (TS 33.402 9.2.2.2.1).
            timeout = avp.SESSION_TIMEOUT(self.grant.profile.session_timeout)
            other = configuration.copy(avp.MIP6_AGENT_INFO)[0]
            return Result.SUCCESS_RELOCATE_HA, [*self._keys(success), authorised, other, timeout]
        if self.user_data:
            tell_of_gateway(self._service, self.grant.session, configuration, self._about)
        return Result.SUCCESS, [*avps, authorised]

    def _belongs_elsewhere(self, configuration: Avps) -> bool:
        """Return whether the HSS names another PDN gateway for the APN.

        A gateway that was assigned dynamically holds only for a handover. A name and an address cannot be compared.
        """
        if self._attaches and not _user_data.has_static_gateway(configuration):
            return False
        stored = configuration.group(avp.MIP6_AGENT_INFO)
        host, addresses = agent_host(stored), agent_addresses(stored)
        if host and self._host:
            return host != self._host
        return bool(addresses and self._addresses) and set(addresses).isdisjoint(self._addresses)

    def _on_issued(self, request: VectorRequest, answer: Answer | None) -> Answer | Awaitable[Answer]:
        self._claimed = request.imsi
        if isinstance(answer, Vector) and has_separation_bit(answer.autn):  # AUTN's MAC covers it, so it stays.
            answer = _SEPARATION_BIT_SET
        return super()._on_issued(request, answer)


def _admit(tables: Tables, applicant: Applicant, place: Place, profiles: Profiles, now: float) -> Verdict:
    if not _user_data.allows(profiles.user_data, MobilityFeature.MIP6_INTEGRATED):
        return _NOT_SUBSCRIBED
    return _rules.admit(tables, applicant, place, profiles, now)

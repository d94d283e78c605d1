"""Runs cases against a server or a peer, with a plain authentication between them."""

import os
import time
from collections.abc import Callable, Iterable

from attrs import evolve

from simaka._base import (
    MAX_SQN,
    Method,
    ProtocolError,
    SimakaError,
    UnreachableError,
    UsageError,
    integer,
    printable,
)
from simaka.algorithms import GsmAlgorithm, Milenage
from simaka.auc import AuC
from simaka.card import Card, SoftCard
from simaka.identity import Domain, home_realm
from simaka.identity._internal import checked_realm
from simaka.peer import Peer
from simaka.server import Server
from simaka.testing._probe import _of_peer, _of_server
from simaka.testing._probe._case import Case, Failed, NotApplicable
from simaka.testing._probe._diameter_target import DiameterTarget
from simaka.testing._probe._links import DirectPeer, DirectServer, EapSide, ServerLink
from simaka.testing._probe._of_peer._actor import ScriptedServer
from simaka.testing._probe._of_server._actor import ScriptedPeer
from simaka.testing._probe._policies import read_policies
from simaka.testing._probe._radius_listener import RadiusListener
from simaka.testing._probe._radius_target import RadiusTarget
from simaka.testing._probe._report import CaseResult, ProbeReport, Verdict

_PLAIN = "full-authentication"
_FOR_RESYNCHRONISATION = 2


class CannotProbe(SimakaError):
    """Even a plain authentication fails, so no case would mean anything."""


def server_cases(method: Method) -> tuple[Case, ...]:
    """List the cases for a server.

    Args:
        method: The EAP method.

    Returns:
        Its cases, for every carrier and policy.
    """
    return tuple(case for case in _of_server.CASES if case.method == method)


def peer_cases(method: Method) -> tuple[Case, ...]:
    """List the cases for a peer.

    Args:
        method: The EAP method.

    Returns:
        Its cases, for every carrier and policy.
    """
    # A peer that has seen an attempt at bidding down may refuse EAP-AKA from then on, so that case comes last.
    cases = (case for case in _of_peer.CASES if case.method == method)
    return tuple(sorted(cases, key=lambda case: case.name == "bidding-down"))


class _Probe:
    _role: str
    _tries: int
    """How often a plain authentication is tried before the other side counts as broken."""

    def __init__(self, actor: ScriptedPeer | ScriptedServer, cases: tuple[Case, ...], policies: Iterable[str]) -> None:
        self._actor, self._all = actor, {case.name: case for case in cases}
        self._deliverable = [case for case in cases if case.carrier in (None, actor.link._carrier)]
        actor.policies = read_policies(policies, self._deliverable)

    @property
    def cases(self) -> tuple[Case, ...]:
        """The cases that can run over this carrier, and under the policies that were given."""
        return tuple(case for case in self._deliverable if case.policy is None or case.policy in self._actor.policies)

    def run(
        self, names: Iterable[str] | None = None, *, on_result: Callable[[CaseResult], object] | None = None
    ) -> ProbeReport:
        """Run cases. A plain authentication comes before the first, and after each.

        If that fails after a case, the case fails and the run stops.

        Args:
            names: The cases to run. The default is all of `cases`.
            on_result: Called with each result as soon as it is known.

        Returns:
            The report.

        Raises:
            UsageError: There is no such case for this method and carrier, or it needs a policy.
            UnreachableError: The other side is silent in the first plain authentication.
            CannotProbe: The first plain authentication fails in another way.
        """
        cases, results = self._chosen(names), []
        if (problem := self._plain()) is not None:
            error = UnreachableError if problem.startswith("silence") else CannotProbe
            raise error(f"a plain {self._actor.method} authentication with the {self._role} fails: {problem}")
        for case in cases:
            result = self._play(case, recording=True)
            if (problem := self._plain()) is not None:
                came = f"{result.came}; after that, a plain authentication fails: {problem}"
                result = evolve(result, verdict=Verdict.FAIL, came=came)
            results.append(result)
            if on_result is not None:
                on_result(result)
            if problem is not None:
                break
        method = self._actor.method
        return ProbeReport(role=self._role, method=method, results=tuple(results), not_run=cases[len(results) :])

    def authentications(self, names: Iterable[str] | None = None) -> int:
        """Count how often `run` has the card authenticate, by a rehearsal that uses neither the card nor the network.

        Args:
            names: As for `run`.

        Returns:
            The number of Challenges for the card, if the other side has every feature. A Challenge of EAP-SIM counts
            once, although it runs the card's algorithm up to three times.

        Raises:
            UsageError: There is no such case for this method and carrier, or it needs a policy.
        """
        cases, double = self._chosen(names), self._rehearsal(Milenage(k=os.urandom(16), opc=os.urandom(16)))
        known = [case.name for case in cases if case in double.cases]
        double.run(known)
        others = sum(case.conversations + 1 for case in cases if case.name not in known)
        return double._actor.card_uses + others + _FOR_RESYNCHRONISATION

    def _rehearsal(self, algorithm: Milenage) -> "_Probe":
        raise NotImplementedError

    def _chosen(self, names: Iterable[str] | None) -> tuple[Case, ...]:
        usable = {case.name: case for case in self.cases}
        names = list(usable) if names is None else [names] if isinstance(names, str) else list(names)
        for name in names:
            if name not in usable:
                if self._all.get(name) in self._deliverable:
                    raise UsageError(f"the case '{name}' needs the policy {self._all[name].policy}")
                where = "over this carrier" if name in self._all else f"for an {self._actor.method} {self._role}"
                raise UsageError(f"there is no case '{printable(name)}' {where}")
        return tuple(usable[name] for name in names)

    def _plain(self) -> str | None:
        """Authenticate in the usual way. Return what went wrong, or None."""
        for _ in range(self._tries):
            result = self._play(self._all[_PLAIN], recording=False)
            if result.verdict is Verdict.PASS:
                return None
            if result.came.startswith("silence"):
                break
        return result.came

    def _play(self, case: Case, *, recording: bool) -> CaseResult:
        actor, began, breach = self._actor, time.perf_counter(), False
        actor.link._begin(case.conversations, recording)
        try:
            case._script(actor)
            verdict, came = Verdict.PASS, actor.came
        except NotApplicable as reason:
            verdict, came = Verdict.NOT_APPLICABLE, str(reason)
        except Failed as failure:
            verdict, came, breach = Verdict.FAIL, str(failure), failure.breach
        except ProtocolError as error:
            verdict, came = Verdict.FAIL, f"a faulty packet: {error}"
        finally:
            actor.link._end()
        return CaseResult(case=case, verdict=verdict, came=came, breach=breach, seconds=time.perf_counter() - began)


class ServerProbe(_Probe):
    """Plays a peer that is unusual or wrong in one way at a time. It is for a server of your own.

    An exception from a server in this process, or from the card, passes through `run`.

    Args:
        server: A `RadiusTarget`, a `DiameterTarget`, or a server in this process.
        card: The card of a subscriber that the server knows.
        method: The EAP method.
        realm: A realm, or the kind of 3GPP realm to derive from the IMSI. If the card does not know the length of its
            MNC, none is derived. None sends no realm.
        limit: The most authentications that the card may make. `run` raises `SimakaError` instead of one more.
        policies: The local policies that the server has been given, like `requires-forward-secrecy`. Each adds a case.

    Raises:
        UsageError: The card cannot run the method, or the realm or a policy is not valid.
    """

    _role, _tries = "server", 1

    def __init__(
        self,
        server: RadiusTarget | DiameterTarget | EapSide,
        card: Card,
        method: Method,
        *,
        realm: str | Domain | None = Domain.WLAN,
        limit: int | None = None,
        policies: Iterable[str] = (),
    ) -> None:
        if method != Method.SIM and not card.is_usim:
            raise UsageError("the card is a 2G SIM, which can run only EAP-SIM")
        if isinstance(realm, Domain):
            realm = None if card.mnc_length is None else home_realm(card.imsi, mnc_length=card.mnc_length, domain=realm)
        link = server if isinstance(server, ServerLink) else DirectServer(server)
        actor = ScriptedPeer(link, card, method, realm and checked_realm(realm), limit)
        super().__init__(actor, server_cases(method), policies)

    def _rehearsal(self, algorithm: Milenage) -> _Probe:
        card, auc = SoftCard("001010000000001", algorithm), AuC()
        auc.add(card.imsi, algorithm)
        return ServerProbe(Server(auc, forward_secrecy="preferred"), card, self._actor.method)


class PeerProbe(_Probe):
    """Plays a server that is unusual or wrong in one way at a time. It is for a peer of your own.

    An exception from a peer in this process passes through `run`.

    Args:
        peer: A `RadiusListener`, or a peer in this process.
        algorithm: The keyed algorithm of the peer's card, like `Milenage`.
        method: The EAP method.
        sqn: The last sequence number that was issued. The probe resynchronises if the card is further on.
        network_name: The access network identity that EAP-AKA' binds its keys to.
        policies: The local policies that the peer has been given, like `withholds-imsi`. Each adds a case.

    Raises:
        UsageError: The algorithm cannot run the method, or a policy is not valid.
    """

    # A peer may rightly refuse EAP-AKA once after it has seen an attempt at bidding down.
    _role, _tries = "peer", 2

    def __init__(
        self,
        peer: RadiusListener | EapSide,
        algorithm: GsmAlgorithm,
        method: Method,
        *,
        sqn: int = 0,
        network_name: str = "WLAN",
        policies: Iterable[str] = (),
    ) -> None:
        link = peer if isinstance(peer, RadiusListener) else DirectPeer(peer)
        actor = ScriptedServer(link, algorithm, method, integer("sqn", sqn, 0, MAX_SQN), network_name)
        super().__init__(actor, peer_cases(method), policies)

    def _rehearsal(self, algorithm: Milenage) -> _Probe:
        method = self._actor.method
        peer = Peer(SoftCard("001010000000001", algorithm), [method], forward_secrecy="preferred")
        return PeerProbe(peer, algorithm, method)

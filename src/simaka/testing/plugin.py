"""Fixtures for pytest. A project turns them on with `pytest_plugins = ["simaka.testing.plugin"]` in its conftest.py."""

import asyncio
import os
import threading
from collections.abc import Iterator

import pytest
from attrs import field, frozen

from simaka._base import BY_OPTION, OPTION_OF, Failure, Method, Success
from simaka.algorithms import Milenage
from simaka.auc import AuC
from simaka.card import SoftCard
from simaka.radius import RadiusServer
from simaka.server import Server
from simaka.testing._probe import Case, Level, PeerProbe, ServerProbe, Verdict, peer_cases, server_cases

__all__ = ["CaseCheck", "RunningServer"]

# TS 35.208 test set 1, in the test network of ITU-T E.212
_IMSI = "001010000000001"
_K = bytes.fromhex("465b5ce8b199b49faa5f0a2ee238a6bc")
_OPC = bytes.fromhex("cd63cb71954a9f4e48a5994e37a02baf")
_LISTS = {"simaka_server_case": server_cases, "simaka_peer_case": peer_cases}


@frozen(kw_only=True)
class RunningServer:
    """What the fixture `simaka_radius_server` gives.

    Attributes:
        host: Its address, which is that of loopback.
        port: Its UDP port.
        secret: The secret that it shares with clients on loopback.
        results: The outcome of each authentication. One is added just after its last reply has been sent.
    """

    host: str
    port: int
    secret: str = field(repr=False)
    results: list[Success | Failure]


@frozen
class CaseCheck:
    """What the fixtures `simaka_server_case` and `simaka_peer_case` give.

    Attributes:
        case: The case of this test.
    """

    case: Case

    @property
    def method(self) -> Method:
        """The method that the case runs in."""
        return self.case.method

    def check(self, probe: ServerProbe | PeerProbe) -> None:
        """Run the case. A failed MUST fails the test, and a failed SHOULD makes it an expected failure.

        The test is skipped if the case does not apply, or is for another carrier, or for a policy that the probe was
        not given.

        Args:
            probe: A probe for the case's role and method.

        Raises:
            SimakaError: A plain authentication fails before the case.
        """
        __tracebackhide__ = True
        if self.case not in probe.cases:
            if self.case.policy is not None:
                pytest.skip(f"the case is only for the policy {self.case.policy}")
            if self.case.carrier is None:
                pytest.fail(f"the probe is not for the role and the method of this case, which is in {self.method}")
            pytest.skip(f"the case is only for the carrier '{self.case.carrier}'")
        (result,) = probe.run([self.case.name]).results
        if result.verdict is Verdict.NOT_APPLICABLE:
            pytest.skip(result.came)
        if result.verdict is Verdict.FAIL:
            if self.case.level is Level.SHOULD:
                pytest.xfail(f"{self.case.clause}: {self.case.expected} Instead there came {result.came}.")
            pytest.fail(str(result))


def pytest_addoption(parser: pytest.Parser) -> None:
    """Declare the setting `simaka_methods`."""
    parser.addini("simaka_methods", "The methods to run simaka's cases in.", type="args", default=list(BY_OPTION))


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Repeat a test for each case, if it takes `simaka_server_case` or `simaka_peer_case`."""
    for fixture in _LISTS.keys() & metafunc.fixturenames:
        names = metafunc.config.getini("simaka_methods")
        if not set(names) <= BY_OPTION.keys():
            raise pytest.UsageError(f"simaka_methods takes one or more of {', '.join(BY_OPTION)}")
        cases = [case for name in names for case in _LISTS[fixture](BY_OPTION[name])]
        ids = [f"{OPTION_OF[case.method]}:{case.name}" for case in cases]
        metafunc.parametrize(fixture, [CaseCheck(case) for case in cases], ids=ids)


@pytest.fixture
def simaka_algorithm() -> Milenage:
    """Milenage with the K and OPc of test set 1 in TS 35.208."""
    return Milenage(k=_K, opc=_OPC)


@pytest.fixture
def simaka_card(simaka_algorithm: Milenage) -> SoftCard:
    """A software USIM with the IMSI 001010000000001."""
    return SoftCard(_IMSI, simaka_algorithm, mnc_length=2)


@pytest.fixture
def simaka_auc(simaka_card: SoftCard, simaka_algorithm: Milenage) -> AuC:
    """An AuC that knows `simaka_card`."""
    auc = AuC()
    auc.add(simaka_card.imsi, simaka_algorithm)
    return auc


@pytest.fixture
def simaka_server(simaka_auc: AuC) -> Server:
    """An EAP server for all three methods, with its vectors from `simaka_auc`."""
    return Server(simaka_auc)


@pytest.fixture
def simaka_radius_server(simaka_server: Server) -> Iterator[RunningServer]:
    """`simaka_server` behind RADIUS on a free port of loopback. It runs in a thread of its own."""
    results: list[Success | Failure] = []
    secret = os.urandom(16).hex()
    radius = RadiusServer(simaka_server, {"127.0.0.1": secret}, on_result=lambda outcome, _: results.append(outcome))
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        loop = runner.get_loop()
        host, port = loop.run_until_complete(radius.listen("127.0.0.1", 0))
        thread = threading.Thread(target=loop.run_forever, name="simaka_radius_server", daemon=True)
        thread.start()
        try:
            yield RunningServer(host=host, port=port, secret=secret, results=results)
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.run_until_complete(radius.close())

"""Our peer and our server pass every case of the probe in this process, whatever their options are."""

import pytest

from simaka import Method, UsageError
from simaka.testing import PeerProbe, ServerProbe, Verdict, peer_cases, server_cases
from support.lab import each_method, make_card, make_peer, make_server, milenage
from support.probing import SETUPS


def check(role, method, cases):
    """No case fails in any setup, and each applies in at least one."""
    passed = set()
    for setup in (each for each in SETUPS if (each.role, each.method) == (role, method)):
        report = setup.probe().run(setup.cases())
        assert [str(each) for each in report.failures] == [], str(setup)
        passed |= {each.case.name for each in report.results if each.verdict is Verdict.PASS}
    assert passed == {case.name for case in cases if case.carrier in (None, "direct")}


@each_method
def test_every_case_passes_with_our_server(method):
    check("server", method, server_cases(method))


@each_method
def test_every_case_passes_with_our_peer(method):
    check("peer", method, peer_cases(method))


def test_case_about_a_policy_runs_only_if_the_policy_is_given():
    with pytest.raises(UsageError, match="needs the policy withholds-imsi"):
        PeerProbe(make_peer(), milenage(), Method.AKA).run(["imsi-withheld"])
    report = PeerProbe(make_peer(), milenage(), Method.AKA, policies=["withholds-imsi"]).run(["imsi-withheld"])
    assert [each.came for each in report.failures] == ["EAP-Response/AKA-Identity"]


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        *[(policy, "there is no policy") for policy in ("", "uses-suci", "sim-not-subscribed=1")],
        *[(f"reauth-lifetime{value}", "SECONDS") for value in ("", "=soon", "=0", "=nan", "=3601")],
    ],
)
def test_unusable_policy_is_refused(policy, cause):
    with pytest.raises(UsageError, match=cause):
        ServerProbe(make_server(), make_card(), Method.AKA, policies=[policy])

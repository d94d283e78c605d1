"""examples/probe_with_pytest.py and the plug-in, in a project of their own."""

import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from simaka import Method
from simaka.testing import peer_cases, server_cases

EXAMPLE = Path(__file__).parents[2] / "examples" / "probe_with_pytest.py"
FAULTY = """
from simaka import Server
from simaka.testing import ServerProbe

class AnyCode:
    def __init__(self, server):
        self.server = server
    def conversation(self):
        self.inner = self.server.conversation()
        return self
    def receive(self, packet):
        return self.inner.receive(b"\\2" + packet[1:])

def test_it(simaka_server_case, simaka_auc, simaka_card):
    server = AnyCode(Server(simaka_auc, identity_round=False))
    simaka_server_case.check(ServerProbe(server, simaka_card, simaka_server_case.method))
"""


def outcomes(folder, *options):
    command = [sys.executable, "-m", "pytest", "-q", "-W", "error", "--junit-xml", "out.xml", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode in (0, 1), done.stdout + done.stderr
    tests = ElementTree.parse(folder / "out.xml").iter("testcase")
    return {test.get("name"): test[0].get("type", test[0].tag) if len(test) else "passed" for test in tests}


def test_example_runs_each_case_of_the_chosen_method(tmp_path):
    shutil.copy(EXAMPLE, tmp_path)
    found = outcomes(tmp_path, "-p", "simaka.testing.plugin", "-o", "simaka_methods=sim", EXAMPLE.name)
    assert len(found) == len(server_cases(Method.SIM)) + len(peer_cases(Method.SIM)) + 1
    assert set(found.values()) == {"passed", "pytest.skip"}
    assert found["test_radius_client"] == found["test_peer[sim:success-canned]"] == "passed"
    assert found["test_server[sim:radius-padding]"] == "pytest.skip"


def test_failed_must_fails_and_failed_should_is_an_expected_failure(tmp_path):
    (tmp_path / "conftest.py").write_text('pytest_plugins = ["simaka.testing.plugin"]')
    (tmp_path / "test_faulty.py").write_text(FAULTY)
    found = outcomes(tmp_path, "-k", "aka-prime and (code-unknown or identity-asked-again or res-wrong)")
    assert found == {
        "test_it[aka-prime:code-unknown]": "failure",
        "test_it[aka-prime:identity-asked-again]": "pytest.xfail",
        "test_it[aka-prime:res-wrong]": "passed",
    }


def test_project_that_does_not_ask_for_the_plugin_imports_nothing_of_ours(tmp_path):
    (tmp_path / "test_other.py").write_text("import sys\ndef test_it():\n    assert 'simaka' not in sys.modules\n")
    assert outcomes(tmp_path) == {"test_it": "passed"}

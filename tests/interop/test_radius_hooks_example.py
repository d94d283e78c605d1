"""examples/radius_hooks.py against eapol_test and radclient."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import hostap
from support.lab import IMSI, OPC, SECRET, K, each_method
from support.serving import process

pytestmark = pytest.mark.interop
PROGRAM = Path(__file__).parents[2] / "examples" / "radius_hooks.py"


@pytest.fixture
def server(tmp_path):
    (tmp_path / "cards.csv").write_text(f"imsi,k,opc\n{IMSI},{K.hex()},{OPC.hex()}\n")
    command = [sys.executable, PROGRAM, tmp_path / "cards.csv", tmp_path / "db", 0]
    environment = os.environ | {"RADIUS_SECRET": SECRET}
    with process(command, tmp_path / "log", r"serving on port (\d+)\n", env=environment) as running:
        yield running
    assert "Traceback" not in running.log()


@pytest.fixture
def join(server, monkeypatch):
    """Runs eapol_test as an access point of the named network, which goes into Called-Station-Id."""

    def run(method, network, **options):
        called = f"-N30:s:02-00-00-00-00-01:{network}"
        monkeypatch.setattr(
            hostap, "process", lambda command, *rest, **named: process([*command, called], *rest, **named)
        )
        return hostap.eapol_test(server.match[1], method, **options)

    return run


def last_value(log, type_):
    """The value of an attribute in eapol_test's dump of the Access-Accept."""
    return re.search(rf"Attribute {type_} \(.*\n +Value: (\w+)", log.rpartition("(Access-Accept)")[2])[1]


@each_method
def test_eapol_test_gets_its_vlan_and_radclient_reports_the_session(server, join, method):
    done = join(method, "guests", reauths=1, settings='phase1="result_ind=1"')
    assert done.passed, done.log[-3000:]
    assert [last_value(done.log, each) for each in (64, 65, 81, 27)] == ["0000000d", "00000006", b"20".hex(), "3600"]
    session = f"Acct-Session-Id=a,Class=0x{last_value(done.log, 25)}"
    usage = "Acct-Input-Octets=5,Acct-Input-Gigawords=1,Acct-Output-Octets=7"
    for attributes in (f"Acct-Status-Type=Start,{session}", f"Acct-Status-Type=Stop,{session},{usage}"):
        command = ["radclient", "-r1", "-t15", f"127.0.0.1:{server.match[1]}", "acct", SECRET]
        subprocess.run(command, input=attributes, capture_output=True, text=True, check=True)
    assert server.log().splitlines()[1:] == [
        f"{IMSI} joined at 127.0.0.1",
        f"{IMSI} has sent 4294967301 and received 7 bytes",
    ]


@each_method
def test_eapol_test_is_refused_on_another_network_and_is_told_why(join, method):
    done = join(method, "elsewhere")
    assert not done.passed
    assert "has not subscribed to the requested service" in done.log
    assert "(Access-Reject)" in done.log

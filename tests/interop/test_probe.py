"""What the probe finds in hostapd, FreeRADIUS and eapol_test. docs/probe.md explains each failure."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from simaka import Method, SoftCard
from simaka.algorithms import Comp128
from simaka.testing import PeerProbe, RadiusListener, RadiusTarget, ServerProbe, Verdict
from support import pcsc
from support.aaa import diameter_node, provision
from support.commands import DOCS, console
from support.hostap import EAP_NAMES, free_port, hostapd
from support.lab import IMSI, OPC, SECRET, K, each_method, make_card, make_server, milenage, permanent
from support.serving import process, radius_thread

pytestmark = pytest.mark.interop

COLUMNS = {"SIM": Method.SIM, "AKA": Method.AKA, "AKA'": Method.AKA_PRIME}
FREERADIUS = """
libdir = /usr/lib/freeradius
run_dir = {folder}
max_requests = 16384
security {{
    reject_delay = 0
}}
client local {{
    ipaddr = 127.0.0.1
    secret = {secret}
}}
modules {{
    files {{
        filename = {folder}/users
    }}
    eap {{
        default_eap_type = sim
        sim {{
        }}
    }}
}}
server default {{
    listen {{
        type = auth
        ipaddr = 127.0.0.1
        port = {port}
    }}
    authorize {{
        files
        eap
    }}
    authenticate {{
        eap
    }}
}}
"""


def check(program, method, probing):
    """The page is the record: its table for the program names the failures, and its summary has the counts."""
    page = (DOCS / "probe.md").read_text()
    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", page.partition(f"### {program} ")[2].partition("\n#")[0], re.MULTILINE)
    listed = [
        name
        for names, methods in rows
        for name in re.findall(r"`(.*?)`", names)
        if methods == "All" or method in map(COLUMNS.get, methods.split(", "))
    ]
    with probing(silence=10) as probe:  # On a busy machine, a wrong answer must not pass for silence.
        assert [each.case.name for each in probe.run(listed).failures] == listed
    with probing(silence=0.3 if program == "eapol_test" else 1) as probe:
        rest = probe.run(case.name for case in probe.cases if case.name not in listed)
    assert [str(each) for each in rest.failures] == []
    passed = sum(each.verdict is Verdict.PASS for each in rest.results)
    assert f"| {program} | {method} | {passed} | {len(listed)} | {len(rest.results) - passed} |" in page, rest.summary


def check_server(program, port, card, method):
    @contextmanager
    def probing(silence):
        with RadiusTarget("127.0.0.1", port, secret=SECRET, silence=silence, timeout=10) as target:
            yield ServerProbe(target, card, method)

    check(program, method, probing)


@each_method
def test_hostapd(method):
    def resynchronise(*arguments):
        with suppress(KeyError):  # osmo-auc-gen has refused the AUTS.
            trusting(*arguments)

    with hostapd(result_ind=True) as server:
        trusting, server.auc.resynchronise = server.auc.resynchronise, resynchronise
        check_server("hostapd", server.port, make_card(), method)


def test_freeradius(tmp_path):
    port = free_port()
    user = permanent(Method.SIM).decode()
    (tmp_path / "users").write_text(f"{user} EAP-Sim-Ki := 0x{K.hex()}, EAP-Sim-Algo-Version := 1\n")
    (tmp_path / "radiusd.conf").write_text(FREERADIUS.format(folder=tmp_path, secret=SECRET, port=port))
    with process(["freeradius", "-X", "-d", tmp_path], tmp_path / "log", "Ready to process requests"):
        check_server("FreeRADIUS", port, SoftCard(IMSI, Comp128(k=K, version=1), mnc_length=2), Method.SIM)


def write_configuration(path, method):
    path.write_text(
        f'network={{\nkey_mgmt=WPA-EAP\neap={EAP_NAMES[method]}\npcsc=""\npin="1234"\nphase1="result_ind=1"\n}}\n'
    )


@each_method
def test_eapol_test(tmp_path, method):
    write_configuration(tmp_path / "conf", method)
    command = ["eapol_test", "-c", str(tmp_path / "conf"), "-p{port}", f"-s{SECRET}", "-r{reauths}"]
    options = {"command": command, "success_text": "CTRL-EVENT-EAP-SUCCESS", "timeout": 10}

    @contextmanager
    def probing(silence):
        with RadiusListener(port=0, secret=SECRET, silence=silence, **options) as listener:
            yield PeerProbe(listener, milenage(), method)

    with pcsc.pcscd(), pcsc.inserted("--pin", "1234"):
        check("eapol_test", method, probing)


def test_probe(tmp_path):
    """The console examples of the page."""

    def run(line):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "K": K.hex(), "OPC": OPC.hex(), "SECRET": SECRET}
        line = line.replace(":1812", f":{radius.port}").replace(":3868", f":{aaa.diameter}")
        return subprocess.run(["bash", "-c", line], cwd=tmp_path, env=environment, capture_output=True, text=True)

    whole, diameter, one, reader, peer = console("probe.md")
    provision(tmp_path / "db")
    write_configuration(tmp_path / "peer.conf", Method.AKA)
    with (
        radius_thread(make_server()) as radius,
        diameter_node(tmp_path, tmp_path / "db", {"gateway.localdomain": 'address = "127.0.0.1"'}) as aaa,
        pcsc.pcscd(),
        pcsc.inserted("--pin", "1234"),
    ):
        assert " passed, 0 failed" in run(whole).stdout
        assert " passed, 0 failed" in run(diameter).stdout
        assert run(one).returncode == 0
        assert (tmp_path / "res-short.pcap").stat().st_size > 1000
        done = run(f"SIMAKA_PIN=1234 {reader}")
        assert (done.returncode, done.stderr) == (0, "This run uses at most 7 of the card's authentications.\n")
        assert "1 passed, 0 failed" in run(f"{peer} --case success-without-result-indication").stdout

"""eapol_test and wpa_supplicant with a card behind the bridge, against hostapd."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from simaka import Method
from support import pcsc
from support.commands import DOCS, console
from support.hostap import EAP_NAMES, hostapd
from support.lab import AKA_METHODS, CARD_OPTIONS, FAR_AHEAD, METHODS, SECRET, permanent
from support.serving import SIMAKA, process, wait_for
from support.supplicant import socket_path

pytestmark = pytest.mark.interop


@pytest.fixture
def path():
    with socket_path() as path:
        yield path


def eapol_test(path, port, method):
    """Return the log of a full and a fast run. Its socket is at `path`, and it starts once the bridge is there."""
    network = f'key_mgmt=WPA-EAP\neap={EAP_NAMES[method]}\nidentity="{permanent(method).decode()}"'
    conf = path.with_name("conf")
    conf.write_text(f"ctrl_interface={path.parent}\nexternal_sim=1\nnetwork={{\n{network}\n}}\n")
    command = ["eapol_test", "-c", conf, f"-p{port}", f"-s{SECRET}", f"-i{path.name}", "-W", "-r1", "-e", "-t30"]
    return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=60, check=False)


@pytest.mark.parametrize("program", ["command", "example"])
def test_eapol_test_passes_each_method_with_the_emulator_behind_pcscd(program, path, tmp_path):
    """One bridge serves all three, so it also outlasts two restarts."""
    command = {
        "command": [*SIMAKA, "card", "bridge", "--ctrl", path, "--reader", 0],
        "example": [sys.executable, Path(__file__).parents[2] / "examples/wifi_bridge.py", path],
    }[program]
    with (
        hostapd() as server,
        pcsc.pcscd(),
        pcsc.inserted("--pin", "1234", "--sqn", hex(FAR_AHEAD)),
        process(command, tmp_path / "log", "waiting for", env=os.environ | {"SIMAKA_PIN": "1234"}) as bridge,
    ):
        for method in METHODS:
            done = eapol_test(path, server.port, method)
            assert (done.returncode, "MPPE keys OK: 2  mismatch: 0" in done.stdout) == (0, True), bridge.log()
        assert server.auc.resyncs == 1
    counts = [bridge.log().count(words) for words in ("attached", "GSM challenges", "resynchronise", "accepted")]
    assert counts == [3, 1, 1, len(AKA_METHODS)]


def test_card_with_another_key_rejects_the_network(path, tmp_path):
    command = [*SIMAKA, "card", "bridge", "--ctrl", path, *CARD_OPTIONS[:-1], "00" * 16]
    with hostapd() as server, process(command, tmp_path / "log", "waiting for") as bridge:
        done = eapol_test(path, server.port, Method.AKA)
    assert (done.returncode != 0, "Generating EAP-AKA Authentication-Reject" in done.stdout) == (True, True)
    assert "the MAC in AUTN is wrong" in bridge.log()


@pytest.fixture
def cable():
    subprocess.run(["ip", "link", "add", "wlan0", "type", "veth", "peer", "name", "port0"], check=True)
    try:
        for end in ("wlan0", "port0"):
            subprocess.run(["ip", "link", "set", end, "up"], check=True)
        yield
    finally:
        subprocess.run(["ip", "link", "delete", "wlan0"], check=True)


@pytest.mark.usefixtures("cable")
def test_wpa_supplicant_joins_as_the_docs_say_and_again_after_it_is_killed(path, tmp_path):
    """There is no radio here, so it does 802.1X on a cable."""
    settings = re.search(r"```text\n(ctrl_interface.*?)```", (DOCS / "cards.md").read_text(), re.DOTALL)[1]
    settings = settings.replace("/run/wpa_supplicant", str(path.parent)).replace("WPA-EAP", "IEEE8021X\neapol_flags=0")
    (tmp_path / "station").write_text("ap_scan=0\n" + settings)
    (line,) = [each for each in console("cards.md") if "card bridge" in each]
    command = [*SIMAKA, *line.replace("/run/wpa_supplicant", str(path.parent)).split()[1:]]
    station = ["wpa_supplicant", "-W", "-Dwired", "-iwlan0", "-c", tmp_path / "station"]
    with hostapd() as server, pcsc.pcscd(), pcsc.inserted(), process(command, tmp_path / "log", "waiting") as bridge:
        (tmp_path / "port").write_text(
            "driver=wired\ninterface=port0\nieee8021x=1\nuse_pae_group_addr=1\nown_ip_addr=127.0.0.1\n"
            f"auth_server_addr=127.0.0.1\nauth_server_port={server.port}\nauth_server_shared_secret={SECRET}\n"
        )
        for _ in range(2):
            with (
                process(["hostapd", tmp_path / "port"], tmp_path / "port.log", "AP-ENABLED"),
                process(station, tmp_path / "station.log", "") as running,
            ):
                wait_for(lambda: "CTRL-EVENT-EAP-SUCCESS" in running.log(), lambda: running.log() + bridge.log(), 60)
                running.child.kill()
    assert [bridge.log().count(words) for words in ("attached", "accepted", "external_sim", "refused")] == [2, 2, 0, 0]

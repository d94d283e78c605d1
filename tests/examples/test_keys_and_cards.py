"""The examples of cellular keys, the bridge and the public interfaces."""

import os
import subprocess
import sys
from pathlib import Path

from simaka._selftest._figures import load
from support.lab import IMSI, OPC, K
from support.serving import process
from support.supplicant import GSM, GSM_ANSWER, Control, socket_path

EXAMPLES = Path(__file__).parents[2] / "examples"


def output(name, *arguments):
    done = subprocess.run([sys.executable, EXAMPLES / name, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def cellular_keys(case, mcc, mnc):
    k, opc, sqn, rand = (case["input"][name] for name in ("k", "opc", "sqn", "rand"))
    return dict(line.split() for line in output("cellular_keys.py", k, opc, mcc, mnc, sqn, rand).splitlines())


def test_cellular_keys_prints_the_figures_of_magma():
    case = load("aka_5g_ts33501")["cases"][0]
    printed, published = cellular_keys(case, "222", "456"), case["published"]
    assert (printed["k_ausf"], printed["k_seaf"]) == (published["k_ausf"], published["k_seaf"])
    assert printed["res_star"] == published["res_star_kdf_output"][32:]
    case = load("kasme_ts33401")["cases"][1]
    assert cellular_keys(case, "208", "95")["k_asme"] == case["published"]["k_asme"]


def test_wifi_bridge_answers_with_a_software_card(tmp_path):
    environment = os.environ | {"SIMAKA_K": K.hex(), "SIMAKA_OPC": OPC.hex()}
    with socket_path() as path:
        command = [sys.executable, EXAMPLES / "wifi_bridge.py", path, IMSI]
        with process(command, tmp_path / "log", "waiting for", env=environment), Control(path) as control:
            control.accept()
            assert control.ask(GSM) == GSM_ANSWER


def test_own_types_authenticates_with_each_method():
    printed = output("own_types.py")
    assert [printed.count(words) for words in ("succeeded", "needs a vector", "runs AKA", "runs GSM")] == [3, 3, 2, 3]

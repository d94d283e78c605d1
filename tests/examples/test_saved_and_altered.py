"""The examples of a saved conversation and of an altered packet."""

import subprocess
import sys

from support.commands import simaka
from support.lab import make_peer
from support.workers import EXAMPLES, stateless_worker


def test_stateless_worker_succeeds_once_and_refuses_a_foreign_state(tmp_path):
    ask, ue = stateless_worker(tmp_path), make_peer(result_indications=False).conversation()
    answer = ask(b"", None)
    while "state" in answer:
        last = ue.receive(bytes.fromhex(answer["eap"])).packet, answer["state"]
        answer = ask(*last)
    assert answer["msk"] == ue.receive(bytes.fromhex(answer["eap"])).keys.msk.hex()
    assert ask(*last)["error"] == "a copy of this saved conversation has already succeeded"
    assert "a state key that this server does not have" in ask(*last, key=bytes(32))["error"]


def test_altered_res_is_refused_and_the_key_log_shows_that_its_mac_was_right(tmp_path):
    command = [sys.executable, EXAMPLES / "alter_a_packet.py", tmp_path / "keys"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr == "res-invalid\n"
    (tmp_path / "packets").write_text(done.stdout)
    (found,) = simaka("decode", tmp_path / "packets", "--key-log", tmp_path / "keys", "--json").json["authentications"]
    checks = [check for packet in found["packets"] for check in packet["checks"] if check["name"] == "AT_MAC"]
    assert [check["passed"] for check in checks] == [True, True]

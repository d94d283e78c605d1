"""A key log of version 1, as release 0.2.0 wrote it. Neither it nor the packets of its runs may ever change.

The runs are a full and a fast one of each method, and of EAP-AKA' with forward secrecy.
"""

import json
from pathlib import Path

import pytest

from support.commands import simaka

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("number", range(8))
def test_key_log_of_version_1_opens_its_run(number):
    run = json.loads((STORED / "key-log-1-runs.json").read_text())[number]
    result = simaka("decode", *run["packets"], "--key-log", STORED / "key-log-1.txt", "--show-keys", "--json")
    (found,) = result.json["authentications"]
    macs = [check["passed"] for packet in found["packets"] for check in packet["checks"] if check["name"] == "AT_MAC"]
    assert (result.status, macs) == (0, [True] * 4)
    assert (found["msk"], found["forward_secret"]) == (run["msk"], run["forward_secret"])

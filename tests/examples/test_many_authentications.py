"""examples/many_authentications.py against `simaka serve`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from simaka.store import Store
from support.aaa import diameter_node
from support.lab import OPC, SECRET, K

PROGRAM = Path(__file__).parents[2] / "examples" / "many_authentications.py"


@pytest.mark.parametrize(("protocol", "refusal"), [("radius", "rejected"), ("diameter", "unknown-subscriber")])
def test_300_subscribers_and_a_stranger(tmp_path, protocol, refusal):
    rows = ["imsi,k,opc\n", *(f"00101{number:010},{K.hex()},{OPC.hex()}\n" for number in range(301))]
    (cards := tmp_path / "cards.csv").write_text("".join(rows[:-1]))
    with Store(db := tmp_path / "db", create=True) as store:
        store.import_file(cards)
    cards.write_text("".join(rows))
    with diameter_node(tmp_path, db, {"gateway.localdomain": 'address = "127.0.0.1"'}) as server:
        port = server.port if protocol == "radius" else server.diameter
        command = [sys.executable, PROGRAM, cards, protocol, "127.0.0.1", str(port)]
        environment = os.environ | {"RADIUS_SECRET": SECRET}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (1, f"300 success\n1 {refusal}\n", "")

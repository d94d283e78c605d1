"""The programs in examples/, against independent partners."""

import sys
from pathlib import Path

import pytest

from support.hostap import eapol_test
from support.lab import IMSI, METHODS, OPC, SECRET, K
from support.serving import process

pytestmark = pytest.mark.interop
EXAMPLES = Path(__file__).parents[2] / "examples"


def test_embedded_server_authenticates_eapol_test_through_public_names(tmp_path):
    program = EXAMPLES / "embedded_server.py"
    assert len(program.read_text().splitlines()) < 30
    assert "._" not in program.read_text()
    (tmp_path / "cards.csv").write_text(f"imsi,k,opc\n{IMSI},{K.hex()},{OPC.hex()}\n")
    command = [sys.executable, program, tmp_path / "cards.csv", tmp_path / "new.db", 0, SECRET]
    with process(command, tmp_path / "log", r"serving on port (\d+)\n") as server:
        for method in METHODS:
            assert eapol_test(server.match[1], method, reauths=1).passed

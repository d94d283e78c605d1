"""The commands of CONTRIBUTING.md. One of them runs a partner."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import DOCS, console

pytestmark = pytest.mark.interop


@pytest.mark.parametrize("line", console("../CONTRIBUTING.md"), ids=lambda line: Path(line.split()[0]).name)
def test_command_runs_some_tests(line):
    line = line.replace(".venv/bin/pytest", f"{Path(sys.executable).with_name('pytest')} -p no:cacheprovider")
    done = subprocess.run(["bash", "-c", line], cwd=DOCS.parent, capture_output=True, text=True, check=False)
    assert (done.returncode, bool(re.search(r"\d+ passed", done.stdout))) == (0, True), done.stdout + done.stderr

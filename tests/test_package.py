import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_selftest_passes_from_an_installed_wheel(tmp_path):
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    python("-m", "pip", "install", "--no-index", "--no-deps", "--target", tmp_path / "site", wheel)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert python("-c", "import simaka; print(simaka.__file__)", **outside).startswith(str(tmp_path))
    assert "checks passed" in python(tmp_path / "site/bin/simaka", "selftest", **outside)
    assert (tmp_path / "site/simaka/py.typed").exists()


def test_import_loads_no_io_and_no_extra():
    loaded = python("-c", "import simaka, sys; from simaka import *; simaka.card.Card; print(*sys.modules)").split()
    assert {"click", "asyncio", "socket", "ctypes", "sqlite3"}.isdisjoint(loaded)


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("from simaka.store._internal import Tables", None),
        ("from simaka.store._memory import MemoryTables", "imports simaka.store._memory, which is behind the door"),
        ("from simaka._base._errors import UsageError", "imports simaka._base._errors, which is behind the door"),
        ("def peek(server): return server._policy_of_theirs", "uses server._policy_of_theirs of another package"),
    ],
)
def test_import_contract_allows_one_door(tmp_path, line, fault):
    shutil.copytree(ROOT / "src/simaka", tmp_path / "simaka", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "simaka/aaa/_visitor.py").write_text(line)
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "COLUMNS": "200"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert (done.returncode, (fault or "0 broken") in done.stdout) == (bool(fault), True), done.stdout

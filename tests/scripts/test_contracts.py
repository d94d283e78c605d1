"""The contract that gives each package one door, run as `make lint` runs it, on a small tree of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]
SETTINGS = """
[tool.importlinter]
root_package = "simaka"
contract_types = ["one_door: scripts.contracts.OneDoor"]

[[tool.importlinter.contracts]]
name = "Each package has one door"
type = "one_door"
"""
TREE = {
    "__init__.py": "",
    "codec/__init__.py": "from simaka.codec._parser import Message, _helper",
    "codec/_internal.py": "from simaka.codec._parser import _helper, split",
    "codec/_parser.py": "Message = split = _helper = None",
    "peer/__init__.py": "",
    "peer/_settings.py": "",
}


def lint(folder, source):
    """Check the tree, with this source in a module of the package `peer`."""
    for name, text in (TREE | {"peer/_run.py": source}).items():
        file = folder / "simaka" / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    (folder / "pyproject.toml").write_text(SETTINGS)
    command = [sys.executable, "-c", "from importlinter.cli import lint_imports_command as main; main()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(PROJECT)])}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode, " ".join(done.stdout.split())


def test_both_doors_and_a_packages_own_modules_are_open(tmp_path):
    source = "from simaka.codec import Message, _internal\nfrom simaka.peer import _settings\n"
    status, output = lint(tmp_path, source + "from simaka.codec._internal import split")
    assert (status, "1 kept, 0 broken" in output) == (0, True)


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("from simaka.codec._parser import Message", "imports simaka.codec._parser, which is behind the door"),
        ("def late():\n    from ..codec import _parser", "imports simaka.codec._parser, which is behind the door"),
        ("from simaka.codec import Message\nMessage._open()", "uses Message._open of another package"),
        ("from simaka.codec import _helper", "imports _helper of another package"),
        ("from simaka.codec._internal import _helper as helper", "imports _helper of another package"),
    ],
)
def test_way_past_a_door_breaks_the_contract(tmp_path, source, fault):
    status, output = lint(tmp_path, source)
    assert status == 1
    assert fault in output

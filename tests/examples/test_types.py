"""What mypy and pyright say to a user who has installed the wheel, about the public types and every example."""

import ast
import functools
import importlib
import inspect
import io
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import sysconfig
import tokenize
import venv
from pathlib import Path

import pytest

import simaka

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "examples").rglob("*.py"))
PACKAGES = ["simaka", *(m.name for m in pkgutil.iter_modules(simaka.__path__, "simaka.") if "._" not in m.name)]
PACKAGES.append("simaka.testing.plugin")
PUBLIC = {
    f"{package}.{name}": getattr(module, name)
    for package in PACKAGES
    for module in [importlib.import_module(package)]
    for name in module.__all__
}
CLASSES = {value: name for name, value in PUBLIC.items() if inspect.isclass(value)}
PROTOCOLS = [each for each in CLASSES if getattr(each, "_is_protocol", False)]
# Many unrelated classes have a `receive` or a `conversation`, so the implementations of these two are named.
NAMED = {"EapConversation": {"PeerConversation", "ServerConversation"}, "EapSide": {"Peer", "Server"}}
# Both checkers must refuse this, or they do not see our types at all.
MISTAKE = "import simaka\n\ncard: simaka.Card = simaka.AuC()\n"


source_of = functools.cache(inspect.getsource)


def has_members_of(protocol, candidate):
    """Whether a user would take the class for an implementation: it has the names, and awaits where it should."""

    def has(name):
        if not hasattr(candidate, name):
            ours = [base for base in candidate.__mro__ if base.__module__.startswith("simaka")]
            return any(re.search(rf"self\.{name}\b[^(\n]* = ", source_of(base)) for base in ours)
        wanted, found = getattr(protocol, name, None), getattr(candidate, name)
        return inspect.iscoroutinefunction(wanted) == inspect.iscoroutinefunction(found)

    if protocol.__name__ in NAMED:
        return candidate.__name__ in NAMED[protocol.__name__]
    names = [name for name in {*dir(protocol), *protocol.__annotations__} if not name.startswith("_")]
    return bool(names) and all(map(has, names))


def implementations():
    return [
        (CLASSES[each], CLASSES[protocol])
        for protocol in PROTOCOLS
        for each in CLASSES
        if each not in PROTOCOLS and has_members_of(protocol, each)
    ]


def program_with_every_public_type():
    lines = [f"import {package}" for package in sorted({name.rpartition(".")[0] for name in PUBLIC})]
    lines += [f"print({name})" for name in PUBLIC]
    for number, (implementation, protocol) in enumerate(implementations()):
        lines += [f"def fits_{number}(given: {implementation}) -> {protocol}:", "    return given"]
    return "\n".join(lines) + "\n"


def program_with_one_import():
    """`import simaka` loads some packages at first use, and the checkers must know of those too."""
    code = "import simaka; print(*dir(simaka))"
    listed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    names = [name for name in PUBLIC if name.split(".")[1] in listed]
    return "import simaka\n" + "".join(f"print({name})\n" for name in names)


def run(*arguments, cwd):
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MYPYPATH")}
    environment["PYRIGHT_PYTHON_IGNORE_WARNINGS"] = "1"  # Otherwise it asks the registry for a newer release.
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, check=False)


def install_wheel(folder):
    """Return the Python of a new environment that has the wheel, and sees our dependencies but not our sources."""
    built = run("hatchling", "build", "--target", "wheel", "--directory", folder, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    venv.create(folder / "env", symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder / "env"}))
    installed = run("pip", "install", "--no-index", "--no-deps", "--target", site, *folder.glob("*.whl"), cwd=folder)
    assert installed.returncode == 0, installed.stderr
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "env/bin/python"


def test_both_checkers_accept_the_public_types_and_every_example(tmp_path):
    python, project = install_wheel(tmp_path), tmp_path / "project"
    shutil.copytree(ROOT / "examples", project, ignore=shutil.ignore_patterns("__pycache__"))
    (project / "every_public_type.py").write_text(program_with_every_public_type())
    (project / "one_import.py").write_text(program_with_one_import())
    (project / "mistake.py").write_text(MISTAKE)
    strict = ["every_public_type.py", "one_import.py"]  # Strict mode also reports a type that it cannot work out.
    (project / "pyrightconfig.json").write_text(json.dumps({"strict": strict}))
    files = len(EXAMPLES) + 3

    mypy = run("mypy", "--strict", "--config-file=", "--python-executable", python, ".", cwd=project)
    pyright = run("pyright", "--outputjson", "--pythonpath", python, cwd=project)
    assert pyright.stdout, pyright.stderr
    report = json.loads(pyright.stdout)
    by_mypy = [line for line in mypy.stdout.splitlines() if ": error:" in line]
    by_pyright = [
        f"{Path(each['file']).name}:{each['range']['start']['line'] + 1}: {each['message']}"
        for each in report["generalDiagnostics"]
    ]
    assert not (faults := [each for each in by_mypy + by_pyright if not each.startswith("mistake.py:3:")]), "\n".join(
        faults
    )
    assert (len(by_mypy), len(by_pyright)) == (1, 1), mypy.stdout + mypy.stderr
    assert f"checked {files} source files" in mypy.stdout
    assert report["summary"]["filesAnalyzed"] == files


def test_the_implementations_are_found():
    found = {(each.rpartition(".")[2], protocol.rpartition(".")[2]) for each, protocol in implementations()}
    assert found >= {
        ("SmartCard", "Card"),
        ("SmartCard", "SuciSource"),
        ("Store", "VectorSource"),
        ("GsupSource", "AsyncVectorSource"),
        ("PcscLink", "Link"),
        ("KeyRing", "IdentityIssuer"),
        ("PeerConversation", "Supplicant"),
        ("MemoryReauthStore", "ReauthStore"),
    }


def workarounds(source):
    """The private names that a program takes from elsewhere, and its ways of silencing a checker."""

    def private(name):
        return name.startswith("_") and not name.endswith("__")

    comments = [
        each.string for each in tokenize.generate_tokens(io.StringIO(source).readline) if each.type == tokenize.COMMENT
    ]
    found = [each for each in comments if re.search(r"#\s*(type:\s*ignore|pyright:|mypy:)", each)]
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.ImportFrom(module=module, names=names):
                paths = [f"{module}.{each.name}" for each in names]
                found += [path for path in paths if path.startswith("simaka.") and path not in {*PUBLIC, *PACKAGES}]
                found += [path for path in paths if re.fullmatch(r"typing\w*\.(cast|no_type_check)", path)]
            case ast.Import(names=names):
                found += [each.name for each in names if any(map(private, each.name.split(".")))]
            case ast.Attribute(value=ast.Name(id="typing"), attr="cast" | "no_type_check" as name):
                found.append(name)
            case ast.Attribute(value=ast.Name(id="self" | "cls")):
                pass
            case ast.Attribute(attr=name) if private(name):
                found.append(name)
            case ast.Call(func=ast.Name(id="getattr" | "setattr"), args=[_, ast.Constant(value=str(name)), *_]) if (
                private(name)
            ):
                found.append(name)
    return found


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_example_needs_no_private_name_and_no_workaround(example):
    assert workarounds(example.read_text()) == []


@pytest.mark.parametrize(
    "line",
    [
        "from simaka._base import Method",
        "from simaka.card import loader",
        "import simaka.card._soft",
        "card._aka",
        "getattr(card, '_aka')",
        "from typing import cast as same",
        "typing.cast(int, card)",
        "use(card)  # type: ignore[arg-type]",
        "use(card)  # pyright: ignore",
    ],
)
def test_a_workaround_is_noticed(line):
    assert len(workarounds(line + "\n")) == 1

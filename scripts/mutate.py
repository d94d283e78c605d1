"""Removes each check of the core in turn, in a copy, and fails if the core's tests still pass.

A check is an `if` that raises or refuses, each alternative in its condition, a call that verifies, or one of the
conditions for a fast re-authentication.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = ["peer/*.py", "server/*.py", "codec/*.py", "_session.py"]
TESTS = (ROOT / "scripts/core-tests").read_text().split()
REFUSES = re.compile(r"^\s*raise |return (Discard|None$|False$|self\._ask_identity\(AT|self\.failure)", re.MULTILINE)
VERIFIES = re.compile(r"\S*(verify|verify_checkcode|open|_check_\w+|note)\(")


def mutants(tree):
    """Each node, and what replaces it."""
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.If)
            and not isinstance(node.body[-1], ast.If)
            and REFUSES.search(ast.unparse(node.body[-1]))
        ):
            either = isinstance(node.test, ast.BoolOp) and isinstance(node.test.op, ast.Or)
            yield from (
                (each, f"(({ast.unparse(each)}) and False)") for each in (node.test.values if either else [node.test])
            )
        elif isinstance(node, ast.Expr) and VERIFIES.match(ast.unparse(node)):
            yield node, "pass"
        elif isinstance(node, ast.FunctionDef) and node.name == "_may_resume":
            yield from ((each, "True") for each in node.body[-1].value.values)


def replaced(text, node, new):
    lines = text.splitlines(keepends=True)
    before = "".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
    return before + new + lines[node.end_lineno - 1][node.end_col_offset :] + "".join(lines[node.end_lineno :])


def passes(folder, first=""):
    """The tests whose path has `first` in it are the likeliest to fail, so they run before the others."""
    tests = sorted(TESTS, key=lambda path: first not in path)
    environment = os.environ | {"PYTHONPATH": str(folder / "src"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "pytest", "-xq", "-p", "no:cacheprovider", *tests]
    try:
        return not subprocess.call(command, cwd=ROOT, env=environment, stdout=subprocess.DEVNULL, timeout=120)
    except subprocess.TimeoutExpired:
        return False


with tempfile.TemporaryDirectory() as temporary:
    copy, count, survivors = Path(temporary), 0, 0
    shutil.copytree(ROOT / "src", copy / "src", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "vectors").symlink_to(ROOT / "vectors")
    assert passes(copy), "the tests fail with nothing removed"
    for path in (each for pattern in sys.argv[1:] or SOURCES for each in sorted((copy / "src/simaka").glob(pattern))):
        text = path.read_text()
        for node, new in mutants(ast.parse(text)):
            path.write_text(replaced(text, node, new))
            count += 1
            if passes(copy, path.parent.name):
                survivors += 1
                print(f"{path.relative_to(copy)}:{node.lineno}: no test needs `{ast.unparse(node)}`", flush=True)
        path.write_text(text)
    print(f"{count - survivors} of {count} checks are held by a test")
    sys.exit(bool(survivors))

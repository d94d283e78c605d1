"""Removes each check of the core in turn, and asks whether the core's tests notice, and whether the probe does.

A check is an `if` that raises or refuses, each alternative in its condition, a call that verifies, or one of the
conditions for a fast re-authentication. The run fails if no test notices the loss of a check. It also fails if no case
of the probe does, unless unobservable.toml says why the other side cannot, and if that list has a stale entry.

The core is imported once, with a switch round each check. A first pass notes the tests and cases in which each check
takes effect. Then each check is switched off in a forked process, which tries only those, the quickest first.
"""

import argparse
import ast
import gc
import os
import pickle
import re
import signal
import sys
import time
import tomllib
import traceback
from collections import defaultdict
from contextlib import contextmanager
from functools import partial
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "src/simaka"
UNOBSERVABLE = ROOT / "scripts/unobservable.toml"
SOURCES = ["peer/*.py", "server/*.py", "codec/*.py", "_session.py"]
TESTS = (ROOT / "scripts/core-tests").read_text().split()
REFUSES = re.compile(r"^\s*raise |return (Discard|None$|False$|self\._ask_identity\(AT|self\.failure)", re.MULTILINE)
VERIFIES = re.compile(r"\S*(verify|verify_checkcode|open|_check_\w+|note)\(")
CONDITIONS = "allows_fast_run"
"""The function that returns the conditions for a fast re-authentication, joined by `and`."""


class Switches:
    """The names of all checks, and the one that is removed."""

    def __init__(self):
        self.names, self.fired, self.removed, self.active = [], set(), None, True

    def __call__(self, number, fires):
        """Return whether a check takes effect. The core calls this with the outcome of the check's own condition."""
        if fires and self.active:
            self.fired.add(number)
            return number != self.removed
        return bool(fires)

    @contextmanager
    def acting(self, active):
        before, self.active = self.active, active
        try:
            yield
        finally:
            self.active = before


SWITCHES = Switches()


class Rewriter(ast.NodeTransformer):
    """Puts a switch round each check of one file."""

    def __init__(self, file):
        self.file, self.scope = file, []

    def switch(self, check, template):
        SWITCHES.names.append(f"{self.file} {'.'.join(self.scope)}: {ast.unparse(check)}")
        source = template.format(number=len(SWITCHES.names) - 1, check=ast.unparse(check))
        return ast.increment_lineno(ast.parse(source).body[0], check.lineno - 1)

    def refusal(self, condition):
        return self.switch(condition, "__switch__({number}, ({check}))").value

    def requirement(self, condition):
        return self.switch(condition, "not __switch__({number}, not ({check}))").value

    def visit_FunctionDef(self, node):
        self.scope.append(node.name)
        self.generic_visit(node)
        if node.name == CONDITIONS:
            conditions = node.body[-1].value
            conditions.values = [self.requirement(each) for each in conditions.values]
        self.scope.pop()
        return node

    visit_ClassDef = visit_AsyncFunctionDef = visit_FunctionDef  # noqa: N815

    def visit_If(self, node):
        if not isinstance(node.body[-1], ast.If) and REFUSES.search(ast.unparse(node.body[-1])):
            if isinstance(node.test, ast.BoolOp) and isinstance(node.test.op, ast.Or):
                node.test.values = [self.refusal(each) for each in node.test.values]
            else:
                node.test = self.refusal(node.test)
        return self.generic_visit(node)

    def visit_IfExp(self, node):
        if ast.unparse(node.orelse).startswith("_overrun("):
            node.test = self.requirement(node.test)
        return self.generic_visit(node)

    def visit_Expr(self, node):
        return (
            self.switch(node, "if __switch__({number}, True): {check}") if VERIFIES.match(ast.unparse(node)) else node
        )


class Importer:
    """Makes `import` load the rewritten core. No file is changed."""

    def __init__(self):
        self.code = {}
        for path in (each for pattern in SOURCES for each in sorted(PACKAGE.glob(pattern))):
            tree = Rewriter(path.relative_to(PACKAGE)).visit(ast.parse(path.read_text()))
            self.code[str(path)] = compile(tree, path, "exec")
        if not any(f".{CONDITIONS}: " in name for name in SWITCHES.names):
            sys.exit(f"the core has no method {CONDITIONS} any more: set CONDITIONS to its new name")

    def find_spec(self, name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith("simaka.") else None
        if spec is None or spec.origin not in self.code:
            return None
        spec.loader = SourceFileLoader(name, spec.origin)
        spec.loader.exec_module = self.execute
        return spec

    def execute(self, module):
        module.__switch__ = SWITCHES
        exec(self.code[module.__file__], vars(module))


class Faulty:
    """A peer, a server or one of their conversations. The check is removed for it alone, and not for the probe."""

    def __init__(self, inner):
        self.inner = inner

    def conversation(self, **options):
        with SWITCHES.acting(True):
            return Faulty(self.inner.conversation(**options))

    def receive(self, packet):
        with SWITCHES.acting(True):
            try:
                return self.inner.receive(packet) or Silent()
            except Exception:  # Behind a carrier, a side that crashes is silent. That may be just what is due.
                return Silent()


class Silent:
    packet = b""


def case_passes(setup, name):
    from simaka import SimakaError

    with SWITCHES.acting(False):
        try:
            return not setup.probe(Faulty).run([name]).failures
        except SimakaError:  # Even a plain authentication fails.
            return False


def item_passes(item):
    from _pytest.runner import runtestprotocol

    return not any(report.failed for report in runtestprotocol(item, log=False))


def forked(function):
    """Return the result of a function that runs in a process of its own."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(function(), pipe)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        result = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(result)


def survey(trials):
    """Return the trials that fail with nothing removed, and for each check those in which it takes effect."""
    broken, relevant = [], defaultdict(list)
    for name, passes in trials.items():
        SWITCHES.fired, began = set(), time.process_time()
        if not passes():
            broken.append(name)
        for number in SWITCHES.fired:
            relevant[number].append((time.process_time() - began, name))
    return broken, relevant


def first_to_notice(trials, relevant, number):
    """Remove a check, and return the name of a trial that then fails or never ends, or None."""

    def give_up(*_):
        raise TimeoutError

    SWITCHES.removed = number
    signal.signal(signal.SIGVTALRM, give_up)
    for seconds, name in sorted(relevant):
        signal.setitimer(
            signal.ITIMER_VIRTUAL, 2 + 10 * seconds, 1
        )  # This is CPU time, so a busy machine is no matter.
        passed = trials[name]()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        if not passed:
            return name
    return None


def noticing(trials, numbers):
    """Return for each of these checks the name of a trial that notices its loss, or None."""
    broken, relevant = forked(partial(survey, trials))
    if broken:
        pytest.exit(f"these fail with nothing removed: {', '.join(broken)}", 2)
    return {number: forked(partial(first_to_notice, trials, relevant[number], number)) for number in numbers}


class Mutation:
    """A pytest plug-in that takes over once the tests are collected."""

    def __init__(self, filters):
        self.filters, self.lines, self.ok = filters, [], False

    def wanted(self, name):
        return not self.filters or any(each in name for each in self.filters)

    def pytest_runtestloop(self, session):
        from support.probing import SETUPS

        numbers = [number for number, name in enumerate(SWITCHES.names) if self.wanted(name)]
        if session.testsfailed or not numbers:
            pytest.exit("the tests cannot be collected" if numbers else "no check matches", 2)
        with SWITCHES.acting(False):
            cases = {
                f"{case} ({setup})": partial(case_passes, setup, case) for setup in SETUPS for case in setup.cases()
            }
        tests = {item.nodeid: partial(item_passes, item) for item in session.items}
        gc.freeze()
        self.judge(noticing(tests, numbers), noticing(cases, numbers))
        return True

    def judge(self, tests, cases):
        groups = tomllib.loads(UNOBSERVABLE.read_text())["unobservable"]
        listed = {name for group in groups if group["reason"] for name in group["checks"] if self.wanted(name)}
        for number, test in tests.items():
            name = SWITCHES.names[number]
            case = cases[number] or ("none, as listed" if name in listed else "none")
            self.lines.append(f"{name}\n    test: {test or 'none'}\n    case: {case}")
        survivors, uncaught = ([SWITCHES.names[n] for n in found if not found[n]] for found in (tests, cases))
        faults = [
            *(f"No test needs {name}" for name in survivors),
            *(f"No case catches, and {UNOBSERVABLE.name} lacks, {name}" for name in uncaught if name not in listed),
            *(f"{UNOBSERVABLE.name} lists what is caught or gone: {name}" for name in sorted(listed - set(uncaught))),
        ]
        self.ok = not faults
        self.lines += [
            *faults,
            f"Of {len(tests)} checks, {len(tests) - len(survivors)} are held by a test. A case of the probe catches "
            f"{len(cases) - len(uncaught)}, and {sum(name in listed for name in uncaught)} are listed as unobservable.",
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "filters", nargs="*", metavar="TEXT", help="try only checks with this in their name, like peer/"
    )
    mutation = Mutation(parser.parse_args().filters)
    os.chdir(ROOT)
    sys.path.insert(0, str(PACKAGE.parent))
    sys.meta_path.insert(0, Importer())
    status = pytest.main(["-qq", "--tb=no", "--no-summary", "-p", "no:cacheprovider", *TESTS], plugins=[mutation])
    print(*mutation.lines, sep="\n")
    return status or int(not mutation.ok)


if __name__ == "__main__":
    sys.exit(main())

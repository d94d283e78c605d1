"""docs/conformance.md names only tests that exist, and leaves no row without a test or a reason."""

import ast
import re
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
PAGE = TESTS.parent / "docs/conformance.md"
REASONS = ("Does not apply: ", "Not implemented", "Not met", "By choice")
EXCUSE = re.compile(r"Not implemented, because it (?:is informative|is optional|belongs to (?:the|an?) \w[^:|]*: \w)")
OPTIONAL = ["4.1", "4.2.4", "5.1.7", "9.2.1.2.3, 9.2.1.2.4", "9.2.2"]
"""The clauses that let a UE or an AAA server leave a function out. Read a clause before you add it."""


def named(text):
    """Anything in backticks that is meant as a test, so that a malformed name is caught too."""
    return [span for span in re.findall(r"`([^`\n]+)`", text) if "::" in span or re.search(r"\btest_", span)]


def defined_in(path):
    if not (path.is_file() and path.match("test_*.py")):
        return set()
    functions = (node for node in ast.parse(path.read_bytes()).body if isinstance(node, ast.FunctionDef))
    return {function.name for function in functions if function.name.startswith("test_")}


def missing(text, root):
    names = {name: name.partition("::") for name in named(text)}
    defined = {file: defined_in(root / file) for file in {file for file, _, _ in names.values()}}
    return [name for name, (file, _, test) in names.items() if test not in defined[file]]


def unexplained(text):
    """Rows that begin with a clause, and end with neither a test nor a reason."""
    rows = clause_rows(text)
    return [row for row in rows if not (named(last := row.split("|")[-2].strip()) or last.startswith(REASONS))]


def clause_rows(text):
    return re.findall(r"^\| (?:\d|Annex |- ).*", text, re.MULTILINE)


def unexcused(text):
    """Rows with a "not implemented" that does not say why the function is not ours to build."""
    return [row for row in clause_rows(text) if row.lower().count("not implemented") != len(EXCUSE.findall(row))]


def test_every_test_on_the_page_exists():
    text = PAGE.read_text()
    assert named(text)
    assert missing(text, TESTS) == []


def test_every_row_has_a_test_or_a_reason():
    assert unexplained(PAGE.read_text()) == []


def test_what_is_not_implemented_says_why_it_is_not_ours_to_build():
    text = PAGE.read_text()
    assert unexcused(text) == []
    assert [row.split("|")[1].strip() for row in clause_rows(text) if "because it is optional" in row] == OPTIONAL


@pytest.mark.parametrize("subject", ["DSMIPv6", "Proxy Mobile IP", "Network domain security", "ANDSF"])
def test_row_names_its_tests(subject):
    rows = [row for row in clause_rows(PAGE.read_text()) if subject in row.split("|")[2]]
    assert rows
    assert all(map(named, rows))


def test_check_finds_an_absence_without_its_reason():
    sound = ["Not implemented, because it is informative", "Not implemented, because it belongs to the WAG: Wn"]
    bare = ["Not implemented", "Not implemented, because it belongs to others", f"{sound[1]}. Wd is not implemented"]
    rows = [f"| 1 | Rule | {each} |" for each in sound + bare]
    assert unexcused("\n".join(rows)) == rows[2:]


@pytest.mark.parametrize(
    "name",
    [
        "peer/test_a.py::test_gone",
        "peer/test_a.py::test_in_a_comment",
        "peer/test_a.py::test_nested",
        "peer/test_a.py::helper",
        "peer/test_a.py",
        "peer/test_gone.py::test_here",
        "peer/uncollected.py::test_here",
        "test_a.py::test_here",
        "test_here",
    ],
)
def test_check_finds_a_name_that_leads_to_no_test(tmp_path, name):
    source = "def test_here(): ...\n# def test_in_a_comment(): ...\ndef helper():\n    def test_nested(): ...\n"
    (tmp_path / "peer").mkdir()
    for file in ("test_a.py", "uncollected.py"):
        (tmp_path / "peer" / file).write_text(source)
    assert missing(f"| 1 | `Peer` | `peer/test_a.py::test_here`, `{name}` |", tmp_path) == [name]


def test_check_finds_a_row_with_neither():
    bare = ["| 3 | Rule | |", "| - | 4 | Rule | Later |", "| Annex A | `test_a.py::test_b` | |"]
    sound = ["| Clause | Rule | Held by |", "| 1 | Rule | `test_a.py::test_b` |", "| 2 | Rule | Not implemented |"]
    assert unexplained("\n".join(sound + bare)) == bare

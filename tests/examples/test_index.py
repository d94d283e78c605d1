"""examples/README.md lists every program, and a test runs each."""

import ast
import re
from pathlib import Path

TESTS = Path(__file__).parents[1]
EXAMPLES = TESTS.parent / "examples"
PROGRAMS = sorted(path.name for path in EXAMPLES.glob("*.py"))


def test_index_lists_each_program_once():
    assert sorted(re.findall(r"^\| \[`(\w+\.py)`\]\(\1\) \|", (EXAMPLES / "README.md").read_text(), re.M)) == PROGRAMS


def test_a_test_has_the_path_of_each_program():
    """Only a string that is the program's path counts, so a mention in a comment or a docstring does not."""
    sources = [text for file in TESTS.rglob("*.py") if "examples" in (text := file.read_text()).lower()]
    strings = {node.value for text in sources for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Constant)}
    assert [name for name in PROGRAMS if not {name, f"examples/{name}"} & strings] == []

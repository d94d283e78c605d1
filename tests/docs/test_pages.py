import importlib
import pkgutil
import re
import shlex
import textwrap
from pathlib import Path

import click
import pytest

import simaka
from simaka.aaa import Config
from simaka.cli import _simaka
from support import commands

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")])
TESTS = "".join(file.read_text() for file in ROOT.glob("tests/**/*.py"))


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    """The page's fenced blocks in that language, those inside lists included."""
    found = re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [textwrap.dedent(block) for block in found]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_examples_run(page):
    assert "assert " in "".join(blocks(page, "python"))
    namespace = {}
    for example in blocks(page, "python"):
        exec(compile(example, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=name)
def test_configurations_load(page, tmp_path):
    """A block that the page appends to a file is loaded together with the blocks before it."""
    appended = re.findall(r"\bto\s`[\w.-]+`:\n\n```toml\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    text = ""
    for block in blocks(page, "toml"):
        text = text + block if block in appended else block
        (tmp_path / "simaka.toml").write_text(text)
        settings = Config.load(tmp_path / "simaka.toml")._settings
        assert settings.clients or settings.diameter


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_example_escapes_the_tests(page):
    """This file runs `python` and `toml` blocks. Another test must take `py` and `console` blocks from the page."""
    languages = re.findall(r"^ *(?:```|~~~)(.*)", page.read_text(), re.MULTILINE)[::2]
    assert set(languages) <= {"python", "toml", "py", "console", "csv", "ini", "json", "mermaid", "text"}
    path = re.escape(name(page).removeprefix("docs/"))
    if "console" in languages:
        assert re.search(rf'\b(console|follow)\((\w+ / )?"(\.\./|clone/)?{path}"', TESTS), "no test runs its commands"
    if "py" in languages:
        assert re.search(rf'\bexample\("{path}"', TESTS), "no test runs its `py` block"
        assert languages.count("py") == 1, "`example` runs only the first `py` block"


def test_every_reason_has_its_causes_and_a_remedy():
    rows = re.findall(r"^\| `([\w-]+)` \| [^|]+ \| [^|]+ \|$", (ROOT / "docs/reasons.md").read_text(), re.MULTILINE)
    assert sorted(rows) == sorted(simaka.Reason)


def test_api_page_lists_exactly_the_public_names():
    sections = re.findall(r"^## (\S+)\n(.*?)(?=^## |\Z)", (ROOT / "docs/api.md").read_text(), re.MULTILINE | re.DOTALL)
    listed = {
        name: set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", text, re.M)))) for name, text in sections
    }
    listed["simaka.codec"] |= set(re.findall(r"`(AT_\w+)`", (ROOT / "docs/codec.md").read_text()))
    names = ["simaka", *(m.name for m in pkgutil.iter_modules(simaka.__path__, "simaka.") if "._" not in m.name)]
    exported = {name: set(importlib.import_module(name).__all__) for name in names}
    assert listed == {name: public for name, public in exported.items() if public}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def console_lines(page):
    ours = re.compile(r"(?:^|\$ |\| |sudo |bin/)simaka ([a-z].*?)(?: &| +#.*)?$")
    return [shlex.split(match[1]) for line in commands.console(page) if (match := ours.search(line))]


@pytest.mark.parametrize("words", [words for page in PAGES for words in console_lines(page)], ids=" ".join)
def test_commands_and_their_options_exist(words):
    command = _simaka
    while isinstance(command, click.Group):
        command, words = command.get_command(None, words[0]), words[1:]
    assert command.make_parser(click.Context(command)).parse_args(words)[1] == []

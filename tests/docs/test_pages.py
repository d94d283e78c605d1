import importlib
import pkgutil
import re
import shlex
import textwrap
from pathlib import Path

import click
import pytest

import simaka
from simaka.cli import _simaka
from support import commands

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")])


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

"""The reference is made from the commands' own help, so no command, argument or option may lack it."""

import re

import click
import pytest

from simaka.cli import _simaka
from support.commands import simaka


def commands(command=_simaka, path=()):
    yield pytest.param(command, path, id=" ".join(("simaka", *path)))
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield from commands(command.get_command(None, name), (*path, name))


def is_explained(text):
    """A default in brackets explains nothing, and neither does a single word."""
    words = re.sub(r"\[default: .*\]$", "", text or "").strip()
    return " " in words and words[0].isupper() and words.endswith(".")


def gaps(command):
    found = [] if is_explained(command.help) else [command.name]
    for each in command.params:
        if isinstance(each, click.Argument):  # Click 8.2 has no help for an argument, so the command's must name it.
            names = re.findall(r"[\w-]+", each.metavar or each.name.upper())
            found += [name for name in names if not re.search(rf"\b{name}\b", command.help or "")]
        elif not each.hidden and not is_explained(each.help):
            found.append(each.opts[0])
    return found


@pytest.mark.parametrize(("command", "path"), list(commands()))
def test_command_explains_itself_its_arguments_and_its_options(command, path):
    assert gaps(command) == []
    shown = simaka(*path, "--help")
    assert (shown.status, shown.err) == (0, "")
    assert " ".join(command.help.split()[:2]) in shown.out


def test_check_finds_what_is_not_explained():
    options = [click.Option(["--bare"]), click.Option(["--default"], help="[default: 2]")]
    assert gaps(click.Command("c", params=[click.Argument(["file"]), *options])) == ["c", "FILE", "--bare", "--default"]

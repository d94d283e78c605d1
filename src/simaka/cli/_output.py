"""What all commands print in the same way."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, BinaryIO

import click

from simaka._base import UsageError, printable


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    UNREACHABLE = 3
    INTERRUPTED = 130


def print_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2, default=bytes.hex))


def print_list(entries: Iterable[Mapping[str, object]], widths: Mapping[str, int], as_json: bool) -> None:
    """Print a table of the columns in `widths`, or a JSON list of whole entries, one entry at a time."""
    if as_json:
        opening = "["
        for entry in entries:
            click.echo(f"{opening}\n  {json.dumps(entry, default=bytes.hex)}", nl=False)
            opening = ","
        click.echo("[]" if opening == "[" else "\n]")
        return
    for entry in chain([{name: name.upper() for name in widths}], entries):
        cells = (
            _as_text("-" if entry[name] in (None, "") else entry[name]).ljust(width) for name, width in widths.items()
        )
        click.echo("  ".join(cells).rstrip())


def print_values(values: Mapping[str, object], as_json: bool) -> None:
    """Print named values, one on each line or as one JSON object. Bytes are printed as hex."""
    if as_json:
        print_json(values)
        return
    width = max(map(len, values))
    for name, value in values.items():
        if value not in (None, []):
            click.echo(f"{name:<{width}}  {_as_text(value)}")


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(_as_text, value))
    return value.hex() if isinstance(value, bytes) else printable(str(value))


def created(path: Path) -> BinaryIO:
    """Open a binary file for writing, until the command ends."""
    try:
        return click.get_current_context().with_resource(path.open("wb"))
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def private_file(path: Path, mode: str) -> IO[str]:
    """Open a text file that may get keys. If it is new, only its owner can read it."""
    try:
        return open(path, mode, encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600))
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def key_log_writer(path: Path | None) -> Callable[[str], None] | None:
    """Return a function that appends a line to a file that only its owner can read, until the command ends."""
    if path is None:
        return None
    return partial(print, file=click.get_current_context().with_resource(private_file(path, "a")), flush=True)

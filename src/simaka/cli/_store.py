"""What the commands on a store share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from simaka.cli._options import db_option, key_file_option
from simaka.cli._output import print_json
from simaka.store import Store
from simaka.subscribers import FileReport

OpenStore = Callable[..., Store]


def store_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --db and --key-file, and pass `open_store`, which takes the other arguments of `Store`."""

    @db_option
    @key_file_option
    @functools.wraps(command)
    def with_store(db: str, key_file: Path | None, **options: Any) -> Any:
        return command(open_store=functools.partial(Store, db, key_file=key_file), **options)

    return with_store


def print_done(text: str, as_json: bool, **values: object) -> None:
    if as_json:
        print_json({"ok": True, **values})
    else:
        click.echo(text)


def print_warnings(report: FileReport) -> None:
    for warning in report.warnings:
        click.echo(f"warning: {warning}", err=True)

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from attrs import asdict

from simaka._base import OPTION_OF, UsageError
from simaka.cli._credentials import key_options, read_keys
from simaka.cli._options import IMSI, db_option, json_option, typed
from simaka.cli._output import print_json, print_list, print_values
from simaka.store import Store
from simaka.subscribers import Subscriber, parse_subscriber, write_subscribers

_SECRET_FIELDS = ("k", "opc", "gsm_k")


@click.group()
def subscriber() -> None:
    """Provisioning. It works while the server runs."""


def _one_subscriber(command: Callable[..., None]) -> Any:
    """A subcommand that takes an IMSI as an argument, or as --imsi like the commands that take a card."""

    @subscriber.command(command.__name__, help=command.__doc__, params=getattr(command, "__click_params__", [])[::-1])
    @click.argument("positional", metavar="IMSI", type=IMSI, required=False)
    @click.option("--imsi", type=IMSI, hidden=True)
    @db_option
    @json_option
    def with_imsi(positional: str | None, imsi: str | None, **options: Any) -> None:
        if (positional is None) == (imsi is None):
            raise UsageError("give one IMSI")
        command(positional or imsi, **options)

    return with_imsi


@subscriber.command("import")
@click.argument("file", type=click.Path(path_type=Path))
@db_option
@json_option
def import_(file: Path, db: str, as_json: bool) -> None:
    """Add or update subscribers from CSV, hostapd's milenage_db, srsRAN's user_db.csv or OsmoHLR's database."""
    size = file.stat().st_size if file.is_file() else 0
    hidden = not sys.stderr.isatty() or not size
    bar = click.progressbar(length=size, label="Reading", file=sys.stderr, hidden=hidden)
    with Store(db, create=True) as store, bar:
        try:
            report = store.import_file(file, progress=lambda position: bar.update(position - bar.pos))
        except UsageError as error:
            raise UsageError(f"{error}\nNothing was imported.") from None
        bar.update(size - bar.pos)
    _done(f"{report.added} added, {report.updated} updated", as_json, added=report.added, updated=report.updated)


@subscriber.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@db_option
def export(file: Path | None, db: str) -> None:
    """Write all subscribers as CSV, with their keys: to standard output, or to a new file that only you can read."""
    with Store(db) as store:
        if file is None or str(file) == "-":
            write_subscribers(sys.stdout, store.subscribers())
            return
        try:
            descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        except OSError as error:
            raise UsageError(f"cannot create {file}: {error.strerror}") from None
        try:
            with os.fdopen(descriptor, "w", newline="") as output:
                write_subscribers(output, store.subscribers())
        except BaseException:
            file.unlink()  # Half an export would pass for a whole one.
            raise


@subscriber.command("list")
@db_option
@json_option
def list_(db: str, as_json: bool) -> None:
    """All subscribers, without their keys."""
    with Store(db) as store:
        entries = (_entry(each, False) for each in store.subscribers())
        print_list(entries, {"imsi": 15, "algorithm": 12, "sqn": 15, "barred": 6, "apns": 0}, as_json)


@_one_subscriber
@key_options
@click.option("--no-keys", is_flag=True, help="A profile alone, for a subscriber whose keys are in an HLR or HSS.")
@click.option("--sqn", metavar="N", help="The last SQN issued: decimal, or 0x...")
@click.option("--amf", metavar="HEX")
@click.option("--methods", metavar="LIST", help="Among sim, aka and aka-prime, with commas.")
@click.option("--apns", metavar="LIST", help="With commas. The first is the default, and * allows any.")
@click.option("--max-sessions", metavar="N", help="Simultaneous sessions of direct access; 0 for no limit.")
@click.option("--max-tunnels", metavar="N", help="For each APN; 0 for no limit.")
@click.option("--session-timeout", metavar="SECONDS")
def add(imsi: str, db: str, as_json: bool, no_keys: bool, algorithm: str, **given: Any) -> None:
    """Add one subscriber. What is left out of its profile follows the server's configuration."""
    keys = [given.pop(name) for name in ("k", "opc", "op")]
    if no_keys and typed("k", "opc", "op", "algorithm"):
        raise UsageError("--no-keys excludes the options for keys")
    if not no_keys:
        given |= {name: key.hex() for name, key in read_keys(algorithm, *keys).items() if key}
    cells = {name: text for name, text in given.items() if text is not None}
    new = parse_subscriber(cells | {"imsi": imsi, "algorithm": "none" if no_keys else algorithm})
    with Store(db, create=True) as store:
        store.add(new)
    _done("added", as_json)


@_one_subscriber
@click.option("--show-keys", is_flag=True, help="Print K and OPc.")
def show(imsi: str, db: str, as_json: bool, show_keys: bool) -> None:
    """One subscriber."""
    with Store(db) as store:
        found = store.get(imsi)
    if found is None:
        raise UsageError("no subscriber has this IMSI")
    print_values(_entry(found, show_keys), as_json)


@_one_subscriber
def remove(imsi: str, db: str, as_json: bool) -> None:
    """Delete a subscriber, and end its sessions."""
    _change(db, "removed", as_json, lambda store: store.remove(imsi))


@_one_subscriber
def bar(imsi: str, db: str, as_json: bool) -> None:
    """Refuse a subscriber from now on, and end its sessions."""
    _change(db, "barred", as_json, lambda store: store.bar(imsi))


@_one_subscriber
def unbar(imsi: str, db: str, as_json: bool) -> None:
    """Admit a barred subscriber again."""
    _change(db, "no longer barred", as_json, lambda store: store.unbar(imsi))


def _change(db: str, done: str, as_json: bool, change: Callable[[Store], int | None]) -> None:
    with Store(db) as store:
        ending = change(store) or 0
    _done(done + (f"; sessions that the server will end: {ending}" if ending else ""), as_json, sessions=ending)


def _done(text: str, as_json: bool, **values: object) -> None:
    if as_json:
        print_json({"ok": True, **values})
    else:
        click.echo(text)


def _entry(found: Subscriber, show_keys: bool) -> dict[str, object]:
    entry = {
        name: value for name, value in asdict(found, recurse=False).items() if show_keys or name not in _SECRET_FIELDS
    }
    lists = {
        "methods": found.methods and [OPTION_OF[each] for each in found.methods],
        "apns": found.apns and list(found.apns),
    }
    return entry | lists | {"barred": bool(found.barred)}

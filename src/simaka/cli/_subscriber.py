import os
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click
from attrs import asdict

from simaka._base import OPTION_OF, UsageError
from simaka.cli._credentials import key_options, read_keys
from simaka.cli._options import IMSI, json_option, stacked, typed, typed_over_environment
from simaka.cli._output import print_list, print_values
from simaka.cli._store import OpenStore, print_done, print_warnings, store_options
from simaka.store import Store
from simaka.subscribers import Subscriber, generate_subscribers, parse_subscriber, write_subscribers

_BASES: dict[str | None, int] = {"hex": 16, "decimal": 10}
_KEY_OPTIONS = ("k", "opc", "op", "algorithm")
_SECRET_FIELDS = ("k", "opc", "gsm_k")


@click.group()
def subscriber() -> None:
    """Add, change and list subscribers.

    These commands work while the server runs.
    """


def _one_subscriber(command: Callable[..., None]) -> Any:
    """Make a subcommand that takes an IMSI as an argument, or as --imsi like the commands that take a card."""

    @subscriber.command(command.__name__, help=command.__doc__, params=getattr(command, "__click_params__", [])[::-1])
    @click.argument("positional", metavar="IMSI", type=IMSI, required=False)
    @click.option("--imsi", type=IMSI, hidden=True)
    @store_options
    @json_option
    def with_imsi(positional: str | None, imsi: str | None, **options: Any) -> None:
        if (positional is None) == (imsi is None):
            raise UsageError("give one IMSI")
        command(positional or imsi, **options)

    return with_imsi


@subscriber.command("import")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--dry-run", is_flag=True, help="Show how the file is understood and what would change, and change nothing."
)
@click.option(
    "--sqn-format",
    type=click.Choice(["hex", "decimal"]),
    help="How the file writes its SQNs.  [default: as the format or the whole column shows]",
)
@store_options
@json_option
def import_(file: Path, dry_run: bool, sqn_format: str | None, open_store: OpenStore, as_json: bool) -> None:
    """Add or update subscribers from a file.

    FILE is a CSV file, a workbook, a card vendor's file, or the export of a core network.
    """
    size = file.stat().st_size if file.is_file() else 0
    hidden = not sys.stderr.isatty() or not size
    bar = click.progressbar(length=size, label="Reading", file=sys.stderr, hidden=hidden)
    db = click.get_current_context().params["db"]
    is_new = dry_run and not re.search(r"://|=", db) and not Path(db).exists()  # A dry run makes no file.
    with Store(":memory:") if is_new else open_store(create=not dry_run) as store, bar:
        try:
            report = store.import_file(
                file,
                progress=lambda position: bar.update(position - bar.pos),
                sqn_base=_BASES.get(sqn_format),
                dry_run=dry_run,
            )
        except UsageError as error:
            raise UsageError(f"{error}\nNothing was imported.") from None
        bar.update(size - bar.pos)
    found, base = report.file, {16: "hex", 10: "decimal", None: None}[report.file.sqn_base]
    unused = [heading for heading, name in found.columns.items() if name is None]
    lines = [f"{report.added} added, {report.updated} updated"]
    if dry_run:
        lines = [
            f"The file is {found.format}.",
            *(f"  {heading}: {name or 'not used'}" for heading, name in found.columns.items()),
        ]
        lines += [f"{report.added} would be added, {report.updated} updated. Nothing was changed."]
        lines += [f"  {name} would change for {count}" for name, count in report.changes.items()]
    notes = [f"SQNs were read as {base}. If they are not, use --sqn-format."] * bool(base)
    notes += [f"Columns that were not used: {', '.join(unused)}"] * bool(unused and not dry_run)
    if dry_run:
        lines += notes
    elif notes and not as_json:  # Standard output stays the one line that scripts read.
        click.echo("\n".join(notes), err=True)
    print_warnings(found)
    values = {
        "format": found.format,
        "columns": found.columns,
        "unused_columns": unused,
        "sqn_format": base,
        "warnings": found.warnings,
    }
    print_done(
        "\n".join(lines),
        as_json,
        added=report.added,
        updated=report.updated,
        changes=report.changes,
        dry_run=dry_run,
        **values,
    )


@subscriber.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@store_options
def export(file: Path | None, open_store: OpenStore) -> None:
    """Write all subscribers as CSV, with their keys.

    FILE is a new file, which only you can read. Without it, the CSV goes to standard output.
    """
    with open_store() as store:
        _write(file, store.subscribers())


@subscriber.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option("--count", type=int, required=True, metavar="N", help="How many subscribers to make.")
@click.option(
    "--first-imsi",
    type=IMSI,
    default="001010000000001",
    show_default=True,
    help="The first IMSI. The others count up from it.",
)
@click.option(
    "--algorithm", metavar="NAME", default="milenage", show_default=True, help="The algorithm of the subscribers."
)
def generate(file: Path | None, count: int, first_imsi: str, algorithm: str) -> None:
    """Write test subscribers with random keys as CSV.

    FILE is a new file, which only you can read. Without it, the CSV goes to standard output.
    """
    made = generate_subscribers(count, first_imsi=first_imsi, algorithm=algorithm)
    hidden = not sys.stderr.isatty() or file is None or str(file) == "-"
    with click.progressbar(
        made, length=count, label="Writing", hidden=hidden, file=sys.stderr, update_min_steps=1000
    ) as counted:
        _write(file, counted)


def _write(file: Path | None, subscribers: Iterable[Subscriber]) -> None:
    if file is None or str(file) == "-":
        write_subscribers(sys.stdout, subscribers)
        return
    try:
        descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except OSError as error:
        raise UsageError(f"cannot create {file}: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "w", newline="") as output:
            write_subscribers(output, subscribers)
    except BaseException:
        file.unlink()  # Half a file would pass for a whole one.
        raise


@subscriber.command("list")
@store_options
@json_option
def list_(open_store: OpenStore, as_json: bool) -> None:
    """List all subscribers, without their keys."""
    with open_store() as store:
        entries = (_entry(each, False) for each in store.subscribers())
        print_list(entries, {"imsi": 15, "algorithm": 12, "sqn": 15, "barred": 6, "apns": 0}, as_json)


_field_options = stacked(
    key_options,
    click.option(
        "--no-keys", is_flag=True, help="Store a profile alone, for a subscriber whose keys are in an HLR or HSS."
    ),
    click.option("--sqn", metavar="N", help="The last SQN issued, in decimal or as 0x..."),
    click.option(
        "--amf",
        metavar="HEX",
        help="The authentication management field, 2 bytes. The server sets its top bit as needed.",
    ),
    click.option("--ind-bits", metavar="N", help="How many bits of the SQN the card takes for its index."),
    click.option(
        "--methods",
        metavar="LIST",
        help="The methods that the subscriber may use, among sim, aka and aka-prime, with commas.",
    ),
    click.option(
        "--apns",
        metavar="LIST",
        help="The APNs that the subscriber may use, with commas. The first is the default, and * allows any.",
    ),
    click.option(
        "--max-sessions", metavar="N", help="The most simultaneous sessions of direct access, or 0 for no limit."
    ),
    click.option("--max-tunnels", metavar="N", help="The most simultaneous tunnels to each APN, or 0 for no limit."),
    click.option(
        "--session-timeout",
        metavar="SECONDS",
        help="How long a session lasts before the device must authenticate again.",
    ),
    click.option("--vlan", metavar="N", help="The VLAN that the access point is to use; 0 for none."),
)


@_one_subscriber
@_field_options
def add(imsi: str, open_store: OpenStore, as_json: bool, no_keys: bool, algorithm: str, **given: Any) -> None:
    """Add a subscriber with this IMSI.

    Whatever you leave out of its profile follows the server's configuration.
    """
    keys = [given.pop(name) for name in ("k", "opc", "op")]
    if no_keys and typed(*_KEY_OPTIONS):
        raise UsageError("--no-keys excludes the options for keys")
    if not no_keys:
        given |= {name: key.hex() for name, key in read_keys(algorithm, *keys).items() if key}
    cells = {name: text for name, text in given.items() if text is not None}
    new = parse_subscriber(cells | {"imsi": imsi, "algorithm": "none" if no_keys else algorithm})
    with open_store(create=True) as store:
        store.add(new)
    print_done("added", as_json)


@_one_subscriber
@_field_options
def update(imsi: str, open_store: OpenStore, as_json: bool, no_keys: bool, **given: Any) -> None:
    """Change the subscriber with this IMSI.

    Only the fields that you give are changed. An empty value, as in --vlan '', restores the default. Keys are taken
    from the environment only if the command line names a key, or names no field at all.
    """
    named = typed(*given)
    if no_keys and set(named) & set(_KEY_OPTIONS):
        raise UsageError("--no-keys excludes the options for keys")
    if not no_keys and (not named or set(named) & set(_KEY_OPTIONS)):
        given["opc"], given["op"] = typed_over_environment(opc=given["opc"], op=given["op"])
        named += [name for name in ("k", "opc", "op") if given[name]]
    cells = {name: given[name] for name in named}
    if no_keys:
        cells |= dict.fromkeys((*_SECRET_FIELDS, "gsm_algorithm"), "") | {"algorithm": "none"}
    if not cells:
        raise UsageError("give at least one field to change")
    with open_store() as store:
        if (old := store.get(imsi)) is None:
            raise UsageError("no subscriber has this IMSI")
        if old.k is None and "k" in cells:
            cells.setdefault("algorithm", given["algorithm"])
        new = asdict(parse_subscriber(cells, base=old), recurse=False)
        store.update(imsi, **{name: value for name, value in new.items() if value != getattr(old, name)})
    print_done("updated", as_json)


@_one_subscriber
@click.option("--show-keys", is_flag=True, help="Print K and OPc.")
def show(imsi: str, open_store: OpenStore, as_json: bool, show_keys: bool) -> None:
    """Show the subscriber with this IMSI."""
    with open_store() as store:
        found = store.get(imsi)
    if found is None:
        raise UsageError("no subscriber has this IMSI")
    print_values(_entry(found, show_keys), as_json)


@_one_subscriber
def remove(imsi: str, open_store: OpenStore, as_json: bool) -> None:
    """Delete the subscriber with this IMSI, and end its sessions."""
    _change(open_store, "removed", as_json, lambda store: store.remove(imsi))


@_one_subscriber
def bar(imsi: str, open_store: OpenStore, as_json: bool) -> None:
    """Refuse the subscriber with this IMSI, and end its sessions."""
    _change(open_store, "barred", as_json, lambda store: store.bar(imsi))


@_one_subscriber
def unbar(imsi: str, open_store: OpenStore, as_json: bool) -> None:
    """Admit the barred subscriber with this IMSI again."""
    _change(open_store, "no longer barred", as_json, lambda store: store.unbar(imsi))


def _change(open_store: OpenStore, done: str, as_json: bool, change: Callable[[Store], int | None]) -> None:
    with open_store() as store:
        ending = change(store) or 0
    print_done(done + (f"; sessions that the server will end: {ending}" if ending else ""), as_json, sessions=ending)


def _entry(found: Subscriber, show_keys: bool) -> dict[str, object]:
    entry = {
        name: value for name, value in asdict(found, recurse=False).items() if show_keys or name not in _SECRET_FIELDS
    }
    lists = {
        "methods": found.methods and [OPTION_OF[each] for each in found.methods],
        "apns": found.apns and list(found.apns),
    }
    return entry | lists | {"barred": bool(found.barred)}

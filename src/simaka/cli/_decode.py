import io
import json
import os
import re
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import click
from attrs import asdict

from simaka._base import OPTION_OF, Method, UsageError, read_key_file, read_lines
from simaka.aaa import Config
from simaka.algorithms import GsmAlgorithm
from simaka.cli._credentials import key_options, take_algorithm
from simaka.cli._options import (
    FILE,
    IMSI,
    hex_of,
    json_option,
    key_file_option,
    secret_option,
    typed,
    typed_over_environment,
)
from simaka.cli._output import Exit, private_file
from simaka.cli._store import print_warnings
from simaka.store import Store
from simaka.subscribers import read_subscribers
from simaka.trace import Conversation, Decoder, html_page, ladder

MAX_ON_PAGE = 1000


@click.command()
@click.argument("inputs", metavar="HEX|FILE...", nargs=-1)
@key_options
@click.option("--subscribers", type=click.Path(path_type=Path), metavar="FILE", help="Take the keys from this file.")
@click.option("--db", metavar="PATH|URL", help="Take the keys, and the pseudonym key ring, from a server's database.")
@key_file_option
@secret_option("--ck", type=hex_of(16), help="The CK of one challenge. Give it with --ik, instead of --k.")
@secret_option("--ik", type=hex_of(16), help="The IK of the same challenge.")
@click.option("--imsi", type=IMSI, help="The subscriber's IMSI, if the packets conceal it.")
@click.option(
    "--config", type=FILE, metavar="FILE", help="Take the keys for concealed identities from a server's file."
)
@secret_option("--secret", metavar="TEXT", help="The RADIUS secret.")
@click.option(
    "--key-log",
    type=FILE,
    metavar="FILE",
    help="Take the keys from a file that `auth` or `tunnel` wrote with --key-log.",
)
@click.option(
    "--html", type=FILE, metavar="FILE", help="Also write the result as one HTML page, to attach to a bug report."
)
@click.option("--show-keys", is_flag=True, help="Print MSK and EMSK.")
@json_option
def decode(inputs: tuple[str, ...], show_keys: bool, as_json: bool, **options: Any) -> Exit:
    """Decode packets, logs and captures.

    Each argument is a packet in HEX, or a FILE with a capture or a log. Without one, standard input is read. If you
    give keys, the packets are checked with them, and a failure is diagnosed.
    """
    decoder, count, failures = _decoder(options), 0, 0
    for_page: list[Conversation] = []
    for source in _sources(inputs):
        for conversation in decoder.decode(source):
            count, failures = count + 1, failures + (conversation.reason is not None)
            if options["html"] and count <= MAX_ON_PAGE:
                for_page.append(conversation)
            if as_json:
                opening = '{"authentications": [' if count == 1 else ","
                click.echo(f"{opening}\n{json.dumps(_document(conversation, show_keys), default=bytes.hex)}", nl=False)
            else:
                click.echo(f"{count}. {ladder(conversation, show_keys=show_keys)}\n")
    if not count:
        closed = "nothing was found in what could be read: " + "; ".join(decoder.warnings)
        raise UsageError(closed if decoder.warnings else "there is no EAP packet in the input")
    if options["html"]:
        left_out = [f"the page has only the first {MAX_ON_PAGE} of {count} conversations"] * (count > MAX_ON_PAGE)
        with private_file(options["html"], "w") as file:
            file.write(html_page(for_page, warnings=[*decoder.warnings, *left_out], show_keys=show_keys))
    for warning in decoder.warnings:
        click.echo(f"warning: {warning}", err=True)
    if as_json:
        click.echo(f'\n], "ok": {json.dumps(not failures)}, "warnings": {json.dumps(decoder.warnings)}}}')
    return Exit.FAILED if failures else Exit.DONE


def _sources(inputs: tuple[str, ...]) -> Iterator[str | Path | BinaryIO]:
    if not inputs and sys.stdin.isatty():
        raise UsageError("give a packet in hex, or a file")
    if inputs in ((), ("-",)):
        yield sys.stdin.buffer
    elif all(os.path.exists(each) or re.fullmatch(r"\S*\.[A-Za-z]\w*", each) for each in inputs):  # noqa: PTH110
        yield from map(Path, inputs)
    else:
        yield "\n".join(inputs)


def _decoder(options: dict[str, Any]) -> Decoder:
    k, ck, file, db = given = typed_over_environment(
        **{name: options[name] for name in ("k", "ck", "subscribers", "db")}
    )
    if sum(each is not None for each in given) > 1:
        raise UsageError("give one of --k, --ck, --subscribers and --db")
    reveal = Config.load(options["config"]).reveal if options["config"] else ()
    key_log = read_lines(io.BytesIO(read_key_file(options["key_log"]))) if options["key_log"] else ()
    decoder = partial(Decoder, secret=options["secret"], reveal=reveal, imsi=options["imsi"], key_log=key_log)
    if file is None and db is None:
        algorithm = take_algorithm(options) if k or typed("opc", "op") else None
        return decoder(algorithm, ck=ck, ik=options["ik"] if ck or typed("ik") else None)
    store = click.get_current_context().with_resource(Store(db, key_file=options["key_file"])) if db else None
    find = store.get if store else {each.imsi: each for each in read_subscribers(file, on_report=print_warnings)}.get

    def look_up(imsi: str, method: Method) -> GsmAlgorithm | None:
        subscriber = find(imsi)
        aka, gsm = subscriber.algorithms() if subscriber else (None, None)
        return gsm if method == Method.SIM else aka

    return decoder(look_up, identities=store.key_ring() if store else None)


def _document(conversation: Conversation, show_keys: bool) -> dict[str, object]:
    keys = conversation.keys
    head = {
        "method": conversation.method and OPTION_OF[conversation.method],
        "kind": "fast" if conversation.fast else "full",
        "ok": conversation.ok,
        "reason": conversation.reason or (None if conversation.ok else "incomplete"),
        "msk": keys.msk if keys and show_keys else None,
        "emsk": keys.emsk if keys and show_keys else None,
        "session_id": keys and keys.session_id,
    }
    return head | asdict(conversation, filter=lambda field, _: field.name not in ("keys", "fast", *head))

"""The options that name an algorithm or a card."""

import functools
import sys
from typing import Any

import click

from simaka._base import UsageError, checked_imsi, from_hex
from simaka.algorithms import GsmAlgorithm
from simaka.algorithms._internal import (
    ALGORITHM_PARAMETERS,
    build_algorithm,
    canonical_algorithm,
    operator_key_size,
    subscriber_key_sizes,
)
from simaka.card import Card, SmartCard, SoftCard, open_modem, open_pcsc
from simaka.cli._options import (
    SQN,
    Command,
    Parsed,
    refuse_typed,
    secret_option,
    stacked,
    typed,
    typed_over_environment,
)

key_options = stacked(
    secret_option("--k", metavar="HEX", help="The subscriber's secret key K, also called Ki."),
    secret_option("--opc", metavar="HEX", help="OPc, the operator's key combined with K. In TUAK this is TOPc."),
    secret_option("--op", metavar="HEX", help="OP, the operator's key, instead of --opc. In TUAK this is TOP."),
    click.option(
        "--algorithm",
        type=Parsed("NAME", canonical_algorithm),
        default="milenage",
        show_default=True,
        help=f"The algorithm: {', '.join(ALGORITHM_PARAMETERS)}. Add parameters as in tuak:res=128:iterations=2.",
    ),
)


def read_keys(algorithm: str, k: str | None, opc: str | None, op: str | None) -> dict[str, Any]:
    """Return K, OPc and OP from the values of `key_options`. At most one of the last two is set."""
    if k is None:
        raise UsageError("give --k")
    key, size = from_hex("--k", k, *subscriber_key_sizes(algorithm)), operator_key_size(algorithm)
    if not size:
        if typed("opc", "op"):
            raise UsageError(f"{algorithm} takes neither --opc nor --op")
        return {"k": key, "opc": None}
    opc, op = typed_over_environment(opc=opc, op=op)
    if op is not None and opc is None:
        return {"k": key, "opc": None, "op": from_hex("--op", op, size)}
    if op is not None or opc is None:
        raise UsageError("give either --opc or --op" + ("" if typed("k") else " for the key that is in SIMAKA_K"))
    return {"k": key, "opc": from_hex("--opc", opc, size)}


def take_algorithm(options: dict[str, Any]) -> GsmAlgorithm:
    name = options.pop("algorithm")
    return build_algorithm(name, **read_keys(name, options.pop("k"), options.pop("opc"), options.pop("op")))


def algorithm_options(command: Command) -> Command:
    """Add the options for keys, and pass the command the `algorithm` that they describe."""

    @key_options
    @functools.wraps(command)
    def with_algorithm(**options: Any) -> Any:
        algorithm = take_algorithm(options)
        return command(algorithm=algorithm, **options)

    return with_algorithm


def _application(text: str) -> str | bytes:
    return text.lower() if text.lower() in ("usim", "isim", "sim") else from_hex("an AID", text)


_soft_options = stacked(
    click.option(
        "--imsi", type=Parsed("DIGITS", checked_imsi), help="Use a software card with this IMSI and the keys given."
    ),
    key_options,
    click.option(
        "--sqn",
        type=SQN,
        default=0,
        help="The highest SQN that the software card has accepted, in decimal or as 0x...  [default: 0]",
    ),
    click.option(
        "--mnc-length",
        type=click.IntRange(2, 3),
        help="The number of digits in the MNC, if the card does not say. It is needed to derive a realm.",
    ),
)
_real_options = stacked(
    click.option(
        "--reader", metavar="N|NAME", help="Use the card in this PC/SC reader, given by its number or part of its name."
    ),
    click.option(
        "--protocol",
        type=click.Choice(["t0", "t1"]),
        help="Make the reader use T=0 or T=1. Try this if a card works in one reader and not in another.",
    ),
    click.option("--modem", metavar="DEVICE", help="Use the card in the modem on this AT port."),
    secret_option(
        "--pin", metavar="DIGITS", help="The card's PIN. If a real card needs one and it is not given, you are asked."
    ),
    click.option("--allow-last-try", is_flag=True, help="Send the PIN even if a wrong one would block the card."),
    click.option(
        "--application",
        type=Parsed("usim|isim|sim|AID", _application),
        help="The application on a real card to authenticate with.  [default: the USIM, else the ISIM, else the SIM]",
    ),
    click.option("--trace-apdus", is_flag=True, help="Print each APDU on standard error, with PINs and keys masked."),
)
_SOFT_ONLY = ("imsi", "k", "opc", "op", "algorithm", "sqn")
_REAL = ("reader", "modem", "pin", "allow_last_try", "application", "trace_apdus", "protocol")


def card_options(command: Command) -> Command:
    """Add the options that name a card, pass the command that `card`, and close it afterwards."""

    @_soft_options
    @_real_options
    @functools.wraps(command)
    def with_card(**options: Any) -> Any:
        soft, real = ({name: options.pop(name, None) for name in names} for names in (_SOFT_ONLY, _REAL))
        if sum(value is not None for value in (soft["imsi"], real["reader"], real["modem"])) != 1:
            raise UsageError("give one card: --imsi with its keys, --reader, or --modem")
        if soft["imsi"] is None:
            refuse_typed("is for a software card", *_SOFT_ONLY)
        else:
            refuse_typed("is for a real card", *_REAL[3:])
        card: Card
        mnc_length = options.pop("mnc_length")
        if soft["imsi"] is None:
            card = click.get_current_context().with_resource(_open(mnc_length=mnc_length, **real))
        else:
            card = SoftCard(soft["imsi"], take_algorithm(soft), sqn=soft["sqn"], mnc_length=mnc_length)
        return command(card=card, **options)

    return with_card


def _open(reader: str | None, modem: str | None, pin: str | None, trace_apdus: bool, **options: Any) -> SmartCard:
    options["pin"] = _ask_pin if pin is None and sys.stdin is not None and sys.stdin.isatty() else pin
    options["trace"] = functools.partial(click.echo, err=True) if trace_apdus else None
    if modem is not None:
        if options.pop("protocol") is not None:
            raise UsageError("--protocol is for --reader")
        return open_modem(modem, **options)
    return open_pcsc(int(reader) if reader and reader.isascii() and reader.isdigit() else reader, **options)


def _ask_pin(tries_left: int | None) -> str:
    return str(click.prompt(f"PIN (tries left: {tries_left or 'unknown'})", hide_input=True, err=True))

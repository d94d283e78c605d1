import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from simaka._base import Method, UnreachableError, UsageError, endpoint, printable
from simaka.algorithms import Authenticated
from simaka.card import Bridge, Card, CardError, Emulator, OutOfSync, SmartCard, attach_vpcd, list_readers
from simaka.card._internal import EmulatorProfile
from simaka.cli._credentials import card_options
from simaka.cli._options import address, hex_of, json_option, method_option, typed
from simaka.cli._output import Exit, print_json, print_values
from simaka.cli._peer_options import suci_key, suci_options
from simaka.peer import Peer
from simaka.split import Phone
from simaka.split._internal import serve_port, serve_pty

_SUCI_SERVICE = 124


@click.group()
def card() -> None:
    """Read, test, emulate and share cards.

    None of these commands writes a file on a card.
    """


@card.command("list")
@json_option
def list_(as_json: bool) -> None:
    """List the PC/SC readers, and whether each has a card."""
    readers = list_readers()
    if not readers:
        raise UnreachableError("there is no card reader")
    if as_json:
        print_json([{"number": reader.number, "name": reader.name, "atr": reader.atr} for reader in readers])
        return
    for reader in readers:
        state = "no card" if reader.atr is None else f"ATR {reader.atr.hex()}"
        click.echo(f"{reader.number}  {printable(reader.name)}  ({state})")


@card.command()
@card_options
@json_option
def info(card: Card, as_json: bool) -> None:
    """Show a card's IMSI, applications and services."""
    values: dict[str, object] = {"kind": "usim" if card.is_usim else "sim"}
    values |= {"imsi": card.imsi, "mnc_length": card.mnc_length}
    if isinstance(card, SmartCard):
        if card.application is not None:
            values |= {"kind": card.application.kind, "aid": card.application.aid}
        values |= {"iccid": card.iccid, "impi": card.impi, "domain": card.domain, "services": sorted(card.services)}
        values["applications"] = [
            {"aid": each.aid, "label": each.label} if as_json else f"{each.aid.hex()} ({each.label})"
            for each in card.applications
        ]
        if _SUCI_SERVICE in card.services:
            try:
                values["suci"] = str(card.suci())
            except (CardError, UsageError) as error:
                click.echo(f"warning: there is no SUCI: {error}", err=True)
        for warning in card.warnings:
            click.echo(f"warning: {warning}", err=True)
    print_values(values, as_json)


@card.command()
@card_options
@click.option("--rand", type=hex_of(16), required=True, help="The challenge, 16 bytes.")
@click.option(
    "--autn", type=hex_of(16), help="Run UMTS AKA with this token. Without it, the card runs the GSM algorithm."
)
@click.option("--show-keys", is_flag=True, help="Print CK and IK, or Kc.")
@json_option
def auth(card: Card, rand: bytes, autn: bytes | None, show_keys: bool, as_json: bool) -> Exit:
    """Put one challenge to a card."""
    values: dict[str, object] = {"ok": True, "result": "accepted"}
    if autn is None:
        triplet = card.run_gsm(rand)
        values |= {"sres": triplet.sres, "kc": triplet.kc if show_keys else None}
    elif isinstance(answer := card.authenticate(rand, autn), Authenticated):
        values |= {"res": answer.res, "ck": answer.ck if show_keys else None, "ik": answer.ik if show_keys else None}
    elif isinstance(answer, OutOfSync):
        values = {"ok": False, "result": "out-of-sync", "auts": answer.auts}
    else:
        message = "the MAC in AUTN is wrong: it was made with another K or OPc (were OP and OPc confused?)"
        values = {"ok": False, "result": "bad-autn", "message": message}
    print_values({name: value for name, value in values.items() if as_json or name != "ok"}, as_json)
    return Exit.DONE if values["ok"] else Exit.FAILED


@card.command()
@click.option(
    "--vpcd",
    type=address(35963),
    default="127.0.0.1:35963",
    show_default=True,
    help="The address at which vpcd listens.",
)
@card_options
@click.option(
    "--profile",
    type=click.Choice(["t0", "t1", "2g"]),
    default="t0",
    show_default=True,
    help="The kind of card: a UICC with T=0 or T=1, or a 2G SIM.",
)
@click.option("--iccid", metavar="DIGITS", help="The card's serial number.  [default: 8900100000000000018]")
@click.option("--impi", metavar="NAI", help="The ISIM's identity.  [default: from the IMSI, given --mnc-length]")
@click.option("--eap", is_flag=True, help="Let the USIM run all three methods itself (TS 102 310).")
@suci_options
@click.option("--makes-suci", is_flag=True, help="Keep the home key inside the card, and answer GET IDENTITY.")
@click.option("--gba-u", type=click.Choice(["sha256", "sha1"]), help="Give the card a GBA context that uses this hash.")
@click.pass_context
def emulate(
    context: click.Context,
    /,
    vpcd: tuple[str, int],
    card: Card,
    profile: EmulatorProfile,
    eap: bool,
    makes_suci: bool,
    **options: Any,
) -> None:
    """Put a software card into pcscd's virtual reader.

    Give the card with --imsi and its keys. With --pin, it is locked with that PIN.
    """
    if isinstance(card, SmartCard):
        raise UsageError("the emulator takes a software card: give --imsi with its keys")
    given = {name: options[name] for name in ("iccid", "impi", "gba_u") if options[name] is not None}
    if options["suci"] is not None or typed("home_key", "key_id", "routing_indicator"):
        given["suci_key"] = suci_key(options)
    peers = {method: Peer(card, [method]) for method in Method if eap}
    emulator = Emulator(card, profile=profile, pin=context.params["pin"], eap=peers, makes_suci=makes_suci, **given)
    attach_vpcd(emulator, *vpcd, on_ready=lambda: click.echo(f"the card is in the reader at {endpoint(*vpcd)}"))
    raise UnreachableError("vpcd closed the connection")


# The emulator takes no real card, and --profile sets its own protocol.
emulate.params = [each for each in emulate.params if each.name != "protocol"]


@card.command()
@click.option("--ctrl", metavar="SOCKET", required=True, help="The control socket, such as /run/wpa_supplicant/wlan0.")
@click.option(
    "--wait",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="Give up once wpa_supplicant has been away for this long.  [default: never]",
)
@card_options
def bridge(ctrl: str, wait: float | None, card: Card) -> None:
    """Let wpa_supplicant authenticate with a card.

    wpa_supplicant needs external_sim=1 in its configuration. The command runs until it is interrupted.
    """
    joined = Bridge(card, ctrl, report=click.echo)
    _ = card.imsi  # A locked card asks for its PIN now, and not while a network waits.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        joined.run(wait=wait)


@card.command()
@click.option("--pty", type=Path, metavar="LINK", help="Make a pseudo-terminal, and this link to it.")
@click.option("--port", metavar="DEVICE", help="Answer on this serial port, instead of --pty.")
@method_option(multiple=True, help="Allow only this EAP method. May be repeated.")
@click.option("--ask", is_flag=True, help="Ask here before each authentication.")
@card_options
def share(pty: Path | None, port: str | None, method: tuple[Method, ...], ask: bool, card: Card) -> None:
    """Act as the phone of a split terminal.

    The command runs EAP for a laptop, which gets no keys but the MSK and EMSK.
    """

    def consent(wanted: Method) -> bool:
        click.echo(f"the laptop asks for {wanted}", err=True)
        return not ask or click.confirm("Allow it?", err=True)

    def announce() -> None:
        click.echo(f"the card is shared at {printable(str(pty or port))}")

    if (pty is None) == (port is None):
        raise UsageError("give either --pty or --port")
    phone = Phone(card, method or None, consent=consent)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        serve_pty(phone, pty, announce) if pty else serve_port(phone, port or "", announce)

import asyncio
import gc
import logging
import signal
from contextlib import suppress
from ipaddress import ip_network
from pathlib import Path
from typing import Any

import click

from simaka._base import UsageError, endpoint
from simaka.aaa import AaaServer, Config
from simaka.cli._log import LOG
from simaka.cli._options import (
    FILE,
    Parsed,
    address,
    db_option,
    forward_secrecy_option,
    key_file_option,
    secret_option,
    typed,
)

Address = tuple[str, int]


def _network(text: str) -> str:
    try:
        ip_network(text := text.strip("[]"), strict=False)
    except ValueError:  # The text is not repeated: it may be a secret in the wrong place.
        raise UsageError("a client must be an IP address, or a network like 192.0.2.0/24") from None
    return text


def _client(text: str) -> dict[str, str]:
    network, _, secret = text.partition("=")
    if not network or not secret:
        raise UsageError("it must be ADDRESS=SECRET")
    return {"address": _network(network), "secret": secret}


def _diameter_peer(text: str) -> dict[str, str]:
    host, _, network = text.partition("=")
    if not network:
        raise UsageError("it must be ORIGIN_HOST=ADDRESS")
    return {"host": host, "address": _network(network)}


@click.command()
@click.option(
    "--config", type=FILE, metavar="FILE", help="Read the settings from this TOML file. Only --check may go with it."
)
@click.option("--check", is_flag=True, help="Only check the settings, and do not serve.")
@db_option
@key_file_option
@click.option(
    "--subscribers", type=FILE, metavar="FILE", help="Serve this file's subscribers from memory, instead of using --db."
)
@click.option(
    "--listen",
    type=address(1812),
    multiple=True,
    help="Serve RADIUS at this address. May be repeated.  [default: 127.0.0.1:1812]",
)
@click.option(
    "--accounting",
    type=address(1813),
    multiple=True,
    help="Serve RADIUS accounting at this address. May be repeated.  [default: 127.0.0.1:1813, unless --listen is "
    "given]",
)
@secret_option(
    "--client",
    type=Parsed("ADDRESS=SECRET", _client),
    multiple=True,
    help="Accept this access point, or network of them, with its RADIUS secret. May be repeated.",
)
@click.option("--diameter", type=address(3868), multiple=True, help="Serve Diameter at this address. May be repeated.")
@click.option(
    "--diameter-peer",
    type=Parsed("ORIGIN_HOST=ADDRESS", _diameter_peer),
    multiple=True,
    help="Accept the Diameter node with this name from this address or network. May be repeated.",
)
@click.option("--sctp", is_flag=True, help="Serve Diameter over SCTP as well as TCP.")
@click.option(
    "--origin-host", metavar="FQDN", default="aaa.localdomain", show_default=True, help="This server's Diameter name."
)
@click.option(
    "--origin-realm",
    metavar="REALM",
    help="This server's Diameter realm.  [default: --origin-host without its first label]",
)
@click.option(
    "--access",
    type=click.Choice(["wlan", "trusted", "tunnel"]),
    default="wlan",
    show_default=True,
    help="The kind of access that the RADIUS clients give: plain Wi-Fi, trusted access to the core, or an ePDG's "
    "tunnel.",
)
@click.option(
    "--network-name",
    default="WLAN",
    show_default=True,
    metavar="NAME",
    help="The name of the access network, to which EAP-AKA' binds its keys.",
)
@forward_secrecy_option
@click.option(
    "--strict-bidding",
    is_flag=True,
    help="Detect an identity that was altered to ask for EAP-AKA. This locks out devices that support EAP-AKA' but"
    " send an identity that begins with 0.",
)
@click.option("--show-imsi", is_flag=True, help="Do not mask the IMSI in the log.")
def serve(config: Path | None, check: bool, **options: Any) -> None:
    """Run the AAA server.

    It serves all three methods over RADIUS and Diameter, with pseudonyms and fast re-authentication. SIGHUP makes it
    read the file of --config again.
    """
    if config is not None and (others := typed(*options)):
        raise UsageError(f"--config excludes --{others[0].replace('_', '-')}: put that setting in the file")
    settings = _from_options(**options) if config is None else Config.load(config)
    if check:
        settings.check()
        click.echo("the settings are valid")
        return
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[LOG])
    try:
        from uvloop import new_event_loop
    except ImportError:
        from asyncio import new_event_loop  # type: ignore[assignment]
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(_serve_until_signal(settings, config))


async def _serve_until_signal(config: Config, path: Path | None) -> None:
    received = asyncio.Queue[str]()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        with suppress(NotImplementedError, AttributeError):  # On Windows, Ctrl-C cancels this task instead.
            asyncio.get_running_loop().add_signal_handler(getattr(signal, name), received.put_nowait, name)
    async with AaaServer(config, log_result=LOG.add) as server:
        gc.freeze()  # What exists by now stays, so the collector need not look at it again.
        while await received.get() == "SIGHUP":
            try:
                if path is None:
                    raise UsageError("the server was started without --config")
                server.reload(await asyncio.to_thread(Config.load, path))
            except Exception as error:
                logging.getLogger("simaka").error("not reloaded, so the old settings stay: %s", error)


def _from_options(
    db: str,
    key_file: Path | None,
    subscribers: Path | None,
    listen: tuple[Address, ...],
    accounting: tuple[Address, ...],
    client: tuple[dict[str, str], ...],
    diameter: tuple[Address, ...],
    diameter_peer: tuple[dict[str, str], ...],
    sctp: bool,
    origin_host: str,
    origin_realm: str | None,
    access: str,
    network_name: str,
    forward_secrecy: str,
    strict_bidding: bool,
    show_imsi: bool,
) -> Config:
    if len(typed("db", "subscribers")) == 2:
        raise UsageError("give either --db or --subscribers")
    if bool(diameter) != bool(diameter_peer):
        raise UsageError("--diameter and --diameter-peer go together")
    if sctp and not diameter:
        raise UsageError("--sctp is for --diameter")
    if not client and not diameter:
        raise UsageError("give --client ADDRESS=SECRET, --diameter with --diameter-peer, or --config")
    settings: dict[str, Any] = {"database": db} if subscribers is None else {"subscribers": str(subscribers)}
    if key_file is not None and (subscribers is None or typed("key_file")):
        settings["database_key_file"] = str(key_file)
    settings |= {
        "client": [each | {"access": access, "network_names": network_name} for each in client],
        "radius": {name: _texts(given) for name, given in (("listen", listen), ("accounting", accounting)) if given},
        "eap": {"forward_secrecy": forward_secrecy, "strict_bidding": strict_bidding},
        "log": {"show_imsi": show_imsi},
    }
    if diameter:
        interfaces = ["eap", "sta", "s6b"] + ["swm"] * (forward_secrecy != "required")  # SWm has no EAP-AKA'.
        first_of_each = {each["host"].lower(): each for each in reversed(diameter_peer)}.values()
        peers = [each | {"network_names": network_name, "interfaces": interfaces} for each in first_of_each]
        settings["diameter"] = {"origin_host": origin_host, "listen": _texts(diameter), "peer": peers}
        if sctp:
            settings["diameter"]["listen_sctp"] = _texts(diameter)
        if origin_realm:
            settings["diameter"]["origin_realm"] = origin_realm
    return Config(settings)


def _texts(addresses: tuple[Address, ...]) -> list[str]:
    return [endpoint(*each) for each in addresses]

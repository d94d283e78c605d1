from base64 import b64encode
from datetime import UTC, datetime, timedelta
from typing import Any

import click

from simaka._base import UsageError
from simaka.card import Card, Emulator, SmartCard
from simaka.cli._calc_gba import ua_protocol_option
from simaka.cli._credentials import card_options
from simaka.cli._http import http_client, http_options
from simaka.cli._options import Parsed, json_option
from simaka.cli._output import Exit, print_json, print_values
from simaka.gba import GbaClient, GbaError
from simaka.gba._internal import dns_name


@click.command()
@click.option(
    "--bsf",
    metavar="URL",
    help="The bootstrapping server.  [default: https://bsf.mncXXX.mccYYY.pub.3gppnetwork.org/, or http:// with "
    "--allow-http]",
)
@click.option(
    "--naf",
    type=Parsed("NAME", lambda text: dns_name("it", text)),
    required=True,
    help="The DNS name of the application server that the key is for.",
)
@ua_protocol_option
@card_options
@click.option("--impi", metavar="NAME", help="The private identity, instead of the card's.")
@click.option(
    "--gba-u/--gba-me",
    default=None,
    help="Keep the key Ks in the card (GBA_U), or in this program (GBA_ME).  [default: GBA_U if the card lists it]",
)
@click.option(
    "--gba-u-hash",
    type=click.Choice(["sha256", "sha1"]),
    help="The hash of a software card's GBA context.  [default: sha256]",
)
@http_options
@click.option("--show-keys", is_flag=True, help="Print Ks_NAF, and the Digest password that is its base64.")
@json_option
def gba(card: Card, naf: str, ua_protocol: bytes, show_keys: bool, as_json: bool, **options: Any) -> Exit:
    """Bootstrap with a BSF (GBA, TS 33.220), and print the B-TID for a NAF."""
    if options["gba_u"] and not isinstance(card, SmartCard):
        card = SmartCard(Emulator(card, gba_u=options["gba_u_hash"] or "sha256"))
    elif options["gba_u_hash"]:
        raise UsageError("--gba-u-hash is for a software card with --gba-u")
    client = GbaClient(
        card, options["bsf"], impi=options["impi"], gba_u=options["gba_u"], allow_http=options["allow_http"]
    )
    try:
        with http_client(client.url, options["ca"], options["timeout"]) as http:
            from simaka.gba import bootstrap  # It needs the extra, which `--help` does not.

            done = bootstrap(client, http)
        key = done.naf_key(naf, ua_protocol)
    except GbaError as error:
        click.echo(f"simaka: {error}", err=True)
        if as_json:
            print_json({"ok": False, "error": str(error), "reason": error.reason, "status": error.status})
        return Exit.UNREACHABLE if error.status in (502, 503, 504) else Exit.FAILED
    end = datetime.fromtimestamp(0, UTC) + timedelta(seconds=min(done.expires, 253402300799))  # The end of 9999
    values = {
        "btid": done.btid,
        "expires": end.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "impi": client.impi,
        "mode": "gba-u" if done.gba_u else "gba-me",
        "resynchronised": done.resynchronised,
        "naf": naf,
        "ua_protocol": ua_protocol,
        "ks_naf": key if show_keys else None,
        "password": b64encode(key).decode() if show_keys else None,
    }
    print_values({"ok": True, **values} if as_json else values, as_json)
    return Exit.DONE

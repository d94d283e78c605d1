"""The part of `simaka tunnel` that is for a DSMIPv6 home agent."""

import signal
import sys
from contextlib import suppress
from typing import Any

import click

from simaka._base import UnreachableError, UsageError
from simaka.cli._options import refuse_typed, stacked
from simaka.cli._output import Exit, print_json, print_values
from simaka.ike import TunnelError
from simaka.mip import Dsmipv6Client

options = stacked(
    click.option("--home-agent", metavar="ADDRESS", help="Register with this DSMIPv6 home agent, and use no ePDG."),
    click.option(
        "--home-agent-ipv6", metavar="ADDRESS", help="The home agent's IPv6 address.  [default: learnt through IKE]"
    ),
    click.option(
        "--lifetime",
        type=click.IntRange(4, 262140),
        default=600,
        show_default=True,
        metavar="SECONDS",
        help="The lifetime to ask for the binding.",
    ),
    click.option("--ipv4-home-address", is_flag=True, help="Ask the home agent for an IPv4 home address too."),
    click.option("--force-udp", is_flag=True, help="Ask the home agent for UDP encapsulation even without a NAT."),
    click.option("--stay", is_flag=True, help="Refresh the binding until a signal, and only then deregister."),
)
_SETTINGS = "home_agent_ipv6", "lifetime", "ipv4_home_address", "force_udp"
_FOR_AN_EPDG = "gateway", "tun", "route", "mtu", "reconnect", "ip", "no_mobike"


def check_usage(given: dict[str, Any]) -> None:
    if given["home_agent"] == "":
        raise UsageError("--home-agent needs an address or a name")
    if given["home_agent"]:
        refuse_typed("is for an ePDG, and cannot go with --home-agent", *_FOR_AN_EPDG)
    else:
        refuse_typed("is for --home-agent", *_SETTINGS, "stay")


def settings(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in _SETTINGS}


def report_and_hold(client: Dsmipv6Client, entries: list[dict[str, object]], stay: bool, as_json: bool) -> Exit:
    """Print the binding, keep it for as long as is wanted, and deregister."""
    binding = client.binding
    addresses = "home_address", "home_prefix", "ipv4_home_address", "home_agent", "care_of_address"
    values: dict[str, object] = {name: (value := getattr(binding, name)) and str(value) for name in addresses}
    values |= {name: getattr(binding, name) for name in ("ipv4_refusal", "lifetime", "nat", "ike_suite", "esp_suite")}
    values["dns"] = list(map(str, binding.dns))
    try:
        with suppress(KeyboardInterrupt):
            if stay:
                signal.signal(signal.SIGTERM, signal.default_int_handler)
            if as_json:
                print_json({"ok": True, "authentications": entries, **values})
            else:
                print_values(values, False)
            sys.stdout.flush()
            if stay:
                client.hold()
        client.close()
    except (TunnelError, UnreachableError) as error:  # The JSON document has been printed.
        click.echo(f"simaka: {error}", err=True)
        return Exit.FAILED if isinstance(error, TunnelError) else Exit.UNREACHABLE
    return Exit.DONE

"""The options with which `auth`, `load` and `probe` reach a server over RADIUS or Diameter."""

import ssl
from collections.abc import Callable, Iterable
from typing import Any

import click

from simaka._base import Method
from simaka._net import mutual_context
from simaka.cli._options import FILE, Command, stacked
from simaka.diameter import Interface
from simaka.radius import RadiusAttribute

DIAMETER_SETTINGS = ("origin_host", "origin_realm", "destination_realm", "apn", "network_name", "timeout", "sctp")
"""The options that a Diameter client takes as keyword arguments of the same names."""


def diameter_options(interfaces: Iterable[str] = Interface) -> Callable[[Command], Command]:
    return stacked(
        click.option(
            "--interface",
            type=click.Choice([str(each) for each in interfaces]),
            help="The Diameter interface to use.  [default: sta for aka-prime, else swm]",
        ),
        click.option(
            "--origin-host",
            metavar="FQDN",
            default="gateway.localdomain",
            show_default=True,
            help="This client's Diameter name.",
        ),
        click.option(
            "--origin-realm",
            metavar="REALM",
            help="This client's Diameter realm.  [default: --origin-host without its first label]",
        ),
        click.option(
            "--destination-realm",
            metavar="REALM",
            help="The server's Diameter realm.  [default: the realm of the node at --diameter]",
        ),
        click.option(
            "--tls",
            type=(FILE, FILE, FILE),
            metavar="CERTIFICATE KEY CA",
            help="Run Diameter over mutual TLS, with this client's certificate and key, and the server's CA.",
        ),
        click.option("--sctp", is_flag=True, help="Run Diameter over SCTP instead of TCP."),
    )


def interface_for(method: Method, options: dict[str, Any]) -> Interface:
    return Interface(options["interface"] or (Interface.STA if method == Method.AKA_PRIME else Interface.SWM))


def tls_context(options: dict[str, Any]) -> ssl.SSLContext | None:
    if not options["tls"]:
        return None
    certificate, key, ca = options["tls"]
    return mutual_context(server=False, certificate=certificate, key=key, ca=ca)


def apn_attributes(options: dict[str, Any]) -> list[tuple[int, bytes]]:
    """Return the RADIUS attribute that asks for --apn, if that was given."""
    return [(RadiusAttribute.CALLED_STATION_ID, options["apn"].encode())] if options["apn"] else []

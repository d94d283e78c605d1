"""The part of `calc` that derives the keys of GBA."""

from typing import Any

import click

from simaka.cli._options import hex_of, json_option, secret_option
from simaka.cli._output import print_values
from simaka.kdf import ks_naf

ua_protocol_option = click.option(
    "--ua-protocol",
    type=hex_of(5),
    default="0100000002",
    help="The protocol in which the key is used. For TLS, give 010001 and the cipher suite's code.  [default: "
    "0100000002, HTTP Digest]",
)


@click.command()
@secret_option("--ck", type=hex_of(16), required=True, help="The cipher key, 16 bytes.")
@secret_option("--ik", type=hex_of(16), required=True, help="The integrity key, 16 bytes.")
@click.option("--rand", type=hex_of(16), required=True, help="The challenge of the bootstrapping, 16 bytes.")
@click.option("--impi", metavar="NAME", required=True, help="The private identity that bootstrapped.")
@click.option("--naf", metavar="NAME", required=True, help="The DNS name of the application server.")
@ua_protocol_option
@json_option
def gba(as_json: bool, **inputs: Any) -> None:
    """Derive the keys of a GBA bootstrapping.

    This gives Ks_NAF, and the Ks_int_NAF that a GBA_U card keeps.
    """
    print_values({"ks_naf": ks_naf(**inputs), "ks_int_naf": ks_naf(**inputs, internal=True)}, as_json)

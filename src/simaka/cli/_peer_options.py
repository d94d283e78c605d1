"""The options that make a `Peer`."""

from collections.abc import Callable
from typing import Any

import click

from simaka._base import Method, SupiFormat, UsageError, parse_groups, read_key_file
from simaka.card import Card, SmartCard
from simaka.cli._options import FILE, Parsed, forward_secrecy_option, hex_of, stacked, typed
from simaka.codec import MobilityOffer, MobilityProtocol
from simaka.identity import Domain, ImsiCertificate, SuciPublicKey
from simaka.identity._internal import parse_scheme
from simaka.peer import Peer

FROM_CARD = "card"

suci_options = stacked(
    click.option(
        "--suci",
        type=Parsed("null|a|b|card", lambda text: FROM_CARD if text.lower() == FROM_CARD else parse_scheme(text)),
        help="Conceal the IMSI as a SUCI of this scheme. With `card`, a real card supplies the scheme and the key.",
    ),
    click.option("--home-key", type=hex_of(32, 33, 65), help="The home network's public key for the SUCI."),
    click.option(
        "--key-id",
        metavar="ID",
        help="The number of --home-key. With --imsi-certificate, the key identifier as NAME=VALUE.",
    ),
    click.option(
        "--routing-indicator",
        metavar="DIGITS",
        default="0",
        show_default=True,
        help="The SUCI's routing indicator, of 1 to 4 digits.",
    ),
)

peer_options = stacked(
    click.option("--realm", metavar="REALM", help="The realm of the identity.  [default: derived from the IMSI]"),
    click.option("--outer-identity", metavar="NAI", help="Send this identity first, such as anonymous@realm."),
    click.option(
        "--network-name", metavar="NAME", help="Refuse an EAP-AKA' challenge that names another access network."
    ),
    forward_secrecy_option,
    click.option("--group", type=click.Choice(["x25519", "p256"]), help="Accept only this group for forward secrecy."),
    click.option(
        "--imsi-certificate",
        type=FILE,
        metavar="FILE",
        help="Send the IMSI only encrypted, under the key in this certificate.",
    ),
    suci_options,
    click.option(
        "--supi-format",
        type=click.Choice([str(each) for each in SupiFormat]),
        default="imsi",
        help="The form in which the SUPI enters the keys on a 5G network.  [default: imsi]",
    ),
    click.option(
        "--trusted", is_flag=True, help="Treat the access network as trusted, unless the server says otherwise."
    ),
    click.option(
        "--extension",
        type=hex_of(),
        multiple=True,
        help="Add this encoded attribute to the Challenge response. May be repeated.",
    ),
)


def make_peer(
    card: Card,
    method: Method,
    options: dict[str, Any],
    domain: Domain = Domain.WLAN,
    *,
    key_log: Callable[[str], object] | None = None,
    mobility: MobilityOffer | None = None,
) -> Peer:
    certificate = options["imsi_certificate"]
    conceal: ImsiCertificate | SuciPublicKey | SmartCard | None = None
    if certificate is not None and options["suci"] is not None:
        raise UsageError("give either --imsi-certificate or --suci")
    if certificate is not None:
        conceal = ImsiCertificate(read_key_file(certificate), key_id=options["key_id"])
    elif isinstance(card, SmartCard) and options["suci"] and not typed("home_key", "key_id", "routing_indicator"):
        if options["suci"] != FROM_CARD and (scheme := card.suci().scheme) != options["suci"]:
            raise UsageError(f"the card's own scheme is {scheme.name.lower()}: give --suci card, or --home-key")
        conceal = card
    elif options["suci"] is not None or typed("home_key", "key_id", "routing_indicator"):
        conceal = suci_key(options)
    return Peer(
        card,
        [method],
        realm=options["realm"] or domain,
        outer_identity=options["outer_identity"],
        network_name=options["network_name"],
        forward_secrecy=options["forward_secrecy"],
        groups=parse_groups([options["group"]] if options["group"] else ["x25519", "p256"]),
        conceal=conceal,
        supi_format=options["supi_format"],
        trusted=options["trusted"],
        mobility=mobility,
        extensions=options["extension"],
        key_log=key_log,
    )


def parse_offer(text: str) -> MobilityOffer:
    """Read a list of mobility protocols, of which the first is preferred."""
    names = [each.strip().upper() for each in text.split(",")]
    if not set(names) <= MobilityProtocol.__members__.keys():
        raise UsageError("give one or more of nbm, dsmipv6 and mipv4, with commas between them")
    supported = frozenset(MobilityProtocol[name] for name in names)
    preferred = MobilityProtocol[names[0]] if len(supported) > 1 else None
    return next(each for each in MobilityOffer if (each.supported, each.preferred) == (supported, preferred))


def suci_key(options: dict[str, Any]) -> SuciPublicKey:
    kind, key, key_id = options["suci"], options["home_key"], options["key_id"]
    if kind is None:
        raise UsageError("give --suci with its scheme")
    if kind == FROM_CARD:
        raise UsageError("--suci card needs --reader or --modem, and takes the key from there")
    if kind and (key is None or not (key_id or "").isdecimal()):
        raise UsageError("profiles A and B need --home-key, and its number as --key-id")
    return SuciPublicKey(
        kind, key or b"", key_id=int(key_id) if kind else 0, routing_indicator=options["routing_indicator"]
    )

from collections.abc import Callable
from typing import Any

import click
from attrs import asdict

from simaka._base import Failure, Method, Reason, Success, Supplicant, UnreachableError, UsageError
from simaka.card import Card, SoftCard
from simaka.card._internal import algorithm_of
from simaka.cli import _report
from simaka.cli._carrier_options import DIAMETER_SETTINGS, apn_attributes, diameter_options, interface_for, tls_context
from simaka.cli._credentials import card_options
from simaka.cli._options import FILE, Parsed, address, json_option, method_option, refuse_typed, secret_option
from simaka.cli._output import Exit, created, key_log_writer, print_json
from simaka.cli._peer_options import make_peer, parse_offer, peer_options
from simaka.codec import AT_IPMS_RES, MobilityProtocol
from simaka.diameter import DiameterClient, DiameterResult, MobilityFeature
from simaka.identity import Domain
from simaka.radius import RadiusClient, RadiusResult
from simaka.trace import CaptureWriter, Decoder
from simaka.trace._internal import explanation, rungs

_GATEWAY_FEATURES = {"pmip6": MobilityFeature.PMIP6, "gtp": MobilityFeature.GTP, "mip4": MobilityFeature.MIP4}
_PROTOCOLS: dict[int | None, str] = {each.value: each.name.lower() for each in MobilityProtocol}


def _parse_features(text: str) -> MobilityFeature:
    names = {each.strip().lower() for each in text.split(",")}
    if not names <= _GATEWAY_FEATURES.keys():
        raise UsageError("give one or more of pmip6, gtp and mip4, with commas between them")
    return MobilityFeature(sum(_GATEWAY_FEATURES[name] for name in names))


_UNEXPLAINED = (Reason.REJECTED, Reason.UNKNOWN_SUBSCRIBER, Reason.IDENTITY_UNUSABLE, Reason.NO_COMMON_METHOD)
"""The failures that a missing realm can cause."""


@click.command()
@click.option("--radius", type=address(1812), help="The RADIUS server to authenticate against.")
@secret_option("--secret", metavar="TEXT", help="The RADIUS secret shared with the server.")
@click.option(
    "--diameter", type=address(3868), help="The Diameter server or relay to authenticate against, instead of --radius."
)
@diameter_options()
@click.option("--apn", metavar="APN", help="The APN to ask for.")
@click.option(
    "--mobility",
    type=Parsed("LIST", parse_offer),
    help="Offer these mobility protocols, among nbm, dsmipv6 and mipv4, with commas. The first is preferred.",
)
@click.option(
    "--gateway-mobility",
    type=Parsed("LIST", _parse_features),
    help="Tell a Diameter server that the gateway supports these of pmip6, gtp and mip4.  [default: all, if "
    "--mobility is given]",
)
@method_option(required=True)
@card_options
@peer_options
@click.option(
    "--reauth",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Authenticate N more times, with fast re-authentication where the server allows it.",
)
@click.option("--timeout", type=float, default=10.0, show_default=True, help="The seconds to wait for each answer.")
@click.option("-v", "--verbose", is_flag=True, help="Print each packet.")
@click.option("--pcap", type=FILE, metavar="FILE", help="Write the packets to this file, for Wireshark.")
@click.option(
    "--key-log",
    type=FILE,
    metavar="FILE",
    help="Append the keys of each authentication to this file, for `decode --key-log`.",
)
@click.option("--show-keys", is_flag=True, help="Print MSK and EMSK.")
@json_option
def auth(
    method: Method, card: Card, reauth: int, verbose: bool, show_keys: bool, as_json: bool, **options: Any
) -> Exit:
    """Authenticate against a RADIUS or Diameter server.

    The command plays both the device and the access point, and checks the keys that the server returns. Name the card
    with --imsi and its keys, with --reader, or with --modem.
    """
    domain = Domain.EPC if options["diameter"] else Domain.WLAN
    if options["mobility"] and method == Method.SIM:
        raise UsageError("--mobility is for aka and aka-prime")
    key_log = key_log_writer(options["key_log"])
    peer = make_peer(card, method, options, domain, key_log=key_log, mobility=options["mobility"])
    algorithm = algorithm_of(card) if isinstance(card, SoftCard) else None
    decoder = Decoder(algorithm, secret=options["secret"], imsi=card.imsi)
    writers = [CaptureWriter(created(options["pcap"]))] if options["pcap"] else []
    authenticate = _carrier(method, options, [decoder, *writers])
    entries: list[dict[str, object]] = []
    status, problem = Exit.DONE, {}
    while len(entries) <= reauth and status == Exit.DONE:
        conversation, result = peer.conversation(), None
        try:
            result = authenticate(conversation)
        except UnreachableError as error:
            status, problem = Exit.UNREACHABLE, {"error": str(error)}
        decoded = decoder.finish()
        lines = [line for each in decoded if verbose for line in rungs(each)]
        for line in [*lines, *(f"notice: {notice}" for notice in conversation.notices)]:
            click.echo(line, err=as_json or line.startswith("notice"))
        if result is None:
            click.echo(f"simaka: {problem['error']}", err=True)
            break
        outcome, mobility = result.outcome, _mobility(result)
        failed = [each for each in decoded if isinstance(outcome, Failure)]
        diagnoses = [asdict(diagnosis) for each in failed for diagnosis in each.diagnoses]
        entries.append(_report.as_document(outcome, method, show_keys) | mobility | {"diagnoses": diagnoses})
        if not as_json:
            text = _report.as_text(outcome, method, show_keys)
            facts = [f"  {name.replace('_', ' ')}: {value}" for name, value in mobility.items()]
            click.echo("\n".join([text, *facts, *(line for each in failed for line in explanation(each))]))
        status = Exit.DONE if isinstance(outcome, Success) else Exit.FAILED

    unexplained = status == Exit.FAILED and entries[-1]["reason"] in _UNEXPLAINED and not entries[-1]["diagnoses"]
    if unexplained and options["realm"] is None and card.mnc_length is None:
        click.echo("note: the identity had no realm; if the server needs one, give --mnc-length or --realm", err=True)
    if as_json:
        print_json({"ok": status == Exit.DONE, "authentications": entries, **problem})
    elif status == Exit.DONE:
        click.echo("The keys that the server returned match the peer's.")
    return status


def _mobility(result: RadiusResult | DiameterResult) -> dict[str, str]:
    """Return what the server has told the peer and the gateway of mobility, if anything."""
    told = {}
    if isinstance(result.outcome, Success) and (choice := AT_IPMS_RES.first_sound(result.outcome.extensions)):
        told["mobility"] = _PROTOCOLS.get(choice, str(choice))
    if isinstance(result, DiameterResult) and result.mobility is not None:
        names = [name.lower() for name, flag in MobilityFeature.__members__.items() if flag in result.mobility]
        told["gateway_mobility"] = ",".join(names) or "none"
    if isinstance(result, DiameterResult) and result.relocate_to:
        told["relocate_to"] = result.relocate_to
    return told


def _carrier(
    method: Method, options: dict[str, Any], taps: list[Decoder | CaptureWriter]
) -> Callable[[Supplicant], RadiusResult | DiameterResult]:
    def tap(data: bytes, source: tuple[str, int], destination: tuple[str, int]) -> None:
        for each in taps:
            (each.add_datagram if options["radius"] else each.add_stream)(data, source, destination)

    if (options["radius"] is None) == (options["diameter"] is None):
        raise UsageError("give either --radius or --diameter")
    client: RadiusClient | DiameterClient
    if options["radius"]:
        refuse_typed(
            "is for --diameter",
            "interface",
            "origin_host",
            "origin_realm",
            "destination_realm",
            "tls",
            "sctp",
            "gateway_mobility",
        )
        if options["secret"] is None:
            raise UsageError("--radius needs --secret")
        client = RadiusClient(
            *options["radius"],
            secret=options["secret"],
            timeout=options["timeout"],
            attributes=apn_attributes(options),
            tap=tap,
        )
    else:
        features = options["gateway_mobility"]
        if features is None and options["mobility"]:
            features = MobilityFeature(sum(_GATEWAY_FEATURES.values()))
        client = DiameterClient(
            *options["diameter"],
            interface=interface_for(method, options),
            tls=tls_context(options),
            tap=tap,
            mobility=features,
            **{name: options[name] for name in DIAMETER_SETTINGS},
        )
        click.get_current_context().call_on_close(client.close)
    return client.authenticate

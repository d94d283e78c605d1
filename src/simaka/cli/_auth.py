from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from attrs import asdict

from simaka._base import Failure, Method, Success, Supplicant, UnreachableError, UsageError
from simaka._net import mutual_context
from simaka.card import Card, SoftCard
from simaka.card._internal import algorithm_of
from simaka.cli import _report
from simaka.cli._credentials import card_options
from simaka.cli._options import FILE, Parsed, address, json_option, method_option, secret_option, typed
from simaka.cli._output import Exit, key_log_writer, print_json
from simaka.cli._peer_options import make_peer, parse_offer, peer_options
from simaka.codec import AT_IPMS_RES, MobilityProtocol
from simaka.diameter import DiameterClient, DiameterResult, Interface, MobilityFeature
from simaka.identity import Domain
from simaka.radius import RadiusAttribute, RadiusClient, RadiusResult
from simaka.trace import CaptureWriter, Decoder
from simaka.trace._internal import explanation, rungs

_GATEWAY_FEATURES = {"pmip6": MobilityFeature.PMIP6, "gtp": MobilityFeature.GTP, "mip4": MobilityFeature.MIP4}
_PROTOCOLS: dict[int | None, str] = {each.value: each.name.lower() for each in MobilityProtocol}


def _parse_features(text: str) -> MobilityFeature:
    names = {each.strip().lower() for each in text.split(",")}
    if not names <= _GATEWAY_FEATURES.keys():
        raise UsageError("give one or more of pmip6, gtp and mip4, with commas between them")
    return MobilityFeature(sum(_GATEWAY_FEATURES[name] for name in names))


@click.command()
@click.option("--radius", type=address(1812), help="The RADIUS server.")
@secret_option("--secret", metavar="TEXT", help="The secret shared with it.")
@click.option("--diameter", type=address(3868), help="Instead, the Diameter server or its relay.")
@click.option(
    "--interface", type=click.Choice([str(each) for each in Interface]), help="[default: sta for aka-prime, else swm]"
)
@click.option(
    "--origin-host", metavar="FQDN", default="gateway.localdomain", show_default=True, help="Our Diameter name."
)
@click.option("--origin-realm", metavar="REALM", help="[default: that name without its first label]")
@click.option("--destination-realm", metavar="REALM", help="[default: that of the node at --diameter]")
@click.option("--tls", type=(FILE, FILE, FILE), metavar="CERTIFICATE KEY CA", help="Diameter over mutual TLS.")
@click.option("--sctp", is_flag=True, help="Diameter over SCTP instead of TCP.")
@click.option("--apn", metavar="APN", help="The APN to ask for.")
@click.option(
    "--mobility",
    type=Parsed("LIST", parse_offer),
    help="Offer these of nbm, dsmipv6 and mipv4, and prefer the first.",
)
@click.option(
    "--gateway-mobility",
    type=Parsed("LIST", _parse_features),
    help="The gateway has these of pmip6, gtp and mip4.  [default: all with --mobility]",
)
@method_option(required=True)
@card_options
@peer_options
@click.option("--reauth", type=click.IntRange(0), default=0, metavar="N", help="Then authenticate N more times.")
@click.option("--timeout", type=float, default=10.0, show_default=True, help="Seconds to wait for each answer.")
@click.option("-v", "--verbose", is_flag=True, help="Print each packet.")
@click.option("--pcap", type=FILE, metavar="FILE", help="Write the exchange for Wireshark.")
@click.option("--key-log", type=FILE, metavar="FILE", help="Append each run's keys here, for `decode --key-log`.")
@click.option("--show-keys", is_flag=True, help="Print MSK and EMSK.")
@json_option
def auth(
    method: Method, card: Card, reauth: int, verbose: bool, show_keys: bool, as_json: bool, **options: Any
) -> Exit:
    """Authenticate against a server, and check the keys that it returns."""
    domain = Domain.EPC if options["diameter"] else Domain.WLAN
    if options["mobility"] and method == Method.SIM:
        raise UsageError("--mobility is for aka and aka-prime")
    key_log = key_log_writer(options["key_log"])
    peer = make_peer(card, method, options, domain, key_log=key_log, mobility=options["mobility"])
    algorithm = algorithm_of(card) if isinstance(card, SoftCard) else None
    decoder = Decoder(algorithm, secret=options["secret"], imsi=card.imsi)
    authenticate = _carrier(method, options, [decoder, *_writer(options["pcap"])])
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

    if status == Exit.FAILED and options["realm"] is None and card.mnc_length is None and not entries[-1]["diagnoses"]:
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


def _writer(path: Path | None) -> list[CaptureWriter]:
    if path is None:
        return []
    try:
        return [CaptureWriter(click.get_current_context().with_resource(path.open("wb")))]
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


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
        if stray := typed(
            "interface", "origin_host", "origin_realm", "destination_realm", "tls", "sctp", "gateway_mobility"
        ):
            raise UsageError(f"--{stray[0].replace('_', '-')} is for --diameter")
        if options["secret"] is None:
            raise UsageError("--radius needs --secret")
        apn = [(RadiusAttribute.CALLED_STATION_ID, options["apn"].encode())] if options["apn"] else []
        client = RadiusClient(
            *options["radius"], secret=options["secret"], timeout=options["timeout"], attributes=apn, tap=tap
        )
    else:
        files = dict(zip(("certificate", "key", "ca"), options["tls"] or (), strict=False))
        features = options["gateway_mobility"]
        if features is None and options["mobility"]:
            features = MobilityFeature(sum(_GATEWAY_FEATURES.values()))
        client = DiameterClient(
            *options["diameter"],
            interface=options["interface"] or (Interface.STA if method == Method.AKA_PRIME else Interface.SWM),
            tls=mutual_context(server=False, **files) if files else None,
            tap=tap,
            mobility=features,
            **{
                name: options[name]
                for name in (
                    "origin_host",
                    "origin_realm",
                    "destination_realm",
                    "apn",
                    "network_name",
                    "timeout",
                    "sctp",
                )
            },
        )
        click.get_current_context().call_on_close(client.close)
    return client.authenticate

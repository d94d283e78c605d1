import shlex
import sys
from pathlib import Path
from typing import Any

import click

from simaka._base import Method, Tap, UsageError, endpoint
from simaka.card import Card, SoftCard
from simaka.card._internal import algorithm_of
from simaka.cli._carrier_options import DIAMETER_SETTINGS, apn_attributes, diameter_options, interface_for, tls_context
from simaka.cli._credentials import card_options
from simaka.cli._options import FILE, address, json_option, method_option, refuse_typed, secret_option
from simaka.cli._output import Exit, created, print_json, print_list
from simaka.identity import Domain
from simaka.testing import DiameterTarget, PeerProbe, RadiusListener, RadiusTarget, ServerProbe
from simaka.trace import CaptureWriter

_ONLY_FOR = {
    "radius": {"secret", "silence", "realm", "apn"},
    "diameter": {*DIAMETER_SETTINGS, "interface", "tls", "realm"} - {"timeout"},
    "listen": {"secret", "silence", "network_name", "run", "success_text"},
}


@click.command()
@click.option("--radius", type=address(1812), help="Probe this RADIUS server.")
@click.option("--diameter", type=address(3868), help="Probe this Diameter server.")
@click.option(
    "--listen", type=address(1812), help="Act as a RADIUS server at this address, and probe the peer that connects."
)
@secret_option("--secret", metavar="TEXT", help="The RADIUS secret.")
@method_option(required=True)
@card_options
@click.option("--case", "names", metavar="NAME", multiple=True, help="Run only this case. It may be repeated.")
@click.option("--policy", metavar="NAME", multiple=True, help="A local policy of the other side to try. Repeatable.")
@click.option("--list", "only_list", is_flag=True, help="List the cases, and run none.")
@click.option(
    "--run",
    metavar="COMMAND",
    help="With --listen, run this command to start the peer for each case. In it, {port} stands for the probe's "
    "port and {reauths} for the number of further authentications.",
)
@click.option(
    "--success-text",
    metavar="TEXT",
    help="The text that the command of --run prints when it accepts an EAP-Success.  [default: it exits with 0]",
)
@click.option("--realm", metavar="REALM", help="The realm of the identity, instead of the one derived from the IMSI.")
@click.option("--network-name", metavar="NAME", help="The name of the access network, for --listen or --diameter.")
@click.option("--apn", metavar="APN", help="The APN to ask for.")
@diameter_options(["swm", "sta", "swa", "eap"])
@click.option(
    "--timeout", type=float, default=5.0, show_default=True, help="The seconds to wait for an answer that is expected."
)
@click.option(
    "--silence",
    type=float,
    default=0.5,
    show_default=True,
    help="The seconds to wait in order to confirm that no answer comes.",
)
@click.option("--pcap", type=FILE, metavar="FILE", help="Write the packets of the cases to this file, for Wireshark.")
@click.option("--junit", type=FILE, metavar="FILE", help="Also write the report to this file, as JUnit XML.")
@click.option("--yes", is_flag=True, help="Do not ask before using a real card's authentications.")
@json_option
def probe(method: Method, card: Card, names: tuple[str, ...], only_list: bool, as_json: bool, **options: Any) -> Exit:
    """Find which clauses a server or a peer of your own breaks.

    The exit status is 1 if a MUST fails.
    """
    way, chosen = _checked_way(options), names or None
    tap = None if only_list else _tap(options["pcap"], stream=way == "diameter")
    prober: ServerProbe | PeerProbe
    if way == "listen":
        if not isinstance(card, SoftCard):
            raise UsageError("--listen plays the network, so it needs --imsi and the keys of the peer's card")
        listener, name = _listener(options, tap), options["network_name"] or "WLAN"
        prober = PeerProbe(
            listener, algorithm_of(card), method, sqn=card.sqn, network_name=name, policies=options["policy"]
        )
    else:
        target = _radius(options, tap) if way == "radius" else _diameter(method, options, tap)
        realm = options["realm"] or (Domain.WLAN if way == "radius" else Domain.EPC)
        prober = ServerProbe(target, card, method, realm=realm, policies=options["policy"])
    if only_list:
        rows = ({key: getattr(case, key) for key in ("name", "level", "clause", "expected")} for case in prober.cases)
        print_list(rows, {"name": 44, "level": 6, "clause": 16, "expected": 0}, as_json)
        return Exit.DONE

    if way == "listen":
        count, place = prober.authentications(chosen), endpoint(*listener.address)
        click.echo(f"listening on {place}; the peer's card will get up to about {count} challenges", err=True)
    elif not isinstance(card, SoftCard):
        limit = prober.authentications(chosen)
        click.echo(f"This run uses at most {limit} of the card's authentications.", err=True)
        if not options["yes"] and sys.stdin is not None and sys.stdin.isatty():
            click.confirm("Go on?", abort=True, err=True)
        prober = ServerProbe(target, card, method, realm=realm, limit=limit, policies=options["policy"])
    junit = options["junit"] and created(options["junit"])
    report = prober.run(chosen, on_result=None if as_json else lambda result: click.echo(str(result)))
    if junit:
        junit.write(report.as_junit().encode())
    if as_json:
        print_json(report.as_json())
    else:
        click.echo(f"\n{report.summary}")
    return Exit.DONE if report.ok else Exit.FAILED


def _checked_way(options: dict[str, Any]) -> str:
    ways = [way for way in _ONLY_FOR if options[way] is not None]
    if len(ways) != 1:
        raise UsageError("give one of --radius, --diameter and --listen")
    refuse_typed(f"does not go with --{ways[0]}", *sorted(set().union(*_ONLY_FOR.values()) - _ONLY_FOR[ways[0]]))
    if ways != ["diameter"] and options["secret"] is None:
        raise UsageError(f"--{ways[0]} needs --secret")
    return ways[0]


def _tap(path: Path | None, *, stream: bool) -> Tap | None:
    if path is None:
        return None
    writer = CaptureWriter(created(path))
    return writer.add_stream if stream else writer.add_datagram


def _radius(options: dict[str, Any], tap: Tap | None) -> RadiusTarget:
    named = {name: options[name] for name in ("secret", "timeout", "silence")}
    return click.get_current_context().with_resource(
        RadiusTarget(*options["radius"], attributes=apn_attributes(options), tap=tap, **named)
    )


def _diameter(method: Method, options: dict[str, Any], tap: Tap | None) -> DiameterTarget:
    target = DiameterTarget(
        *options["diameter"],
        interface=interface_for(method, options),
        tls=tls_context(options),
        tap=tap,
        **{name: options[name] for name in DIAMETER_SETTINGS},
    )
    return click.get_current_context().with_resource(target)


def _listener(options: dict[str, Any], tap: Tap | None) -> RadiusListener:
    try:
        command = shlex.split(options["run"] or "")
    except ValueError:
        raise UsageError("--run has a quote or an escape that is not closed") from None
    named = {name: options[name] for name in ("secret", "success_text", "timeout", "silence")}
    listener = RadiusListener(*options["listen"], command=command, tap=tap, **named)
    return click.get_current_context().with_resource(listener)

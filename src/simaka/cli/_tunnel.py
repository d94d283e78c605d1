import signal
import sys
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, BinaryIO

import click

from simaka._base import Method, UnreachableError, UsageError, read_key_file
from simaka.card import Card
from simaka.cli import _report
from simaka.cli._credentials import card_options
from simaka.cli._options import FILE, json_option, method_option
from simaka.cli._output import Exit, print_json, print_values, private_file
from simaka.cli._peer_options import make_peer, peer_options
from simaka.identity import Domain
from simaka.ike import LEGACY_SUITES, GatewayTrust, Tunnel, TunnelError, TunnelInfo, epdg_name
from simaka.ike._internal import DEFAULT_SUITES, configure, open_tun


@click.command()
@click.option("--gateway", metavar="ADDRESS", help="[default: the home network's ePDG, from the IMSI]")
@click.option("--gateway-id", metavar="FQDN", help="The name in its certificate.  [default: --gateway]")
@click.option("--ca", type=FILE, metavar="FILE", help="What its certificate must lead to.")
@click.option("--crl", type=FILE, metavar="FILE", multiple=True, help="Check revocation against this.")
@click.option("--ocsp", metavar="[URL]", is_flag=False, flag_value="", help="Check revocation by OCSP.")
@click.option("--eap-only", is_flag=True, help="Let the gateway prove itself through EAP alone (RFC 5998).")
@click.option("--apn", metavar="APN", help="Sent as IDr.")
@click.option("--ip", type=click.Choice(["4", "6"]), help="Ask only for this version.")
@click.option(
    "--suite", multiple=True, metavar="SUITE", help="Like aes128-sha256-modp2048. `legacy` is TS 33.234's two."
)
@click.option("--esp-suite", multiple=True, metavar="SUITE", help="Like null-sha256.  [default: as --suite]")
@click.option("--tun", metavar="NAME", help="Attach a new TUN device, and stay up until a signal.")
@method_option(default="aka", show_default=True)
@card_options
@peer_options
@click.option("--reauth", type=click.IntRange(0), default=0, metavar="N", help="Then bring it up N more times.")
@click.option("--timeout", type=float, default=20.0, show_default=True, help="Seconds to wait for each answer.")
@click.option("--key-log", type=FILE, metavar="FILE", help="Append the keys of IKE here, for Wireshark and `decode`.")
@click.option("--show-keys", is_flag=True, help="Print MSK and EMSK.")
@json_option
def tunnel(
    method: Method, card: Card, tun: str | None, reauth: int, show_keys: bool, as_json: bool, **options: Any
) -> Exit:
    """Bring up an IKEv2 tunnel to an ePDG. Without --tun, delete it again at once."""
    gateway, trust = _gateway(card, options)
    peer, entries = make_peer(card, method, options, Domain.EPC), list[dict[str, object]]()
    settings = {name: options[name] for name in ("apn", "eap_only", "timeout")}
    settings |= {"versions": [int(options["ip"])] if options["ip"] else [4, 6]}
    settings |= {
        "suites": _suites(options["suite"]) or DEFAULT_SUITES,
        "esp_suites": _suites(options["esp_suite"]) or None,
    }
    with ExitStack() as kept:
        if options["key_log"] is not None:
            settings["key_log"] = partial(
                print, file=kept.enter_context(private_file(options["key_log"], "a")), flush=True
            )
        device = kept.enter_context(open_tun(tun)) if tun else None
        for left in range(reauth, -1, -1):
            try:
                up = Tunnel(peer.conversation(), gateway, trust, **settings)
            except TunnelError as error:
                failed = [*entries, _report.as_document(error.failure, method, False)]
                if as_json:
                    print_json({"ok": False, "authentications": failed})
                else:
                    click.echo(f"The tunnel did not come up ({error.failure.reason}): {error}")
                return Exit.FAILED
            if left:
                up.close()
            kept.enter_context(up)
            entries.append(_report.as_document(up.info.authentication, method, show_keys))
            if not as_json:
                click.echo(_report.as_text(up.info.authentication, method, show_keys))
        if tun:
            configure(tun, up.info, up.gateway)
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        if as_json:
            print_json({"ok": True, "authentications": entries, **_values(up.info)})
        else:
            print_values(_values(up.info), False)
        return _carry(up, device) if device else Exit.DONE


def _gateway(card: Card, options: dict[str, Any]) -> tuple[str, GatewayTrust | None]:
    gateway, ca, ocsp = options["gateway"], options["ca"], options["ocsp"]
    if gateway is None:
        if card.mnc_length is None:
            raise UsageError("give --gateway, or --mnc-length so that its name can be derived")
        gateway = epdg_name(card.imsi, mnc_length=card.mnc_length)
    if ca is None:
        if not options["eap_only"] or options["crl"] or ocsp is not None:
            raise UsageError("give --ca, or --eap-only with no check of revocation")
        return gateway, None
    crls = list(map(read_key_file, options["crl"]))
    return gateway, GatewayTrust(
        options["gateway_id"] or gateway, read_key_file(ca), crls=crls, ocsp=ocsp or ocsp is not None
    )


def _suites(names: tuple[str, ...]) -> list[str]:
    return [each for name in names for each in (LEGACY_SUITES if name == "legacy" else [name])]


def _values(info: TunnelInfo) -> dict[str, object]:
    lists = {name: list(map(str, getattr(info, name))) for name in ("addresses", "dns", "p_cscf", "networks")}
    return {**lists, "ike_suite": info.ike_suite, "esp_suite": info.esp_suite, "mobike": info.mobike}


def _carry(up: Tunnel, device: BinaryIO) -> Exit:
    sys.stdout.flush()
    try:
        while True:
            if (packet := up.receive(wake=[device])) is not None:
                with suppress(OSError):  # The kernel refuses what is not an IP packet.
                    device.write(packet)
            if packet := device.read(0xFFFF):
                up.send(packet)
    except KeyboardInterrupt:
        return Exit.DONE
    except (TunnelError, UnreachableError) as error:  # The JSON document has been printed.
        click.echo(f"simaka: {error}", err=True)
        return Exit.FAILED if isinstance(error, TunnelError) else Exit.UNREACHABLE

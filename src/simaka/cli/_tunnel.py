import math
import signal
import sys
from contextlib import ExitStack
from typing import Any

import click
from attrs import asdict

from simaka._base import Method, Success, UnreachableError, UsageError, read_key_file
from simaka.card import Card
from simaka.cli import _home_agent, _report
from simaka.cli._credentials import card_options
from simaka.cli._options import FILE, json_option, method_option, refuse_typed
from simaka.cli._output import Exit, key_log_writer, print_json, print_values
from simaka.cli._peer_options import make_peer, peer_options
from simaka.identity import Domain
from simaka.ike import (
    LEGACY_SUITES,
    OPERATOR_SUITES,
    GatewayRefusal,
    GatewayTrust,
    TunDevice,
    Tunnel,
    TunnelError,
    TunnelInfo,
    epdg_name,
)
from simaka.ike._internal import DEFAULT_SUITES
from simaka.mip import Dsmipv6Client


@click.command()
@click.option(
    "--gateway",
    metavar="ADDRESS",
    help="The ePDG's address or name.  [default: the home network's, derived from the IMSI]",
)
@_home_agent.options
@click.option(
    "--gateway-id",
    metavar="FQDN",
    help="The name that the gateway's certificate must have.  [default: --gateway or --home-agent]",
)
@click.option(
    "--ca", type=FILE, metavar="FILE", help="The CA certificates that the gateway's certificate must lead to."
)
@click.option(
    "--crl",
    type=FILE,
    metavar="FILE",
    multiple=True,
    help="Check the gateway's certificates against this revocation list. May be repeated.",
)
@click.option(
    "--ocsp",
    metavar="[URL]",
    is_flag=False,
    flag_value="",
    help="Check revocation by OCSP, at this URL or at the responder that each certificate names.",
)
@click.option("--eap-only", is_flag=True, help="Let the gateway prove itself through EAP alone (RFC 5998).")
@click.option(
    "--assume-eap-only",
    is_flag=True,
    help="Like --eap-only, but without telling the gateway. With either, any holder of the MSK can be the gateway.",
)
@click.option(
    "--allow-weak-certificates",
    is_flag=True,
    help="Accept SHA-1 and 1,024-bit RSA, which can be forged to pose as the gateway.",
)
@click.option(
    "--hash-and-url",
    is_flag=True,
    help="Fetch certificates that the gateway names by URL. Anyone on the path can then make this host request a URL.",
)
@click.option("--imei", metavar="DIGITS", help="The IMEI or IMEISV, for a gateway that asks.")
@click.option("--apn", metavar="APN", help="The APN to ask for, such as ims. It is sent as IDr.")
@click.option("--ip", type=click.Choice(["4", "6"]), help="Ask for an address of this IP version only.")
@click.option(
    "--suite",
    multiple=True,
    metavar="SUITE",
    help="Offer this IKE suite, such as aes128-sha256-modp2048. `operator` adds the old transforms that many "
    "gateways need, and `legacy` names the two suites of TS 33.234. May be repeated.",
)
@click.option(
    "--esp-suite",
    multiple=True,
    metavar="SUITE",
    help="Offer this ESP suite, such as null-sha256. May be repeated.  [default: as --suite]",
)
@click.option(
    "--tun", metavar="NAME", help="Carry traffic through a new TUN device of this name, and stay up until interrupted."
)
@click.option(
    "--route",
    multiple=True,
    metavar="NETWORK",
    help="With --tun, route only this network into the tunnel. May be repeated.",
)
@click.option(
    "--mtu", type=click.IntRange(576, 9000), default=1350, show_default=True, help="The MTU of the TUN device."
)
@click.option(
    "--rekey",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help="Rekey both SAs this often; 0 for never.  [default: 3000 for ESP, 10000 for IKE]",
)
@click.option("--reconnect", is_flag=True, help="With --tun, bring the tunnel up again whenever it is lost.")
@click.option("--no-mobike", is_flag=True, help="Do not offer MOBIKE.")
@click.option("--no-initial-contact", is_flag=True, help="Do not let the gateway delete our other tunnels to this APN.")
@method_option(default="aka", show_default=True)
@card_options
@peer_options
@click.option(
    "--reauth", type=click.IntRange(0), default=0, metavar="N", help="Delete the tunnel and bring it up again, N times."
)
@click.option("--timeout", type=float, default=20.0, show_default=True, help="The seconds to wait for each answer.")
@click.option(
    "--key-log",
    type=FILE,
    metavar="FILE",
    help="Append the keys of IKE to this file, for Wireshark and `decode --key-log`.",
)
@click.option("--show-keys", is_flag=True, help="Print MSK and EMSK.")
@json_option
def tunnel(
    method: Method, card: Card, tun: str | None, reauth: int, show_keys: bool, as_json: bool, **options: Any
) -> Exit:
    """Bring up an IKEv2 tunnel to an ePDG. Without --tun, delete it again at once.

    With --home-agent, register with a DSMIPv6 home agent instead.
    """
    _home_agent.check_usage(options)
    if not tun:
        refuse_typed("is for --tun", "route", "mtu", "reconnect")
    gateway, trust = _gateway(card, options)
    peer, entries = make_peer(card, method, options, Domain.EPC), list[dict[str, object]]()
    settings = {name: options[name] for name in ("apn", "eap_only", "assume_eap_only", "imei", "rekey", "timeout")}
    settings |= {
        "initial_contact": not options["no_initial_contact"],
        "suites": _suites(options["suite"]) or DEFAULT_SUITES,
        "esp_suites": _suites(options["esp_suite"]) or None,
        "key_log": key_log_writer(options["key_log"]),
    }
    if options["home_agent"]:
        settings |= _home_agent.settings(options) | {"renew": peer.conversation}
        try:
            for left in range(reauth, -1, -1):
                with Dsmipv6Client(peer.conversation(), gateway, trust, **settings) as client:
                    entries.append(_entry(client.binding.authentication, method, show_keys, as_json))
                    if not left:
                        return _home_agent.report_and_hold(client, entries, options["stay"], as_json)
        except TunnelError as error:
            return _failed(error, entries, method, as_json, "The home agent did not register us")
    settings |= {"mobike": not options["no_mobike"], "reconnect": options["reconnect"]}
    # A gateway knows us by our identity, so a new peer, which starts from the same one, is likelier to keep the
    # address.
    settings |= {"renew": lambda: make_peer(card, method, options, Domain.EPC).conversation(), "on_event": _tell}
    settings |= {"versions": [int(options["ip"])] if options["ip"] else [4, 6]}
    with ExitStack() as kept:
        device = (
            kept.enter_context(TunDevice(tun, routes=options["route"] or None, mtu=options["mtu"])) if tun else None
        )
        for left in range(reauth, -1, -1):
            try:
                up = Tunnel(peer.conversation(), gateway, trust, **settings)
            except TunnelError as error:
                return _failed(error, entries, method, as_json, "The tunnel did not come up")
            if left:
                up.close()
            kept.enter_context(up)
            entries.append(_entry(up.info.authentication, method, show_keys, as_json))
        if device:
            device.configure(up)
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        if as_json:
            print_json({"ok": True, "authentications": entries, **_values(up.info)})
        else:
            print_values(_values(up.info), False)
        return _carry(up, device) if device else Exit.DONE


def _entry(success: Success, method: Method, show_keys: bool, as_json: bool) -> dict[str, object]:
    """Print an authentication as text, unless JSON is wanted, and return its entry for the JSON document."""
    if not as_json:
        click.echo(_report.as_text(success, method, show_keys))
    return _report.as_document(success, method, show_keys)


def _failed(error: TunnelError, entries: list[dict[str, object]], method: Method, as_json: bool, what: str) -> Exit:
    failed = [*entries, _report.as_document(error.failure, method, False)]
    if as_json:
        print_json({"ok": False, "authentications": failed, "refusal": _refusal(error.refusal)})
    else:
        click.echo(f"{what} ({error.failure.reason}): {error}")
    return Exit.FAILED


def _gateway(card: Card, options: dict[str, Any]) -> tuple[str, GatewayTrust | None]:
    gateway, ca, ocsp = options["home_agent"] or options["gateway"], options["ca"], options["ocsp"]
    if gateway is None:
        if card.mnc_length is None:
            raise UsageError("give --gateway, or --mnc-length so that its name can be derived")
        gateway = epdg_name(card.imsi, mnc_length=card.mnc_length)
    if ca is None:
        if not (options["eap_only"] or options["assume_eap_only"]) or options["crl"] or ocsp is not None:
            raise UsageError("give --ca, or --eap-only or --assume-eap-only with no check of revocation")
        if options["hash_and_url"]:
            raise UsageError("--hash-and-url needs --ca")
        return gateway, None
    crls = list(map(read_key_file, options["crl"]))
    return gateway, GatewayTrust(
        options["gateway_id"] or gateway,
        read_key_file(ca),
        crls=crls,
        ocsp=ocsp or ocsp is not None,
        allow_weak=options["allow_weak_certificates"],
        hash_and_url=options["hash_and_url"],
    )


def _suites(names: tuple[str, ...]) -> list[str]:
    return [each for name in names for each in {"legacy": LEGACY_SUITES, "operator": OPERATOR_SUITES}.get(name, [name])]


def _refusal(refusal: GatewayRefusal | None) -> dict[str, object] | None:
    """JSON has no infinity, so a timer that never ends is a flag of its own."""
    if refusal is None:
        return None
    forever = refusal.backoff == math.inf
    return asdict(refusal) | {"backoff": None if forever else refusal.backoff, "never_retry": forever}


def _tell(event: str) -> None:
    click.echo(f"simaka: {event}", err=True)


def _values(info: TunnelInfo) -> dict[str, object]:
    lists = {name: list(map(str, getattr(info, name))) for name in ("addresses", "dns", "p_cscf", "networks")}
    return {
        **lists,
        "ike_suite": info.ike_suite,
        "esp_suite": info.esp_suite,
        "mobike": info.mobike,
        "liveness": info.liveness,
    }


def _carry(up: Tunnel, device: TunDevice) -> Exit:
    sys.stdout.flush()
    try:
        device.carry(up)
    except KeyboardInterrupt:
        return Exit.DONE
    except (TunnelError, UnreachableError) as error:  # The JSON document has been printed.
        click.echo(f"simaka: {error}", err=True)
        return Exit.FAILED if isinstance(error, TunnelError) else Exit.UNREACHABLE

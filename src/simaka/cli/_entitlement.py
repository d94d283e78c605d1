import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from simaka._base import BY_OPTION, OPTION_OF, UsageError, printable, read_key_file
from simaka.algorithms import SqnScheme
from simaka.card import Card, SoftCard
from simaka.card._internal import algorithm_of
from simaka.cli._credentials import card_options
from simaka.cli._http import http_client, http_options
from simaka.cli._options import FILE, Parsed, json_option, secret_option
from simaka.cli._output import Exit, print_json, print_values
from simaka.entitlement import (
    Configuration,
    EntitlementClient,
    EntitlementError,
    EntitlementExchange,
    request_parameters,
)
from simaka.identity import Domain, home_realm

_HIDDEN = "(hidden)"
_ANY_HIGHER = SqnScheme(ind_bits=0, max_jump=(1 << 33) + 31)
"""Workaround: ts43-test-ecs adds 1 to SQN, which changes only IND. This allows that, and the usual largest jump."""


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and text.isprintable()):
        raise UsageError("it must be NAME=VALUE")
    return name, value


@click.command()
@click.option(
    "--url", metavar="URL", help="The entitlement server.  [default: https://aes.mncXXX.mccYYY.pub.3gppnetwork.org/]"
)
@card_options
@click.option(
    "--method", type=click.Choice(["aka", "aka-prime"]), default="aka", show_default=True, help="The EAP method."
)
@click.option("--realm", metavar="REALM", help="The realm of EAP_ID, instead of the one derived from the IMSI.")
@click.option(
    "--app",
    metavar="ID",
    multiple=True,
    default=["ap2004"],
    show_default=True,
    help="The service to ask about, such as ap2004 for Wi-Fi calling. May be repeated.",
)
@click.option("--terminal-id", metavar="IMEI", help="The device's identifier.")
@click.option("--terminal-vendor", metavar="TEXT", help="The device's maker.")
@click.option("--terminal-model", metavar="TEXT", help="The device's model.")
@click.option("--terminal-sw-version", metavar="TEXT", help="The version of the device's software.")
@click.option("--entitlement-version", metavar="N.N", default="2.0", show_default=True, help="The version of TS.43.")
@click.option("--vers", type=int, metavar="N", default=0, help="The version of the configuration that the device has.")
@click.option(
    "--parameter",
    type=Parsed("NAME=VALUE", _pair),
    multiple=True,
    help="Add this parameter to the request. May be repeated.",
)
@click.option(
    "--user-agent", metavar="TEXT", help="The User-Agent header, for a server that answers only devices that it knows."
)
@click.option("--post", is_flag=True, help="Open with a POST, which keeps the IMSI and the token out of the URL.")
@click.option(
    "--accept",
    type=click.Choice(["xml", "json"]),
    default="xml",
    show_default=True,
    help="The format in which to ask for the configuration.",
)
@secret_option("--token", metavar="TEXT", help="Try this token before EAP.")
@click.option("--token-file", type=FILE, metavar="FILE", help="Keep the token here from one run to the next.")
@click.option(
    "--redirect-host",
    metavar="HOST",
    multiple=True,
    help="Let the IMSI and the token follow a redirect to this host. May be repeated.",
)
@http_options
@click.option("--show-keys", is_flag=True, help="Print the token.")
@json_option
def entitlement(card: Card, token_file: Path | None, show_keys: bool, as_json: bool, **options: Any) -> Exit:
    """Get a configuration from an entitlement server.

    The command authenticates with EAP-AKA as GSMA TS.43 describes, and prints the server's answer.
    """
    if isinstance(card, SoftCard):
        card = SoftCard(card.imsi, algorithm_of(card), mnc_length=card.mnc_length, sqn=card.sqn, sqn_scheme=_ANY_HIGHER)
    guessing = options["realm"] is None and card.mnc_length is None
    # EAP_ID must have a realm, so a guess is better than none. The server's address is never guessed.
    realm = options["realm"] or home_realm(card.imsi, mnc_length=card.mnc_length or 2, domain=Domain.EPC)
    client = EntitlementClient(
        card,
        options["url"],
        method=BY_OPTION[options["method"]],
        realm=realm,
        token=options["token"],
        prefer_json=options["accept"] == "json",
        allow_http=options["allow_http"],
        redirect_hosts=options["redirect_host"],
    )
    if token_file and options["token"] is None and token_file.exists() and (saved := read_key_file(token_file)):
        client.restore(saved)
    if guessing:
        click.echo("note: the realm of EAP_ID assumes an MNC of 2 digits; --mnc-length or --realm sets it", err=True)
    secrets = [client.token]
    try:
        configuration, exchange = _fetch(client, options)
    except EntitlementError as error:
        click.echo(f"simaka: {error}", err=True)
        if as_json:
            details = {"reason": error.reason, "status": error.status, "retry_after": error.retry_after}
            print_json({"ok": False, "error": str(error), **details})
        return Exit.UNREACHABLE if error.status in (502, 503, 504) else Exit.FAILED
    if token_file is not None:
        _write(token_file, client.save())
    _print(configuration, exchange, client.token, None if show_keys else [*secrets, client.token], as_json)
    return Exit.DONE


def _fetch(client: EntitlementClient, options: dict[str, Any]) -> tuple[Configuration, EntitlementExchange]:
    from simaka.entitlement import EntitlementAuth  # It needs the extra, which `--help` does not.

    names = ("terminal_id", "terminal_vendor", "terminal_model", "terminal_sw_version", "entitlement_version", "vers")
    usual = request_parameters(options["app"], **{name: options[name] for name in names if options[name] is not None})
    replaced = {name for name, _ in options["parameter"]} - {"app"}
    parameters: dict[str, list[str]] = {}
    for name, value in (*(each for each in usual if each[0] not in replaced), *options["parameter"]):
        if not value.isprintable():
            raise UsageError(f"{name} must be printable text")
        parameters.setdefault(name, []).append(value)
    agent = options["user_agent"]
    if agent is not None and not (agent.isascii() and agent.isprintable()):
        raise UsageError("--user-agent must be printable ASCII")
    with http_client(client.url, options["ca"], options["timeout"]) as http:
        http.auth = EntitlementAuth(client)
        http.headers.update({"User-Agent": agent.strip()} if agent else {})
        if options["post"]:
            response = http.post(client.url, json={name: v if v[1:] else v[0] for name, v in parameters.items()})
        else:
            response = http.get(http.build_request("GET", client.url).url.copy_merge_params(parameters))
    return Configuration.parse(response.content), response.extensions["entitlement"]


def _write(path: Path, text: str) -> None:
    """Replace the file at once, with one that only its owner can read."""
    try:
        with tempfile.TemporaryDirectory(dir=path.resolve().parent) as folder:
            new = Path(folder, "token")
            with open(new, "w", encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(text)
            new.replace(path.resolve())
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def _print(
    found: Configuration, exchange: EntitlementExchange, token: str | None, hide: list[str | None] | None, as_json: bool
) -> None:
    success = exchange.success
    head: dict[str, object] = {
        "authentication": OPTION_OF[success.method] if success else "token" if exchange.used_token else "none",
        "resynchronised": success and success.resynchronised,
        "version": found.version,
        "validity": found.validity,
        "token": token if hide is None else None,
        "token_validity": found.token_validity,
    }
    body = {"applications": found.applications, "other": found.other}
    body = body if hide is None else _masked(body, [each for each in hide if each])
    if as_json:
        print_json({"ok": True, **head, "has_token": token is not None, **body})
        return
    if token and hide is not None:
        head["token"] = "(--show-keys prints it)"
    print_values(head, as_json=False)
    for line in (*_lines(body["applications"]), *_lines(body["other"])):
        click.echo(line)


def _masked(value: Any, secrets: list[str], name: str = "") -> Any:
    """Hide the tokens of applications, like TemporaryToken, and ours wherever the server repeats it."""
    if isinstance(value, Mapping):
        return {key: _masked(each, secrets, key) for key, each in value.items()}
    if isinstance(value, list):
        return [_masked(each, secrets, name) for each in value]
    for secret in secrets:
        value = value.replace(secret, _HIDDEN)
    return _HIDDEN if name.lower().endswith("token") else value


def _lines(tree: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for name, value in tree.items():
        for each in value if isinstance(value, list) and value else [value]:
            if isinstance(each, Mapping):
                yield indent + printable(name)
                yield from _lines(each, indent + "  ")
            else:
                yield f"{indent}{printable(name)} = {printable(str(each))}"

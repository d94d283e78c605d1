"""The address of an entitlement server, and the parameters of a request to it."""

import json
from collections.abc import Iterable, Mapping
from urllib.parse import parse_qsl, quote, urlencode

from simaka._base import ProtocolError, UsageError
from simaka.entitlement._messages import Pairs, listed
from simaka.identity import home_realm

MAX_PARAMETERS = 100
CREDENTIALS = ("eap_id", "imsi", "token")
"""The parameters that authenticate, in lower case."""


def entitlement_url(imsi: str, *, mnc_length: int) -> str:
    """Derive the default address of the home network's entitlement server.

    Args:
        imsi: The subscriber's IMSI.
        mnc_length: The number of digits in its MNC: 2 or 3.

    Returns:
        A URL like `https://aes.mnc001.mcc001.pub.3gppnetwork.org/`.

    Raises:
        UsageError: The IMSI or the length is not valid.
    """
    mnc, mcc = home_realm(imsi, mnc_length=mnc_length).split(".")[1:3]
    return f"https://aes.{mnc}.{mcc}.pub.3gppnetwork.org/"


def request_parameters(
    apps: str | Iterable[str] = "ap2004",
    *,
    terminal_id: str | None = None,
    terminal_vendor: str = "smka",
    terminal_model: str = "simaka",
    terminal_sw_version: str = "1.0",
    entitlement_version: str = "2.0",
    vers: int = 0,
    extra: Mapping[str, str] | None = None,
) -> tuple[tuple[str, str], ...]:
    """Build the usual parameters of a request. The client adds those that authenticate.

    Args:
        apps: One application or several, like `ap2003` (VoLTE), `ap2004` (VoWiFi) and `ap2005` (SMS over IP).
        terminal_id: The device's IMEI, or another unique identifier. None leaves it out.
        terminal_vendor: The device's maker.
        terminal_model: The device's model.
        terminal_sw_version: The version of its software.
        entitlement_version: The version of TS.43 that the client follows.
        vers: The version of the configuration that the device holds, or 0 if it has none.
        extra: Any other parameters, like `app_name`, `notif_token` or `operation`. Each replaces a usual one of
            the same name, except that `app` adds an application.

    Returns:
        Pairs of name and value, for `EntitlementClient.exchange` or for the `params` of httpx.

    Raises:
        UsageError: No application is named.
    """
    named = [apps] if isinstance(apps, str) else list(apps)
    if not (named and all(named)):
        raise UsageError("a request must name at least one application, like ap2004")
    others = {
        "terminal_id": terminal_id,
        "terminal_vendor": terminal_vendor,
        "terminal_model": terminal_model,
        "terminal_sw_version": terminal_sw_version,
        "entitlement_version": entitlement_version,
        "vers": str(vers),
        **(extra or {}),
    }
    return (*(("app", app) for app in named), *((key, value) for key, value in others.items() if value is not None))


def to_query(parameters: Iterable[tuple[str, str]]) -> str:
    return urlencode(list(parameters), quote_via=quote, errors="surrogateescape")


def from_query(query: str) -> Pairs:
    try:
        query.encode()
        return tuple(parse_qsl(query, keep_blank_values=True, errors="strict", max_num_fields=MAX_PARAMETERS))
    except ValueError:
        raise ProtocolError(f"the query is not UTF-8, or has more than {MAX_PARAMETERS} parameters") from None


def to_json(parameters: Pairs) -> bytes:
    """Return the body of a POST: one JSON object, in which a repeated parameter is an array."""
    grouped: dict[str, list[str]] = {}
    for name, value in parameters:
        grouped.setdefault(name, []).append(value)
    return json.dumps({name: each if each[1:] else each[0] for name, each in grouped.items()}).encode()


def from_json(body: bytes) -> Pairs:
    try:
        document = json.loads(body, parse_int=str, parse_float=str)
        found = [(name, each) for name, value in document.items() for each in listed(value)]
        "".join(name + value for name, value in found).encode()  # This raises unless all are valid text.
    except (ValueError, RecursionError, AttributeError, TypeError):
        raise ProtocolError("the body must be a JSON object of strings, numbers and arrays of them") from None
    if len(found) > MAX_PARAMETERS:
        raise ProtocolError(f"the body has more than {MAX_PARAMETERS} parameters")
    return tuple(found)

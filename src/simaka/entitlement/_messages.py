"""HTTP messages as plain values, and the JSON envelope that relays an EAP packet in them."""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from typing import Any

from attrs import field, frozen

from simaka._base import Failure, ProtocolError

RELAY_TYPE = "application/vnd.gsma.eap-relay.v1.0+json"
XML_TYPE = "text/vnd.wap.connectivity-xml"
JSON_TYPE = "application/json"
_RELAY_KEY = "eap-relay-packet"

Pairs = tuple[tuple[str, str], ...]


def pairs(given: Mapping[str, str] | Iterable[tuple[str, str]]) -> Pairs:
    return tuple(given.items()) if hasattr(given, "items") else tuple(given)  # type: ignore[union-attr, unused-ignore]


def listed(value: Any) -> list[Any]:
    """Return the values of a name that may be repeated."""
    return list(value) if isinstance(value, list | tuple) else [value]


def values_of(name: str, among: Pairs) -> list[str]:
    """Return the values of a header or a parameter. `name` is in lower case, and matches any case."""
    return [value for key, value in among if key.lower() == name]


@frozen
class HttpRequest:
    """An HTTP request. Its `repr` shows only the method, because the rest may hold an IMSI or a token.

    Attributes:
        method: `GET` or `POST`.
        url: The URL with its query. A server needs only the path and the query.
        headers: Pairs of name and value. A mapping is accepted too.
        body: The content, if there is any.
    """

    method: str
    url: str = field(repr=False)
    headers: Pairs = field(default=(), converter=pairs, repr=False)
    body: bytes = field(default=b"", repr=False)


@frozen
class HttpResponse:
    """An HTTP response. Its `repr` shows neither headers nor body.

    Attributes:
        status: The status code.
        headers: Pairs of name and value, with one pair for each `Set-Cookie`. A mapping is accepted too.
        body: The content, after any decompression.
        failure: At a server, why the request was refused. It is for the log, and is not sent.
    """

    status: int
    headers: Pairs = field(default=(), converter=pairs, repr=False)
    body: bytes = field(default=b"", repr=False)
    failure: Failure | None = field(default=None, kw_only=True)


def wrap(packet: bytes) -> bytes:
    """Return the body that relays an EAP packet."""
    return json.dumps({_RELAY_KEY: b64encode(packet).decode()}).encode()


def unwrap(body: bytes) -> bytes | None:
    """Return the EAP packet, or None if the body is no envelope. The body decides, whatever its Content-Type."""
    if _RELAY_KEY.encode() not in body:
        return None
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        return None
    if not isinstance(document, dict) or _RELAY_KEY not in document:
        return None
    try:
        text = "".join(document[_RELAY_KEY].split()).rstrip("=")  # Some encoders break lines, and some do not pad.
        return b64decode(text + "=" * (-len(text) % 4), validate=True)
    except (AttributeError, ValueError):
        raise ProtocolError(f"{_RELAY_KEY} is not base64") from None

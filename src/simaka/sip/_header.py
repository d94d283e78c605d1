"""The values of authentication headers (RFC 3261 25.1). A header's name before its value is ignored."""

import re
from base64 import b64decode, b64encode
from collections.abc import Mapping

from simaka._base import ProtocolError, UsageError, octets

MAX_HEADER = 8192

_TOKEN = r"[A-Za-z0-9.!%*_+`'~-]+"
_NAME = re.compile(
    r"(?:(?:WWW|Proxy)-Authenticate|(?:Proxy-)?Authori[sz]ation|Authentication-Info)[ \t]*:", re.IGNORECASE
)
"""The proposal for SASL spells Authorization with an s."""
_PARAMETER = re.compile(rf'({_TOKEN}) *= *(?:"((?:[^"\\]|\\.)*)"|([^ ",]*)) *(?:,[ ,]*|$)')
"""Workaround: a value may be empty without quotes, as `qop=` is in Kamailio's Authentication-Info."""
_SPACED_PARAMETER = re.compile(rf'({_TOKEN}) *= *(?:"((?:[^"\\]|\\.)*)"|([^ ",]*))(?:[ ,]+|$)')
"""The proposal for SASL has only spaces between its parameters."""
_UNQUOTED = ("algorithm", "nc", "stale", "mechanism")


def parse(header: str, scheme: str | None = "digest", *, commas_optional: bool = False) -> dict[str, str]:
    """Return a header's parameters, by their names in lower case."""
    text, at, found = _value(header, scheme), 0, dict[str, str]()
    while at < len(text):
        match = (_SPACED_PARAMETER if commas_optional else _PARAMETER).match(text, at)
        if match is None or match[1].lower() in found:
            raise ProtocolError("a parameter in the header is malformed or repeated", offset=at)
        found[match[1].lower()], at = match[3] or re.sub(r"\\(.)", r"\1", match[2] or ""), match.end()
    return found


def build(parameters: Mapping[str, str | None], *, quote_qop: bool = False) -> str:
    """Join parameters into a header's value, leaving out those that are None."""
    parts = []
    for name, value in parameters.items():
        if value is None:
            continue
        if not value.isprintable():
            raise UsageError(f"the {name} has a character that cannot stand in a header")
        bare = (name in _UNQUOTED or (name == "qop" and not quote_qop)) and re.fullmatch(_TOKEN, value)
        parts.append(f"{name}={value}" if bare else '{}="{}"'.format(name, re.sub(r'(["\\])', r"\\\1", value)))
    return ", ".join(parts)


def from_base64(name: str, text: str) -> bytes:
    try:
        return b64decode(text.rstrip("=") + "=" * (-len(text.rstrip("=")) % 4), validate=True)
    except ValueError:
        raise ProtocolError(f"{name} is not base64") from None


def eap_header(packet: bytes) -> str:
    """Put an EAP packet into a header of the `eap` scheme, which was never standardised.

    Args:
        packet: The EAP packet.

    Returns:
        The value for WWW-Authenticate or Authorization.

    Raises:
        UsageError: The packet is not bytes.
    """
    return "eap " + b64encode(octets("the packet", packet)).decode()


def parse_eap_header(header: str) -> bytes:
    """Take the EAP packet out of a header of the `eap` scheme.

    Args:
        header: The header's value, with or without its name.

    Returns:
        The EAP packet.

    Raises:
        ProtocolError: The header has another scheme, is not base64, or is longer than 8,192 characters.
    """
    return from_base64("the EAP packet", _value(header, "eap").replace(" ", ""))


def _value(header: str, scheme: str | None) -> str:
    if len(header) > MAX_HEADER:
        raise ProtocolError(f"the header is longer than {MAX_HEADER} characters")
    text = re.sub(r"\r?\n[ \t]|\t", " ", header.strip())
    text = text[named.end() :].lstrip() if (named := _NAME.match(text)) else text
    if not text.isprintable():
        raise ProtocolError("the header has a control character")
    if scheme is None:
        return text
    first, _, rest = text.partition(" ")
    if first.lower() != scheme:
        raise ProtocolError(f"the header's scheme is not {scheme}")
    return rest.strip()

"""The cookies of one exchange."""

import re
from email.utils import mktime_tz, parsedate_tz

from simaka._base import ProtocolError
from simaka._net import Origin
from simaka.entitlement._messages import Pairs, values_of

MAX_COOKIES = 50
MAX_COOKIE = 8192


def sent_cookies(headers: Pairs) -> Pairs:
    """Return the cookies of a request. A gateway may have joined several Cookie headers with commas."""
    parts = (each.partition("=") for header in values_of("cookie", headers) for each in re.split("[;,]", header))
    return tuple((name.strip(), value.strip().strip('"')) for name, equals, value in parts if equals)


class Cookies:
    """The client's cookie jar. A cookie goes back to the host that set it, or to its Domain (RFC 6265 5.3).

    Path and Secure are not applied, because an exchange is with one service, and each redirect has been checked.
    """

    def __init__(self) -> None:
        self._values: dict[tuple[str, str], str] = {}

    def put(self, origin: Origin, header: str, now: float) -> None:
        """Take one Set-Cookie header."""
        pair, *rest = header.split(";")
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:  # 5.2
            return
        if len(pair) > MAX_COOKIE or not re.fullmatch(r"[ -~]*", name + value):
            raise ProtocolError(f"a cookie is not printable ASCII of at most {MAX_COOKIE} characters")
        attributes = {key.strip().lower(): text.strip() for key, _, text in (each.partition("=") for each in rest)}
        domain = "." + attributes.get("domain", "").lower().lstrip(".")
        key = (domain if "." in domain[1:] and f".{origin.host}".endswith(domain) else origin.host, name)
        self._values.pop(key, None)
        if not _expired(attributes, now):
            self._values[key] = value
        if len(self._values) > MAX_COOKIES:
            raise ProtocolError(f"the server set more than {MAX_COOKIES} cookies")

    def header(self, origin: Origin) -> Pairs:
        """Return the Cookie header for a request, if it needs one. Of two cookies with one name, the newer is sent."""
        found = {
            name: value
            for (scope, name), value in self._values.items()
            if scope == origin.host or (scope[0] == "." and f".{origin.host}".endswith(scope))
        }
        return (("Cookie", "; ".join(f"{name}={value}" for name, value in found.items())),) if found else ()


def _expired(attributes: dict[str, str], now: float) -> bool:
    if re.fullmatch(r"-?[0-9]{1,18}", attributes.get("max-age", "")):
        return int(attributes["max-age"]) <= 0
    try:
        date = parsedate_tz(attributes.get("expires", ""))
        return date is not None and mktime_tz(date) <= now
    except (ValueError, OverflowError, IndexError):
        return False

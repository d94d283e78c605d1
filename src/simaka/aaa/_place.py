"""What the front ends share when they work out where a device is attached."""

import re

_MAC = re.compile(r"[-:.]?".join(["([0-9a-f]{2})"] * 6) + r"(?=:|$)", re.IGNORECASE)


def plain_station(text: str) -> str:
    """Each vendor writes a MAC address in its own way."""
    match = _MAC.match(text)
    return text if match is None else "-".join(match.groups()).upper() + text[match.end() :]

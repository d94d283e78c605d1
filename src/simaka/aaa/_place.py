"""What the front ends share when they work out where a device is attached."""

import re

_MAC = re.compile(r"[-:.]?".join(["([0-9a-f]{2})"] * 6) + r"(?=:|$)", re.IGNORECASE)


def plain_station(text: str) -> str:
    """Write a leading MAC address as RFC 3580 does, because each vendor has its own way. Other text is kept."""
    match = _MAC.match(text)
    return text if match is None else "-".join(match.groups()).upper() + text[match.end() :]

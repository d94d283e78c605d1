"""The text form of a host and a port."""

import re

from simaka._base._errors import UsageError


def parse_address(text: str, default_port: int) -> tuple[str, int]:
    """Parse HOST, HOST:PORT, [IPV6]:PORT, a bare IPv6 address, or :PORT for loopback."""
    match = re.fullmatch(r"(?:\[([^\]]+)\]|([^:\[\]]*))(?::([0-9]{1,5}))?|([0-9a-fA-F:.]+)", text.strip())
    if match is None or int(match[3] or 0) > 0xFFFF or not text.strip() or text.strip().isdigit():
        raise UsageError("it must be HOST:PORT, with an IPv6 address in brackets")
    return match[1] or match[2] or match[4] or "127.0.0.1", int(match[3] or default_port)


def endpoint(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

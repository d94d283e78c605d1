"""Further attributes for an Access-Accept, as the configuration names them (RFC 2865, RFC 3580, RFC 4675)."""

import re
from collections.abc import Callable
from functools import partial
from ipaddress import IPv4Address

from simaka._base import UsageError, from_hex, integer
from simaka.aaa._config._toml import Table
from simaka.radius import RadiusAttribute, vendor_attribute
from simaka.radius._internal import Pair, check_not_reserved, encode_attributes
from simaka.subscribers._internal import MAX_VLAN

MAX_SIZE = 1024
"""The most bytes that one table's attributes may take up."""

_TAGS = {"tagged": b"1", "untagged": b"2"}
_OURS = {
    RadiusAttribute.USER_NAME,
    RadiusAttribute.SESSION_TIMEOUT,
    RadiusAttribute.TERMINATION_ACTION,
    RadiusAttribute.CHARGEABLE_USER_IDENTITY,
}
"""The AAA server sets these, beside those that every RADIUS server of ours sets."""


def read_reply(table: Table) -> tuple[Pair, ...]:
    """Return the attributes of a `reply` table. A list gives an attribute several times."""
    attributes = tuple(pair for key in table.keys() for pair in table.values(key, partial(_attribute, key)))  # noqa: SIM118
    with table.about():
        if len(encode_attributes(attributes)) > MAX_SIZE:
            raise UsageError(f"its attributes are longer than {MAX_SIZE} bytes together")
    return attributes


def _attribute(key: str, value: object) -> Pair:
    if known := _BY_NAME.get(key.lower().replace("_", "-")):
        return known[0], known[1](value)
    match = re.fullmatch(r"(?:([0-9]{1,8})\.)?([0-9]{1,3})", key)
    if match is None or not 0 < int(match[2]) <= 255 or int(match[1] or 0) >> 24:
        raise UsageError(f'it must be an attribute\'s number, "VENDOR.NUMBER" in quotes, or one of {", ".join(_NAMED)}')
    type_, data = int(match[2]), _number(value) if isinstance(value, int) else _octets(value)
    if match[1] is not None:
        type_, data = vendor_attribute(int(match[1]), type_, data)
    check_not_reserved(type_, data, also=_OURS)
    return type_, data


def _number(value: object, lowest: int = 0, highest: int = 0xFFFFFFFF) -> bytes:
    return integer("it", None if isinstance(value, bool) else value, lowest, highest).to_bytes(4)


def _text(value: object) -> bytes:
    if not isinstance(value, str) or not 0 < len(value.encode()) <= 247:
        raise UsageError("it must be text in quotes, of 1 to 247 bytes")
    return value.encode()


def _octets(value: object) -> bytes:
    if isinstance(value, str) and value.startswith("0x") and value[2:]:
        return from_hex("it", value, (len(value) - 1) // 2)
    return _text(value)


def _address(value: object) -> bytes:
    try:
        return IPv4Address(str(value)).packed
    except ValueError:
        raise UsageError("it must be an IPv4 address") from None


def _vlan_name(value: object) -> bytes:  # RFC 4675 2.3
    tag, _, name = str(value).partition(":")
    if tag not in _TAGS or not name:
        raise UsageError("it must be tagged:VLAN or untagged:VLAN")
    return _TAGS[tag] + _text(name)


def _vlan_id(value: object) -> bytes:  # RFC 4675 2.1
    tagged = _vlan_name(value)
    return tagged[:1] + _number(int(tagged[1:]) if tagged[1:].isdigit() else None, 1, MAX_VLAN)[1:]


def _ingress_filters(value: object) -> bytes:  # RFC 4675 2.2
    if not isinstance(value, bool):
        raise UsageError("it must be true or false")
    return _number(1 if value else 2)


def _priorities(value: object) -> bytes:  # RFC 4675 2.4
    if not isinstance(value, str) or not re.fullmatch(r"[0-7]{8}", value):
        raise UsageError('it must be eight digits from 0 to 7 in quotes, like "01234567"')
    return bytes(map(int, value))


_NAMED: dict[str, tuple[int, Callable[[object], bytes]]] = {
    "Service-Type": (6, _number),
    "Framed-IP-Netmask": (9, _address),
    "Filter-Id": (11, _text),
    "Framed-MTU": (12, _number),
    "Class": (25, _octets),
    "Idle-Timeout": (28, _number),
    "Egress-VLANID": (56, _vlan_id),
    "Ingress-Filters": (57, _ingress_filters),
    "Egress-VLAN-Name": (58, _vlan_name),
    "User-Priority-Table": (59, _priorities),
    "Acct-Interim-Interval": (85, _number),
    "Framed-Pool": (88, _text),
}
_BY_NAME = {name.lower(): each for name, each in _NAMED.items()}

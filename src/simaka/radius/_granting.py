"""The attributes that a program adds to an Access-Accept."""

from collections.abc import Container, Iterable

from simaka._base import UsageError, integer, octets
from simaka.radius._packet import MAX_VALUE, Pair, RadiusAttribute, encode_attributes
from simaka.radius._secret import is_mppe_key

MAX_GRANTED = 3072
"""The most bytes that they may take up. The rest of the packet is for the server's own attributes and Proxy-State."""

_VLAN, _IEEE_802 = (13).to_bytes(4), (6).to_bytes(4)
_REPLY_MESSAGE = 18
_OURS = frozenset(
    (
        RadiusAttribute.STATE,
        RadiusAttribute.PROXY_STATE,
        RadiusAttribute.EAP_MESSAGE,
        RadiusAttribute.MESSAGE_AUTHENTICATOR,
        RadiusAttribute.EAP_KEY_NAME,
    )
)


def vlan_attributes(vlan: int) -> list[Pair]:
    """Return the three attributes that put a device on a VLAN (RFC 3580 3.31).

    Args:
        vlan: The VLAN ID, from 1 to 4094.

    Returns:
        Tunnel-Type, Tunnel-Medium-Type and Tunnel-Private-Group-ID.

    Raises:
        UsageError: The ID is out of range.
    """
    return [
        (RadiusAttribute.TUNNEL_TYPE, _VLAN),
        (RadiusAttribute.TUNNEL_MEDIUM_TYPE, _IEEE_802),
        (RadiusAttribute.TUNNEL_PRIVATE_GROUP_ID, b"%d" % integer("a VLAN ID", vlan, 1, 4094)),
    ]


def vendor_attribute(vendor: int, vendor_type: int, value: bytes) -> Pair:
    """Return a Vendor-Specific attribute in the layout of RFC 2865 5.26, which `RadiusPacket.vendor` reads.

    Args:
        vendor: The vendor's enterprise number.
        vendor_type: The attribute's number in the vendor's dictionary.
        value: Up to 247 bytes.

    Returns:
        The pair of type 26 and its bytes.

    Raises:
        UsageError: A number is out of range, or the value is too long.
    """
    head = integer("vendor", vendor, 0, 0xFFFFFF).to_bytes(4)
    if len(value := octets("a vendor's attribute", value)) > MAX_VALUE - 6:
        raise UsageError(f"a vendor's attribute has up to {MAX_VALUE - 6} bytes")
    return RadiusAttribute.VENDOR_SPECIFIC, head + encode_attributes([(vendor_type, value)])


def checked_grant(attributes: Iterable[Pair]) -> list[Pair]:
    """Return the attributes as a list, or raise `UsageError` if they cannot go into an Access-Accept."""
    if not isinstance(attributes, Iterable) or isinstance(attributes, str | bytes):
        raise UsageError("it must return a list of attributes, None or a Refusal")
    granted = list(attributes)
    if len(encode_attributes(granted)) > MAX_GRANTED:
        raise UsageError(f"its attributes are longer than {MAX_GRANTED} bytes together")
    for type_, value in granted:
        check_not_reserved(type_, value)
        if not value:  # RFC 2865 5
            raise UsageError(f"attribute {type_:d} is empty")
    return granted


def check_not_reserved(type_: int, value: bytes, also: Container[int] = ()) -> None:
    """Raise `UsageError` for an attribute that the server sets itself, or that must not be sent with EAP."""
    if type_ in _OURS or type_ in also or is_mppe_key(type_, value):
        raise UsageError(f"the server sets attribute {type_:d} itself")
    if type_ == _REPLY_MESSAGE:  # RFC 3579 2.6.5
        raise UsageError("Reply-Message must not be sent with EAP")

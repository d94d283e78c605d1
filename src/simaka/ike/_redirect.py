"""A gateway's request that we go to another (RFC 5685)."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address

from simaka._base import ProtocolError, Reason
from simaka.ike._notify import Notify
from simaka.ike._wire import Payload, Payloads, notify

_IPV4, _IPV6, _FQDN = 1, 2, 3


class Redirected(ProtocolError):
    def __init__(self, target: str) -> None:
        super().__init__(f"the gateway redirects us to {target}", Reason.GATEWAY_REFUSED)
        self.target = target


def offer(earlier: IPv4Address | IPv6Address | None) -> Payload:
    """Return the notify that lets a gateway redirect us. `earlier` is the gateway that sent us to this one."""
    if earlier is None:
        return notify(Notify.REDIRECT_SUPPORTED)
    kind = _IPV4 if earlier.version == 4 else _IPV6
    return notify(Notify.REDIRECTED_FROM, bytes((kind, len(earlier.packed))) + earlier.packed)


def target_in(payloads: Payloads, nonce: bytes = b"") -> str | None:
    """Return the address or name in REDIRECT, if that is present. In IKE_SA_INIT it must echo our nonce."""
    if Notify.REDIRECT not in payloads.notifies:
        return None
    data = payloads.notifies[Notify.REDIRECT][1]
    if len(data) < 2 or len(data) < 2 + data[1] or data[2 + data[1] :] != nonce:
        raise ProtocolError("the gateway's REDIRECT has a wrong length or nonce")
    kind, identity = data[0], data[2 : 2 + data[1]]
    if (kind, len(identity)) in ((_IPV4, 4), (_IPV6, 16)):
        address = ip_address(identity)
        if not (address.is_unspecified or address.is_multicast):
            return str(address)
    elif kind == _FQDN and re.fullmatch(rb"[A-Za-z0-9._-]{1,253}", identity):
        return identity.decode()
    raise ProtocolError("the gateway's REDIRECT holds neither a unicast address nor a name")

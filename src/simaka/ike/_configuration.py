"""What we ask the gateway to configure, and what it gives (RFC 7296 2.19, 3.15, RFC 7651, TS 24.302 8.2.4)."""

from collections.abc import Iterable
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Address,
    IPv6Interface,
    IPv6Network,
    ip_address,
    summarize_address_range,
)

from attrs import frozen

from simaka._base import ProtocolError, Random, Reason, Success
from simaka.ike._esp import ChildSa
from simaka.ike._notify import Notify
from simaka.ike._sa import IkeSa
from simaka.ike._wire import Kind, Payload, Payloads, parse_attributes, typed

Interface = IPv4Interface | IPv6Interface

_CFG_REQUEST = 1
_ADDRESS, _DNS, _P_CSCF = {4: 1, 6: 8}, {4: 3, 6: 10}, {4: 20, 6: 21}
_IP6_SUBNET, _LIVENESS = 15, 24


@frozen(kw_only=True)
class TunnelInfo:
    """What the gateway granted when the tunnel came up.

    Attributes:
        authentication: The result of EAP, with its keys.
        addresses: Our addresses inside the tunnel.
        dns: The DNS servers.
        p_cscf: The SIP proxies to register with.
        networks: The networks that can be reached through the tunnel.
        ike_suite: The algorithms that protect IKE.
        esp_suite: The algorithms that protect the traffic.
        mobike: Whether both sides use MOBIKE, so that the tunnel survives a change of our address.
        liveness: The seconds between two liveness checks, if the gateway has set them.
    """

    authentication: Success
    addresses: tuple[IPv4Interface | IPv6Interface, ...]
    dns: tuple[IPv4Address | IPv6Address, ...]
    p_cscf: tuple[IPv4Address | IPv6Address, ...]
    networks: tuple[IPv4Network | IPv6Network, ...]
    ike_suite: str
    esp_suite: str
    mobike: bool
    liveness: int | None = None


def request(versions: Iterable[int], addresses: Iterable[Interface]) -> Payload:
    """`addresses` are those that we had before, and would like to keep."""
    wanted = {kinds[version]: b"" for version in versions for kinds in (_ADDRESS, _DNS, _P_CSCF)}
    for each in addresses:
        wanted[_ADDRESS[each.version]] = each.packed + bytes([each.network.prefixlen] * (each.version == 6))
    wanted |= dict.fromkeys([_IP6_SUBNET] * (_ADDRESS[6] in wanted) + [_LIVENESS], b"")
    return typed(
        Kind.CP,
        _CFG_REQUEST,
        b"".join(kind.to_bytes(2) + len(value).to_bytes(2) + value for kind, value in wanted.items()),
    )


def read_info(
    success: Success, answer: Payloads, sa: IkeSa, child: ChildSa, mobike: bool, random: Random
) -> TunnelInfo:
    given = [each for body in answer.all(Kind.CP) for each in parse_attributes(body[4:])]

    def values(kind: int, size: int) -> list[bytes]:
        return [value for each, value in given if (each, len(value)) == (kind, size) and any(value[:16])]

    def servers(kinds: dict[int, int]) -> tuple[IPv4Address | IPv6Address, ...]:
        return tuple(
            map(ip_address, values(kinds[4], 4) + values(kinds[6], 16) + [each[:16] for each in values(kinds[6], 17)])
        )

    six = [
        IPv6Interface((each[:16], min(each[16], 128))) for each in values(_ADDRESS[6], 17) or values(_IP6_SUBNET, 17)
    ]
    offered: list[Interface] = [
        *map(IPv4Interface, values(_ADDRESS[4], 4)),
        *(_in_prefix(each, child, random) for each in six),
    ]
    ours = [each for each in offered if any(selector.covers(each.packed) for selector in child.local)]
    if not ours:
        fault = "assigned us an address that its selectors do not cover" if offered else "assigned us no address"
        raise ProtocolError(f"the gateway {fault}", Reason.GATEWAY_REFUSED)
    reachable = [each for each in child.remote if each.first.version in {address.version for address in ours}]
    return TunnelInfo(
        authentication=success,
        addresses=tuple(ours),
        dns=servers(_DNS),
        p_cscf=servers(_P_CSCF),
        networks=tuple(
            dict.fromkeys(network for each in reachable for network in summarize_address_range(each.first, each.last))
        ),
        ike_suite=str(sa.suite),
        esp_suite=str(child.suite),
        mobike=mobike and Notify.MOBIKE_SUPPORTED in answer.notifies,
        liveness=next(map(int.from_bytes, values(_LIVENESS, 4)), None),
    )


def _in_prefix(given: IPv6Interface, child: ChildSa, random: Random) -> IPv6Interface:
    """Workaround: some gateways give a prefix alone. We then pick an address in it that their selectors cover."""
    network = given.network
    if given.ip != network.network_address or network.prefixlen > 126:
        return given
    picks = [
        network[1 + int.from_bytes(random(8)) % min(network.num_addresses - 1, 2**64 - 1)],
        *(each.last for each in child.local),
    ]
    covered = (
        each for each in picks if each in network and any(selector.covers(each.packed) for selector in child.local)
    )
    return IPv6Interface((next(covered, given.ip), network.prefixlen))

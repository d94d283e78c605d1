"""Which addresses may talk to a server."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import IPv6Address, ip_address, ip_network
from typing import Generic, TypeVar

from simaka._base import UsageError

T = TypeVar("T")


class ClientTable(Generic[T]):
    """Values by address or network. The longest prefix wins."""

    def __init__(self, clients: Iterable[tuple[str, T]]) -> None:
        try:
            networks = [(ip_network(network, strict=False), value) for network, value in clients]
        except ValueError:  # The text is not repeated: it may be a secret in the wrong place.
            raise UsageError("a client must be an IP address, or a network like 192.0.2.0/24") from None
        if len({network for network, _ in networks}) != len(networks):
            raise UsageError("one client network is listed twice")
        self._networks = sorted(networks, key=lambda entry: -entry[0].prefixlen)
        self.find = lru_cache(maxsize=4096)(self._find)

    def _find(self, host: str) -> T | None:
        address = ip_address(host.partition("%")[0])
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        return next((value for network, value in self._networks if address in network), None)

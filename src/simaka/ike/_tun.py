"""A Linux TUN device. Its addresses and routes vanish with it when it is closed, even after a crash."""

import os
import re
import struct
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Any, BinaryIO, NoReturn, Self

from simaka._base import UsageError, integer
from simaka.ike._configuration import TunnelInfo
from simaka.ike._tunnel import Tunnel

MTU = 1350

_TUNSETIFF = 0x400454CA
_TUN, _NO_PACKET_INFO, _EXCLUSIVE = 0x0001, 0x1000, 0x8000


class TunDevice:
    """A Linux network device through which this machine's own traffic enters a tunnel. It needs CAP_NET_ADMIN.

    Args:
        name: The name of the new device, of up to 15 characters.
        routes: The networks to route into the tunnel. The default is all that the gateway offers.
        mtu: The longest packet, from 576 to 9,000 bytes. IPv6 needs 1,280 or more.

    Raises:
        UsageError: An argument is not valid, or the device cannot be created.
    """

    def __init__(
        self, name: str, *, routes: Iterable[str | IPv4Network | IPv6Network] | None = None, mtu: int = MTU
    ) -> None:
        try:
            self._routes = None if routes is None else [ip_network(each, strict=False) for each in routes]
        except ValueError:
            raise UsageError("a route must be a network like 198.51.100.0/24") from None
        self._name, self._mtu = name, integer("the MTU", mtu, 576, 9000)
        self._file = _open_tun(name)
        self._info: TunnelInfo | None = None
        self._set: list[tuple[str, str]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the device with its addresses and routes."""
        self._file.close()

    def configure(self, tunnel: Tunnel) -> None:
        """Give the device the tunnel's addresses and routes. `carry` does this too, if it has not been done.

        Args:
            tunnel: A tunnel that is up.

        Raises:
            UsageError: The gateway does not offer one of the routes, or the `ip` command is missing or failed.
        """
        info, name = tunnel.info, self._name
        networks: list[Any] = list(info.networks) if self._routes is None else self._routes
        for each in networks if self._info is None else ():
            if not any(each.overlaps(offered) for offered in info.networks if offered.version == each.version):
                raise UsageError(f"the gateway does not offer {each}, but {', '.join(map(str, info.networks))}")
        versions = {each.version for each in info.addresses}
        wanted = [("address", f"{each.ip}/{each.max_prefixlen}") for each in info.addresses]
        wanted += [("route", str(each)) for each in _routes(networks, tunnel.gateway) if each.version in versions]
        wanted = list(dict.fromkeys(wanted))
        commands = [f"link set dev {name} mtu {self._mtu} up"]
        # We add before we delete, because the last address would take the routes with it.
        for kind, value in (each for each in wanted if each not in self._set):
            commands.append(
                f"route append {value} dev {name}"
                if kind == "route"
                else f"address add {value} dev {name}{' nodad' * (':' in value)}"
            )
        commands += [
            f"{kind} del {value} dev {name}" for kind, value in reversed(self._set) if (kind, value) not in wanted
        ]
        _run_ip(name, commands)
        self._info, self._set = info, wanted

    def carry(self, tunnel: Tunnel) -> NoReturn:
        """Move packets between the device and a tunnel, and follow changes of the tunnel's addresses.

        Args:
            tunnel: A tunnel that is up.

        Returns:
            Never. The call ends only with an exception.

        Raises:
            TunnelError: The tunnel has ended or was closed.
            UnreachableError: The gateway has stopped answering.
            UsageError: The device cannot be configured.
        """
        device = self._file
        while True:
            if tunnel.info is not self._info:
                self.configure(tunnel)
            if (packet := tunnel.receive(0.2, wake=[device])) is not None:
                with suppress(OSError):  # The kernel refuses what is not an IP packet.
                    device.write(packet)
            if packet := device.read(0xFFFF):
                tunnel.send(packet)


def _open_tun(name: str) -> BinaryIO:
    if sys.platform != "linux" or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,14}", name, re.ASCII):
        raise UsageError("a TUN device needs Linux, and a name of up to 15 letters and digits")
    import fcntl

    try:
        device = os.fdopen(os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK), "r+b", 0)
        try:
            fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TUN | _NO_PACKET_INFO | _EXCLUSIVE))
        except OSError:
            device.close()
            raise
    except OSError as error:
        raise UsageError(f"cannot create {name}: {error.strerror}. It needs CAP_NET_ADMIN, and a free name") from None
    return device


def _run_ip(name: str, commands: list[str]) -> None:
    try:
        done = subprocess.run(
            ["ip", "-batch", "-"], input="\n".join(commands), capture_output=True, text=True, check=False
        )
    except OSError:
        raise UsageError("--tun needs the command `ip`, from iproute2") from None
    if done.returncode:
        raise UsageError(f"cannot set up {name}: {done.stderr.strip().splitlines()[0]}")


def _routes(networks: Iterable[Any], gateway: str) -> Iterator[Any]:
    """Yield routes that leave out the gateway, so that ESP stays outside the tunnel, and that beat a default route."""
    outer: Any = ip_network(gateway.partition("%")[0])
    for network in networks:
        if outer.network_address in network:
            yield from network.address_exclude(outer)
        else:
            yield from network.subnets() if network.prefixlen == 0 else [network]

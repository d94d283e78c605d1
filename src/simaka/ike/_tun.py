"""A Linux TUN device. Its addresses and routes vanish with it when it is closed, even after a crash."""

import os
import re
import struct
import subprocess
import sys
from collections.abc import Iterator
from ipaddress import ip_network
from typing import Any, BinaryIO

from simaka._base import UsageError
from simaka.ike._setup import TunnelInfo

MTU = 1350

_TUNSETIFF = 0x400454CA
_TUN, _NO_PACKET_INFO, _EXCLUSIVE = 0x0001, 0x1000, 0x8000


def open_tun(name: str) -> BinaryIO:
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


def configure(name: str, info: TunnelInfo, gateway: str) -> None:
    versions = {each.version for each in info.addresses}
    commands = [f"link set dev {name} mtu {MTU} up"]
    commands += [f"address add {each.ip} dev {name}{' nodad' * (each.version == 6)}" for each in info.addresses]
    commands += [f"route append {each} dev {name}" for each in _routes(info, gateway) if each.version in versions]
    try:
        done = subprocess.run(
            ["ip", "-batch", "-"], input="\n".join(commands), capture_output=True, text=True, check=False
        )
    except OSError:
        raise UsageError("--tun needs the command `ip`, from iproute2") from None
    if done.returncode:
        raise UsageError(f"cannot set up {name}: {done.stderr.strip().splitlines()[0]}")


def _routes(info: TunnelInfo, gateway: str) -> Iterator[Any]:
    """They leave out the gateway, so that the tunnel does not swallow itself, and are narrower than a default route."""
    outer: Any = ip_network(gateway.partition("%")[0])
    for network in info.networks:
        if outer.network_address in network:
            yield from network.address_exclude(outer)
        else:
            yield from network.subnets() if network.prefixlen == 0 else [network]

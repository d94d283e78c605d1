"""The outer IP header of the tunnel: ESP that comes outside UDP (RFC 7296 2.23), and ECN (2.24, RFC 6040)."""

import socket
import sys
from contextlib import suppress

NOT_ECT, ECT_1, ECT_0, CE = range(4)

_ESP = 50
_MAX_PACKET = 0xFFFF
_SEES_ECN = hasattr(socket.socket, "recvmsg") and hasattr(socket, "IP_RECVTOS")


def family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def udp_socket(host: str) -> socket.socket:
    return _reporting_ecn(socket.socket(family(host), socket.SOCK_DGRAM))


def esp_socket(host: str) -> socket.socket | None:
    """Return a socket that receives the bare ESP of this host alone, or None if the process may not have one."""
    try:
        link = socket.socket(family(host), socket.SOCK_RAW, _ESP)
    except OSError:
        return None
    try:
        link.connect((host, 0))
    except OSError:
        link.close()
        return None
    link.setblocking(False)
    return _reporting_ecn(link)


def read(link: socket.socket) -> tuple[bytes, str, int, int]:
    """Return the next payload, its source's address and port, and the ECN field of its IP header."""
    ecn = NOT_ECT
    if _SEES_ECN:
        data, fields, _, (host, port, *_) = link.recvmsg(_MAX_PACKET, socket.CMSG_SPACE(4))
        ecn = int.from_bytes(fields[0][2], sys.byteorder) & 3 if fields else NOT_ECT
    else:
        data, (host, port, *_) = link.recvfrom(_MAX_PACKET)
    if link.proto == _ESP and link.family == socket.AF_INET:  # Only IPv4 hands over its header.
        data = data[4 * (data[0] & 15) :]
    return data, host, port, ecn


def write(link: socket.socket, data: bytes, destination: tuple[str, int], ecn: int) -> None:
    """Send a datagram with this ECN field."""
    if ecn == NOT_ECT or not _SEES_ECN:
        link.sendto(data, destination)
        return
    is_v4 = link.family == socket.AF_INET
    level, option = (socket.IPPROTO_IP, socket.IP_TOS) if is_v4 else (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)
    link.setsockopt(level, option, ecn)
    try:
        link.sendto(data, destination)
    finally:
        link.setsockopt(level, option, NOT_ECT)


def ecn_of(packet: bytes) -> int:
    return packet[1] >> _shift(packet) & 3


def with_outer_ecn(packet: bytes, outer: int) -> bytes | None:
    """Carry a mark of congestion inwards. Return None if the packet cannot bear one, and must be dropped for it."""
    inner = ecn_of(packet)
    if inner == NOT_ECT:
        return None if outer == CE else packet
    if outer not in (CE, ECT_1) or inner in (CE, outer):
        return packet
    marked = bytearray(packet)
    marked[1] ^= (inner ^ outer) << _shift(packet)
    if packet[0] >> 4 == 4:  # The checksum is adjusted and not made anew, so that a wrong one stays wrong.
        marked[10:12] = ((int.from_bytes(packet[10:12]) + inner - outer) % 0xFFFF).to_bytes(2)
    return bytes(marked)


def _shift(packet: bytes) -> int:
    return 0 if packet[0] >> 4 == 4 else 4


def _reporting_ecn(link: socket.socket) -> socket.socket:
    if _SEES_ECN:
        with suppress(OSError):  # Some sandboxes lack the option, and the tunnel works without it.
            if link.family == socket.AF_INET:
                link.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
            else:
                link.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
    return link

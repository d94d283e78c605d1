"""Writes an exchange as a pcap file."""

import struct
import time
from collections import Counter
from ipaddress import ip_address
from typing import BinaryIO

from simaka.trace._reading._frames import RAW, TCP, UDP, Address

_SEGMENT = 60_000


class CaptureWriter:
    """Writes an exchange as a pcap file for Wireshark. It makes up the IP, UDP and TCP headers from the addresses.

    Args:
        file: A binary file that is open for writing. The writer does not close it.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._sent: Counter[tuple[Address, Address]] = Counter()
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0x40000, RAW))

    def add_datagram(self, payload: bytes, source: Address, destination: Address) -> None:
        """Write one UDP datagram. This fits the `tap` of a `RadiusClient`.

        Args:
            payload: The UDP payload.
            source: The sender's IP address and port.
            destination: The receiver's IP address and port.
        """
        self._write(
            UDP, struct.pack(">HHHH", source[1], destination[1], 8 + len(payload), 0) + payload, 6, source, destination
        )

    def add_stream(self, data: bytes, source: Address, destination: Address) -> None:
        """Write the next bytes of a TCP connection. This fits the `tap` of a `DiameterClient`.

        Args:
            data: The bytes.
            source: The sender's IP address and port.
            destination: The receiver's IP address and port.
        """
        for part in (data[at : at + _SEGMENT] for at in range(0, len(data), _SEGMENT)):
            numbers = ((1 + self._sent[ends]) & 0xFFFFFFFF for ends in ((source, destination), (destination, source)))
            self._write(
                TCP,
                struct.pack(">HHIIHHI", source[1], destination[1], *numbers, 0x5018, 0xFFFF, 0) + part,
                16,
                source,
                destination,
            )
            self._sent[source, destination] += len(part)

    def _write(self, protocol: int, body: bytes, checksum_at: int, source: Address, destination: Address) -> None:
        hosts = b"".join(ip_address(host).packed for host, _ in (source, destination))
        checksum = _checksum(hosts + struct.pack(">HH", protocol, len(body)) + body)
        body = body[:checksum_at] + checksum + body[checksum_at + 2 :]
        if len(hosts) == 8:
            head = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(body), 0, 0x4000, 64, protocol)
            packet = head + _checksum(head + hosts) + hosts + body
        else:
            packet = struct.pack(">IHBB", 6 << 28, len(body), protocol, 64) + hosts + body
        seconds, microseconds = divmod(time.time_ns() // 1000, 1_000_000)
        self._file.write(struct.pack("<IIII", seconds, microseconds, len(packet), len(packet)) + packet)


def _checksum(data: bytes) -> bytes:
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)  # RFC 1071

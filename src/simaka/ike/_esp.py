"""A pair of ESP SAs in tunnel mode, or in transport mode for Mobile IPv6 (RFC 4303)."""

from typing import ClassVar

from simaka._base import ProtocolError, Random, Reason, UsageError
from simaka.ike._protection import Protection, key_sizes
from simaka.ike._sa import IkeSa
from simaka.ike._suites import Suite
from simaka.ike._wire import Selector

WINDOW = 1024
MAX_SEQUENCE = 0xFFFFFFFF
MAX_PACKET = 65_000
MOBILITY_HEADER = 135

_NEXT_HEADERS = {4: 4, 6: 41}


class ChildSa:
    """`seed` is what follows SK_d in KEYMAT. `initiator` says whether we asked for this SA (RFC 7296 2.17)."""

    transport: ClassVar[bool] = False

    def __init__(
        self,
        sa: IkeSa,
        suite: Suite,
        seed: bytes,
        initiator: bool,
        spis: tuple[bytes, bytes],
        selectors: tuple[list[Selector], list[Selector]],
        random: Random,
    ) -> None:
        keys = sa.prf.expand(sa.sk_d, seed, *key_sizes(suite) * 2)
        directions = Protection(suite, keys[0], keys[1], random), Protection(suite, keys[2], keys[3], random)
        self._outbound, self._inbound = directions if initiator else directions[::-1]
        self.suite, (self.our_spi, self.their_spi), (self.local, self.remote) = suite, spis, selectors
        self.sent = self._highest = 0
        self._seen = 1
        self.nonces: tuple[bytes, ...] = ()
        """Those of the rekeying that made it, which decide between two that cross (RFC 7296 2.8.1)."""

    def seal(self, packet: bytes) -> bytes | None:
        """Return the ESP packet for an IP packet, or None if the selectors do not cover it."""
        if len(packet) > MAX_PACKET:
            raise UsageError(f"a packet is at most {MAX_PACKET} bytes long")
        if not _covered(packet, self.local, self.remote):
            return None
        return self._seal(packet, _NEXT_HEADERS[packet[0] >> 4])

    def open(self, packet: bytes) -> bytes:
        inner, next_header = self._open(packet)
        if not _covered(inner, self.remote, self.local) or next_header != _NEXT_HEADERS[inner[0] >> 4]:
            raise ProtocolError("the ESP packet holds nothing that its selectors cover", Reason.UNEXPECTED)
        return inner[: int.from_bytes(inner[2:4]) if inner[0] >> 4 == 4 else 40 + int.from_bytes(inner[4:6])]  # 2.7

    def _seal(self, packet: bytes, next_header: int) -> bytes:
        padding = -(len(packet) + 2) % max(4, self._outbound.block)
        self.sent += 1
        trailer = bytes((*range(1, padding + 1), padding, next_header))
        return self._outbound.seal(self.their_spi + self.sent.to_bytes(4), packet + trailer)

    def _open(self, packet: bytes) -> tuple[bytes, int]:
        age = self._highest - int.from_bytes(packet[4:8])
        if age >= WINDOW or (age >= 0 and self._seen >> age & 1):  # 3.4.3
            raise ProtocolError("the ESP packet is a replay", Reason.COUNTER_INVALID)
        plaintext = self._inbound.open(packet, 8).rjust(2, b"\0")
        if age < 0:
            self._highest, self._seen, age = self._highest - age, self._seen << min(-age, WINDOW) & (1 << WINDOW) - 1, 0
        self._seen |= 1 << age
        return plaintext[: max(0, len(plaintext) - 2 - plaintext[-2])], plaintext[-1]


class TransportSa(ChildSa):
    """It carries Mobility Headers. The caller adds the IPv6 header, and checks the addresses and the message type."""

    transport = True

    def seal(self, packet: bytes) -> bytes:
        return self._seal(packet, MOBILITY_HEADER)

    def open(self, packet: bytes) -> bytes:
        message, next_header = self._open(packet)
        if next_header != MOBILITY_HEADER:
            raise ProtocolError("the ESP packet holds no Mobility Header", Reason.UNEXPECTED)
        return message


def _covered(packet: bytes, sources: list[Selector], destinations: list[Selector]) -> bool:
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        ends, protocol, ports = (packet[12:16], packet[16:20]), packet[9], packet[4 * (packet[0] & 15) :]
    elif len(packet) >= 40 and packet[0] >> 4 == 6:
        ends, protocol, ports = (packet[8:24], packet[24:40]), packet[6], packet[40:]
    else:
        return False

    def fits(each: Selector, side: int) -> bool:
        port = int.from_bytes(ports[2 * side : 2 * side + 2])
        in_ports = protocol not in (6, 17) or each.ports[0] <= port <= each.ports[1]
        return each.covers(ends[side]) and each.protocol in (0, protocol) and in_ports

    return any(fits(each, 0) for each in sources) and any(fits(each, 1) for each in destinations)

"""IKEv2 messages and payloads (RFC 7296 3). Each parser raises `ProtocolError`."""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

from simaka._base import ProtocolError
from simaka.ike._notify import FIRST_STATUS

HEADER = struct.Struct(">8s8sBBBBII")
VERSION, FROM_INITIATOR, RESPONSE = 0x20, 0x08, 0x20
IKE, ESP = 1, 3

_CRITICAL = 0x80
_KEY_LENGTH = 0x800E


class Exchange(IntEnum):
    IKE_SA_INIT = 34
    IKE_AUTH = 35
    CREATE_CHILD_SA = 36
    INFORMATIONAL = 37


class Kind(IntEnum):
    SA = 33
    KE = 34
    IDI = 35
    IDR = 36
    CERT = 37
    CERTREQ = 38
    AUTH = 39
    NONCE = 40
    NOTIFY = 41
    DELETE = 42
    VENDOR = 43
    TSI = 44
    TSR = 45
    ENCRYPTED = 46
    CP = 47
    EAP = 48
    FRAGMENT = 53


Payload = tuple[int, bytes]


class Header(NamedTuple):
    spi_i: bytes
    spi_r: bytes
    first: int
    version: int
    exchange: int
    flags: int
    message_id: int
    length: int

    @classmethod
    def parse(cls, data: bytes) -> "Header":
        header = cls._make(HEADER.unpack(_take(data, 0, HEADER.size)))
        if header.version >> 4 != 2 or header.length != len(data):
            raise ProtocolError("this is not a whole IKEv2 message")
        return header


class Payloads:
    def __init__(self, first: int, data: bytes) -> None:
        self._bodies: dict[int, list[bytes]] = {}
        self.unsupported: int | None = None
        """The type of a critical payload that we do not know."""
        at = 0
        while first:
            following, flags, size = struct.unpack(">BBH", _take(data, at, 4))
            self._bodies.setdefault(first, []).append(_take(data, at + 4, size - 4))
            if flags & _CRITICAL and not Kind.SA <= first <= Kind.EAP:
                self.unsupported = first
            first, at = following, at + size
        self.notifies: dict[int, tuple[bytes, bytes]] = {}
        """SPI and data, by type."""
        for body in self.all(Kind.NOTIFY):
            size, kind = struct.unpack(">xBH", _take(body, 0, 4))
            self.notifies[kind] = _take(body, 4, size), body[4 + size :]

    def __contains__(self, kind: Kind) -> bool:
        return kind in self._bodies

    def __getitem__(self, kind: Kind) -> bytes:
        if kind not in self._bodies:
            raise ProtocolError(f"the gateway's message has no {kind.name} payload")
        return self._bodies[kind][0]

    def all(self, kind: Kind) -> list[bytes]:
        return self._bodies.get(kind, [])

    def refuse_unsupported(self) -> None:
        if self.unsupported is not None:
            raise ProtocolError(f"the gateway sent payload {self.unsupported}, which is critical and unknown")

    @property
    def error(self) -> int | None:
        return min(self.errors, default=None)

    @property
    def errors(self) -> set[int]:
        return {kind for kind in self.notifies if kind < FIRST_STATUS}

    @property
    def nonce(self) -> bytes:
        if not 16 <= len(self[Kind.NONCE]) <= 256:  # 3.9
            raise ProtocolError("the gateway's nonce is not 16 to 256 bytes long")
        return self[Kind.NONCE]


def chain(payloads: Iterable[Payload]) -> tuple[int, bytes]:
    """Return the type of the first payload, and the encoding of them all."""
    first, data = 0, b""
    for kind, body in reversed(list(payloads)):
        first, data = kind, struct.pack(">BxH", first, 4 + len(body)) + body + data
    return first, data


def notify(kind: int, data: bytes = b"") -> Payload:
    return Kind.NOTIFY, kind.to_bytes(4) + data


def typed(kind: Kind, type_: int, data: bytes) -> Payload:
    """Return an ID, AUTH or CP payload. Each begins with a type and three reserved bytes."""
    return kind, bytes((type_, 0, 0, 0)) + data


def key_exchange(group: int, public: bytes) -> Payload:
    return Kind.KE, group.to_bytes(2) + bytes(2) + public


def delete(protocol: int, spis: list[bytes]) -> Payload:
    return Kind.DELETE, struct.pack(">BBH", protocol, 4 * (protocol == ESP), len(spis)) + b"".join(spis)


class Transform(NamedTuple):
    type: int
    id: int
    bits: int = 0


class Proposal(NamedTuple):
    number: int
    protocol: int
    spi: bytes
    transforms: tuple[Transform, ...]


def encode_proposals(proposals: list[Proposal]) -> Payload:  # 3.3
    def linked(more: int, bodies: list[bytes]) -> bytes:
        return b"".join(
            struct.pack(">BxH", more * (n < len(bodies)), 4 + len(body)) + body for n, body in enumerate(bodies, 1)
        )

    def encoded(each: Proposal) -> bytes:
        transforms = [
            struct.pack(">BxH", *t[:2]) + struct.pack(">HH", _KEY_LENGTH, t.bits) * bool(t.bits)
            for t in each.transforms
        ]
        return bytes((each.number, each.protocol, len(each.spi), len(transforms))) + each.spi + linked(3, transforms)

    return Kind.SA, linked(2, [encoded(each) for each in proposals])


def parse_proposals(data: bytes) -> list[Proposal]:
    proposals = []
    for body in _substructures(data):
        number, protocol, size, count = _take(body, 0, 4)
        transforms = []
        for each in _substructures(body[4 + size :]):
            type_, id_ = struct.unpack(">BxH", _take(each, 0, 4))
            has_length = len(each) == 8 and int.from_bytes(each[4:6]) == _KEY_LENGTH
            # One with any other attribute matches none of ours (3.3.6).
            transforms.append(Transform(type_, id_, int.from_bytes(each[6:]) if has_length else -len(each[4:])))
        if count != len(transforms):
            raise ProtocolError(f"a proposal announces {count} transforms, and has {len(transforms)}")
        proposals.append(Proposal(number, protocol, _take(body, 4, size), tuple(transforms)))
    return proposals


class Selector(NamedTuple):
    first: IPv4Address | IPv6Address
    last: IPv4Address | IPv6Address
    protocol: int = 0
    ports: tuple[int, int] = (0, 0xFFFF)

    def lies_within(self, others: Iterable["Selector"]) -> bool:
        return any(
            each.covers(self.first.packed)
            and each.covers(self.last.packed)
            and each.protocol in (0, self.protocol)
            and (each.ports == (0, 0xFFFF) or each.ports[0] <= self.ports[0] <= self.ports[1] <= each.ports[1])
            for each in others
        )

    def covers(self, address: bytes) -> bool:
        first = self.first.packed
        return len(address) == len(first) and first <= address <= self.last.packed


def encode_selectors(kind: Kind, selectors: list[Selector]) -> Payload:  # 3.13
    data = bytes((len(selectors), 0, 0, 0))
    for first, last, protocol, ports in selectors:
        addresses = first.packed + last.packed
        data += struct.pack(">BBHHH", 7 if first.version == 4 else 8, protocol, 8 + len(addresses), *ports) + addresses
    return kind, data


def parse_selectors(data: bytes) -> list[Selector]:
    selectors, at = [], 4
    for _ in range(_take(data, 0, 4)[0]):
        type_, protocol, size, low, high = struct.unpack(">BBHHH", _take(data, at, 8))
        addresses, at = _take(data, at + 8, size - 8), at + size
        half = len(addresses) // 2
        if (type_, size) in ((7, 16), (8, 40)) and addresses[:half] <= addresses[half:]:
            selectors.append(
                Selector(ip_address(addresses[:half]), ip_address(addresses[half:]), protocol, (low, high))
            )
    if not selectors:
        raise ProtocolError("the gateway gives no traffic selector")
    return selectors


def parse_attributes(data: bytes) -> Iterator[tuple[int, bytes]]:  # 3.15.1
    while data:
        type_, size = struct.unpack(">HH", _take(data, 0, 4))
        yield type_ & 0x7FFF, _take(data, 4, size)
        data = data[4 + size :]


def _substructures(data: bytes) -> Iterator[bytes]:
    while data:
        size = int.from_bytes(_take(data, 2, 2))
        yield _take(data, 4, size - 4)
        data = data[size:]


def _take(data: bytes, start: int, size: int) -> bytes:
    if size < 0 or start + size > len(data):
        raise ProtocolError("a length in the IKEv2 message is wrong")
    return data[start : start + size]

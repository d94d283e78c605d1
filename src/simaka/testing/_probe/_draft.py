"""A correct message that a case may spoil before it is signed and sent."""

import os
from typing import Any

from attrs import evolve, field, frozen

from simaka._base import Method, ProtocolError
from simaka.codec import (
    AT_CLIENT_ERROR_CODE,
    AT_MAC,
    AT_NOTIFICATION,
    AttributeType,
    Code,
    Message,
    Packet,
    encrypt,
)
from simaka.codec._internal import compute_mac, header

BLANK_MAC = AT_MAC(bytes(16))
UNKNOWN = bytes((100, 1, 0, 0))
"""An attribute that is not assigned, and may not be skipped."""
SKIPPABLE = bytes((250, 2, 1, 2, 3, 4, 5, 6))
"""An attribute that is not assigned, and may be skipped."""
EXPERIMENTAL_TYPE = 255
"""An EAP type that no one is likely to have (RFC 3748 5.8)."""


@frozen(repr=False)
class Draft:
    """`bytes(draft)` encrypts `hidden`, and fills in the first AT_MAC. Every change returns a new draft."""

    code: Code
    identifier: int
    method: Method
    subtype: int
    attributes: tuple[bytes, ...] = ()
    hidden: tuple[bytes, ...] = ()
    k_aut: bytes = b""
    k_encr: bytes = b""
    extra: bytes = b""
    """What AT_MAC covers after the packet."""
    reserved: bytes = bytes(2)
    iv: bytes = field(factory=lambda: os.urandom(16))

    def but(self, **changes: Any) -> "Draft":
        return evolve(self, **changes)

    def adding(self, *attributes: bytes) -> "Draft":
        """Put attributes at the end, but before a closing AT_MAC."""
        at = len(self.attributes) - (self.attributes[-1:] == (BLANK_MAC,))
        return self.but(attributes=(*self.attributes[:at], *attributes, *self.attributes[at:]))

    def ending_with(self, tail: bytes) -> "Draft":
        return self.sealed().but(attributes=(*self.sealed().attributes, tail))

    def hiding(self, *attributes: bytes) -> "Draft":
        """Put further attributes inside AT_ENCR_DATA."""
        return self.but(hidden=(*self.hidden, *attributes))

    def without(self, *kinds: AttributeType[Any]) -> "Draft":
        numbers = {kind.number for kind in kinds}
        clear, hidden = (
            tuple(each for each in some if each[0] not in numbers) for some in (self.attributes, self.hidden)
        )
        return self.but(attributes=clear, hidden=hidden)

    def replacing(self, new: bytes) -> "Draft":
        """Put an attribute in the place of those of its type."""
        clear, hidden = (
            tuple(new if each[0] == new[0] else each for each in some) for some in (self.attributes, self.hidden)
        )
        return self.but(attributes=clear, hidden=hidden)

    def find(self, kind: AttributeType[Any]) -> bytes:
        return next(each for each in (*self.attributes, *self.hidden) if each[0] == kind.number)

    def sealed(self) -> "Draft":
        """Turn `hidden` into AT_IV and AT_ENCR_DATA, so that these two can be changed."""
        if not self.hidden:
            return self
        both = encrypt(self.hidden, k_encr=self.k_encr, iv=self.iv)
        return self.but(hidden=()).adding(both[:20], both[20:])

    def with_wrong_mac(self) -> bytes:
        """Return the packet with one bit wrong in the last byte of its closing AT_MAC."""
        return flip(bytes(self))

    def __bytes__(self) -> bytes:
        attributes = self.sealed().attributes
        body = bytes((self.method, self.subtype)) + self.reserved + b"".join(attributes)
        packet, at = header(self.code, self.identifier, len(body)) + body, 8
        for each in attributes:
            if each[0] == AT_MAC.number and len(each) > 4:
                mac = compute_mac(self.method, self.k_aut, packet + self.extra)[: len(each) - 4]
                return packet[: at + 4] + mac + packet[at + 4 + len(mac) :]
            at += len(each)
        return packet


def flip(data: bytes, at: int = -1) -> bytes:
    """Return the bytes with one bit changed."""
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


def raw(kind: AttributeType[Any], value: bytes) -> bytes:
    """Encode an attribute whose value may have any layout."""
    return bytes((kind.number, (len(value) + 2) // 4)) + value


def parsed(packet: bytes) -> Message | None:
    """Return the message in a packet, or None if it holds no sound message of the three methods."""
    try:
        return Message(packet)
    except ProtocolError:
        return None


def describe(packet: bytes) -> str:
    """Name a packet for the report. Nothing of its text is repeated."""
    try:
        eap = Packet.parse(packet)
        if eap.type is None:
            return f"EAP-{eap.code.name.title()}"
        if eap.type not in tuple(Method):
            return "a Nak" if eap.wanted is not None else f"an EAP-{eap.code.name.title()} of type {eap.type}"
        message = Message(packet)
    except ProtocolError as error:
        return f"a malformed packet ({error})"
    for kind in (AT_NOTIFICATION, AT_CLIENT_ERROR_CODE):
        if kind in message:
            return f"{message.name} {message[kind]}"
    return f"{message.name} with {message.identity_request}" if message.identity_request else message.name

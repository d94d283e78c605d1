"""An IKE SA: its keys, message numbers and Encrypted payload, whole or in fragments (RFC 7296 2.14, RFC 7383)."""

import struct

from simaka._base import ProtocolError, Random
from simaka.ike._protection import Prf, Protection, key_sizes
from simaka.ike._suites import Suite
from simaka.ike._wire import FROM_INITIATOR, HEADER, RESPONSE, VERSION, Header, Kind, Payload, chain

FRAGMENT_SIZE = 1100
"""The bytes of plaintext in a fragment, so that its packet fits the 1280 bytes of IPv6."""
MAX_FRAGMENTS = 128
MAX_MESSAGE = 1 << 16


class IkeSa:
    def __init__(
        self, suite: Suite, seed: bytes, nonces: bytes, spis: tuple[bytes, bytes], initiator: bool, random: Random
    ) -> None:
        """`seed` is SKEYSEED. `initiator` is false in an SA that the gateway made by rekeying."""
        self.suite, self.prf, self.spis, self._initiator = suite, Prf(suite), spis, initiator
        (cipher, integrity), size = key_sizes(suite), self.prf.size
        keys = self.prf.expand(seed, nonces + b"".join(spis), size, integrity, integrity, cipher, cipher, size, size)
        self.sk_d, sk_ai, sk_ar, sk_ei, sk_er, self.sk_pi, self.sk_pr = keys
        directions = Protection(suite, sk_ei, sk_ai, random), Protection(suite, sk_er, sk_ar, random)
        self._outbound, self._inbound = directions[not initiator], Inbound(directions[initiator])
        self.traffic_keys = sk_ei, sk_er, sk_ai, sk_ar
        self.fragments = False
        self.our_next, self.their_next = 0, 0
        self.last_response: list[bytes] = []

    def seal(self, exchange: int, response: bool, message_id: int, payloads: list[Payload]) -> list[bytes]:
        first, data = chain(payloads)
        flags, protection = FROM_INITIATOR * self._initiator | RESPONSE * response, self._outbound

        def one(kind: Kind, first: int, numbers: bytes, data: bytes) -> bytes:
            padding = -(len(data) + 1) % protection.block
            size = 4 + len(numbers) + len(data) + padding + 1 + protection.overhead
            head = HEADER.pack(*self.spis, kind, VERSION, exchange, flags, message_id, HEADER.size + size)
            return protection.seal(
                head + struct.pack(">BxH", first, size) + numbers, data + bytes(padding) + bytes((padding,))
            )

        if not self.fragments or len(data) <= FRAGMENT_SIZE:
            return [one(Kind.ENCRYPTED, first, b"", data)]
        parts = [data[at : at + FRAGMENT_SIZE] for at in range(0, len(data), FRAGMENT_SIZE)]
        return [
            one(Kind.FRAGMENT, first * (n == 1), struct.pack(">HH", n, len(parts)), part)
            for n, part in enumerate(parts, 1)
        ]

    def open(self, header: Header, message: bytes) -> tuple[int, bytes] | None:
        """Return the first payload's type and the plaintext, or None while fragments are missing.

        Raises:
            ProtocolError: The message is not protected by this SA.
        """
        if (
            header.first not in (Kind.ENCRYPTED, Kind.FRAGMENT)
            or bool(header.flags & FROM_INITIATOR) == self._initiator
        ):
            raise ProtocolError("the message is not protected, or is our own")
        return self._inbound.open(header, message)


class Inbound:
    """Opens the messages of one direction, and puts their fragments together."""

    def __init__(self, protection: Protection) -> None:
        self._protection = protection
        self._parts: dict[bool, tuple[int, int, dict[int, tuple[int, bytes]]]] = {}

    def open(self, header: Header, message: bytes) -> tuple[int, bytes] | None:
        padded = self._protection.open(message, HEADER.size + (4 if header.first == Kind.ENCRYPTED else 8))
        first, data = message[HEADER.size], padded[: max(0, len(padded) - 1 - padded[-1])]
        if header.first == Kind.ENCRYPTED:
            return first, data
        (number, total), response = struct.unpack_from(">HH", message, HEADER.size + 4), bool(header.flags & RESPONSE)
        message_id, expected, parts = self._parts.get(response, (-1, 0, {}))
        if message_id != header.message_id or total > expected:  # RFC 7383 2.6
            expected, parts = total, {}
        if (
            not 1 <= number <= total == expected <= MAX_FRAGMENTS
            or sum(len(part) for _, part in parts.values()) > MAX_MESSAGE
        ):
            raise ProtocolError("the fragment does not fit its message")
        parts[number] = first, data
        self._parts[response] = header.message_id, total, parts
        if len(parts) < total:
            return None
        del self._parts[response]
        return parts[1][0], b"".join(parts[n][1] for n in sorted(parts))

"""The layouts and values of the attributes that 3GPP adds (TS 24.302 8.2)."""

import re
from enum import IntEnum

from simaka._base import UsageError, from_bcd, integer, octets, to_bcd
from simaka.codec._shapes import BadShape, Number

# The default alphabet of TS 23.038 6.2.1, and what an escape (0x1B) makes of the character after it.
_ALPHABET = (
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_ESCAPED = {"Λ": "^", "(": "{", ")": "}", "/": "\\", "<": "[", "=": "~", ">": "]", "¡": "|", "e": "€"}
_SEVEN_BIT, _UCS2 = 0x80, 0x90  # TS 24.008 10.5.3.5a
_DIGITS = {1: 15, 2: 16}
"""How long an IMEI and an IMEISV are."""


class MobilityProtocol(IntEnum):
    """A protocol for IP mobility. It is the content of AT_IPMS_RES (TS 24.302 8.2.1.2)."""

    DSMIPV6 = 1
    """Dual-stack Mobile IPv6."""
    NBM = 2
    """Network-based mobility, which is PMIPv6 or GTP."""
    MIPV4 = 3
    """Mobile IPv4 with a foreign agent."""


class MobilityOffer(IntEnum):
    """The content of AT_IPMS_IND (TS 24.302 8.2.1.1).

    A member's name lists the protocols that the device has, and then the one that it prefers, if any.
    """

    DSMIPV6 = 1
    NBM = 2
    MIPV4 = 3
    DSMIPV6_NBM = 4
    MIPV4_NBM = 5
    DSMIPV6_NBM_PREFER_DSMIPV6 = 6
    DSMIPV6_NBM_PREFER_NBM = 7
    MIPV4_NBM_PREFER_MIPV4 = 8
    MIPV4_NBM_PREFER_NBM = 9
    MIPV4_DSMIPV6_PREFER_MIPV4 = 10
    MIPV4_DSMIPV6_PREFER_DSMIPV6 = 11
    MIPV4_DSMIPV6_NBM_PREFER_MIPV4 = 12
    MIPV4_DSMIPV6_NBM_PREFER_DSMIPV6 = 13
    MIPV4_DSMIPV6_NBM_PREFER_NBM = 14

    @property
    def supported(self) -> frozenset[MobilityProtocol]:
        """The protocols that the device has."""
        return frozenset(MobilityProtocol[name] for name in self.name.partition("_PREFER_")[0].split("_"))

    @property
    def preferred(self) -> MobilityProtocol | None:
        """The protocol that the device prefers, if it names one."""
        return MobilityProtocol.__members__.get(self.name.partition("_PREFER_")[2])


class Trust(IntEnum):
    """The content of AT_TRUST_IND: whether the operator trusts the access network (TS 24.302 8.2.3.1)."""

    TRUSTED = 1
    UNTRUSTED = 2


class LowByte(Number):
    """A reserved byte, which a receiver ignores, and a number. A larger number is written into both."""

    def decode(self, value: bytes) -> int:
        return super().decode(value) & 0xFF


class NetworkName:
    """A length, and a name in the 7-bit alphabet of GSM or in UCS-2 (8.2.5)."""

    def encode(self, name: str, content: str) -> bytes:
        if not isinstance(content, str):
            raise UsageError(f"{name} must be a string")
        if all(char in _ALPHABET and char != "\x1b" for char in content):
            size, spare = -(-7 * len(content) // 8), -7 * len(content) % 8
            packed = sum(_ALPHABET.index(char) << 7 * at for at, char in enumerate(content))
            coded = bytes((_SEVEN_BIT | spare,)) + packed.to_bytes(size, "little")
        else:
            coded = bytes((_UCS2,)) + content.encode("utf-16-be", "replace")
        return _filled(bytes((integer(f"the length of {name}", len(coded), 1, 255),)) + coded)

    def decode(self, value: bytes) -> str:
        if not 0 < value[0] < len(value):
            raise BadShape(f"states a length of {value[0]} bytes, but holds {len(value) - 1}")
        scheme, text = value[1] & 0x70 | 0x80, value[2 : 1 + value[0]]
        if scheme == _UCS2:
            return text.decode("utf-16-be", "replace")
        if scheme != _SEVEN_BIT:
            raise BadShape("has a reserved coding scheme")
        packed, count = int.from_bytes(text, "little"), (8 * len(text) - (value[1] & 7)) // 7
        chars = "".join(_ALPHABET[packed >> 7 * at & 0x7F] for at in range(count))
        return re.sub("\x1b(.?)", lambda match: _ESCAPED.get(match[1], match[1]), chars)


class PaddedMessage:
    """The length of the padding, a message, and that padding (8.2.7.1)."""

    def encode(self, name: str, content: bytes) -> bytes:
        integer(f"the length of {name}", len(octets(name, content)), 0, 1017)
        return _filled(bytes(((1 - len(content)) % 4,)) + content)

    def decode(self, value: bytes) -> bytes:
        if value[0] >= len(value):
            raise BadShape(f"states {value[0]} bytes of padding, but holds {len(value) - 1}")
        return value[1 : len(value) - value[0]]


class DeviceIdentity:
    """A type, which is 1 for an IMEI and 2 for an IMEISV, and the digits. A request has none (8.2.8.1)."""

    def encode(self, name: str, content: tuple[int, str]) -> bytes:
        kind, digits = content
        if kind not in _DIGITS or not re.fullmatch(f"([0-9]{{{_DIGITS[kind]}}})?", digits):
            raise UsageError(f"{name} is (1, an IMEI of 15 digits), (2, an IMEISV of 16), or either type with ''")
        packed = to_bcd(digits)
        return _filled(bytes((kind, len(packed))) + packed)

    def decode(self, value: bytes) -> tuple[int, str]:
        if value[1] > len(value) - 2:
            raise BadShape(f"states a length of {value[1]} bytes, but holds {len(value) - 2}")
        return value[0], from_bcd(value[2 : 2 + value[1]])


def _filled(value: bytes) -> bytes:
    return value + bytes((2 - len(value)) % 4)

"""The attributes of RFC 4186 10, RFC 4187 10 and RFC 9048 3 and 4, and the codes that they carry."""

from enum import IntEnum
from typing import Any, Generic, TypeVar

from attrs import field, frozen

from simaka._base import Reason, UsageError, integer
from simaka.codec._shapes import AfterReserved, Counted, Number, NumberList, Raw, Res, Shape, TopBit, Zeros

T = TypeVar("T")

MAX_ATTRIBUTE = 1020  # RFC 4186 8.1, erratum 171
FIRST_SKIPPABLE = 128


class AttributeType(Generic[T]):
    """A kind of attribute, such as `AT_RAND`. Call it to encode one, and index a message with it to read one.

    Attributes:
        number: The type byte on the wire.
        name: The name in the standard.
    """

    __slots__ = ("_shape", "name", "number")

    def __init__(self, number: int, name: str, shape: Shape[T]) -> None:
        self.number = number
        self.name = name
        self._shape = shape

    def __call__(self, content: T) -> bytes:
        """Encode an attribute of this kind.

        Args:
            content: What it holds, without reserved bytes, length or padding.

        Returns:
            The whole attribute, for `build_message` or `encrypt`.

        Raises:
            UsageError: The content has the wrong type or size.
        """
        value = self._shape.encode(self.name, content)
        return (self.number << 8 | (len(value) + 2) >> 2).to_bytes(2) + value

    def __repr__(self) -> str:
        return self.name


class BytesType(AttributeType[bytes]):
    """A kind of attribute that holds bytes, between a head of four bytes and its padding.

    Both depend only on the size of the content, so each size is checked and worked out once.
    """

    __slots__ = ("_frames",)

    def __init__(self, number: int, name: str, shape: Shape[bytes]) -> None:
        super().__init__(number, name, shape)
        self._frames: dict[int, tuple[bytes, bytes]] = {}

    def __call__(self, content: bytes) -> bytes:
        if type(content) is bytes and (frame := self._frames.get(len(content))):
            return content.join(frame)
        encoded, size = super().__call__(content), len(bytes(content))
        self._frames[size] = encoded[:4], encoded[4 + size :]
        return encoded


class FlagType(AttributeType[bytes]):
    """A kind of attribute that has no content: only its presence matters."""

    __slots__ = ("_encoded",)

    def __init__(self, number: int, name: str) -> None:
        super().__init__(number, name, AfterReserved((0,)))
        self._encoded = super().__call__(b"")

    def __call__(self, content: bytes = b"") -> bytes:
        return super().__call__(content) if content else self._encoded


@frozen
class Attribute:
    """Any attribute, known or not, as it is on the wire. `bytes(attribute)` encodes it.

    Attributes:
        type: The type byte.
        value: All that follows the type and length bytes, so its length is 2 more than a multiple of 4.
        offset: Where the attribute starts in its packet, or in the plaintext of AT_ENCR_DATA.
    """

    type: int
    value: bytes = field(repr=False)
    offset: int = field(default=0, eq=False)

    @property
    def name(self) -> str:
        """The name in the standard, or text like "attribute 200" for an unknown type."""
        return name_of(self.type)

    def __bytes__(self) -> bytes:
        if len(self.value) % 4 != 2 or len(self.value) > MAX_ATTRIBUTE - 2:
            raise UsageError(f"an attribute's value is 2, 6, 10 ... or 1018 bytes long, not {len(self.value)}")
        return bytes((integer("an attribute's type", self.type, 0, 255), (len(self.value) + 2) >> 2)) + self.value


_BLOCK = AfterReserved((16,))
_BLOCKS = AfterReserved(range(0, MAX_ATTRIBUTE - 3, 16))

AT_RAND = BytesType(1, "AT_RAND", _BLOCKS)
AT_AUTN = BytesType(2, "AT_AUTN", _BLOCK)
AT_RES = BytesType(3, "AT_RES", Res())
AT_AUTS = AttributeType(4, "AT_AUTS", Raw(14))
AT_PADDING = AttributeType(6, "AT_PADDING", Zeros())
AT_NONCE_MT = BytesType(7, "AT_NONCE_MT", _BLOCK)
AT_PERMANENT_ID_REQ = FlagType(10, "AT_PERMANENT_ID_REQ")
AT_MAC = BytesType(11, "AT_MAC", _BLOCK)
AT_NOTIFICATION = AttributeType(12, "AT_NOTIFICATION", Number())
AT_ANY_ID_REQ = FlagType(13, "AT_ANY_ID_REQ")
AT_IDENTITY = BytesType(14, "AT_IDENTITY", Counted())
AT_VERSION_LIST = AttributeType(15, "AT_VERSION_LIST", NumberList())
AT_SELECTED_VERSION = AttributeType(16, "AT_SELECTED_VERSION", Number())
AT_FULLAUTH_ID_REQ = FlagType(17, "AT_FULLAUTH_ID_REQ")
AT_COUNTER = AttributeType(19, "AT_COUNTER", Number())
AT_COUNTER_TOO_SMALL = FlagType(20, "AT_COUNTER_TOO_SMALL")
AT_NONCE_S = BytesType(21, "AT_NONCE_S", _BLOCK)
AT_CLIENT_ERROR_CODE = AttributeType(22, "AT_CLIENT_ERROR_CODE", Number())
AT_KDF_INPUT = BytesType(23, "AT_KDF_INPUT", Counted())
AT_KDF = AttributeType(24, "AT_KDF", Number())
AT_IV = BytesType(129, "AT_IV", _BLOCK)
AT_ENCR_DATA = BytesType(130, "AT_ENCR_DATA", _BLOCKS)
AT_NEXT_PSEUDONYM = BytesType(132, "AT_NEXT_PSEUDONYM", Counted())
AT_NEXT_REAUTH_ID = BytesType(133, "AT_NEXT_REAUTH_ID", Counted())
AT_CHECKCODE = BytesType(134, "AT_CHECKCODE", AfterReserved((0, 20, 32)))
AT_RESULT_IND = FlagType(135, "AT_RESULT_IND")
AT_BIDDING = AttributeType(136, "AT_BIDDING", TopBit())

KNOWN: dict[int, AttributeType[Any]] = {
    kind.number: kind for kind in list(globals().values()) if isinstance(kind, AttributeType)
}

NAMES = {number: kind.name for number, kind in KNOWN.items()}

IDENTITY_REQUESTS = (AT_ANY_ID_REQ, AT_FULLAUTH_ID_REQ, AT_PERMANENT_ID_REQ)
"""In the only order in which a server may use them (RFC 4187 9.1)."""


def decode_value(kind: AttributeType[T], value: bytes) -> T:
    """Decode what follows an attribute's type and length. Raises `BadShape`."""
    return kind._shape.decode(value)


def name_of(number: int) -> str:
    return NAMES.get(number) or f"attribute {number}"


class Notification(IntEnum):
    """Values of AT_NOTIFICATION (RFC 4187 10.19)."""

    FAILURE_AFTER_AUTHENTICATION = 0
    """The peer is authenticated, but refused for a reason that has no code of its own."""
    TEMPORARILY_DENIED = 1026
    """The subscriber is barred for now."""
    NOT_SUBSCRIBED = 1031
    """The subscription does not cover this service."""
    GENERAL_FAILURE = 16384
    """The run failed before the peer was authenticated. This notification has no AT_MAC."""
    CERTIFICATE_REPLACEMENT_REQUIRED = 16385
    """The peer encrypted its IMSI under a key that is retired."""
    SUCCESS = 32768
    """The protected indication of success."""


NOTIFIED_REASONS: dict[int, Reason] = {
    Notification.TEMPORARILY_DENIED: Reason.BARRED,
    Notification.NOT_SUBSCRIBED: Reason.NOT_SUBSCRIBED,
    Notification.CERTIFICATE_REPLACEMENT_REQUIRED: Reason.CERTIFICATE_RETIRED,
}

SUCCESS_BIT = 0x8000
PHASE_BIT = 0x4000
"""Set in a notification that comes before authentication, and so has no MAC."""


class ClientError(IntEnum):
    """Values of AT_CLIENT_ERROR_CODE (RFC 4186 10.19)."""

    UNABLE_TO_PROCESS = 0
    UNSUPPORTED_VERSION = 1
    """The server offers no version of EAP-SIM that the peer has."""
    INSUFFICIENT_CHALLENGES = 2
    """The Challenge has fewer RANDs than the peer requires."""
    RANDS_NOT_FRESH = 3


def explain(codes: type[IntEnum], number: int) -> str:
    """Return a code with its meaning, if it has one."""
    meaning = next((code.name for code in codes if code == number), "unassigned")
    return f"{number} ({meaning.lower().replace('_', ' ')})"

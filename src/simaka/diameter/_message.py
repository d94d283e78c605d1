"""Diameter messages (RFC 6733 3 and 4). A grouped AVP is parsed only when it is opened."""

import struct
from collections.abc import Iterable
from typing import Any, TypeVar

from simaka._base import UsageError
from simaka.diameter import _avps as avp
from simaka.diameter._avps import MANDATORY_BIT, UNDERSTOOD, VENDOR_BIT, AvpType, GroupType
from simaka.diameter._codes import DiameterError, Result

T = TypeVar("T")

HEADER_SIZE = 20
MAX_MESSAGE = 1 << 17
MAX_DEPTH = 8
MAX_NAME = 1024
"""The most characters in a Session-Id or a DiameterIdentity. They need a limit because they are kept in tables."""

REQUEST, PROXIABLE, ERROR, RETRANSMITTED = 0x80, 0x40, 0x20, 0x10

_HEADER = struct.Struct(">5I")
_AVP_HEADER = struct.Struct(">II")


class Avps:
    """A run of AVPs. Each method raises `DiameterError`."""

    __slots__ = ("_depth", "_unsupported", "_values", "data")

    def __init__(self, data: bytes, depth: int = 0) -> None:
        self.data, self._depth, self._unsupported = data, depth, b""
        self._values: dict[tuple[int, int], list[bytes]] = {}
        if depth > MAX_DEPTH:
            raise DiameterError(Result.INVALID_AVP_VALUE, f"AVPs are nested more than {MAX_DEPTH} deep")
        at = 0
        while at < len(data):
            code, word = _AVP_HEADER.unpack(data[at : at + 8].ljust(8, b"\0"))
            start, end = at + (12 if word >> 24 & VENDOR_BIT else 8), at + (word & 0xFFFFFF)
            if not start <= end <= len(data):
                header = data[at : at + 5].ljust(5, b"\0") + (start - at).to_bytes(3) + data[at + 8 : start]
                raise DiameterError(
                    Result.INVALID_AVP_LENGTH, f"AVP {code} has a wrong length", header.ljust(start - at, b"\0")
                )
            key = int.from_bytes(data[at + 8 : start]), code
            self._values.setdefault(key, []).append(data[start:end])
            if word >> 24 & MANDATORY_BIT and key not in UNDERSTOOD:
                self._unsupported = self._unsupported or data[at:end] + bytes(-end % 4)
            at = end + -end % 4

    def __contains__(self, kind: AvpType[Any]) -> bool:
        return kind.key in self._values

    def __getitem__(self, kind: AvpType[T]) -> T:
        content = self.get(kind)
        if content is None:
            raise DiameterError(Result.MISSING_AVP, f"{kind.name} is missing", kind.around(bytes(kind.size)))
        return content

    def get(self, kind: AvpType[T]) -> T | None:
        contents = self.all(kind)
        if len(contents) > 1:
            raise DiameterError(Result.AVP_OCCURS_TOO_MANY_TIMES, f"{kind.name} is repeated", kind(contents[1]))
        return contents[0] if contents else None

    def all(self, kind: AvpType[T]) -> list[T]:
        return [_decoded(kind, value) for value in self._values.get(kind.key, ())]

    def name(self, kind: AvpType[str]) -> str:
        """Return a Session-Id or a DiameterIdentity, which must be present, printable and not too long."""
        text = self[kind]
        if not 0 < len(text) <= MAX_NAME or not text.isprintable():
            raise DiameterError(Result.INVALID_AVP_VALUE, f"{kind.name} is empty, too long or not text", kind(""))
        return text

    def groups(self, kind: GroupType) -> list["Avps"]:
        return [Avps(value, self._depth + 1) for value in self.all(kind)]

    def group(self, kind: GroupType) -> "Avps":
        """Return the members of a grouped AVP. There are none if the AVP is absent."""
        return Avps(self.get(kind) or b"", self._depth + 1)

    def copy(self, *kinds: AvpType[Any]) -> list[bytes]:
        """Return the AVPs of these kinds, encoded for another message."""
        return [kind.around(value) for kind in kinds for value in self._values.get(kind.key, ())]

    def refuse_unsupported(self) -> None:  # 4.1
        if self._unsupported:
            code = int.from_bytes(self._unsupported[:4])
            raise DiameterError(Result.AVP_UNSUPPORTED, f"AVP {code} has the M bit, and is unknown", self._unsupported)


class Message(Avps):
    """`fault` is set if its header is sound and its AVPs are not. It then has those that came before the fault."""

    __slots__ = ("application", "command", "end_to_end", "fault", "flags", "hop_by_hop")

    def __init__(self, data: bytes) -> None:
        _, word, self.application, self.hop_by_hop, self.end_to_end = _HEADER.unpack_from(data)
        self.flags, self.command = divmod(word, 1 << 24)
        self.fault: DiameterError | None = None
        try:
            super().__init__(data[HEADER_SIZE:])
        except DiameterError as error:
            self.fault = error

    def __repr__(self) -> str:
        return f"<Diameter {'request' if self.is_request else 'answer'} {self.command}>"

    @property
    def is_request(self) -> bool:
        return bool(self.flags & REQUEST)

    @property
    def result(self) -> int:
        if self.fault is not None:
            raise self.fault
        if avp.EXPERIMENTAL_RESULT not in self:
            return self[avp.RESULT_CODE]
        group = self.group(avp.EXPERIMENTAL_RESULT)
        return group[avp.VENDOR_ID] << 16 | group[avp.EXPERIMENTAL_RESULT_CODE]

    def answer(self, origin: bytes, result: int, avps: Iterable[bytes] = ()) -> bytes:  # 6.2
        vendor, code = divmod(result, 1 << 16)
        outcome = avp.RESULT_CODE(code)
        if vendor:
            outcome = avp.EXPERIMENTAL_RESULT.of(avp.VENDOR_ID(vendor), avp.EXPERIMENTAL_RESULT_CODE(code))
        flags = self.flags & PROXIABLE | (ERROR if result // 1000 == 3 else 0)
        body = [*self.copy(avp.SESSION_ID)[:1], outcome, origin, *avps, *self.copy(avp.PROXY_INFO)]
        return build(flags, self.command, self.application, self.hop_by_hop, self.end_to_end, body)

    def error(self, origin: bytes, error: DiameterError, avps: Iterable[bytes] = ()) -> bytes:  # 7
        return self.answer(origin, error.result, [*avps, *error_avps(error)])


def error_avps(error: DiameterError) -> list[bytes]:
    return [avp.ERROR_MESSAGE(str(error)), *[avp.FAILED_AVP(error.failed)] * (0 < len(error.failed) <= 4096)]


def build(flags: int, command: int, application: int, hop_by_hop: int, end_to_end: int, avps: Iterable[bytes]) -> bytes:
    body = b"".join(avps)
    if len(body) >= (1 << 24) - HEADER_SIZE:
        raise UsageError("the Diameter message is too long")
    return (
        _HEADER.pack(1 << 24 | HEADER_SIZE + len(body), flags << 24 | command, application, hop_by_hop, end_to_end)
        + body
    )


def framed_size(data: bytes | bytearray) -> int:
    """Return the length of a message, given at least its first four bytes."""
    size = int.from_bytes(data[1:4])
    if data[0] != 1:
        raise DiameterError(Result.UNSUPPORTED_VERSION, f"the stream is not Diameter: it has version {data[0]}")
    if not HEADER_SIZE <= size <= MAX_MESSAGE or size % 4:
        raise DiameterError(Result.INVALID_MESSAGE_LENGTH, f"a message cannot be {size} bytes long")
    return size


def _decoded(kind: AvpType[T], value: bytes) -> T:
    if kind.size and len(value) != kind.size:
        raise DiameterError(Result.INVALID_AVP_LENGTH, f"{kind.name} has a wrong length", kind.around(bytes(kind.size)))
    try:
        return kind.decode(value)
    except ValueError:
        raise DiameterError(Result.INVALID_AVP_VALUE, f"{kind.name} has an invalid value", kind.around(value)) from None

"""Reads a run of attributes, and holds it to the table (RFC 4187 8.1)."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeVar

from simaka._base import ProtocolError
from simaka.codec._attributes import (
    FIRST_SKIPPABLE,
    KNOWN,
    Attribute,
    AttributeType,
    decode_value,
    name_of,
)
from simaka.codec._extensions import ExtensionType
from simaka.codec._shapes import BadShape
from simaka.codec._table import Rules

T = TypeVar("T")

_AT_MAC = 11
_AT_RESULT_IND = 135


class Attributes:
    """The attributes of a message, or of its AT_ENCR_DATA.

    `attributes[AT_RAND]`, `attributes.get(AT_RAND)` and `AT_RAND in attributes` read by kind. Indexing raises
    `ProtocolError` if the attribute is absent. Iteration gives every `Attribute` in its order on the wire, including
    the unknown ones.
    """

    __slots__ = ("_contents", "_data", "_mac_at", "_start", "extensions")

    def __init__(self, data: bytes, start: int, rules: Rules, skip_unknown: bool = False, strict: bool = False) -> None:
        self._data, self._start = data, start
        self._mac_at = 0
        self.extensions = b""
        """The skippable attributes from outside the method's RFC, as they were received."""
        self._contents: dict[int, Any] = {}
        contents, allowed, size = self._contents, rules.allowed, len(data)
        if (size - start) % 4:
            raise ProtocolError("the attributes do not fill a multiple of 4 bytes", offset=size - (size - start) % 4)
        while start < size:
            number, end = data[start], start + 4 * data[start + 1]
            if not start < end <= size:
                fault = "has length 0" if end == start else "runs past the end"
                raise ProtocolError(f"{name_of(number)} {fault}", offset=start)
            if number in allowed:
                try:
                    content = allowed[number](data[start + 2 : end])
                except BadShape as fault:
                    if number == _AT_RESULT_IND and not strict:  # It protects nothing (TS 24.302 8.2.6).
                        start = end
                        continue
                    raise ProtocolError(f"{name_of(number)} {fault}", offset=start) from None
                if number in rules.repeatable:
                    contents.setdefault(number, _Repeated()).append(content)
                elif number in contents and (strict or number != _AT_RESULT_IND):
                    raise ProtocolError(f"{name_of(number)} is repeated", offset=start)
                else:
                    contents[number] = content
                if number == _AT_MAC:
                    self._mac_at = start + 4
            elif number in rules.known:
                if strict or number < FIRST_SKIPPABLE:
                    raise ProtocolError(f"{name_of(number)} is not allowed here", offset=start)
                if number in rules.tolerated:  # Any other that is out of place is passed over, and cannot be read.
                    with suppress(BadShape):
                        contents.setdefault(number, decode_value(KNOWN[number], data[start + 2 : end]))
            elif number < FIRST_SKIPPABLE and not skip_unknown:
                raise ProtocolError(f"{name_of(number)} is unknown to this method, and not skippable", offset=start)
            elif number >= FIRST_SKIPPABLE:
                self.extensions += data[start:end]
            start = end
        if not contents.keys() >= rules.required:
            raise ProtocolError(f"{name_of(min(rules.required - contents.keys()))} is missing")

    def __contains__(self, kind: AttributeType[Any]) -> bool:
        return kind.number in self._contents or (bool(self.extensions) and self.get(kind) is not None)

    def __getitem__(self, kind: AttributeType[T]) -> T:
        """Return what `get` does, but raise `ProtocolError` if the attribute is absent."""
        content: T | None = self._contents.get(kind.number)
        if content is None or type(content) is _Repeated:
            content = self.get(kind)
        if content is None:
            raise ProtocolError(f"{kind.name} is missing")
        return content

    def get(self, kind: AttributeType[T]) -> T | None:
        """Read one attribute.

        Args:
            kind: The kind, such as `AT_RAND`.

        Returns:
            The content of the first attribute of this kind, or None if there is none.

        Raises:
            ProtocolError: It is an extension attribute, and malformed. All others were checked by the parser.
        """
        content = self._contents.get(kind.number)
        if content is None and self.extensions:
            return next(iter(self.all(kind)), None)
        return content[0] if type(content) is _Repeated else content

    def all(self, kind: AttributeType[T]) -> list[T]:
        """Read an attribute that may be repeated.

        Args:
            kind: The kind, such as `AT_KDF`.

        Returns:
            The content of every attribute of this kind, in order.

        Raises:
            ProtocolError: It is an extension attribute, and malformed.
        """
        if isinstance(kind, ExtensionType):
            return kind.read(self.extensions)
        content = self._contents.get(kind.number)
        return list(content) if type(content) is _Repeated else [] if content is None else [content]

    def __iter__(self) -> Iterator[Attribute]:
        data, start = self._data, self._start
        while start < len(data):
            end = start + 4 * data[start + 1]
            yield Attribute(data[start], data[start + 2 : end], start)
            start = end

    def __repr__(self) -> str:
        return f"<{', '.join(attribute.name for attribute in self)}>"


class _Repeated(list[Any]):
    __slots__ = ()

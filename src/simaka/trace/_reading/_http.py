"""The messages of HTTP/1 and SIP, and the bodies in HTTP/2, as far as the decoder needs them."""

import re
import zlib
from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple

from simaka._base import ExpiringTable

MAX_HEAD = 1 << 16
MAX_BODY = 1 << 20
START_LINE = re.compile(
    rb"(?:([A-Z]{3,12}) (\S{1,16384}) (HTTP/1\.[01]|SIP/2\.0)|(HTTP/1\.[01]|SIP/2\.0) (\d{3})[^\r\n]{0,200})\r?\n"
)

_HEAD_END = re.compile(rb"\r?\n\r?\n")
_CHUNK_HEAD = re.compile(rb"([0-9a-fA-F]{1,8})[^\r\n]{0,200}\r\n")
_COMPACT = {"i": "call-id", "l": "content-length", "t": "to"}
_END_STREAM, _PADDED = 1, 8


class TextMessage(NamedTuple):
    method: str
    """It is empty in a response."""
    target: str
    status: int
    headers: list[tuple[str, str]]
    body: bytes

    def header(self, name: str) -> str:
        return next((value for each, value in self.headers if each == name), "")


def message_size(data: bytes | bytearray) -> int:
    """Return the size of the message that begins here, or more than there is if its end is yet to come."""
    end = _HEAD_END.search(data, 0, MAX_HEAD)
    if end is None:
        return len(data) + 1 if len(data) < MAX_HEAD else len(data)
    message = parse_message(bytes(data[: end.end()]))
    if "chunked" in message.header("transfer-encoding").lower():
        return _chunks(data, end.end())[1]
    if (length := message.header("content-length")).isdecimal() and len(length) < 12:
        return end.end() + int(length)
    ends_with_connection = data.startswith(b"HTTP") and message.status == 200
    return (
        max(end.end() + 1, 2 * len(data))
        if ends_with_connection and not START_LINE.search(data, end.end())
        else end.end()
    )


def parse_message(data: bytes) -> TextMessage:
    """A message without a start line is taken as headers alone."""
    start, end = START_LINE.match(data), _HEAD_END.search(data)
    head, body = (data[: end.start()], data[end.end() :]) if end else (data, b"")
    lines = re.sub(r"\r?\n[ \t]+", " ", head[start.end() if start else 0 :].decode(errors="replace")).splitlines()
    headers = [
        (_COMPACT.get(name := each[0].strip().lower(), name), each[2].strip())
        for each in (line.partition(":") for line in lines)
    ]
    method, target, status = (start[1] or b"", start[2] or b"", int(start[5] or 0)) if start else (b"", b"", 0)
    message = TextMessage(method.decode(), target.decode(errors="replace"), status, headers, body)
    if "chunked" in message.header("transfer-encoding").lower():
        body = b"".join(body[part] for part in _chunks(body, 0)[0])
    return message._replace(body=inflated(body))


def inflated(body: bytes) -> bytes:
    if body[:2] in (b"\x1f\x8b", b"\x78\x9c"):
        with suppress(zlib.error):
            return zlib.decompressobj(47).decompress(body, MAX_BODY)
    return body


def _chunks(data: bytes | bytearray, at: int) -> tuple[list[slice], int]:
    """Return where the chunks lie, and where the last one ends."""
    parts: list[slice] = []
    while match := _CHUNK_HEAD.match(data, at):
        size = int(match[1], 16)
        parts.append(slice(match.end(), match.end() + size))
        at = match.end() + size + 2
        if not size:
            return parts, at
    return parts, max(at + 5, len(data) + 1 + len(data) // MAX_HEAD * MAX_HEAD)


class Http2Bodies:
    """Collects the DATA frames of each stream (RFC 9113 6.1). Headers are compressed, and are not read."""

    def __init__(self) -> None:
        self._bodies: ExpiringTable[Hashable, bytearray] = ExpiringTable(256, 1)

    def add(self, frame: bytes, direction: Hashable) -> bytes | None:
        if frame[3]:
            return None
        key, flags = (direction, frame[5:9]), frame[4]
        body = self._bodies.get(key, 0) or bytearray()
        body += (frame[10 : len(frame) - frame[9]] if flags & _PADDED and frame[9:] else frame[9:])[
            : MAX_BODY - len(body)
        ]
        self._bodies.put(key, body, 0)
        if not flags & _END_STREAM:
            return None
        self._bodies.remove(key)
        return inflated(bytes(body))

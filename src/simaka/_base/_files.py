"""Text files as editors and spreadsheets save them."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from simaka._base._errors import UsageError

MAX_LINE = 1 << 16
MAX_KEY_FILE = 1 << 26

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_lines(file: BinaryIO, longest: int = MAX_LINE) -> Iterator[str]:
    """The lines of a file, with their endings.

    The encoding is UTF-16 or UTF-32 where the bytes show it, and otherwise UTF-8. A legacy code page needs no guess:
    every value that we read is ASCII, and its other bytes become U+FFFD, which no value accepts.
    """
    buffered = file if isinstance(file, io.BufferedReader) else io.BufferedReader(file)  # type: ignore[type-var]
    head = buffered.peek(256)[:256]
    if head.startswith(_WORKBOOKS):
        raise UsageError("this is a workbook or an archive, and no text")
    text = io.TextIOWrapper(buffered, encoding=_encoding(head), errors="replace", newline="")
    try:
        while line := text.readline(longest + 1):
            if len(line) > longest:
                raise UsageError(f"a line is longer than {longest} characters")
            yield line
    finally:
        if not text.closed:
            text.detach()


def read_key_file(path: Path) -> bytes:
    """A key, certificate or CRL: DER as it is, and PEM as ASCII whatever an editor made of it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_KEY_FILE + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_KEY_FILE:
        raise UsageError(f"{path} is longer than {MAX_KEY_FILE} bytes")
    text = data.decode(_encoding(data[:256]), "replace")
    return "\n".join(line.strip() for line in text.splitlines()).encode() + b"\n" if "-----BEGIN" in text else data


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else "utf-8-sig"

"""The ways in which programs print bytes. Each finds its pieces in a line, as hex digits or as base64.

Every pattern here reads a line in one pass, so a long line takes time in step with its length.
"""

import codecs
import re
from base64 import b64decode
from collections.abc import Callable, Iterator
from typing import NamedTuple

_H = "[0-9a-fA-F]"
_GROUPS = re.compile(rf"(?<![\w.])(?:0[xX])?((?:{_H}++(?!\w|\.\d|:\d|-\d)[ \t]{{0,2}}+)++)")
_NUMBERED = re.compile(rf"(?:(?:\d{{1,7}}|\d{{9,19}})[ \t]++){{1,3}}(0[1-4bB]{_H}{{2}}({_H}{{4}}){_H}*+)[ \t]*")
"""A packet behind a frame's number or a time. Eight digits could be a word of the packet before."""
_JOINED = re.compile(rf"(?<!\w){_H}{{2}}(?!\w)(?: ?([:,._|/;-]) ?{_H}{{2}}(?!{_H}))(?: ?\1 ?{_H}{{2}}(?!{_H}))*+\1?")
_PREFIXED = re.compile(rf"(?:(?:\(byte\) ?)?(?:0[xX]|\\x|\$)({_H}{{1,2}})(?!{_H})[uU]?[\s,;:]*+)++")
_PREFIXED_BYTE = re.compile(rf"(?:0[xX]|\\x|\$)({_H}{{1,2}})")
_NUMBERS = re.compile(r"(?<![\w.:-])(?:(?:\(byte\) ?)?-?\d{1,3}+(?![\w.:-])[\s,]*+)++")
_LITERAL = re.compile(r"""(?:(?<!\w)b|(?<![\w\\]))('(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")""")
_ESCAPE = re.compile(rf"\\(?:x{_H}{{2}}|[0-3]?[0-7]{{1,2}}|[\\'\"abfnrtv])")
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]++={0,2}")
_BASE64_ESCAPES = re.compile(r"(?<!\\)\\++(?:/|u003[dD]|u002[bB]|[nr])|%(?:2[BbFf]|3[Dd])")
_UNESCAPED = {"/": "/", "3d": "=", "2b": "+", "2f": "/"}
_URL_SAFE = str.maketrans("-_", "+/")


class Piece(NamedTuple):
    start: int
    end: int
    text: str


class Notation(NamedTuple):
    pieces: Callable[[str], Iterator[Piece]]
    decode: Callable[[str], bytes]
    """It takes pieces that were put together, and drops what is left of an incomplete byte."""


def _hex(line: str) -> Iterator[Piece]:
    joined = [Piece(*match.span(), re.sub(r"\W|_", "", match[0])) for match in _JOINED.finditer(line)]
    start = 0
    for piece in joined:
        if len(piece.text) > 6:  # Anything shorter may be a time or a date.
            yield from _groups(line, start, piece.start)  # It may be only a MAC address, beside the packet.
            yield piece
            start = piece.end
    yield from _groups(line, start, len(line))
    if not start:
        yield from joined


def _groups(line: str, first: int, last: int) -> Iterator[Piece]:
    """Yield the hex between two places of a line that has no separator but spaces."""
    for match in _GROUPS.finditer(line, first, last):
        if (packet := _NUMBERED.fullmatch(match[1])) and len(packet[1]) == 2 * int(packet[2], 16):
            yield Piece(match.start(1) + packet.start(1), match.end(), packet[1])
            continue
        start, groups = match.start(), list[str]()
        for group in (found := list(re.finditer(r"\S+", match[1]))):
            if len(group[0]) % 2 and group is not found[-1] and len(group[0]) < 8:  # It is a number in a label.
                if groups:
                    yield Piece(start, match.start(1) + group.start(), "".join(groups))
                start, groups = match.start(1) + group.end() + 1, []
            else:
                groups.append(group[0])
        yield Piece(start, match.end(), "".join(groups))


def _prefixed(line: str) -> Iterator[Piece]:
    for match in _PREFIXED.finditer(line):
        yield Piece(*match.span(), "".join(each.zfill(2) for each in _PREFIXED_BYTE.findall(match[0])))


def _decimal(line: str) -> Iterator[Piece]:
    for match in _NUMBERS.finditer(line):
        words = re.findall(r"-?\d+", match[0])
        if all(-128 <= int(word) <= 255 and str(int(word)) == word for word in words):
            yield Piece(*match.span(), bytes(int(word) & 0xFF for word in words).hex())


def _literals(line: str) -> Iterator[Piece]:
    if "\\" in line or "b'" in line:
        for match in _LITERAL.finditer(line):
            text = _ESCAPE.sub(lambda escape: codecs.decode(escape[0], "unicode_escape"), match[1][1:-1])
            yield Piece(*match.span(), text.encode("latin-1", "replace").hex())


def _base64(line: str) -> Iterator[Piece]:
    def plain(escape: re.Match[str]) -> str:
        return _UNESCAPED.get(escape[0][-2:].lower().lstrip("\\"), "")

    unescaped = _BASE64_ESCAPES.sub(plain, line) if "\\" in line or "%" in line else line
    for match in _BASE64.finditer(unescaped):
        if match[0].isupper() and match[0].startswith("AT_"):  # It is an attribute's name.
            continue
        if (len(match[0]) >= 6 and match[0][0] in "ABCf") or match[0] == unescaped.strip(" \t\r\n\"',}"):
            yield Piece(match.start(), match.end() + len(line) - len(unescaped), match[0])


def _from_hex(digits: str) -> bytes:
    return bytes.fromhex(digits[: len(digits) & ~1])


def _from_base64(letters: str) -> bytes:
    letters = letters.replace("=", "").translate(_URL_SAFE)
    return b64decode(letters[: len(letters) - (len(letters) % 4 == 1)] + "==")


LITERALS, HEX = Notation(_literals, _from_hex), Notation(_hex, _from_hex)
BASE64 = Notation(_base64, _from_base64)
NOTATIONS = (LITERALS, Notation(_prefixed, _from_hex), HEX, Notation(_decimal, _from_hex), BASE64)
"""Where two of them find a packet in a line, the earlier one holds."""

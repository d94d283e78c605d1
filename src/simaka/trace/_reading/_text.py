"""Runs of bytes in any text. A run is what one line holds, with the lines that continue it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from simaka.trace._reading._carving import carve, opens_packet
from simaka.trace._reading._dumps import Dump, Tree
from simaka.trace._reading._notations import BASE64, NOTATIONS, Notation, Piece

MAX_LINE = 1 << 24
MAX_RUN = 1 << 20
"""Past this many characters, a run ends at the next line that opens a packet."""

_STATED_SIZE = re.compile(r"\b(?:len|length|size)\W{1,3}\d", re.IGNORECASE)
_ELLIPSIS = re.compile(r"\s?(?:\.\.\.(?!\.)|…|\[?truncated)")
_CODES = (b"\1", b"\2", b"\3", b"\4", b"\x0b")
_ZEROED_MAC = "MAC - msg"
"""hostap prints a packet once more under this label, with AT_MAC set to zero."""


class Run(NamedTuple):
    data: bytes
    lines: dict[int, int]
    """The number of the line, by the offset at which it opens a packet."""
    labelled: bool
    """Whether it stood among words, as in a log. A log prints one packet at several layers."""
    shortened: bool = False
    """Whether the text says that it has left out the rest."""


class _Open:
    """A run that the next line may continue."""

    def __init__(self, notation: Notation, line: int, text: str, piece: Piece, has_heading: bool) -> None:
        self.notation, self.label, self.size = notation, _label(text[max(0, piece.start - 200) : piece.start]), 0
        self._labelled = has_heading or bool(self.label or _label(text[piece.end : piece.end + 200]))
        self.parts: list[tuple[int, list[str]]] = [(line, [])]

    def add(self, text: str, line: int) -> None:
        pieces = self.parts[-1][1]
        if pieces and self._opens_another(text, pieces):
            self.parts.append((line, pieces := []))
        pieces.append(text)
        self.size += len(text)

    def closed(self, shortened: bool = False) -> Run:
        data, lines = bytearray(), {}
        for line, pieces in self.parts:
            lines[len(data)] = line
            data += self.notation.decode("".join(pieces))
        return Run(bytes(data), lines, self._labelled, shortened)

    def _opens_another(self, text: str, pieces: list[str]) -> bool:
        if self.notation is BASE64 and pieces[-1].endswith("="):
            return True
        data = self.notation.decode(text)
        if not opens_packet(data):
            return False
        # In a wrapped RADIUS packet, the EAP packet may happen to open a line.
        return self.notation.decode("".join(pieces[-2:]))[-2:] != bytes((79, min(255, 2 + int.from_bytes(data[2:4]))))


class RunFinder:
    """Feed it each line, without its ending and with its number, and then call `finish`."""

    def __init__(self) -> None:
        self._line = 0
        self._block: Dump | Tree | None = None
        self._open: _Open | None = None
        self._was_heading = False
        """Whether the last line was words with a number, such as `hexdump(len=51):`. It labels the bytes below."""

    def add(self, text: str, line: int) -> Iterator[Run]:
        self._line = line
        has_heading, self._was_heading = self._was_heading, False
        if self._block is not None and self._block.take(text):
            return
        if block := Tree.opened_by(text, self._line) or Dump.opened_by(text, self._line):
            yield from self.finish()
            self._block = block
        elif self._block is not None:
            yield from self.finish()
        if block or _ZEROED_MAC in text:
            return
        if self._open is not None and (piece := self._continuation(self._open, text)):
            self._open.add(piece.text, self._line)
            if _ELLIPSIS.match(text, piece.end):
                yield self._open.closed(True)
                self._open = None
            return
        yield from self.finish()
        yield from self._begin(text, has_heading)

    def finish(self) -> Iterator[Run]:
        block, run, self._block, self._open = self._block, self._open, None, None
        if block is not None:
            yield Run(bytes(block.data), {0: block.line}, True)
        if run is not None:
            yield run.closed()

    def _continuation(self, run: _Open, text: str) -> Piece | None:
        """A line continues a run if it has no label, or the same one as the run's first line."""
        pieces = list(run.notation.pieces(text))
        if not pieces or run.size > MAX_LINE:
            return None
        piece = max(pieces, key=lambda each: (not _label(text[each.end :][:40]) and len(pieces) < 8, len(each.text)))
        label, opens = _label(text[: piece.start]), opens_packet(run.notation.decode(piece.text))
        if (label and (label != run.label or _STATED_SIZE.search(text))) or (opens and run.size > MAX_RUN):
            return None
        if not opens and any(
            opens_packet(each.decode(other.text))
            for each in NOTATIONS
            for other in each.pieces(text)
            if other != piece and other.start <= piece.start
        ):
            return None
        return piece

    def _begin(self, text: str, has_heading: bool) -> Iterator[Run]:
        notation, pieces = _best_reading(text)
        for piece in pieces:
            run = _Open(notation, self._line, text, piece, has_heading)
            run.add(piece.text, self._line)
            shortened = bool(_ELLIPSIS.match(text, piece.end))
            data = notation.decode(piece.text)
            self._was_heading = bool(run.label) and len(data) < 4 and data[:1] not in _CODES
            if piece is pieces[-1] and not shortened and not self._was_heading and not _is_complete(data):
                self._open = run
            else:
                yield run.closed(shortened)


def _label(text: str) -> str:
    """The words of a text, without the numbers that change from line to line, or the quote of a literal."""
    return re.sub(r"[\W\d_]+|\bb(?=['\"])|\(byte\)", "", text)


def _is_complete(data: bytes) -> bool:
    """A run that ends with a whole packet need not wait for the next line, which may be long in coming."""
    found = list(carve(data, ()))
    return bool(found) and found[-1].offset + found[-1].size == len(data) and found[0].offset == 0


def _best_reading(text: str) -> tuple[Notation, list[Piece]]:
    """Return the pieces that have packets in them. If none has, return the one likeliest to be the start of one."""
    best: tuple[tuple[bool, int], Notation, list[Piece]] = ((False, -1), BASE64, [])
    is_bare = not re.search("[g-wyzG-WYZ]", text)
    for notation in NOTATIONS:
        decoded = [(piece, notation.decode(piece.text)) for piece in notation.pieces(text)]
        if useful := [piece for piece, data in decoded if len(data) >= 4 and next(carve(data, ()), None)]:
            return notation, useful
        for piece, data in decoded:
            rank = data[:1] in _CODES and (len(data) >= 4 or is_bare), piece.end - piece.start
            if rank > best[0] and (rank[0] or notation is not BASE64):
                best = rank, notation, [piece]
    return best[1:]

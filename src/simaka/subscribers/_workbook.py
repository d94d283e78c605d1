"""The sheets of a workbook (.xlsx or .ods), each as lines of CSV."""

import csv
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, BinaryIO
from xml.etree.ElementTree import Element, ParseError, iterparse
from zipfile import BadZipFile, ZipFile

from simaka._base import UsageError

MAX_UNPACKED = 1 << 30
MAX_CELLS = 1000
"""The most cells that are read from one row."""

_DAMAGE = (
    BadZipFile,
    ParseError,
    zlib.error,
    EOFError,
    KeyError,
    IndexError,
    ValueError,
    NotImplementedError,
    RuntimeError,
    OSError,
)


def read_sheets(file: BinaryIO) -> Iterator[Iterator[str]]:
    with _explained():
        book = ZipFile(file)
        if sum(each.file_size for each in book.infolist()) > MAX_UNPACKED:
            raise UsageError(f"the workbook unpacks to more than {MAX_UNPACKED} bytes")
        names = book.namelist()
        sheets = sorted(
            (each for each in names if re.fullmatch(r"xl/worksheets/[^/]+\.xml", each)),
            key=lambda each: (len(each), each),
        )
        if "content.xml" in names:
            for table in _elements(book.open("content.xml"), "table"):
                yield _as_csv(_ods_rows(table))
        elif not sheets:
            raise UsageError("this is an archive, and no workbook in the format .xlsx or .ods")
        texts = (
            [_text(each) for each in _elements(book.open("xl/sharedStrings.xml"), "si")]
            if "xl/sharedStrings.xml" in names
            else []
        )
        for name in sheets:
            yield _as_csv(_xlsx_rows(book.open(name), texts))


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except UsageError:
        raise
    except _DAMAGE:
        raise UsageError("the workbook is damaged") from None


def _as_csv(rows: Iterator[list[str]]) -> Iterator[str]:
    with _explained():
        for row in rows:
            csv.writer(line := io.StringIO()).writerow(" ".join(cell.split()) for cell in row)
            yield line.getvalue()


def _tag(name: str) -> str:
    return name.rpartition("}")[2]


def _elements(source: IO[bytes], tag: str) -> Iterator[Element]:
    with source:
        for _, element in iterparse(source):
            if _tag(element.tag) == tag:
                yield element
                element.clear()


def _text(element: Element) -> str:
    return "".join(each.text or "" for each in element.iter() if _tag(each.tag) in ("t", "v"))


def _xlsx_rows(source: IO[bytes], texts: list[str]) -> Iterator[list[str]]:
    count = 0
    for row in _elements(source, "row"):
        number = min(int(row.get("r", count + 1)), count + 1000)
        yield from [[]] * (number - count - 1)  # Empty rows keep the line numbers in step with the sheet's.
        cells, count = list[str](), number
        for cell in row:
            column = 0
            for letter in cell.get("r", "").rstrip("0123456789")[:3]:
                column = 26 * column + ord(letter) - 64
            if column <= MAX_CELLS:
                cells += [
                    *[""] * (column - 1 - len(cells)),
                    texts[int(_text(cell))] if cell.get("t") == "s" else _text(cell),
                ]
        yield cells


def _ods_rows(table: Element) -> Iterator[list[str]]:
    for row in (each for each in table.iter() if _tag(each.tag) == "table-row"):
        cells: list[str] = []
        for cell in row:
            repeats = next((int(value) for name, value in cell.items() if _tag(name) == "number-columns-repeated"), 1)
            cells += ["".join(cell.itertext())] * min(repeats, MAX_CELLS - len(cells))
        while cells and not cells[-1]:
            cells.pop()
        yield cells

"""Subscribers in tables: CSV, card vendors' files, srsRAN's user_db.csv and hostapd's milenage_db. Also our export."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple, TextIO

from simaka._base import UsageError
from simaka.subscribers._cells import FORMAT_COLUMN, FORMAT_VERSION, as_cells
from simaka.subscribers._columns import Record, meaning_of
from simaka.subscribers._subscriber import FIELDS, Subscriber

MAX_HEAD = 1000
"""The header, or else the first subscriber, must be within this many lines."""

_SEPARATORS = ",;\t| "
_SRSRAN = ["Name", "Auth", "IMSI", "Key", "OP_Type", "OP/OPc", "AMF", "SQN", "QCI", "IP_alloc"]
_MILENAGE_DB = ["IMSI", "Ki", "OPc", "AMF", "SQN", "RES_len"]
_VAR_OUT = re.compile(r"(?i)\s*var_?out\s*:\s*(\S.*)")
_TRANSPORT_KEY = re.compile(
    r"(?i)\s*+\*?\s*+transport[ _]?key(?:[ _]?(?:index|id))?\s*[:=]\s*+(?!0*\s*$|none|n/?a\b|no\b)"
)
_MILENAGE_DB_LINE = re.compile(r"\s*[0-9]{6,15}\s+\w{28,36}\s+\w{28,36}\s+\w{4}\s+\w{12}(\s+[0-9]+)?\s*")
_KEY = re.compile(r"[0-9a-fA-F]{30}")
_VENDOR = "a card vendor's output file"
_DATA = re.compile(r"[0-9a-fA-F]{30}|[0-9]{14}")
_BLANKS = " \t\r\n\xa0\ufeff\u200b\x1a"


class NoTable(UsageError):
    """The text has no header, and nothing that looks like a subscriber."""


class _Layout(NamedTuple):
    separator: str
    headings: list[str]
    format: str = "CSV"

    @property
    def names(self) -> list[str]:
        return [meaning_of(each) for each in self.headings]

    def is_comment(self, line: str) -> bool:
        """A spreadsheet's row number or error in the first cell makes no comment."""
        if "#" not in line[:8] or not (text := _bare(line)).startswith("#"):
            return False
        cell = _bare(text.partition(self.separator)[0])
        return not re.fullmatch(
            r"#(N/A|[A-Z/0]+[!?])" if meaning_of(self.headings[0]) == "imsi" else r"#(N/A|[A-Z/0]+[!?]|[0-9]+)", cell
        )


def read_table(lines: Iterator[str]) -> tuple[str, int | None, Iterator[tuple[int, Record | str]]]:
    """Return the table's format, the base of its SQNs if the format fixes that, and its records.

    Each record is a line's number, with either its cells or a message about its fault.
    """
    skipped, first_line, layout = _find_layout(lines)
    names = set(layout.headings)
    base = (
        16
        if "op_opc" in layout.names or layout.headings is _MILENAGE_DB
        else 10
        if names & {"auc_id", "security.sqn"}
        else None
    )
    return layout.format, base, _rows(lines, skipped, first_line, layout)


def _rows(lines: Iterator[str], skipped: int, first_line: str, layout: _Layout) -> Iterator[tuple[int, Record | str]]:
    names, spaced = layout.names, layout.separator == " "
    imsi_at, headings = (
        names.index("imsi"),
        [each or f"column {number}" for number, each in enumerate(layout.headings, 1)],
    )
    body = (
        "" if layout.is_comment(line) else " ".join(line.split()) if spaced else line
        for line in chain([first_line], lines)
    )
    quoting: Any = csv.QUOTE_NONE if spaced else csv.QUOTE_MINIMAL
    reader, last = csv.reader(body, delimiter=layout.separator, skipinitialspace=True, quoting=quoting), skipped
    for row in reader:
        first, last = last + 1, skipped + reader.line_num
        cells = list(map(_bare, row))
        if not any(cells) or (layout.format == _VENDOR and cells[0].startswith("*")):
            continue
        if not "".join(cells[imsi_at : imsi_at + 1]).isdigit() and "imsi" in (heading := list(map(meaning_of, cells))):
            if heading != names:  # Files were joined.
                yield first, "this header differs from the first"
        elif last > first and any(_DATA.search(line) for cell in row for line in cell.splitlines()[1:]):
            yield first, "a quotation mark is not closed, and takes in the subscribers below"
        elif "op_opc" not in names and any(cells[len(names) :]):
            yield first, "it has more cells than there are columns: put a list in quotation marks"
        elif layout.format == _VENDOR and len(cells) < len(names):
            yield first, "it has fewer values than var_out names"
        else:
            yield first, dict(zip_longest(headings, cells[: len(headings)], fillvalue=""))


def write_subscribers(file: TextIO, subscribers: Iterable[Subscriber]) -> int:
    """Write subscribers as CSV that `read_subscribers` reads back. Their keys are written in clear.

    Args:
        file: A text file that is open for writing.
        subscribers: The subscribers to write.

    Returns:
        How many were written.
    """
    writer, count = csv.DictWriter(file, [*FIELDS, FORMAT_COLUMN], lineterminator="\n"), 0
    writer.writeheader()
    for subscriber in subscribers:
        writer.writerow({**as_cells(subscriber), FORMAT_COLUMN: FORMAT_VERSION})
        count += 1
    return count


def _find_layout(lines: Iterator[str]) -> tuple[int, str, _Layout]:
    """The number of lines skipped, the first line of the table, and its layout."""
    commented: _Layout | None = None
    complaint = ""
    for skipped, line in enumerate(islice(lines, MAX_HEAD)):
        comment = _bare(line).startswith("#")
        if not comment and _MILENAGE_DB_LINE.fullmatch(line):
            return skipped, line, _Layout(" ", _MILENAGE_DB, "hostapd's milenage_db")
        if _TRANSPORT_KEY.match(line):
            raise UsageError(
                f"line {skipped + 1} names a transport key, under which the keys are encrypted. Have the vendor's "
                "tool decrypt them first, and then set that line to 0"
            )
        if out := _VAR_OUT.match(line):
            headings = re.findall(r"[^/\s,;]+", out[1])
            commented = _Layout(" ", headings, _VENDOR) if _is_enough(headings) else None
            complaint = _lack(skipped + 1, list(map(meaning_of, headings)))
            continue
        for separator in _SEPARATORS[:-1] if comment else _SEPARATORS:
            cells = next(csv.reader([line.rstrip("\r\n")], delimiter=separator, skipinitialspace=True), [])
            if not comment and _is_srsran(cells):
                return skipped, line, _Layout(separator, _SRSRAN, "srsRAN's user_db.csv")
            headings = list(map(_bare, cells))
            names = list(map(meaning_of, headings))
            if "imsi" not in names or len(names) < 2 or cells[0].endswith(":"):
                continue
            if not _is_enough(headings):
                complaint = complaint or _lack(skipped + 1, names)
            elif repeated := [name for name in names if name and names.count(name) > 1]:
                raise UsageError(f"the header in line {skipped + 1} has two columns for {repeated[0]}")
            elif comment and _bare(cells[0]) != "#":  # It counts unless a real one follows.
                commented = _Layout(separator, headings)
            else:
                return skipped, "", _Layout(separator, headings)
        if not comment and _DATA.search(line):
            if commented is not None and commented.format == _VENDOR and _KEY.search(line):
                return (
                    skipped,
                    line,
                    commented._replace(separator=next(each for each in ",;|/ " if each in line or each == " ")),
                )
            if commented is not None and commented.format != _VENDOR:
                return skipped, line, commented
            if _KEY.search(line):  # A subscriber must not be skipped as a title.
                raise UsageError(complaint or f"line {skipped + 1} has a key, and no header like imsi,k,opc above it")
    raise (UsageError if complaint else NoTable)(complaint or "there is no header: the first line should be imsi,k,opc")


def _is_srsran(cells: list[str]) -> bool:
    return len(cells) >= 8 and _bare(cells[4]).lower() in ("op", "opc") and _bare(cells[2]).isdigit()


def _is_enough(headings: list[str]) -> bool:
    names = set(map(meaning_of, headings))
    return {"imsi", "k"} <= names and bool({"opc", "op", "op_opc", "algorithm"} & names)


def _lack(line: int, names: list[str]) -> str:
    why = ". Its keys are encrypted under a transport key: have the vendor's tool decrypt them first" * (
        "encrypted" in names
    )
    return f"the header in line {line} needs the columns imsi, k and opc (or op){why}"


def _bare(cell: str) -> str:
    """A cell without the marks that make a spreadsheet keep it as text."""
    return cell if cell.isalnum() else cell.strip(_BLANKS).removeprefix("=").strip("'\"").strip()

"""Any subscriber file, recognised by its content, with its faults collected."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from attrs import frozen

from simaka._base import UsageError, read_lines
from simaka.subscribers._cells import from_cells
from simaka.subscribers._columns import Columns, Record, meaning_of, shows_hex
from simaka.subscribers._databases import SQLITE_MAGIC, read_database
from simaka.subscribers._documents import read_json, read_yaml
from simaka.subscribers._sql_dump import read_sql_dump
from simaka.subscribers._subscriber import Subscriber
from simaka.subscribers._tables import NoTable, read_table
from simaka.subscribers._workbook import read_sheets

MAX_REPORTED = 100
MAX_LINE_OF_DOCUMENT = 1 << 28
_PROGRESS_EVERY = 4096
_SHEET = 1 << 40
"""The number of a row in a later sheet has the sheet in its upper bits."""

Records = Iterator[tuple[int, Record | str]]

_NESTED = ("JSON", "YAML", "an SQL dump")
_SQL = re.compile(r"(?im)^(?:-- (?:MySQL|MariaDB|phpMyAdmin)|CREATE TABLE|INSERT INTO)")
_COMMENTS = re.compile(r"(?m)^[ \t]*+(?:#|//).*|/\*(?s:.*?)(?:\*/|\Z)")
_DOCUMENT = re.compile(r"\s*(?:\{|\[\s*[{\]]|\w+\s*[:=]\s*[{(]|\w+\s*[:=]\s*\[\s*\{)")
_INCLUDE = re.compile(r'(?m)^[ \t]*+@?include "[^"\n]*+",?')
_YAML = re.compile(r"(?im)^[ \xa0-]*(?:supi|imsi|ueid):[ \t\xa0]+\S")


@frozen(kw_only=True)
class FileReport:
    """How a subscriber file was understood.

    Attributes:
        format: The kind of file, such as `CSV` or `JSON`.
        columns: For each of the file's headings, what it was used as, or None if it was not used.
        sqn_base: 16 if its SQNs were read as hex, 10 if as decimal, and None if it has none.
        warnings: A sentence for each thing that was not used, and looks as if it mattered.
    """

    format: str
    columns: Mapping[str, str | None]
    sqn_base: int | None
    warnings: tuple[str, ...]


class SubscriberFile:
    """Iteration streams the good subscribers with their line numbers. `check` then raises for the bad ones."""

    def __init__(self, path: Path, progress: Callable[[int], None] | None = None, sqn_base: int | None = None) -> None:
        if sqn_base not in (None, 10, 16):
            raise UsageError("sqn_base must be 10 or 16")
        self._path, self._progress, self._sqn_base = path, progress, sqn_base
        self._format, self._unit, self._columns = "", "line", Columns()
        self._faults: list[tuple[int, str]] = []
        self._warnings: list[str] = []
        self._bad = self._good = 0

    @property
    def report(self) -> FileReport:
        """It is complete once the file has been read."""
        columns = self._columns
        base = columns.sqn_base if "sqn" in columns.seen.values() else None
        return FileReport(
            format=self._format, columns=columns.meanings, sqn_base=base, warnings=(*self._warnings, *columns.warnings)
        )

    def __iter__(self) -> Iterator[tuple[int, Subscriber]]:
        try:
            with self._path.open("rb") as opened, _seekable(opened) as file:
                self._columns.sqn_base = self._sqn_base or self._find_sqn_base(file)
                for count, (number, record) in enumerate(self._records(file)[1], 1):
                    if self._progress and count % _PROGRESS_EVERY == 0:
                        self._progress(file.tell())
                    try:
                        if isinstance(record, str):
                            raise UsageError(record)
                        subscriber = from_cells(self._columns.cells(record))
                    except UsageError as error:
                        self._note(number, str(error))
                    else:
                        self._good += 1
                        yield number, subscriber
        except OSError as error:
            raise UsageError(f"cannot read {self._path}: {error.strerror}") from None
        except csv.Error:
            raise UsageError(f"{self._path}: a cell is far too long: is a quotation mark not closed?") from None
        except UsageError as error:
            raise UsageError(f"{self._path}: {error}") from None

    def check(self, repeats: Iterable[tuple[int, int]]) -> None:
        """Raise `UsageError` if the file has bad lines, or no subscriber.

        `repeats` has the lines that repeat an IMSI, each with the line that had it first.
        """
        for number, first in repeats:
            self._note(number, f"the IMSI is repeated from {self._where(first)}")
        lines = [f"{self._path}, {self._where(number)}: {fault}" for number, fault in sorted(self._faults)]
        if self._bad > MAX_REPORTED:
            lines.append(f"and {self._bad - MAX_REPORTED} more")
        if lines or not self._good:
            is_empty = "; ".join([f"{self._path}: there is no subscriber in it", *self._warnings])
            raise UsageError("\n".join(lines) or is_empty)

    def _find_sqn_base(self, file: BinaryIO) -> int:
        """One SQN that can only be hex decides for its whole column, so the file may have to be read twice."""
        base, records = self._records(file)
        for _, record in () if base else records:
            if isinstance(record, str):
                continue
            sqns = [(heading, text) for heading, text in record.items() if meaning_of(heading) == "sqn"]
            # TS 29.505 has the SQN in hex, under this name. The heading of a table promises nothing.
            is_5g = self._format in _NESTED and any("sequencenumber" in heading.lower() for heading, _ in sqns)
            if is_5g or any(shows_hex(heading, text) for heading, text in sqns):
                return 16
            if any("security." in heading for heading, _ in sqns) or (not sqns and self._format == "CSV"):
                break
        return base or 10

    def _records(self, file: BinaryIO) -> tuple[int | None, Records]:
        """Start from the top. Return the base of the SQNs if the format has a fixed one, and the records."""
        file.seek(0)
        head = file.read(1 << 16)
        file.seek(0)
        if head.startswith(SQLITE_MAGIC):
            program, records = read_database(self._path)
            self._format, self._unit = f"the database of {program}", "subscriber"
            return 10, records
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise UsageError(
                "this is a workbook in the old format .xls, or one with a password: save it as .xlsx or CSV"
            )
        if head.startswith(b"PK\3\4"):
            self._format, self._unit = "a workbook", "row"
            return None, self._sheets(file)
        text = _COMMENTS.sub("", "\n".join(line.rstrip() for line in read_lines(io.BytesIO(head), len(head))))
        if text.lstrip().startswith("```"):
            raise UsageError("it is a block of Markdown: remove the lines with ``` before and after it")
        if _SQL.search(text):
            self._format = "an SQL dump"
            return None, read_sql_dump(read_lines(file, MAX_LINE_OF_DOCUMENT))
        if _INCLUDE.search(text):
            self._warnings = ["the files that it includes are not read: give each of them by itself"]
        if _DOCUMENT.match(_INCLUDE.sub("", text)):
            self._format, self._unit = "JSON", "entry"
            return None, read_json(read_lines(file, MAX_LINE_OF_DOCUMENT))
        if (
            _YAML.search(text)
            and re.search(r"(?im)^[ \xa0-]*(?:key|ki?|\w*permanentkey):", text)
            and "var_out" not in text.lower()
        ):
            self._format, self._unit = "YAML", "entry"
            return None, read_yaml(read_lines(file))
        self._format, base, records = read_table(read_lines(file))
        return base, records

    def _sheets(self, file: BinaryIO) -> Records:
        self._warnings = []
        for number, sheet in enumerate(read_sheets(file), 1):
            try:
                records = read_table(sheet)[2]
            except NoTable:
                self._warnings.append(f"sheet {number} has no header with an IMSI, and was not used")
                continue
            yield from ((row + _SHEET * (number - 1), record) for row, record in records)

    def _where(self, number: int) -> str:
        sheet, row = divmod(number, _SHEET)
        return f"sheet {sheet + 1}, row {row}" if sheet else f"{self._unit} {number}"

    def _note(self, number: int, fault: str) -> None:
        self._bad += 1
        if self._bad <= MAX_REPORTED:
            self._faults.append((number, fault))


@contextmanager
def _seekable(file: BinaryIO) -> Iterator[BinaryIO]:
    """What comes from a pipe is kept in memory, because it has keys and is read twice."""
    yield file if file.seekable() else io.BufferedReader(io.BytesIO(file.read()))


def read_subscribers(
    path: str | PathLike[str], *, sqn_base: int | None = None, on_report: Callable[[FileReport], object] | None = None
) -> list[Subscriber]:
    """Read a subscriber file of any format that simaka knows. The format is recognised by the file's content.

    Args:
        path: The file.
        sqn_base: 10 or 16, to say how its SQNs are written. By default, the format or the whole column decides.
        on_report: Is told how the file was understood, and which columns were not used.

    Returns:
        The subscribers, in the file's order.

    Raises:
        UsageError: The file cannot be read, or has bad lines. The message names each of them with its cause.
    """
    file, first_lines, subscribers, repeats = SubscriberFile(Path(path), None, sqn_base), dict[str, int](), [], []
    for number, subscriber in file:
        if (first := first_lines.setdefault(subscriber.imsi, number)) != number:
            repeats.append((number, first))
        subscribers.append(subscriber)
    file.check(repeats)
    if on_report is not None:
        on_report(file.report)
    return subscribers

"""Subscribers in text: CSV with a header, srsRAN's user_db.csv, and hostapd's milenage_db. Also our export."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple, TextIO

from simaka._base import UsageError
from simaka.subscribers._cells import FORMAT_COLUMN, FORMAT_VERSION, as_cells
from simaka.subscribers._subscriber import FIELDS, Subscriber

MAX_HEAD = 1000
"""Lines of titles and comments before the header or the first subscriber."""

Cells = dict[str, str]

_SEPARATORS = ",;\t| "
_COLUMNS = {name.replace("_", ""): name for name in (*FIELDS, "op", "op_type", "op_opc", FORMAT_COLUMN)}
_COLUMNS |= {"ki": "k", "key": "k", "top": "op", "topc": "opc", "auth": "algorithm", "algo": "algorithm", "apn": "apns"}
_COLUMNS["sqnhex"] = "sqn_hex"
_SRSRAN = ["", "algorithm", "imsi", "k", "op_type", "op_opc", "amf", "sqn"]
_MILENAGE_DB = ["imsi", "k", "opc", "amf", "sqn", "res_len"]
_MILENAGE_DB_LINE = re.compile(r"\s*[0-9]{6,15}\s+\w{28,36}\s+\w{28,36}\s+\w{4}\s+\w{12}(\s+[0-9]+)?\s*")
_KEY = re.compile(r"[0-9a-fA-F]{30}")
_DATA = re.compile(r"[0-9a-fA-F]{30}|[0-9]{14}")
_BLANKS = " \t\r\n\xa0\ufeff\u200b\x1a"


class _Layout(NamedTuple):
    separator: str
    names: list[str]

    @property
    def is_srsran(self) -> bool:
        return "op_opc" in self.names

    def is_comment(self, line: str) -> bool:
        """A spreadsheet's row number or error in the first cell makes no comment."""
        if "#" not in line[:8] or not (text := _bare(line)).startswith("#"):
            return False
        cell = _bare(text.partition(self.separator)[0])
        return not re.fullmatch(
            r"#(N/A|[A-Z/0]+[!?])" if self.names[0] == "imsi" else r"#(N/A|[A-Z/0]+[!?]|[0-9]+)", cell
        )


def read_table(lines: Iterator[str]) -> Iterator[tuple[int, Cells | str]]:
    """Each subscriber's line number, with its cells or its fault."""
    skipped, first_line, layout = _find_layout(lines)
    names, spaced = layout.names, layout.separator == " "
    body = (
        "" if layout.is_comment(line) else " ".join(line.split()) if spaced else line
        for line in chain([first_line], lines)
    )
    quoting: Any = csv.QUOTE_NONE if spaced else csv.QUOTE_MINIMAL
    reader, last = csv.reader(body, delimiter=layout.separator, skipinitialspace=True, quoting=quoting), skipped
    for row in reader:
        first, last = last + 1, skipped + reader.line_num
        cells = {name: text for name, cell in zip(names, row, strict=False) if name and (text := _bare(cell))}
        if not any(map(_bare, row)):
            continue
        if not cells.get("imsi", "").isdigit() and "imsi" in (heading := [_name(cell) for cell in row]):
            if heading != names:  # Files were joined.
                yield first, "this header differs from the first"
        elif last > first and any(_DATA.search(line) for cell in row for line in cell.splitlines()[1:]):
            yield first, "a quotation mark is not closed, and takes in the subscribers below"
        elif not layout.is_srsran and any(map(_bare, row[len(names) :])):
            yield first, "it has more cells than there are columns: put a list in quotation marks"
        else:
            yield first, _usual(cells, layout.is_srsran or names is _MILENAGE_DB)


def write_subscribers(file: TextIO, subscribers: Iterable[Subscriber]) -> int:
    """Write subscribers, with their keys, as CSV that `read_subscribers` reads back. Return how many there were."""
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
            return skipped, line, _Layout(" ", _MILENAGE_DB)
        for separator in _SEPARATORS[:-1] if comment else _SEPARATORS:
            cells = next(csv.reader([line.rstrip("\r\n")], delimiter=separator, skipinitialspace=True), [])
            if not comment and _is_srsran(cells):
                return skipped, line, _Layout(separator, _SRSRAN)
            names = [_name(cell) for cell in cells]
            if "imsi" not in names or len(names) < 2:
                continue
            if "k" not in names or not {"opc", "op", "op_opc", "algorithm"} & set(names):
                complaint = complaint or f"the header in line {skipped + 1} needs the columns imsi, k and opc (or op)"
            elif repeated := [name for name in names if name and names.count(name) > 1]:
                raise UsageError(f"the header in line {skipped + 1} has two columns for {repeated[0]}")
            elif comment and _bare(cells[0]) != "#":  # It counts unless a real one follows.
                commented = _Layout(separator, names)
            else:
                return skipped, "", _Layout(separator, names)
        if not comment and _DATA.search(line):
            if commented is not None:
                return skipped, line, commented
            if _KEY.search(line):  # A subscriber must not be skipped as a title.
                raise UsageError(complaint or f"line {skipped + 1} has a key, and no header like imsi,k,opc above it")
    raise UsageError(complaint or "there is no header: the first line should be imsi,k,opc")


def _is_srsran(cells: list[str]) -> bool:
    return len(cells) >= len(_SRSRAN) and _bare(cells[4]).lower() in ("op", "opc") and _bare(cells[2]).isdigit()


def _usual(cells: Cells, hex_sqn: bool) -> Cells | str:
    """The cells of srsRAN and hostapd, in our terms."""
    if sqn := cells.get("sqn" if hex_sqn else "sqn_hex"):
        cells["sqn"] = "0x" + sqn.lower().removeprefix("0x")
    if "op_opc" in cells:
        kind = cells.get("op_type", "").lower()
        if kind not in ("op", "opc"):
            return "OP_Type must be op or opc"
        cells[kind] = cells["op_opc"]
    if "op_type" in cells and cells["op_type"].lower() not in cells:
        return "OP_Type names a column that is empty or missing"
    if (size := cells.get("res_len")) is not None:
        if size not in ("4", "5", "6", "7", "8"):
            return "RES_len must be 4 to 8"
        cells["algorithm"] = f"milenage:res={8 * int(size)}"
    return cells


def _name(cell: str) -> str:
    bare = re.sub(r"[^a-z0-9]", "", cell.lower())
    return _COLUMNS.get(bare) or _COLUMNS.get(bare.removesuffix("hex"), "")


def _bare(cell: str) -> str:
    """A cell without the marks that make a spreadsheet keep it as text."""
    return cell if cell.isalnum() else cell.strip(_BLANKS).removeprefix("=").strip("'\"").strip()

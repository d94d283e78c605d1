"""Subscribers in the INSERT statements of a MySQL dump, which is how OpenAirInterface keeps them."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

from simaka.subscribers._columns import Record, meaning_of
from simaka.subscribers._documents import flattened

_STATEMENT = re.compile(
    r"(?i)\s*+(?:(CREATE) TABLE(?: IF NOT EXISTS)?|(?:INSERT(?: IGNORE)?|REPLACE) INTO)\s++"
    r"(?:[`\"]?\w++[`\"]?\.)?[`\"]?(\w++)[`\"]?\s*"
)
_TOKEN = re.compile(
    r"(?i:UNHEX\('(?P<hex>\w*+)'\))|(?:_binary )?[xX]?'(?P<text>(?:[^'\\]|\\.|'')*+)'?|(?P<comment>--\s.*)"
    r"|(?P<mark>[(),;])|[`\"]?(?P<word>[^\s(),;'`\"]++)[`\"]?",
    re.DOTALL,
)
_COLUMN_TYPE = re.compile(r"(?i)\s++(?!FOREIGN|UNIQUE|PRIMARY|CHECK|USING|ASC|DESC)[a-z]")
"""What follows the name of a column in CREATE TABLE, and not that of an index or a constraint."""
_UNFINISHED = "the statement breaks off: is the file cut short?"


def read_sql_dump(lines: Iterator[str]) -> Iterator[tuple[int, Record | str]]:
    """Yield the rows of each table that has an IMSI and a key. Other tables are about other things."""
    dump, number = _Dump(), 0
    for number, line in enumerate(lines, 1):
        for record in dump.read(line):
            yield number, record
    if dump.breaks_off:
        yield number, _UNFINISHED


class _Dump:
    """Follows the statements of a dump. One may span lines, and a line may have several."""

    def __init__(self) -> None:
        self._columns: dict[str, list[str]] = {}
        self._table, self._creating, self._in_values, self._awaits_row = "", False, False, False
        self._row: list[str] = []

    @property
    def breaks_off(self) -> bool:
        """Whether a list of subscribers has stopped within a row, or before one that it has announced."""
        return self._in_values and self._awaits_row and self._has_subscribers()

    def read(self, line: str) -> Iterator[Record | str]:
        at = 0
        if statement := _STATEMENT.match(line):
            if self.breaks_off:
                yield _UNFINISHED
            at = self._begin(statement)
        while token := _TOKEN.search(line, at):
            if token["mark"] != ";":
                at = token.end()
                yield from self._take(token)
                continue
            if self.breaks_off:
                yield _UNFINISHED
            self._table, self._creating, self._in_values, at = "", False, False, token.end()
            if statement := _STATEMENT.match(line, at):
                at = self._begin(statement)

    def _begin(self, statement: re.Match[str]) -> int:
        """Return the place at which the statement goes on, after the name of its table."""
        self._table, self._creating, self._in_values, self._row = statement[2], bool(statement[1]), False, []
        if self._creating or statement.string.startswith("(", statement.end()):
            self._columns[self._table] = []
        return statement.end()

    def _take(self, token: re.Match[str]) -> Iterator[Record | str]:
        if not self._table or token["comment"]:
            return
        names, word = self._columns.setdefault(self._table, []), token["word"]
        if self._creating:
            if word and token[0].startswith("`") and _COLUMN_TYPE.match(token.string, token.end()):
                names.append(word)
        elif not self._in_values:
            self._in_values = self._awaits_row = (word or "").upper() == "VALUES"
            if word and not self._in_values:
                names.append(word)
        elif token["mark"] == ")":
            row, self._row, self._awaits_row = self._row, [], False
            if self._has_subscribers() and len(names) == len(row):
                yield _record(names, row)
            elif self._has_subscribers():
                yield "it has another number of values than there are columns"
        elif token["mark"]:
            self._awaits_row = True
        elif word:
            self._row.append("" if word.upper() == "NULL" else word)
        else:
            self._row.append(token["hex"] or token["text"] or "")

    def _has_subscribers(self) -> bool:
        return {"imsi", "k"} <= set(map(meaning_of, self._columns.get(self._table, [])))


def _record(names: list[str], row: list[str]) -> Record:
    record = dict(zip(names, row, strict=True))
    for name, text in list(record.items()):
        if text.startswith("{"):
            with suppress(ValueError, RecursionError):
                record |= flattened(json.loads(text.replace('\\"', '"')), name)
                del record[name]
    # The 5G tables have the IMSI twice, and the second is often a leftover of the row that was copied.
    return {name: text for name, text in record.items() if name != "supi" or "ueid" not in record}

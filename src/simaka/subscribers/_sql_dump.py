"""Subscribers in the INSERT statements of a MySQL dump, which is how OpenAirInterface keeps them."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

from simaka.subscribers._columns import Record, meaning_of
from simaka.subscribers._documents import flattened

_STATEMENT = re.compile(
    r"(?i)\s*(?:(CREATE) TABLE(?: IF NOT EXISTS)?|(?:INSERT(?: IGNORE)?|REPLACE) INTO)\s+[`\"]?(\w+)[`\"]?\s*"
)
_TOKEN = re.compile(r"(?:_binary )?[xX]?'((?:[^'\\]|\\.|'')*+)'?|([(),;])|[`\"]?([^\s(),;'`\"]++)[`\"]?", re.DOTALL)


def read_sql_dump(lines: Iterator[str]) -> Iterator[tuple[int, Record | str]]:
    """Yield the rows of each table that has an IMSI and a key. Other tables are about other things."""
    columns: dict[str, list[str]] = {}
    table, creating, in_values = "", False, False
    row: list[str] = []
    for number, line in enumerate(lines, 1):
        if statement := _STATEMENT.match(line):
            table, creating, in_values, line = statement[2], bool(statement[1]), False, line[statement.end() :]
            if creating or line.startswith("("):
                columns[table] = []
        if creating:
            columns[table] += re.findall(r"(?:^|[(,])\s*`(\w+)`\s+[a-zA-Z]", line)
            creating, table = (False, "") if ";" in line else (True, table)
            continue
        for token in _TOKEN.finditer(line) if table else ():
            if token[2] == ";":
                table = ""
                break
            if not in_values:
                in_values = (token[3] or "").upper() == "VALUES"
                columns.setdefault(table, []).extend([token[3]] if token[3] and not in_values else [])
            elif token[2] == ")":
                if {"imsi", "k"} <= set(map(meaning_of, names := columns.get(table, []))):
                    yield (
                        number,
                        _record(names, row)
                        if len(names) == len(row)
                        else "it has another number of values than there are columns",
                    )
                row = []
            elif not token[2]:
                row.append(token[1] if token[3] is None else "" if token[3].upper() == "NULL" else token[3])


def _record(names: list[str], row: list[str]) -> Record:
    record = dict(zip(names, row, strict=True))
    for name, text in list(record.items()):
        if text.startswith("{"):
            with suppress(ValueError, RecursionError):
                record |= flattened(json.loads(text.replace('\\"', '"')), name)
                del record[name]
    # The 5G tables have the IMSI twice, and the second is often a leftover of the row that was copied.
    return {name: text for name, text in record.items() if name != "supi" or "ueid" not in record}

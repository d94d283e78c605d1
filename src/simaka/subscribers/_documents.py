"""Subscribers in nested documents: JSON and its looser kin (the mongo shell, Amarisoft, libconfig), and YAML."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from simaka._base import UsageError, require
from simaka.subscribers._columns import Record, meaning_of

MAX_DOCUMENT = 1 << 28
"""The most characters in a document that is read whole. JSON lines are read one at a time, and have no limit."""
MAX_DEPTH = 32
MAX_VALUES = 10_000
"""The most values that one subscriber may have."""

_TOKEN = re.compile(
    r"""\s++|//[^\r\n]*+|\#[^\r\n]*+|/\*(?:[^*]|\*(?!/))*+(?:\*/)?"""
    r"""|(?:new )?[A-Z]\w{0,30}\(\s*+["']?([^"'()]{0,200}+)["']?\s*+\)"""
    r"""|"((?:[^"\\]|\\.)*+)"?|'([^']*+)'?|([{}\[\]():=,;])|([^\s{}\[\]():=,;"']++)""",
    re.DOTALL,
)
_CLOSING = {"{": "}", "[": "]", "(": ")"}
_IMSI_NAME = re.compile(r"(?i)imsi-?\d{6,15}")


def read_json(lines: Iterator[str]) -> Iterator[tuple[int, Record | str]]:
    """Yield each subscriber with its line in JSON lines, and otherwise with its number in the document."""
    for number, line in enumerate(lines, 1):
        try:
            value = json.loads(line, parse_int=str, parse_float=str) if line.strip() else {}
        except (ValueError, RecursionError):
            if number > 1 and line.lstrip().startswith("{") and line.rstrip().endswith("}"):
                yield number, "it is not JSON"
                continue
            yield from enumerate(_records(_parse_loosely(_whole(chain([line], lines)))), number)
            return
        found = list(_records(value))
        yield from ((number + at * (number == 1), record) for at, record in enumerate(found))
        if value and not found:
            yield number, "it has no IMSI"


def read_yaml(lines: Iterator[str]) -> Iterator[tuple[int, Record | str]]:
    yaml = require("yaml", "yaml", "a YAML file")
    text = _whole(lines).replace("\xa0", " ")  # A copy from a web page has no-break spaces.
    try:
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.BaseLoader)):
            raise UsageError("it has YAML aliases, which are not followed")
        documents = list(yaml.load_all(text, yaml.BaseLoader))  # This loader makes only texts, so no zero is lost.
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise UsageError("it is not YAML" + (f", from line {mark.line + 1} on" if mark else "")) from None
    return enumerate(_records(documents), 1)


def flattened(document: Any, path: str = "", record: Record | None = None, depth: int = 0) -> Record:
    """Return the values by their dotted paths. The values of a list are joined."""
    record = {} if record is None else record
    if depth > MAX_DEPTH or len(record) > MAX_VALUES:
        raise UsageError(f"a subscriber is nested over {MAX_DEPTH} deep, or has over {MAX_VALUES} values")
    if isinstance(document, dict):
        for key, value in document.items():
            flattened(value, path if key.startswith("$") else f"{path}.{key}".lstrip("."), record, depth + 1)
    elif isinstance(document, list):
        for value in document:
            flattened(value, path, record, depth + 1)
    elif document not in (None, "null", "~", ""):
        text = json.dumps(document) if isinstance(document, bool) else str(document)
        record[path] = f"{record[path][:4096]} {text}" if path in record else text
    return record


def _records(document: Any, name: str = "", depth: int = 0) -> Iterator[Record | str]:
    """A subscriber is any mapping that has an IMSI, or is filed under one. A card's key elsewhere is a fault."""
    if depth > MAX_DEPTH:
        raise UsageError(f"it is nested more than {MAX_DEPTH} deep")
    if isinstance(document, dict):
        named = [
            each
            for each in (name, document.get("id"), document.get("sid"))
            if isinstance(each, str) and _IMSI_NAME.fullmatch(each)
        ]
        if any(meaning_of(key) == "imsi" and isinstance(value, str) for key, value in document.items()):
            yield _one_operator_key(flattened(document))
        elif named:
            yield flattened({key: value for key, value in document.items() if value != named[0]} | {"imsi": named[0]})
        elif any(_is_card_key(key, value) for key, value in document.items()):
            yield "it has no IMSI"
        else:
            for key, value in document.items():
                yield from _records(value, key, depth + 1)
    elif isinstance(document, list):
        for value in document:
            yield from _records(value, "", depth + 1)


def _is_card_key(name: str, value: Any) -> bool:
    """A bare `key` may be that of anything in a core's configuration."""
    return name.lower() != "key" and meaning_of(name) == "k" and isinstance(value, str) and len(value) >= 24


def _one_operator_key(record: Record) -> Record:
    """free5GC and Open5GS use OPc where it is set, and leave any old OP beside it."""
    if any(meaning_of(heading) == "opc" for heading in record):
        return {
            heading: "" if meaning_of(heading) == "op" and "." in heading else text for heading, text in record.items()
        }
    return record


def _whole(lines: Iterator[str]) -> str:
    parts, size = [], 0
    for line in lines:
        if (size := size + len(line)) > MAX_DOCUMENT:
            raise UsageError(f"it is longer than {MAX_DOCUMENT} characters: export it as JSON lines")
        parts.append(line)
    return "".join(parts)


def _parse_loosely(text: str) -> Any:
    """Read JSON that may have comments, bare names, `=` and `;`, trailing commas, and wrappers like `Long("1")`."""
    root: dict[str, Any] = {"": []}
    stack: list[tuple[Any, str]] = [(root, "")]
    word: str | None = None
    key: str | None = None

    def put(value: Any) -> None:
        nonlocal key
        container = stack[-1][0]
        if isinstance(container, list):
            container.append(value)
        elif key is not None and key not in container:
            container[key] = value
        elif container is root:
            root[""].append(value)
        elif not isinstance(value, str):
            raise UsageError("a part of it has no name, or the name of an earlier one")
        elif key is not None and container[key] != value and (name := meaning_of(key)):
            raise UsageError(f"an entry has two values for {name}. Lines such as #if are not followed")
        key = None

    for match in _TOKEN.finditer(text):
        if match.lastindex is None:
            continue
        mark = match[4]
        if mark in (":", "="):
            key, word = word, None
            continue
        if word is not None:
            put(word)
        word = None if mark else match[match.lastindex].replace("\\/", "/")
        if mark in _CLOSING:
            put(opened := dict[str, Any]() if mark == "{" else list[Any]())
            stack.append((opened, _CLOSING[mark]))
        elif mark in _CLOSING.values() and stack.pop()[1] != mark:
            raise UsageError(f"its brackets do not match, in line {text.count(chr(10), 0, match.start()) + 1}")
    if len(stack) > 1:
        raise UsageError("it ends before its last bracket is closed")
    if word is not None:
        put(word)
    return root

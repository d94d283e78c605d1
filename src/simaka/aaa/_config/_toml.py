"""Reading a TOML file so that each error names its key, and none repeats a value."""

import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from simaka._base import UsageError, integer, printable, read_lines

T = TypeVar("T")
D = TypeVar("D")

MAX_SIZE = 1 << 24


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            if path.stat().st_size > MAX_SIZE:
                raise UsageError(f"it is longer than {MAX_SIZE} bytes")
            return tomllib.loads("".join(line.rstrip("\r\n") + "\n" for line in read_lines(file)))
    except OSError as error:
        raise UsageError(f"cannot read it: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"it is not TOML: {error}") from None


class Table:
    def __init__(self, values: dict[str, Any], name: str, folder: Path) -> None:
        self._values, self._name, self._folder = values, name, folder
        self._asked: list[str] = []
        self._children: list[Table] = []

    def __contains__(self, key: str) -> bool:
        return key in self._values

    @contextmanager
    def about(self, key: str = "") -> Iterator[None]:
        """Names the key in any `UsageError`."""
        try:
            yield
        except UsageError as error:
            raise UsageError(f"{self._full(key)}: {error}") from None

    def require(self, *keys: str) -> None:
        if missing := [key for key in keys if key not in self]:
            self._asked += keys
            self._refuse_unknown(close_to=missing)
            raise UsageError(f"{self._full(missing[0])}: it is missing")

    def text(self, key: str, default: D, parse: Callable[[str], T]) -> T | D:
        return self._take(key, default, str, "text in quotes", parse)

    def texts(self, key: str, default: D, parse: Callable[[list[str]], T]) -> T | D:
        """Read a list of strings. A single string counts as a list of one."""

        def each(value: str | list[object]) -> T:
            texts = [value] if isinstance(value, str) else [text for text in value if isinstance(text, str)]
            if isinstance(value, list) and len(texts) != len(value):
                raise UsageError("it must be a list of texts in quotes")
            return parse(texts)

        return self._take(key, default, str | list, "text in quotes, or a list of such", each)

    def keys(self) -> list[str]:
        return list(self._values)

    def values(self, key: str, parse: Callable[[object], T]) -> list[T]:
        """Read one value of any type, or a list of such."""
        return self._take(
            key, list[T](), object, "", lambda v: [parse(each) for each in (v if isinstance(v, list) else [v])]
        )

    def number(self, key: str, default: int, lowest: int, highest: int = (1 << 31) - 1) -> int:
        def checked(value: int) -> int:
            return integer("it", None if isinstance(value, bool) else value, lowest, highest)

        return self._take(key, default, int, "a whole number", checked)

    def flag(self, key: str, default: bool) -> bool:
        return self._take(key, default, bool, "true or false", bool)

    def path(self, key: str) -> Path | None:
        """Read a path, which starts in the folder of the configuration file if it is relative."""
        return self.text(key, None, self._folder.joinpath)

    def beside(self, path: str) -> str:
        return str(self._folder / path)

    def table(self, key: str) -> "Table":
        return self._child(self._take(key, dict[str, Any](), dict, f"a table, written [{key}]", dict), self._full(key))

    def tables(self, key: str) -> list["Table"]:
        shape = f"tables, each written [[{self._full(key)}]]"
        found = self._take(key, list[Any](), list, shape, list)
        if not all(isinstance(each, dict) for each in found):
            raise UsageError(f"{self._full(key)}: it must be {shape}")
        return [self._child(each, f"{self._full(key)}[{number}]") for number, each in enumerate(found, 1)]

    def finish(self) -> None:
        """Refuse the keys that no one asked for."""
        self._refuse_unknown()
        for child in self._children:
            child.finish()

    def _refuse_unknown(self, close_to: list[str] | None = None) -> None:
        for key in self._values:
            close = get_close_matches(key.lower(), close_to or self._asked, 1, 0.75)
            if key not in self._asked and (close or not close_to):
                hint = f"; is it {close[0]}?" if close else ""
                raise UsageError(f"{self._full(printable(key))}: there is no such key{hint}")

    def _take(self, key: str, default: D, kind: Any, shape: str, parse: Callable[[Any], T]) -> T | D:
        self._asked.append(key)
        if key not in self._values:
            return default
        with self.about(key):
            if not isinstance(self._values[key], kind):
                raise UsageError(f"it must be {shape}")
            if isinstance(self._values[key], str) and "\ufffd" in self._values[key]:
                raise UsageError("it has a character that is not UTF-8: save the file in that encoding")
            return parse(self._values[key])

    def _child(self, values: dict[str, Any], name: str) -> "Table":
        self._children.append(Table(values, name, self._folder))
        return self._children[-1]

    def _full(self, key: str) -> str:
        return ".".join(filter(None, (self._name, key)))

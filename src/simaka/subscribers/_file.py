"""Any subscriber file, recognised by its content, with its faults collected."""

import csv
from collections.abc import Callable, Iterable, Iterator
from os import PathLike
from pathlib import Path

from simaka._base import UsageError, read_lines
from simaka.subscribers._cells import parse_subscriber
from simaka.subscribers._osmo_hlr import SQLITE_MAGIC, read_osmo_hlr
from simaka.subscribers._subscriber import Subscriber
from simaka.subscribers._tables import Cells, read_table

MAX_REPORTED = 100
_PROGRESS_EVERY = 4096


class SubscriberFile:
    """Iteration streams the good subscribers with their line numbers. `check` then raises for the bad ones."""

    def __init__(self, path: Path, progress: Callable[[int], None] | None = None) -> None:
        self._path, self._progress = path, progress
        self._unit = "line"
        self._faults: list[tuple[int, str]] = []
        self._bad = self._good = 0

    def __iter__(self) -> Iterator[tuple[int, Subscriber]]:
        try:
            for number, cells in self._cells():
                try:
                    if isinstance(cells, str):
                        raise UsageError(cells)
                    subscriber = parse_subscriber(cells)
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
        """`repeats` has the lines that repeat an IMSI, each with the line that had it first."""
        for number, first in repeats:
            self._note(number, f"the IMSI is repeated from {self._unit} {first}")
        lines = [f"{self._path}, {self._unit} {number}: {fault}" for number, fault in sorted(self._faults)]
        if self._bad > MAX_REPORTED:
            lines.append(f"and {self._bad - MAX_REPORTED} more")
        if lines or not self._good:
            raise UsageError("\n".join(lines) or f"{self._path}: there is no subscriber in it")

    def _cells(self) -> Iterator[tuple[int, Cells | str]]:
        with self._path.open("rb") as file:
            if file.peek(len(SQLITE_MAGIC)).startswith(SQLITE_MAGIC):
                self._unit = "subscriber"
                yield from read_osmo_hlr(self._path)
                return
            for entry in read_table(read_lines(file)):
                if self._progress and entry[0] % _PROGRESS_EVERY == 0 and file.seekable():
                    self._progress(file.tell())
                yield entry

    def _note(self, number: int, fault: str) -> None:
        self._bad += 1
        if self._bad <= MAX_REPORTED:
            self._faults.append((number, fault))


def read_subscribers(path: str | PathLike[str]) -> list[Subscriber]:
    """Read a subscriber file of any format that simaka knows. The format is recognised by the file's content.

    Raises:
        UsageError: The file cannot be read, or has bad lines. The message names each of them with its cause.
    """
    file, first_lines, subscribers, repeats = SubscriberFile(Path(path)), dict[str, int](), [], []
    for number, subscriber in file:
        if (first := first_lines.setdefault(subscriber.imsi, number)) != number:
            repeats.append((number, first))
        subscribers.append(subscriber)
    file.check(repeats)
    return subscribers

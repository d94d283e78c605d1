"""A connection to an SQLite file."""

import os
import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from simaka._base import UsageError
from simaka.store._sql._database import Database, Row, StoreError, marks

MEMORY = ":memory:"


class Sqlite(Database):
    _errors = sqlite3.Error

    def __init__(self, location: str, create: bool, timeout: float) -> None:
        self._location = location
        if location != MEMORY:
            _prepare_file(Path(location), create)
        self._inode = self._inode_now()
        try:
            self._connection = sqlite3.connect(location, timeout=timeout, isolation_level=None, check_same_thread=False)
        except sqlite3.Error as error:
            raise self._explained(error) from None

    def run(self, sql: str, values: Sequence[object] = ()) -> Any:
        return self._connection.execute(sql, values)

    def fill(self, table: str, width: int, rows: Iterable[Row]) -> None:
        self._connection.executemany(f"INSERT INTO {table} VALUES ({marks(width)})", rows)

    def tables(self) -> list[str]:
        return [name for (name,) in self.run("SELECT name FROM sqlite_master WHERE type = 'table'")]

    def define(self, sql: str) -> None:
        self.run(sql)

    def lock(self, name: str) -> None:
        """A writer has the whole file."""

    def ready(self) -> None:
        try:
            self.run("PRAGMA journal_mode = WAL")  # Readers and the writer do not wait for each other.
            self.run("PRAGMA synchronous = FULL")  # An SQN survives a power cut.
        except sqlite3.Error as error:
            raise self._explained(error) from None

    def _begin(self, writes: bool) -> str:
        if self._inode_now() != self._inode:
            raise StoreError(f"the database {self._location} has been removed or replaced")
        return "BEGIN IMMEDIATE" if writes else "BEGIN"

    def _inode_now(self) -> int | None:
        try:
            return None if self._location == MEMORY else os.stat(self._location).st_ino  # noqa: PTH116
        except OSError:
            return None

    def _explained(self, error: Exception) -> Exception:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_NOTADB":
            return UsageError(f"{self._location} is not a database: to load a file, use `simaka subscriber import`")
        return super()._explained(error)


def _prepare_file(path: Path, create: bool) -> None:
    """It will hold keys, so only its owner may read it. SQLite gives its side files the same mode."""
    try:
        if create and not path.exists():
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
        if path.is_dir():
            raise UsageError(f"the database {path} is a folder")
        if not path.stat().st_size:
            path.chmod(0o600)
    except OSError as error:
        raise UsageError(f"cannot open the database {path}: {error.strerror}") from None

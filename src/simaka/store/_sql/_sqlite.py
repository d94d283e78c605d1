"""A connection to an SQLite file.

It uses a rollback journal, which is empty between transactions. A write-ahead log would be a little faster, but it
outlives them, and corrupts any file that is put in the database's place.
"""

import os
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from simaka._base import UsageError
from simaka.store._sql._database import Database, Row, StoreError, marks

MEMORY = ":memory:"
OLDEST_LIBRARY = (3, 35, 0)
"""The first version of SQLite that has RETURNING."""

_POLL_SECONDS = 0.001
"""SQLite's own wait for a lock backs off so far that a busy node would starve another."""


class Sqlite(Database):
    _errors = sqlite3.Error

    def __init__(self, location: str, create: bool, timeout: float) -> None:
        """An empty location gives a temporary database."""
        if sqlite3.sqlite_version_info < OLDEST_LIBRARY:
            needed = ".".join(map(str, OLDEST_LIBRARY))
            raise UsageError(f"this Python has SQLite {sqlite3.sqlite_version}, and simaka needs {needed} or later")
        self._location, self._timeout = location, timeout
        if location not in (MEMORY, ""):
            _prepare_file(Path(location), create)
        self._inode, self._modified = self._status()
        try:
            self._connection = sqlite3.connect(
                location, timeout=_POLL_SECONDS, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise self._explained(error) from None

    def run(self, sql: str, values: Sequence[object] = ()) -> Any:
        return self._connection.execute(sql, values)

    def run_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        self._connection.executemany(sql, rows)

    def fill(self, table: str, width: int, rows: Iterable[Sequence[Any]]) -> None:
        self.run_many(f"INSERT INTO {table} VALUES ({marks(width)})", rows)

    def stream(self, sql: str) -> Iterable[Row]:
        cursor: Iterable[Row] = self.run(sql)
        return cursor

    def tables(self) -> list[str]:
        return [name for (name,) in self.run("SELECT name FROM sqlite_master WHERE type = 'table'")]

    def define(self, sql: str) -> None:
        self.run(sql)

    def lock(self, name: str) -> None:
        """A writer has the whole file."""

    def lock_all(self) -> None:
        """A writer has the whole file."""

    @contextmanager
    def preparing(self) -> Iterator[Callable[[], None]]:
        def go_on() -> None:
            self._commit()
            self._open_transaction(True)

        with self.transaction(writes=False):
            self._commit()
            self.run("BEGIN")  # This takes no lock until the file is read.
            yield go_on

    @contextmanager
    def snapshot(self) -> Iterator[Self]:
        with type(self)("", False, self._timeout) as copy:
            with self.transaction(writes=False):
                self._connection.backup(copy._connection)
            yield copy

    def read_stamp(self) -> Row | None:
        row = self._patiently("SELECT version, key_id FROM simaka_schema").fetchone()
        return row and (*row, self._inode)

    def ready(self) -> None:
        try:
            self._leave_write_ahead_log()
            self._patiently("PRAGMA synchronous = FULL")  # An SQN survives a power cut.
        except sqlite3.Error as error:
            raise self._explained(error) from None

    def scrub(self, tables: Iterable[str]) -> None:
        try:
            self._patiently("VACUUM")
            if self._patiently("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                raise StoreError("another program keeps the write-ahead log in use: stop it, and try again")
        except sqlite3.Error as error:
            raise self._explained(error) from None

    def abort(self) -> None:
        """The wait for a lock has its own limit, and nothing can interrupt a disk."""

    def _leave_write_ahead_log(self) -> None:
        """Release 0.1.0 left its files with one. That can change only while no one else has the file open."""
        with suppress(sqlite3.OperationalError):
            self.run("PRAGMA journal_mode = TRUNCATE")
        self.has_write_ahead_log = self._patiently("PRAGMA journal_mode").fetchone()[0] == "wal"

    def _begin(self, writes: bool) -> Row | None:
        inode, modified = self._status()
        if inode != self._inode:
            raise StoreError(f"the database {self._location} has been removed or replaced")
        if modified != self._modified:  # SQLite's own check can miss a file that was copied over this one.
            self.run("PRAGMA shrink_memory")
        if self.has_write_ahead_log:
            self._leave_write_ahead_log()
        self._patiently("BEGIN IMMEDIATE" if writes else "BEGIN")
        if self.stamp is not None:
            return self.read_stamp()
        self._patiently("SELECT COUNT(*) FROM sqlite_master").fetchone()  # The first read takes the lock.
        return None

    def _commit(self) -> None:
        self._patiently("COMMIT")
        self._modified = self._status()[1]

    def _patiently(self, sql: str) -> Any:
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                return self._connection.execute(sql)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
            time.sleep(_POLL_SECONDS / 10)

    def _status(self) -> tuple[int | None, int | None]:
        try:
            status = os.stat("" if self._location == MEMORY else self._location)  # noqa: PTH116
        except OSError:
            return None, None
        return status.st_ino, status.st_mtime_ns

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

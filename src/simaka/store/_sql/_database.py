"""One connection, to either kind of database. SQL is written for SQLite, with `?` for each value."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Self

from simaka._base import OutOfService
from simaka.store._sql._seal import Seal

Row = tuple[Any, ...]


class StoreError(OutOfService):
    """The database is absent, slow or broken."""


class Database(ABC):
    lock_rows = ""
    """Ends a SELECT whose rows are about to be changed."""
    has_write_ahead_log = False
    """Whether an SQLite file still has the log that would corrupt a file that is put in its place."""
    seal = Seal()
    stamp: Row | None = None
    """The schema's version, the key's name and the identity of the tables, as they were when they were checked.

    Each transaction compares them, so that none works on a database that was migrated, encrypted or replaced since.
    """

    _errors: type[Exception]
    _connection: Any

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(self._errors):
            self._connection.close()

    @contextmanager
    def transaction(self, *, writes: bool = True) -> Iterator[None]:
        try:
            try:
                self._open_transaction(writes)
                yield
                self._commit()
            except BaseException:
                with suppress(self._errors):
                    self.run("ROLLBACK")
                raise
        except self._errors as error:
            raise self._explained(error) from None

    def _open_transaction(self, writes: bool) -> None:
        if self._begin(writes) != self.stamp:
            raise StoreError("the database has been replaced, migrated or encrypted while it was in use")

    @abstractmethod
    def run(self, sql: str, values: Sequence[object] = ()) -> Any:
        """Run a statement, and return its cursor."""

    @abstractmethod
    def run_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None: ...

    @abstractmethod
    def fill(self, table: str, width: int, rows: Iterable[Sequence[Any]]) -> None:
        """Insert many rows."""

    @abstractmethod
    def stream(self, sql: str) -> Iterable[Row]:
        """Return the rows of a query without holding them all in memory."""

    @abstractmethod
    def tables(self) -> list[str]: ...

    @abstractmethod
    def define(self, sql: str) -> None:
        """Run a statement that names column types."""

    @abstractmethod
    def lock(self, name: str) -> None:
        """Wait until no other transaction holds this name."""

    @abstractmethod
    def lock_all(self) -> None:
        """Wait until all other transactions have ended, and let no new one begin."""

    @abstractmethod
    def preparing(self) -> AbstractContextManager[Callable[[], None]]:
        """Return a transaction that fills temporary tables and holds up no one, until the function is called."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager["Database"]:
        """Return the database as it is now. Reading it for long holds up no one."""

    @abstractmethod
    def read_stamp(self) -> Row | None: ...

    @abstractmethod
    def ready(self) -> None:
        """Finish the set-up, once the schema is known to be ours."""

    @abstractmethod
    def scrub(self, tables: Iterable[str]) -> None:
        """Rewrite these tables, so that their files keep nothing that was deleted or overwritten."""

    @abstractmethod
    def abort(self) -> None:
        """Make a statement fail that hangs in another thread."""

    @abstractmethod
    def _begin(self, writes: bool) -> Row | None:
        """Begin a transaction. If `stamp` is set, return what it would be now."""

    @abstractmethod
    def _commit(self) -> None: ...

    def _explained(self, error: Exception) -> Exception:
        first_line = str(error).strip().partition("\n")[0]  # The details that follow may quote a row.
        return StoreError(f"the database failed: {first_line}")


def marks(count: int) -> str:
    return ", ".join("?" * count)

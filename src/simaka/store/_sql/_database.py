"""One connection, to either kind of database. SQL is written for SQLite, with `?` for each value."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self

from simaka._base import UnreachableError

Row = tuple[Any, ...]


class StoreError(UnreachableError):
    """The database is absent, slow or broken."""


class Database(ABC):
    lock_rows = ""
    """Ends a SELECT whose rows are about to be changed."""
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
            self.run(self._begin(writes))
            try:
                yield
            except BaseException:
                with suppress(self._errors):
                    self.run("ROLLBACK")
                raise
            self.run("COMMIT")
        except self._errors as error:
            raise self._explained(error) from None

    @abstractmethod
    def run(self, sql: str, values: Sequence[object] = ()) -> Any:
        """A cursor."""

    @abstractmethod
    def fill(self, table: str, width: int, rows: Iterable[Row]) -> None:
        """Insert many rows."""

    @abstractmethod
    def tables(self) -> list[str]: ...

    @abstractmethod
    def define(self, sql: str) -> None:
        """Run a statement that names column types."""

    @abstractmethod
    def lock(self, name: str) -> None:
        """Wait until no other transaction holds this name."""

    @abstractmethod
    def ready(self) -> None:
        """Called once the schema is known to be ours."""

    @abstractmethod
    def _begin(self, writes: bool) -> str: ...

    def _explained(self, error: Exception) -> Exception:
        first_line = str(error).strip().partition("\n")[0]  # The details that follow may quote a row.
        return StoreError(f"the database failed: {first_line}")


def marks(count: int) -> str:
    return ", ".join("?" * count)

"""A connection to PostgreSQL."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from simaka._base import UsageError, require
from simaka.store._sql._database import Database, Row


class Postgres(Database):
    lock_rows = " FOR UPDATE"

    def __init__(self, url: str, timeout: float) -> None:
        psycopg = require("psycopg", "postgres", "PostgreSQL")
        self._errors = psycopg.Error
        try:
            # Without these, a server that vanishes holds a connection for hours.
            limits = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 2, "tcp_user_timeout": 15_000}
            self._connection = psycopg.connect(autocommit=True, **limits | psycopg.conninfo.conninfo_to_dict(url))
            for setting in ("lock_timeout", "idle_in_transaction_session_timeout"):
                self.run(f"SET {setting} = {int(timeout * 1000)}")
        except psycopg.ProgrammingError:  # Its message may repeat the password.
            raise UsageError("the database's URL is malformed") from None
        except psycopg.Error as error:
            raise self._explained(error) from None

    def run(self, sql: str, values: Sequence[object] = ()) -> Any:
        return self._connection.execute(_for_postgres(sql), values or None)

    def fill(self, table: str, width: int, rows: Iterable[Row]) -> None:
        with self._connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)

    def tables(self) -> list[str]:
        query = (
            "SELECT tablename FROM pg_tables WHERE schemaname = current_schema() AND starts_with(tablename, 'simaka')"
        )
        return [name for (name,) in self.run(query)]

    def define(self, sql: str) -> None:
        for ours, theirs in {"BLOB": "BYTEA", "INTEGER": "BIGINT", "REAL": "FLOAT8", " WITHOUT ROWID": ""}.items():
            sql = sql.replace(ours, theirs)
        self.run(sql)

    def lock(self, name: str) -> None:
        self.run("SELECT pg_advisory_xact_lock(hashtextextended(?, 0))", [f"simaka {name}"])

    def ready(self) -> None:
        """There is nothing to set."""

    def _begin(self, writes: bool) -> str:
        return "BEGIN ISOLATION LEVEL READ COMMITTED"


def is_postgres(location: str) -> bool:
    if "://" in location and not location.startswith(("postgresql://", "postgres://")):
        raise UsageError("the database must be a file's path, or a URL that begins with postgresql://")
    return "://" in location


@lru_cache(maxsize=1024)
def _for_postgres(sql: str) -> str:
    return sql.replace("?", "%s")

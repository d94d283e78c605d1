"""A connection to PostgreSQL.

It keeps no state from one transaction to the next, neither settings nor prepared statements nor temporary tables. So it
works behind a pooler that gives each transaction another session.
"""

import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, Self

from simaka._base import require
from simaka.store._sql._database import Database, Row, StoreError
from simaka.store._sql._location import check_parts, malformed

_STAMP = "SELECT version, key_id, 'simaka_schema'::regclass::oid FROM simaka_schema"
_KEYS = """SELECT relname FROM pg_class
    WHERE relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = 'simaka_schema'::regclass)
    AND relkind = 'r' AND starts_with(relname, 'simaka_') AND relname <> 'simaka_schema'
    AND NOT EXISTS (SELECT 1 FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)"""
_OLDER_TRANSACTIONS = """SELECT 1 FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND (
    age(backend_xid) > age(CAST(? AS xid))
    OR COALESCE(datname, current_database()) = current_database() AND backend_type IS DISTINCT FROM 'autovacuum worker'
    AND age(backend_xmin) > age(CAST(? AS xid)))"""
_SCRUB_WAIT_SECONDS = 30.0


class Postgres(Database):
    lock_rows = " FOR UPDATE"

    def __init__(self, url: str, timeout: float) -> None:
        psycopg = require("psycopg", "postgres", "PostgreSQL")
        self._errors = psycopg.Error
        self._limits = "; ".join(
            f"SET LOCAL {name} = {int(timeout * 1000)}"
            for name in ("lock_timeout", "idle_in_transaction_session_timeout")
        )
        parts = parse_url(url)
        # Without these, a server that vanishes holds a connection for hours.
        limits = {"keepalives_idle": 10, "keepalives_interval": 2, "tcp_user_timeout": 15_000}
        limits["connect_timeout"] = max(2, min(5, int(timeout)))
        try:
            self._connection = psycopg.connect(autocommit=True, prepare_threshold=None, **limits | parts)
        except psycopg.ProgrammingError:
            raise malformed() from None
        except psycopg.Error as error:
            raise self._explained(error) from None
        self._socket = socket.socket(fileno=socket.dup(self._connection.fileno()))

    def close(self) -> None:
        super().close()
        self._socket.close()

    def abort(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def run(self, sql: str, values: Sequence[object] = ()) -> Any:
        return self._connection.execute(_for_postgres(sql), values or None)

    def run_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        self._connection.cursor().executemany(_for_postgres(sql), rows)

    def fill(self, table: str, width: int, rows: Iterable[Sequence[Any]]) -> None:
        with self._connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)

    def stream(self, sql: str) -> Iterator[Row]:
        self.run(f"DECLARE simaka_rows NO SCROLL CURSOR FOR {sql}")
        while rows := self.run("FETCH 2000 FROM simaka_rows").fetchall():
            yield from rows
        self.run("CLOSE simaka_rows")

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

    def lock_all(self) -> None:
        self.run("LOCK TABLE simaka_schema")  # Every transaction reads that table first.

    @contextmanager
    def preparing(self) -> Iterator[Callable[[], None]]:
        with self.transaction():
            yield lambda: None

    @contextmanager
    def snapshot(self) -> Iterator[Self]:
        with self.transaction(writes=False):
            yield self

    def read_stamp(self) -> Row | None:
        if self.run(_KEYS).fetchone():  # pg_restore adds the primary keys after all the data.
            return None
        row: Row | None = self.run(_STAMP).fetchone()
        return row

    def ready(self) -> None:
        """There is nothing to set."""

    def scrub(self, tables: Iterable[str]) -> None:
        try:
            self._outlast_older_transactions()
            for table in tables:
                file = f"SELECT pg_relation_filenode('{table}')"
                before = self.run(file).fetchone()
                self.run(f"VACUUM (FULL, ANALYZE) {table}")
                if self.run(file).fetchone() == before:  # PostgreSQL skips such a table with a mere warning.
                    raise StoreError(f"only the owner of {table} can rewrite it")
            self.run("VACUUM FULL pg_statistic")  # It has samples of each column. Only the database's owner may.
        except self._errors as error:
            raise self._explained(error) from None

    def _outlast_older_transactions(self) -> None:
        """Wait for them to end, because VACUUM keeps every row that one of them could still see."""
        ours = str(self.run("SELECT txid_current()").fetchone()[0] % (1 << 32))
        deadline = time.monotonic() + _SCRUB_WAIT_SECONDS
        while self.run(_OLDER_TRANSACTIONS, [ours, ours]).fetchone():
            if time.monotonic() > deadline:
                raise StoreError("an older transaction is still open, as pg_stat_activity shows")
            time.sleep(0.05)

    def _begin(self, writes: bool) -> Row | None:
        begin = f"BEGIN ISOLATION LEVEL {'READ COMMITTED' if writes else 'REPEATABLE READ'}; {self._limits}"
        if self.stamp is None:
            self.run(begin)
            return None
        cursor = self.run(f"{begin}; {_STAMP}")
        while cursor.nextset():
            pass
        row: Row | None = cursor.fetchone()
        return row

    def _commit(self) -> None:
        self.run("COMMIT")


def parse_url(url: str) -> dict[str, Any]:
    """Return the parts of a URL or a keyword string. No error repeats any of them."""
    psycopg = require("psycopg", "postgres", "PostgreSQL")
    try:
        parts: dict[str, Any] = psycopg.conninfo.conninfo_to_dict(url)
    except (psycopg.Error, ValueError):  # Its message may repeat the password.
        raise malformed() from None
    check_parts(parts)
    return parts


@lru_cache(maxsize=1024)
def _for_postgres(sql: str) -> str:
    return sql.replace("?", "%s")

"""Work on a whole store: backup, restore and encryption."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from simaka._base import MAX_SQN, SimakaError, UsageError
from simaka.store._records import Cause
from simaka.store._sql._database import Database, StoreError, marks
from simaka.store._sql._location import check_file_name
from simaka.store._sql._schema import key_id_of, migrate, unlock, version_of
from simaka.store._sql._seal import SECRETS, Seal, read_seal, sync_folder
from simaka.store._sql._sqlite import Sqlite
from simaka.store._sql._tables import SqlTables
from simaka.store._tables import PAGE

SQN_LEAP = 1 << 24
"""How far a restore moves each SQN past the backup's, at the least."""
SQN_LEAP_EACH_SECOND = 32
"""The leap grows with the backup's age, so that a second restore of it lands past the SQNs that followed the first."""
MAX_SQN_LEAP = 1 << 32
"""With 5 bits of IND this is 2^27 steps of SEQ. Cards accept 2^28 or more (TS 33.102 C.3.2)."""

_SUBSCRIBERS, _PSEUDONYM_KEYS = "simaka_subscribers", "simaka_pseudonym_keys"
_SESSIONS, _USAGE = "simaka_sessions", "simaka_usage"
_LIVE = (_SESSIONS, "simaka_registrations", "simaka_nodes", "simaka_mobility")
"""A restore adds to these tables and overwrites nothing, because the store knows better who is online."""


def back_up(database: Database, path: Path) -> int:
    """Write the store to an SQLite file, and return how many subscribers it has.

    Re-authentication contexts are left out, because they may be spent before the file is used.
    """
    check_file_name(path)
    if path.exists() and not _is_backup(path):
        raise UsageError(f"{path} exists, and is no backup: it is not overwritten")
    part = path.with_name(f"{path.name}.{os.urandom(4).hex()}.part")
    try:
        os.close(os.open(part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
        with Sqlite(str(part), False, 0) as copy, database.snapshot() as source:
            migrate(copy)
            with copy.transaction():
                copy.run("UPDATE simaka_schema SET is_backup = 1, key_id = ?", [database.seal.key_id])
                copy.run("CREATE TABLE simaka_backup (made REAL NOT NULL)")
                copy.run("INSERT INTO simaka_backup VALUES (?)", [time.time()])
                for table in (_SUBSCRIBERS, _PSEUDONYM_KEYS, _USAGE, *_LIVE):
                    columns = _columns(copy, table)
                    copy.fill(table, len(columns), source.stream(f"SELECT {', '.join(columns)} FROM {table}"))
                count: int = copy.run(f"SELECT COUNT(*) FROM {_SUBSCRIBERS}").fetchone()[0]
        part.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            part.unlink()
    return count


def restore(tables: SqlTables, path: Path, key_file: Path | None, now: float) -> int:
    """Give the store the subscribers of a backup in one transaction, and return how many there are."""
    target, run = tables.database, tables.database.run
    with _opened_backup(path, read_seal(key_file) if key_file else target.seal) as source, target.transaction():

        def rows(table: str) -> Iterator[Sequence[Any]]:
            columns = _columns(source, table)
            # A session that has expired since has had its usage line, which older figures must not follow.
            condition = f"WHERE expires > {now}" if table == _SESSIONS else ""
            for row in source.stream(f"SELECT * FROM {table} {condition}"):
                yield target.seal.sealed(table, columns, source.seal.opened(table, columns, row))

        columns = _columns(source, _SUBSCRIBERS)
        listed = ", ".join(columns)
        target.lock_all()
        # A store that is in use has written the backup's usage lines already.
        was_empty = run(f"SELECT 1 FROM {_SUBSCRIBERS} LIMIT 1").fetchone() is None
        added = (*_LIVE, _USAGE) if was_empty else _LIVE
        run(f"CREATE TEMPORARY TABLE simaka_restored AS SELECT {listed} FROM {_SUBSCRIBERS} LIMIT 0")
        target.fill("simaka_restored", len(columns), rows(_SUBSCRIBERS))
        run("CREATE INDEX simaka_restored_imsi ON simaka_restored (imsi)")
        leap = _leap(source, path, now)
        run(f"UPDATE simaka_restored SET sqn = sqn + {leap} WHERE sqn <= {MAX_SQN - SQN_LEAP - leap}")
        absent = f"NOT EXISTS (SELECT 1 FROM simaka_restored WHERE imsi = {_SUBSCRIBERS}.imsi)"
        removed = {imsi for (imsi,) in run(f"DELETE FROM {_SUBSCRIBERS} WHERE {absent} RETURNING imsi")}
        changes = {name: f"excluded.{name}" for name in columns if name != "imsi"}
        changes["sqn"] = "CASE WHEN excluded.sqn > old.sqn THEN excluded.sqn ELSE old.sqn END"
        count: int = run(
            f"INSERT INTO {_SUBSCRIBERS} AS old ({listed}) SELECT {listed} FROM simaka_restored WHERE TRUE "
            f"ON CONFLICT (imsi) DO UPDATE SET {', '.join(map(' = '.join, changes.items()))}"
        ).rowcount
        run("DROP TABLE simaka_restored")
        run("DELETE FROM simaka_contexts")
        for table in (*added, _PSEUDONYM_KEYS):
            columns = _columns(source, table)
            conflict = (
                "DO NOTHING"
                if table in added
                else "(generation) DO UPDATE SET key = excluded.key, starts = excluded.starts"
            )
            insert = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks(len(columns))}) ON CONFLICT {conflict}"
            target.run_many(insert, rows(table))
        online = f"SELECT DISTINCT imsi, barred FROM simaka_sessions LEFT JOIN {_SUBSCRIBERS} USING (imsi)"
        for imsi, barred in run(online).fetchall():
            if barred or imsi in removed:
                tables.end_sessions(imsi, Cause.BARRED if barred else Cause.REMOVED, now)
    return count


def check_backup(path: str | os.PathLike[str], *, key_file: str | os.PathLike[str] | None = None) -> None:
    """Check that `Store.restore` can open a file. No store is touched.

    Args:
        path: The backup.
        key_file: The file with its key, if it is encrypted.

    Raises:
        UsageError: The file is not a whole backup, or its key is missing or wrong.
    """
    with _opened_backup(Path(path), read_seal(None if key_file is None else Path(key_file))):
        pass


def _leap(backup: Database, path: Path, now: float) -> int:
    """Return how far each SQN moves. A plain copy of a store is as old as its file."""
    if "simaka_backup" in backup.tables():
        made = backup.run("SELECT made FROM simaka_backup").fetchone()[0]
    else:
        made = path.stat().st_mtime
    age = max(0, int(now - made))
    return min(SQN_LEAP + SQN_LEAP_EACH_SECOND * age, MAX_SQN_LEAP)


def encrypt(database: Database, seal: Seal) -> None:
    """Seal every secret under a new key in one transaction, and then wipe what the old values left in the files."""
    if seal.key_id != database.seal.key_id:
        with database.transaction():
            database.lock_all()
            for table in SECRETS:
                _seal_table(database, table, seal)
            database.run("UPDATE simaka_schema SET key_id = ?", [seal.key_id])
    try:
        database.scrub(SECRETS)
    except StoreError as error:
        raise StoreError(
            f"the secrets are encrypted, but their old values are not wiped, so run this again: {error}"
        ) from None


def _seal_table(database: Database, table: str, seal: Seal) -> None:
    naming, secret = SECRETS[table]
    columns, key, blanks = (*secret, *naming), ", ".join(naming), marks(len(naming))
    select, order = f"SELECT {', '.join(columns)} FROM {table}", f"ORDER BY {key} LIMIT {PAGE}"
    update = f"UPDATE {table} SET {' = ?, '.join(secret)} = ? WHERE ({key}) = ({blanks})"
    rows = database.run(f"{select} {order}").fetchall()
    while rows:
        database.run_many(
            update, [seal.sealed(table, columns, database.seal.opened(table, columns, row)) for row in rows]
        )
        rows = database.run(f"{select} WHERE ({key}) > ({blanks}) {order}", rows[-1][len(secret) :]).fetchall()


@contextmanager
def _opened_backup(path: Path, seal: Seal) -> Iterator[Database]:
    """Return a checked copy with today's schema. The file itself is not changed."""
    check_file_name(path)
    with ExitStack() as stack:
        try:
            if not path.is_file() or not path.stat().st_size:
                raise UsageError("it is missing or empty")
            copy = stack.enter_context(stack.enter_context(Sqlite(str(path), False, 60)).snapshot())
            with copy.transaction(writes=False):
                if not version_of(copy) or copy.run("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                    raise UsageError("it is damaged")
        except SimakaError as error:
            raise UsageError(f"{path} is not a whole backup: {error}") from None
        migrate(copy)
        unlock(copy, seal if key_id_of(copy) else Seal(), backup=True)
        yield copy


def _is_backup(path: Path) -> bool:
    with suppress(SimakaError):
        if path.is_file() and path.stat().st_size:
            with Sqlite(str(path), False, 5) as file, file.transaction(writes=False):
                return bool(file.run("SELECT MAX(is_backup) FROM simaka_schema").fetchone()[0])
    return False


def _columns(database: Database, table: str) -> list[str]:
    return [each[0] for each in database.run(f"SELECT * FROM {table} LIMIT 0").description]

"""The schema, as the steps that build it. A released step never changes: a change is a new step."""

from pathlib import Path

from simaka._base import UsageError
from simaka.store._sql._database import Database
from simaka.store._sql._postgres import Postgres, is_postgres
from simaka.store._sql._sqlite import Sqlite

MIGRATIONS: list[list[str]] = [
    [
        "CREATE TABLE simaka_schema (version INTEGER NOT NULL)",
        "INSERT INTO simaka_schema VALUES (0)",
        """CREATE TABLE simaka_subscribers (
            imsi TEXT PRIMARY KEY, algorithm TEXT NOT NULL, k BLOB, opc BLOB, gsm_algorithm TEXT, gsm_k BLOB,
            sqn INTEGER NOT NULL, amf BLOB, ind_bits INTEGER, barred INTEGER, methods TEXT, apns TEXT,
            max_sessions INTEGER, max_tunnels INTEGER, session_timeout INTEGER
        ) WITHOUT ROWID""",
        "CREATE TABLE simaka_pseudonym_keys (generation INTEGER PRIMARY KEY, key BLOB NOT NULL, starts REAL NOT NULL)",
        """CREATE TABLE simaka_contexts (
            imsi TEXT NOT NULL, username TEXT NOT NULL, method INTEGER NOT NULL, network_name TEXT,
            counter INTEGER NOT NULL, expires REAL NOT NULL, k_encr BLOB NOT NULL, k_aut BLOB NOT NULL,
            k_re BLOB NOT NULL, forward_secret INTEGER NOT NULL, PRIMARY KEY (imsi, username)
        ) WITHOUT ROWID""",
        """CREATE TABLE simaka_sessions (
            id INTEGER PRIMARY KEY, imsi TEXT NOT NULL, state TEXT NOT NULL, started REAL NOT NULL,
            expires REAL NOT NULL, access TEXT NOT NULL, client TEXT NOT NULL, station TEXT NOT NULL,
            network TEXT NOT NULL, visited TEXT NOT NULL, apn TEXT NOT NULL, reference TEXT NOT NULL,
            host TEXT NOT NULL, route BLOB NOT NULL, rat_type INTEGER NOT NULL, cause TEXT,
            attempts INTEGER NOT NULL, due REAL
        )""",
        "CREATE INDEX simaka_sessions_imsi ON simaka_sessions (imsi)",
        "CREATE INDEX simaka_sessions_station ON simaka_sessions (client, station)",
        "CREATE INDEX simaka_sessions_reference ON simaka_sessions (reference) WHERE reference > ''",
        "CREATE INDEX simaka_sessions_due ON simaka_sessions (due) WHERE due IS NOT NULL",
        """CREATE TABLE simaka_registrations (
            imsi TEXT PRIMARY KEY, user_data BLOB NOT NULL, due REAL NOT NULL
        )""",
        "CREATE INDEX simaka_registrations_due ON simaka_registrations (due)",
        """CREATE TABLE simaka_mobility (
            id INTEGER PRIMARY KEY, spi INTEGER NOT NULL, apn TEXT NOT NULL, nai TEXT NOT NULL, mip_rk BLOB NOT NULL
        )""",
    ],
]


def open_database(location: str, *, create: bool = False, timeout: float = 60.0) -> Database:
    """A connection, with the schema brought up to date. `timeout` bounds the wait for another writer."""
    database = Postgres(location, timeout) if is_postgres(location) else Sqlite(location, create, timeout)
    try:
        with database.transaction(writes=False):
            current = _version(database) == len(MIGRATIONS)
        if not current:
            with database.transaction():
                database.lock("schema")
                for statement in (each for step in MIGRATIONS[_version(database) :] for each in step):
                    database.define(statement)
                database.run("UPDATE simaka_schema SET version = ?", [len(MIGRATIONS)])
        database.ready()
    except BaseException:
        database.close()
        raise
    return database


def _version(database: Database) -> int:
    tables = database.tables()
    if not tables:
        return 0
    if "simaka_schema" not in tables:
        raise UsageError("the database is another program's: to load OsmoHLR's, use `simaka subscriber import`")
    version: int = database.run("SELECT version FROM simaka_schema").fetchone()[0]
    if version > len(MIGRATIONS):
        raise UsageError(f"the database has schema {version}, and this simaka knows {len(MIGRATIONS)}: upgrade simaka")
    return version


def others_can_read(location: str) -> bool:
    """Return whether the location is a file that other users of this machine can read."""
    return not is_postgres(location) and Path(location).exists() and bool(Path(location).stat().st_mode & 0o044)

"""The schema, as the steps that build it. A released step never changes: a change is a new step."""

from pathlib import Path

from simaka._base import UsageError
from simaka.store._sql._database import Database, StoreError
from simaka.store._sql._location import is_postgres
from simaka.store._sql._postgres import Postgres, parse_url
from simaka.store._sql._seal import SECRETS, Seal, read_seal
from simaka.store._sql._sqlite import MEMORY, Sqlite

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
    [
        "ALTER TABLE simaka_schema ADD key_id BLOB",
        "ALTER TABLE simaka_schema ADD is_backup INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE simaka_schema ADD probes INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE simaka_subscribers ADD vlan INTEGER",
        "ALTER TABLE simaka_sessions ADD local TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE simaka_sessions ADD seconds INTEGER",
        "ALTER TABLE simaka_sessions ADD input_octets INTEGER",
        "ALTER TABLE simaka_sessions ADD output_octets INTEGER",
        "ALTER TABLE simaka_sessions ADD method INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE simaka_sessions ADD mobility_offer INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE simaka_sessions ADD mobility INTEGER NOT NULL DEFAULT 0",
        """CREATE TABLE simaka_usage (
            id INTEGER NOT NULL, reference TEXT NOT NULL, due REAL NOT NULL, line TEXT NOT NULL,
            PRIMARY KEY (id, reference)
        )""",
        "CREATE INDEX simaka_usage_due ON simaka_usage (due)",
        "ALTER TABLE simaka_registrations ADD checked REAL DEFAULT 0",
        "ALTER TABLE simaka_registrations ADD node TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE simaka_registrations ADD hss_host TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE simaka_registrations ADD hss_realm TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE simaka_registrations ADD holder TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE simaka_registrations ADD held_until REAL NOT NULL DEFAULT 0",
        "ALTER TABLE simaka_registrations ADD tries INTEGER NOT NULL DEFAULT 0",
        "CREATE TABLE simaka_nodes (name TEXT PRIMARY KEY)",
    ],
]


_INCOMPLETE = "the database's tables are incomplete: it is being restored, or a restore has failed"
_NOT_ENCRYPTED = "there is a key file, and the database is not encrypted: run `simaka db encrypt`, or give no key file"
_NO_SECRETS = " AND ".join(f"NOT EXISTS (SELECT 1 FROM {table})" for table in SECRETS)


def open_database(
    location: str, *, create: bool = False, timeout: float = 60.0, key_file: Path | None = None
) -> Database:
    """Return a connection, with the schema brought up to date. `timeout` bounds the wait for another writer."""
    seal = read_seal(key_file)
    database = connect(location, create, timeout)
    try:
        migrate(database, seal)
        unlock(database, seal, adopt=create)
    except BaseException:
        database.close()
        raise
    return database


def connect(location: str, create: bool, timeout: float) -> Database:
    if not location:
        raise UsageError("the database's path is empty")
    return Postgres(location, timeout) if is_postgres(location) else Sqlite(location, create, timeout)


def check_location(location: str, key_file: Path | None) -> None:
    """Raise `UsageError` for a malformed URL or an unusable key file. The database is not touched."""
    read_seal(key_file)
    if is_postgres(location):
        parse_url(location)


def migrate(database: Database, seal: Seal | None = None) -> None:
    """Bring the schema up to date. If `seal` has a key that the database will refuse, nothing is changed."""
    with database.transaction(writes=False):
        if version_of(database) == len(MIGRATIONS):
            return
    with database.transaction():
        database.lock("schema")
        for statement in (each for step in MIGRATIONS[version_of(database) :] for each in step):
            database.define(statement)
        database.run("UPDATE simaka_schema SET version = ?", [len(MIGRATIONS)])
        in_clear = f"SELECT 1 FROM simaka_schema WHERE key_id IS NULL AND NOT ({_NO_SECRETS})"
        if seal is not None and seal.key_id is not None and database.run(in_clear).fetchone():
            raise UsageError(_NOT_ENCRYPTED)


def unlock(database: Database, seal: Seal, *, adopt: bool = False, backup: bool = False) -> None:
    """Check that the database is whole and has this key, and make it ready for use.

    Args:
        adopt: Whether a database that has never held a secret takes on the key.
        backup: Whether it may be a backup.
    """
    with database.transaction(writes=adopt and seal.key_id is not None):
        if (version := version_of(database)) != len(MIGRATIONS):
            raise StoreError(
                f"the database now has schema {version}: start the server again to migrate it"
                if version
                else "the database has lost its tables"
            )
        if adopt and seal.key_id:
            database.run(f"UPDATE simaka_schema SET key_id = ? WHERE key_id IS NULL AND {_NO_SECRETS}", [seal.key_id])
        if (stamp := database.read_stamp()) is None:
            raise StoreError(_INCOMPLETE)
        if not backup and database.run("SELECT is_backup FROM simaka_schema").fetchone()[0]:
            raise UsageError(
                "the database is a backup, whose SQNs have been used since: load it with `simaka db restore`"
            )
    what = "the backup" if backup else "the database"
    if stamp[1] is None and seal.key_id is not None:
        raise UsageError(_NOT_ENCRYPTED)
    if stamp[1] is not None and seal.key_id is None:
        other_way = "or with --backup-key-file" if backup else "or as database_key_file to the server"
        raise UsageError(f"{what} is encrypted: give its key with --key-file, {other_way}")
    if stamp[1] != seal.key_id:
        raise UsageError(f"the key file does not have the key with which {what} is encrypted")
    database.seal, database.stamp = seal, stamp
    database.ready()


def key_id_of(database: Database) -> bytes | None:
    with database.transaction(writes=False):
        key_id: bytes | None = database.run("SELECT key_id FROM simaka_schema").fetchone()[0]
    return key_id


def version_of(database: Database) -> int:
    tables = database.tables()
    if not tables:
        return 0
    if not any(name.startswith("simaka_") for name in tables):
        raise UsageError("the database is another program's: to load OsmoHLR's, use `simaka subscriber import`")
    row = database.run("SELECT version FROM simaka_schema").fetchone() if "simaka_schema" in tables else None
    if row is None:
        raise StoreError(_INCOMPLETE)
    version: int = row[0]
    if version > len(MIGRATIONS):
        raise UsageError(f"the database has schema {version}, and this simaka knows {len(MIGRATIONS)}: upgrade simaka")
    return version


def is_missing(location: str) -> bool:
    """Return whether the location names a file that does not exist."""
    return not is_postgres(location) and location != MEMORY and not Path(location).exists()


def others_can_read(location: str) -> bool:
    """Return whether the location is a file that other users of this machine can read."""
    return not is_postgres(location) and Path(location).exists() and bool(Path(location).stat().st_mode & 0o044)

"""The promise to stored data. The samples in stored/ never change: a new version of a format gets a new one."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from simaka import Method
from simaka.aaa import Config
from simaka.store._sql._schema import connect, version_of
from support.aaa import node, sessions, sign_in
from support.commands import simaka
from support.lab import make_card, make_peer
from support.pki import issue

STORED = Path(__file__).parents[1] / "stored"
SUBSCRIBERS = json.loads((STORED / "subscribers-1.json").read_text())


@pytest.fixture
def database(db):
    """As release 0.1.0 left it: SQLite with a write-ahead log, or PostgreSQL with the same rows."""
    with closing(sqlite3.connect(":memory:" if "://" in db else db)) as sample:
        sample.executescript("PRAGMA journal_mode = WAL;" + (STORED / "database-1.sql").read_text())
        if "://" in db:
            with connect(db, False, 5) as postgres, postgres.transaction():
                for name, kind, sql in sample.execute("SELECT name, type, sql FROM sqlite_master WHERE sql > ''"):
                    postgres.define(sql)
                    postgres.fill(name, 0, sample.execute(f"SELECT * FROM {name}")) if kind == "table" else None
    return db


def assert_has_the_subscribers(db):
    for expected in SUBSCRIBERS:
        shown = simaka("subscriber", "show", expected["imsi"], "--db", db, "--show-keys", "--json").json
        assert shown.items() >= expected.items()


def test_database_opens_whole(database):
    assert_has_the_subscribers(database)
    assert [each["station"] for each in sessions(database)] == ["02-00-00-00-00-01"]


@pytest.mark.parametrize(
    "command",
    [
        ["subscriber", "list", "--key-file", "key"],
        ["serve", "--client", "::1=s", "--key-file", "key"],
        ["db", "encrypt", "--key-file", "new", "--old-key-file", "key"],
        ["db", "encrypt", "--key-file", "junk"],
    ],
)
def test_wrong_key_leaves_the_database_to_the_old_release(database, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "key").write_text("ab" * 32)
    (tmp_path / "junk").write_text("junk")
    assert simaka(*command, "--db", database).status == 2
    with connect(database, False, 5) as old, old.transaction():
        assert version_of(old) == 1


def test_saved_peer_and_card_go_on_with_that_database(database, tmp_path):
    card, saved = make_card(), json.loads((STORED / "card-1.json").read_text())
    card.restore(json.dumps(saved))
    peer = make_peer(card=card, send_imsi=False)
    peer.restore((STORED / "peer-1.json").read_text())
    assert card.sqn == saved["sqn"] > 0
    with node(tmp_path, database) as server:
        outcome = sign_in(server, peer).outcome
    assert (outcome.identity[:1], outcome.resynchronised) == (b"7", False)


def test_export_is_read_whole(db):
    assert simaka("subscriber", "import", STORED / "export-1.csv", "--db", db).status == 0
    assert_has_the_subscribers(db)
    old, new = (
        (STORED / "export-1.csv").read_text().splitlines(),
        simaka("subscriber", "export", "--db", db).out.splitlines(),
    )
    assert all(
        line.startswith(was.rpartition(",")[0]) for was, line in zip(old, new, strict=True)
    )  # No value has moved.


def test_copy_of_an_old_database_can_be_restored(db, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old")) as sample:
        sample.executescript((STORED / "database-1.sql").read_text())
    before = (tmp_path / "old").read_bytes()
    assert simaka("db", "restore", tmp_path / "old", "--db", db, "--json").json["subscribers"] == len(SUBSCRIBERS)
    assert (tmp_path / "old").read_bytes() == before


def test_configuration_with_every_key_loads(tmp_path):
    own = issue(tmp_path, "aaa.test", kind="rsa")
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    own.pem.rename(tmp_path / "own.pem")
    own.key.rename(tmp_path / "own.key")
    config = Config.load(tmp_path / "config-1.toml")._settings
    assert config.clients[0].access.methods == (Method.AKA_PRIME, Method.AKA)
    assert (config.sqn_scheme.indices, config.profile.apns, config.key_rotation) == (range(2, 8), ("ims", "*"), 3600)
    assert Config.load(tmp_path / "config-hlr-1.toml")._settings.hlr == ("127.0.0.1", 4222)

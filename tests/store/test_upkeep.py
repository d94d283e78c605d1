"""Backup, restore and encryption."""

import os
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing

import psycopg
import pytest

from simaka import Method, SimakaError, UsageError
from simaka.auc import VectorRequest
from simaka.store import Store
from simaka.store._records import Mobility, Place, Session
from simaka.store._sql import _postgres, _seal
from simaka.store._sql._schema import open_database
from simaka.store._sql._seal import SECRETS
from simaka.store._sql._tables import SqlTables
from simaka.store._tables import UsageLine
from support.aaa import (
    START,
    WitnessCard,
    account,
    answers_status,
    disconnect_server,
    is_admitted,
    load,
    node,
    provision,
    reload,
    sessions,
    sign_in,
    twin,
)
from support.commands import simaka
from support.lab import IMSI, OPC, K, make_peer
from support.serving import wait_for

OTHER, GSM_K = "001010000000002", bytes(range(100, 116))


def done(*arguments):
    result = simaka(*arguments)
    assert result.status == 0, result.err
    return result


def exported(db, *options):
    """Every cell but the SQN."""
    return [
        line.split(",")[:6] + line.split(",")[7:]
        for line in done("subscriber", "export", "--db", db, *options).out.splitlines()
    ]


def secrets(db, key_file=None):
    with open_database(str(db), key_file=key_file) as database, database.transaction():
        rows = (
            row
            for table, (_, columns) in SECRETS.items()
            for row in database.run(f"SELECT {', '.join(columns)} FROM {table}")
        )
        return {value for row in rows for value in row if value}


def test_restore_under_load_repeats_no_sqn_and_brings_back_no_spent_identity(db, tmp_path):
    provision(db)
    provision(db, OTHER)
    seen, backup = [], tmp_path / "backup"
    with node(tmp_path, db) as server, load([server], [OTHER], seen, threads=2) as successes:
        sign_in(server, peer := make_peer(Method.AKA_PRIME))
        replayer = twin(peer)
        done("db", "backup", backup, "--db", db)
        assert sign_in(server, peer).outcome.fast
        for _ in range(2):
            goal = len(successes) + 10
            wait_for(lambda goal=goal: len(successes) > goal, server.log)
            done("db", "restore", backup, "--db", db)
        assert (sign_in(server, replayer).outcome.fast, backup.stat().st_mode & 0o777) == (False, 0o600)
    assert len(seen) == len(set(seen))


def test_backup_moves_a_store_to_the_other_kind_and_back_with_sqns_ahead(db, tmp_path):
    provision(first := tmp_path / "first.db", IMSI, "--apns", "ims", "--vlan", 9)
    seen, peer = [], make_peer(max_reauths=0, send_imsi=False)
    with node(tmp_path, first) as server:
        sign_in(server, peer, "phone")
        done("db", "backup", tmp_path / "backup", "--db", first)
        for _ in range(3):
            sign_in(server, make_peer(card=WitnessCard(IMSI, seen)), "phone")
    done("db", "restore", tmp_path / "backup", "--db", db)
    done("db", "backup", tmp_path / "backup", "--db", db)
    done("db", "restore", tmp_path / "backup", "--db", last := tmp_path / "last.db")
    for each in (db, last):
        assert (exported(each), [one["id"] for one in sessions(each)]) == (exported(first), [sessions(first)[0]["id"]])
        with Store(each) as store:
            assert store.get(IMSI).sqn > max(seen)[1]
    with node(tmp_path, db) as server:
        outcome = sign_in(server, peer).outcome
        assert (outcome.identity[:1], outcome.resynchronised) == (b"7", False)


def test_restore_ends_the_sessions_of_subscribers_who_are_not_in_the_backup(db, tmp_path):
    provision(db, OTHER)
    done("db", "backup", tmp_path / "backup", "--db", db)
    provision(db)
    with disconnect_server() as nas, node(tmp_path, db, client=nas.setting) as server:
        sign_in(server, None, "phone")
        account(server, START, "phone", None, "a")
        done("db", "restore", tmp_path / "backup", "--db", db)
        wait_for(lambda: "cause=removed" in server.log(), server.log)


@pytest.mark.parametrize("damage", ["cut", "text", "empty", "overwritten"])
def test_damaged_backup_changes_nothing(tmp_path, damage):
    provision(db := tmp_path / "db")
    done("db", "backup", backup := tmp_path / "backup", "--db", db)
    data, before = backup.read_bytes(), db.read_bytes()
    backup.write_bytes(
        {
            "cut": data[:-5000],
            "text": b"imsi,k\n" * 99,
            "empty": b"",
            "overwritten": data[:8192] + b"x" * 4096 + data[12288:],
        }[damage]
    )
    result = simaka("db", "restore", backup, "--db", db)
    assert (result.status, "is not a whole backup" in result.err, db.read_bytes()) == (2, True, before)


def test_backup_overwrites_only_a_backup_and_is_no_database_to_serve_from(tmp_path):
    provision(db := tmp_path / "db")
    assert "is no backup" in simaka("db", "backup", db, "--db", db).err
    assert "cannot write" in simaka("db", "backup", tmp_path / "no/folder", "--db", db).err
    done("db", "backup", tmp_path / "backup", "--db", db)
    assert "load it with `simaka db restore`" in simaka("subscriber", "list", "--db", tmp_path / "backup").err


def files_of(db, tmp_path, request):
    if "://" not in db:
        return list(tmp_path.glob("simaka.db*"))
    postgres = request.getfixturevalue("postgres")
    postgres.tool("psql", db, "-c", "CHECKPOINT")
    query = ["psql", db, "-Atc", "SELECT oid FROM pg_database WHERE datname = current_database()"]
    return list((postgres.folder / "data/base" / subprocess.check_output(query, text=True).strip()).iterdir())


def test_encryption_under_a_running_server_leaves_no_clear_secret_and_the_key_can_change(db, tmp_path, request):
    rows = "".join(f"0010100000{n:05d},{K.hex()},{OPC.hex()},comp128v1,{GSM_K.hex()}\n" for n in range(1, 2500))
    (tmp_path / "in.csv").write_text("imsi,k,opc,gsm_algorithm,gsm_k\n" + rows)
    done("subscriber", "import", tmp_path / "in.csv", "--db", db)
    first, second, before = tmp_path / "first.key", tmp_path / "second.key", exported(db)
    with node(tmp_path, db, top="# no key") as server:
        sign_in(server, peer := make_peer(Method.AKA_PRIME))
        account(server, START, None, None, "a", extra=[(25, sign_in(server).reply.get(25))])
        with open_database(db) as database, database.transaction():
            SqlTables(database).mobility.put(
                int(next(each["id"] for each in sessions(db) if each["reference"]), 16),
                Mobility(1, "", "nai", GSM_K * 4),
            )
            database.run("ANALYZE")
        clear = secrets(db)
        done("db", "encrypt", "--db", db, "--key-file", first)
        assert (len(clear), first.stat().st_mode & 0o777, is_admitted(server)) == (11, 0o600, False)
        wait_for(lambda: "the database is encrypted" in server.log(), server.log)
        reload(server, "# no key", 'database_key_file = "first.key"')
        wait_for(lambda: answers_status(server), server.log)
        assert sign_in(server, peer).outcome.fast
        done("subscriber", "import", tmp_path / "in.csv", "--db", db, "--key-file", first)
        stored = b"".join(file.read_bytes() for file in files_of(db, tmp_path, request))
        assert (IMSI.encode() in stored, [each for each in clear if each in stored]) == (True, [])
        done("db", "encrypt", "--db", db, "--key-file", second, "--old-key-file", first)
        first.write_bytes(second.read_bytes())
        wait_for(lambda: answers_status(server) and is_admitted(server), server.log)
        assert sign_in(server, peer).outcome.fast
    assert exported(db, "--key-file", second) == before


def test_missing_or_wrong_key_is_named_and_changes_nothing(tmp_path):
    provision(db := tmp_path / "db")
    right, wrong, junk, missing = (tmp_path / name for name in ("right", "wrong", "junk", "missing"))
    wrong.write_text("ab" * 32, "utf-16")
    junk.write_text("hunter2")
    assert "is not encrypted" in simaka("subscriber", "list", "--db", db, "--key-file", wrong).err
    done("db", "encrypt", "--db", db, "--key-file", right)
    before = db.read_bytes()
    for options, message in [
        ([], "the database is encrypted"),
        (["--key-file", wrong], "does not have the key"),
        (["--key-file", junk], "is no key file"),
        (["--key-file", missing], "cannot read the key file"),
    ]:
        for command in (
            ["subscriber", "remove", IMSI],
            ["session", "list"],
            ["db", "backup", missing],
            ["serve", "--client", "::1=s"],
        ):
            result = simaka(*command, "--db", db, *options)
            assert (result.status, message in result.err, "hunter2" in result.err) == (2, True, False)
    assert "--old-key-file" in simaka("db", "encrypt", "--db", db, "--key-file", missing).err
    assert (
        "does not have the key"
        in simaka("db", "encrypt", "--db", db, "--key-file", missing, "--old-key-file", wrong).err
    )
    assert (db.read_bytes(), missing.exists()) == (before, False)
    done("db", "encrypt", "--db", db, "--key-file", right)


@pytest.mark.parametrize(
    "change", ["k = opc", f"k = (SELECT k FROM simaka_subscribers WHERE imsi = '{OTHER}')", f"k = x'{K.hex()}'"]
)
def test_sealed_value_is_bound_to_its_row_and_column(tmp_path, change):
    (key := tmp_path / "key").write_text("ab" * 32)
    for imsi in (IMSI, OTHER):
        provision(db := tmp_path / "db", imsi, "--key-file", key)
    with closing(sqlite3.connect(db)) as connection, connection:
        connection.execute(f"UPDATE simaka_subscribers SET {change} WHERE imsi = '{IMSI}'")
    with Store(db, key_file=key) as store:
        assert store.get(OTHER).k == K
        with pytest.raises(SimakaError, match="altered, or moved"):
            store.fetch(VectorRequest(IMSI, Method.AKA))


def test_backup_of_an_encrypted_store_is_encrypted_and_restores_under_any_key(db, tmp_path):
    provision(first := tmp_path / "first.db")
    before, (old, new, backup) = exported(first), (tmp_path / name for name in ("old", "new", "backup"))
    done("db", "encrypt", "--db", first, "--key-file", old)
    done("db", "backup", backup, "--db", first, "--key-file", old)
    assert K not in backup.read_bytes()
    with Store(db, create=True) as store, pytest.raises(UsageError, match="the backup is encrypted"):
        store.restore(backup)
    new.write_text("cd" * 32)
    done("db", "restore", backup, "--db", db, "--key-file", new, "--backup-key-file", old)
    assert (exported(db, "--key-file", new), K in secrets(db, new)) == (before, False)


@pytest.mark.parametrize("kind", ["backup", "copy"])
def test_one_backup_restored_after_two_losses_repeats_no_sqn(tmp_path, monkeypatch, kind):
    provision(db := tmp_path / "db")
    file, request, now, issued = tmp_path / "file", VectorRequest(IMSI, Method.AKA), time.time(), []
    done("db", "backup", file, "--db", db) if kind == "backup" else shutil.copyfile(db, file)
    for hours in (1, 2):
        monkeypatch.setattr(time, "time", lambda hours=hours: now + 3600 * hours)
        if kind == "backup":
            os.utime(file, (time.time(), time.time()))  # It has just been fetched from the archive.
        with Store(tmp_path / f"new{hours}", create=True) as store:
            store.restore(file)
            for _ in range(20):
                store.fetch(request)
                issued.append(store.get(IMSI).sqn >> 5)
    assert issued == sorted(set(issued))


def test_leap_of_a_very_old_copy_is_one_that_cards_accept(tmp_path):
    provision(old := tmp_path / "old")
    os.utime(old, (0, 0))
    with Store(tmp_path / "new", create=True) as store:
        store.restore(old)
        assert 1 << 24 < store.get(IMSI).sqn >> 5 < 1 << 28


@pytest.mark.parametrize("options", [[], ["--key-file", "wrong"], ["--backup-key-file", "wrong"]])
def test_restore_with_a_wrong_key_leaves_no_database_that_would_refuse_the_right_one(
    db, tmp_path, monkeypatch, options
):
    monkeypatch.chdir(tmp_path)
    provision("first.db")
    done("db", "encrypt", "--db", "first.db", "--key-file", "right")
    done("db", "backup", "backup", "--db", "first.db", "--key-file", "right")
    (tmp_path / "wrong").write_text("ab" * 32)
    result = simaka("db", "restore", "backup", "--db", db, *options)
    assert (result.status, "backup is encrypted" in result.err, list(tmp_path.glob("simaka.db*"))) == (2, True, [])
    done("db", "restore", "backup", "--db", db, "--key-file", "right")


def test_restore_brings_back_no_expired_session_and_moves_the_usage_lines_that_wait(db, tmp_path):
    def waiting(location):
        with open_database(str(location)) as database, database.transaction():
            return [
                database.run(f"SELECT id FROM simaka_{table}").fetchall() for table in ("sessions", "usage")
            ], database.run("DELETE FROM simaka_usage").rowcount

    provision(first := tmp_path / "first.db")
    with open_database(str(first)) as database, database.transaction():
        tables = SqlTables(database)
        for number, expires in [(1, time.time() - 1), (2, time.time() + 3600)]:
            tables.sessions.insert(Session(number, IMSI, "active", 0, expires, Place("wlan", "ap")))
        tables.usage.put(UsageLine(3, "a", "{}"), 0)
    done("db", "backup", tmp_path / "backup", "--db", first)
    done("db", "restore", tmp_path / "backup", "--db", db)
    assert waiting(db) == ([[(2,)], [(3,)]], 1)
    done("db", "restore", tmp_path / "backup", "--db", db)
    assert waiting(db) == ([[(2,)], []], 0)  # A store that was in use has written that line already.


def test_sealed_value_and_key_file_of_a_newer_release_are_refused(tmp_path, monkeypatch):
    (key := tmp_path / "key").write_text("ab" * 32)
    with monkeypatch.context() as newer:
        newer.setattr(_seal, "_VERSION", b"\2")
        provision(db := tmp_path / "db", IMSI, "--key-file", key)
    assert "upgrade simaka" in simaka("subscriber", "show", IMSI, "--db", db, "--key-file", key).err
    key.write_text("simaka-key-2:" + "ab" * 32)
    assert "upgrade simaka" in simaka("session", "list", "--db", db, "--key-file", key).err


@pytest.mark.interop
def test_encryption_says_so_when_postgres_keeps_the_clear_values(postgres, tmp_path, monkeypatch, request):
    provision(db := postgres.new_database())
    command = "db", "encrypt", "--key-file", tmp_path / "key", "--db"
    monkeypatch.setattr(_postgres, "_SCRUB_WAIT_SECONDS", 0.2)
    with psycopg.connect(db, autocommit=True) as other:
        other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        assert "an older transaction" in simaka(*command, db).err
        other.execute("COMMIT; CREATE ROLE guest LOGIN; GRANT SELECT, UPDATE ON ALL TABLES IN SCHEMA public TO guest")
    monkeypatch.undo()
    assert "only the owner" in simaka(*command, db.replace("simaka:", "guest:")).err
    done(*command, db)
    assert K not in b"".join(file.read_bytes() for file in files_of(db, tmp_path, request))


def test_key_file_that_is_missing_or_wrong_at_a_reload_is_named_and_changes_nothing(tmp_path):
    provision(db := tmp_path / "db")
    done("db", "encrypt", "--db", db, "--key-file", tmp_path / "right.key")
    with node(tmp_path, db, top='database_key_file = "right.key"') as server:
        reload(server, "right.key", "next.key")
        assert "not reloaded, so the old settings stay: cannot read the key file" in server.log()
        (tmp_path / "next.key").write_text("ab" * 32)
        reload(server, "next.key", "./next.key")
        wait_for(lambda: "is not the one in use" in server.log(), server.log)
        shutil.copyfile(db, tmp_path / "copy")
        (tmp_path / "copy").replace(db)  # The node must connect again.
        wait_for(lambda: is_admitted(server), server.log)
        done("db", "encrypt", "--db", db, "--key-file", tmp_path / "next.key", "--old-key-file", tmp_path / "right.key")
        wait_for(lambda: is_admitted(server), server.log)

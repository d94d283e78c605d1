"""No spelling of a database's password reaches a message or a file name."""

import sqlite3

import pytest

from support.aaa import KEYS, provision
from support.commands import simaka
from support.lab import IMSI

SPELLINGS = [
    "postgresql://simaka:x@hunter2@127.0.0.1:1/db",
    "postgresql://simaka:x@@hunter2@127.0.0.1:1/db",
    "postgresql://simaka:hunter2/x@127.0.0.1:1/db",
    "postgresql://127.0.0.1:1/hunter2@127.0.0.1:1/db",
    "postgresql://simaka:hunter2%zz@127.0.0.1:1/db",
    "postgresql://simaka:hunter2#?@127.0.0.1:1/db",
    "postgresql://127.0.0.1:1?password=x@hunter2",
    "postgresql://127.0.0.1:1/db?password=x&hunter2",
    "postgresql://simaka:hunter2",
    "postgresql://simaka:x@%2Fhunter2/@127.0.0.1:1/db",
    "postgresql//simaka:hunter2@127.0.0.1:1/db",
    "//simaka:hunter2@127.0.0.1:1/db",
    "simaka:/hunter2@127.0.0.1:1",
    "target_session_attrs=any host=127.0.0.1 port=1",
    "POSTGRESQL://simaka:hunter2@127.0.0.1:1/db",
    " postgresql://simaka:hunter2@127.0.0.1:1/db",
    "postgres:/simaka:hunter2@127.0.0.1:1",
    "postgresql+psycopg://simaka:hunter2@127.0.0.1:1/db",
    "simaka:hunter2@127.0.0.1:1",
    "host=127.0.0.1 port=1 password=hunter2",
    "password = 'hunter2' host = 127.0.0.1 port = 1",
    "host=127.0.0.1 port=1 password=x hunter2",
    "host=127.0.0.1;password=hunter2",
    "Server=127.0.0.1;Uid=simaka;Pwd=hunter2",
]


@pytest.mark.parametrize("location", SPELLINGS)
def test_password_stays_secret(location, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = simaka("subscriber", "add", IMSI, *KEYS, "--db", location)
    assert (done.status in (2, 3), "hunter2" in done.out + done.err, list(tmp_path.iterdir())) == (True, False, [])


@pytest.mark.parametrize("location", SPELLINGS)
def test_password_in_a_configuration_stays_secret(location, tmp_path):
    (file := tmp_path / "simaka.toml").write_text(f'database = "{location}"\n[[client]]\naddress = "::1"\nsecret = "s"')
    done = simaka("serve", "--check", "--config", file)
    assert "hunter2" not in done.out + done.err
    if done.status == 0:  # Then it must be one that PostgreSQL's library can try.
        assert simaka("session", "list", "--db", location).status == 3


@pytest.mark.parametrize("command", ["backup", "restore"])
@pytest.mark.parametrize("file", ["password=hunter2", "postgresql://simaka:hunter2@127.0.0.1:1/db"])
def test_password_in_the_place_of_a_backup_stays_secret(command, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    provision("simaka.db")
    done = simaka("db", command, file)
    assert (done.status, "hunter2" in done.err, list(tmp_path.glob("*hunter2*"))) == (2, False, [])


@pytest.mark.parametrize("name", ["a=b.db", "user@host.db", "postgres.db", "12:30.db", "passwords.db"])
def test_odd_file_name_is_still_a_file(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    provision(name)
    assert (tmp_path / name).exists()


@pytest.mark.interop
def test_keywords_name_a_postgres_database(postgres):
    url = postgres.new_database()
    provision(f"host=127.0.0.1 port={postgres.port} user=simaka password='a@b c' dbname={url.rpartition('/')[2]}")
    assert IMSI in simaka("subscriber", "list", "--db", url).out


def test_old_sqlite_library_is_named_with_the_one_that_is_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    done = simaka("serve", "--client", "::1=s", "--db", tmp_path / "db")
    assert (done.status, "has SQLite 3.34.1, and simaka needs 3.35.0" in done.err) == (2, True)

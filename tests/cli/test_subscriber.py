import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from simaka.store._sql import _schema
from simaka.store._sql._schema import open_database
from support.aaa import KEYS, provision
from support.commands import simaka
from support.lab import IMSI, OP, OPC, K

k, opc, OTHER = K.hex(), OPC.hex(), "001010000000002"


def subscriber(db, *arguments):
    return simaka("subscriber", *arguments, "--db", db)


def imported(db, tmp_path, text):
    (tmp_path / "in.csv").write_text(text)
    return subscriber(db, "import", tmp_path / "in.csv")


def test_life_of_a_subscriber(db):
    added = subscriber(db, "add", "--imsi", IMSI, "--k", k, "--op", OP.hex(), "--apns", "IMS,internet", "--sqn", "0x40")
    assert added.status == 0
    assert "has this IMSI already" in subscriber(db, "add", IMSI, *KEYS).err
    shown = subscriber(db, "show", IMSI, "--show-keys", "--json").json
    assert (shown["opc"], shown["sqn"], shown["apns"], shown["barred"]) == (opc, 64, ["ims", "internet"], False)
    for command, barred in (("bar", True), ("unbar", False)):
        assert subscriber(db, command, IMSI).status == 0
        assert [each["barred"] for each in subscriber(db, "list", "--json").json] == [barred]
    for arguments in (["list"], ["list", "--json"], ["show", IMSI], ["show", IMSI, "--json"]):
        out = subscriber(db, *arguments).out
        assert (IMSI in out, k in out, opc in out) == (True, False, False)
    assert [subscriber(db, "remove", IMSI).status for _ in range(2)] == [0, 2]
    assert subscriber(db, "list", "--json").json == []


def test_import_is_all_or_nothing(db, tmp_path):
    provision(db, "001010000000009")
    done = imported(db, tmp_path, f"imsi,k,opc\n{IMSI},{k},{opc}\n{OTHER},{k[1:]},{opc}\n{IMSI},{k},{opc}\n")
    assert done.status == 2
    assert "line 3: K must be 32 hex digits" in done.err
    assert "line 4: the IMSI is repeated from line 2" in done.err
    assert len(subscriber(db, "list", "--json").json) == 1


def test_import_never_lowers_an_sqn_nor_drops_what_the_file_lacks(db, tmp_path):
    provision(db, IMSI, "--sqn", "640", "--apns", "ims")
    provision(db, OTHER, "--sqn", "32")
    subscriber(db, "bar", IMSI)
    done = imported(
        db, tmp_path, f"imsi,k,opc,sqn\n{IMSI},{opc},{k},64\n{OTHER},{k},{opc},64\n001010000000003,{k},{opc},\n"
    )
    assert done.out == "1 added, 2 updated\n"
    listed = [(each["sqn"], each["barred"], each["apns"]) for each in subscriber(db, "list", "--json").json]
    assert listed == [(640, True, ["ims"]), (64, False, None), (0, False, None)]
    assert subscriber(db, "show", IMSI, "--show-keys", "--json").json["k"] == opc


def test_export_is_read_back_whole(db, tmp_path):
    profile = (
        "--methods",
        "aka,sim",
        "--apns",
        "ims,*",
        "--max-sessions",
        2,
        "--max-tunnels",
        0,
        "--session-timeout",
        60,
    )
    provision(db, IMSI, "--sqn", 100000000000, "--amf", "1e10", *profile)
    subscriber(db, "add", OTHER, "--algorithm", "tuak:res=128", "--k", k * 2, "--op", k * 2)
    subscriber(db, "add", "001010000000003", "--algorithm", "comp128v2", "--k", k)
    subscriber(db, "add", "001010000000004", "--no-keys")
    subscriber(db, "bar", "001010000000004")
    file, copy = tmp_path / "out.csv", tmp_path / "copy.db"
    assert [subscriber(db, "export", file).status for _ in range(2)] == [0, 2]
    assert subscriber(copy, "import", file).out == "4 added, 0 updated\n"
    assert subscriber(copy, "export").out == file.read_text()
    assert subscriber(copy, "list", "--json").json == subscriber(db, "list", "--json").json
    assert {path.stat().st_mode & 0o777 for path in (file, copy)} == {0o600}
    assert "a newer simaka" in imported(db, tmp_path, file.read_text().replace(",1\n", ",2\n")).err


def test_newer_schema_is_refused_untouched(db):
    provision(db)
    with open_database(db) as database, database.transaction():
        database.run("UPDATE simaka_schema SET version = 99")
    before = None if "://" in db else Path(db).read_bytes()
    for arguments in (["subscriber", "list"], ["serve", "--client", "127.0.0.1=s", "--listen", "127.0.0.1:0"]):
        done = simaka(*arguments, "--db", db)
        assert (done.status, "schema 99" in done.err) == (2, True)
    assert before is None or Path(db).read_bytes() == before


def test_migration_is_applied_once_and_whole_or_not_at_all(db, monkeypatch):
    provision(db)
    step, released = "ALTER TABLE simaka_subscribers ADD COLUMN note TEXT", _schema.MIGRATIONS
    monkeypatch.setattr(_schema, "MIGRATIONS", [*released, [step, "NO SUCH STATEMENT"]])
    assert subscriber(db, "list").status == 3
    monkeypatch.setattr(_schema, "MIGRATIONS", [*released, [step]])
    assert [len(subscriber(db, "list", "--json").json) for _ in range(2)] == [1, 1]


def test_what_is_not_our_database_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE subscriber (id)")
    (tmp_path / "cards.csv").write_text("imsi,k,opc\n" * 100)
    for name, cause in (("other.db", "another program's"), ("cards.csv", "not a database")):
        before = (tmp_path / name).read_bytes()
        assert cause in subscriber(tmp_path / name, "add", IMSI, *KEYS).err
        assert (tmp_path / name).read_bytes() == before
    assert "No such file" in subscriber(tmp_path / "typo.db", "list").err
    assert not (tmp_path / "typo.db").exists()


@pytest.mark.parametrize(
    "url", ["postgresql://u:hunter2@127.0.0.1:1/x", "postgresql://u:hunter2%@[/", "mysql://u:hunter2@h"]
)
def test_password_in_a_url_is_not_repeated(url):
    done = subscriber(url, "list")
    assert done.status in (2, 3)
    assert "hunter2" not in done.err


def test_update_changes_only_the_fields_that_are_given(db, monkeypatch):
    def update(*options):
        return simaka("subscriber", "update", IMSI, "--db", db, *options)

    def shown():
        return simaka("subscriber", "show", IMSI, "--db", db, "--show-keys", "--json").json

    provision(db, IMSI, "--apns", "ims", "--sqn", 64, "--max-tunnels", 2)
    before = shown()
    monkeypatch.setenv("SIMAKA_K", "00" * 16)
    assert update("--vlan", 5, "--apns", "").status == 0
    monkeypatch.delenv("SIMAKA_K")
    assert shown() == before | {"vlan": 5, "apns": None}
    assert (update("--opc", "11" * 16).status, shown()["opc"]) == (0, "11" * 16)
    assert (update("--op", OP.hex()).status, shown()["opc"]) == (0, OPC.hex())
    for options, message in [
        (["--sqn", 32], "never lowered"),
        (["--vlan", 4095], "vlan must be"),
        ([], "at least one"),
    ]:
        assert message in update(*options).err
    assert (update("--no-keys").status, shown()["k"]) == (0, None)
    assert update("--k", K.hex(), "--opc", OPC.hex()).status == 0
    assert shown() == before | {"vlan": 5, "apns": None}

"""The formats that release 0.2.0 added: schema 2, encryption, backups, usage lines, and `vlan` in an export.

The samples in stored/ never change. They hold `database-1.sql` after its migration, and one more subscriber. A database
and a backup are SQLite files, which are kept here as their dumps.
"""

import json
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from simaka import SoftCard, UsageError
from simaka.store import Store
from simaka.store._sql._schema import open_database
from simaka.store._sql._seal import SECRETS
from simaka.subscribers import Subscriber, read_subscribers
from support.aaa import START, STOP, account, node, provision, sign_in
from support.lab import OPC, K, make_card, make_peer, milenage
from support.serving import wait_for

STORED = Path(__file__).parents[1] / "stored"
KEY_FILE = STORED / "database-2.key"
NEWEST = Subscriber("001010000000004", k=K, opc=OPC, sqn=0x42, vlan=7)
USAGE = (STORED / "usage-1.jsonl").read_text()
USAGE_FILE = '[log]\nusage_file = "usage"'
DATABASES = [("database-2.sql", None), ("database-2-encrypted.sql", KEY_FILE)]


def unpacked(name, folder):
    path = folder / name.removesuffix(".sql")
    with closing(sqlite3.connect(path)) as sample:
        sample.executescript((STORED / name).read_text())
    return path


def assert_has_the_sessions(store):
    assert sorted((each.station, each.state, each.seconds, each.output_octets) for each in store.sessions()) == [
        ("02-00-00-00-00-01", "authenticated", None, None),
        ("02-00-00-00-00-04", "active", 1800, 6 << 30),
    ]


def test_export_is_read_with_its_vlan():
    assert read_subscribers(STORED / "export-1-vlan.csv") == [*read_subscribers(STORED / "export-1.csv"), NEWEST]


@pytest.mark.parametrize(("name", "key_file"), DATABASES)
def test_database_opens_whole(tmp_path, name, key_file):
    with Store(unpacked(name, tmp_path), key_file=key_file) as store:
        assert list(store.subscribers()) == read_subscribers(STORED / "export-1-vlan.csv")
        assert_has_the_sessions(store)


@pytest.mark.parametrize("table", SECRETS)
def test_sealed_secrets_open_to_those_of_the_plain_database(tmp_path, table):
    columns = [*SECRETS[table][0], *SECRETS[table][1]]
    stored, opened = [], []
    for name, key_file in DATABASES:
        with open_database(str(unpacked(name, tmp_path)), key_file=key_file) as database, database.transaction():
            stored.append(database.run(f"SELECT {', '.join(columns)} FROM {table} ORDER BY 1, 2").fetchall())
            opened.append([database.seal.opened(table, columns, row) for row in stored[-1]])
    assert stored[1] != stored[0] == opened[1]


@pytest.mark.parametrize(("name", "key_file"), DATABASES)
def test_server_resolves_an_old_pseudonym_and_writes_the_line_that_waits(tmp_path, name, key_file):
    card = make_card()
    card.restore((STORED / "card-1.json").read_text())
    peer = make_peer(card=card, send_imsi=False)
    peer.restore((STORED / "peer-1.json").read_text())
    top = f'database_key_file = "{key_file}"' if key_file else ""
    with node(tmp_path, unpacked(name, tmp_path), top=top, rest=USAGE_FILE) as server:
        outcome = sign_in(server, peer).outcome
        wait_for((tmp_path / "usage").read_text, "the usage file")
    assert (outcome.identity[:1], outcome.resynchronised) == (b"7", False)
    assert (tmp_path / "usage").read_text() == USAGE


def test_backup_is_restored_and_is_not_taken_for_a_database(db, tmp_path):
    backup = unpacked("backup-2.sql", tmp_path)
    with pytest.raises(UsageError, match="is a backup"):
        Store(backup)
    with Store(db, create=True) as store:
        assert store.restore(backup) == 4
        restored = store.get(NEWEST.imsi)
        assert (restored.k, restored.opc, restored.vlan) == (K, OPC, 7)
        assert restored.sqn >= NEWEST.sqn + 2**24
        assert_has_the_sessions(store)


def test_usage_line_keeps_its_fields(tmp_path):
    sample, where = json.loads(USAGE), ("02-00-00-00-00-05", "0A-00-00-00-00-01:lab", "5F39")
    figures = [(type_, value.to_bytes(4)) for type_, value in {46: 1800, 42: 1 << 20, 43: 1 << 31, 53: 1}.items()]
    provision(tmp_path / "db", NEWEST.imsi)
    with node(tmp_path, tmp_path / "db", rest=USAGE_FILE) as server:
        sign_in(server, make_peer(card=SoftCard(NEWEST.imsi, milenage())), *where)
        account(server, START, *where)
        account(server, STOP, *where, extra=figures)
        wait_for((tmp_path / "usage").read_text, "the usage file")
    line = json.loads((tmp_path / "usage").read_text())
    for each in (sample, line):
        assert len(bytes.fromhex(each.pop("id"))) == 8
        started, ended = (datetime.strptime(each.pop(name), "%Y-%m-%dT%H:%M:%S%z") for name in ("started", "ended"))
        assert started <= ended
    assert line.items() >= sample.items()

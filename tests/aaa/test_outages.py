"""A node whose database is slow, absent, frozen or replaced."""

import asyncio
import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest

from simaka import Method, UnreachableError
from simaka.aaa import AaaServer, Config
from simaka.aaa._sessions import _terminator
from simaka.store import Store
from simaka.store._sql._schema import open_database
from support.aaa import (
    METRICS,
    START,
    account,
    answers_status,
    diameter_node,
    disconnect_server,
    http_get,
    is_admitted,
    node,
    provision,
    sign_in,
    twin,
)
from support.commands import simaka
from support.diameter import Gateway
from support.lab import IMSI, SECRET, make_peer
from support.serving import wait_for

OTHER = "001010000000002"


def test_slow_database_silences_the_node_stalls_nothing_and_is_recovered_from(db, tmp_path):
    provision(db)
    with (
        diameter_node(tmp_path, db, {"epdg.lab": 'address = "127.0.0.1"'}, METRICS) as server,
        Gateway(server.diameter) as gateway,
        open_database(db) as rival,
        ThreadPoolExecutor(1) as pool,
    ):
        assert http_get(server, "/healthz") == (200, "ok\n")
        with rival.transaction():
            rival.lock_all()
            waiting = pool.submit(gateway.authenticate, make_peer(Method.AKA))
            assert all(answers_status(server) for _ in range(20))
            assert (waiting.result().result, waiting.result().answer.header.is_error) == (3004, True)
            wait_for(lambda: not answers_status(server), server.log)
            with pytest.raises(UnreachableError):
                sign_in(server, timeout=0.3)
            assert (gateway.authenticate(make_peer(Method.AKA)).result, http_get(server, "/healthz")[0]) == (3004, 503)
            assert "simaka_database_up 0.0" in http_get(server, "/metrics")[1]
        wait_for(lambda: is_admitted(server), server.log)
        assert (gateway.authenticate(make_peer(Method.AKA)).result, http_get(server, "/healthz")[0]) == (2001, 200)
    assert all(
        text in server.log() for text in ("reason=no-vector: the database", "out of service", "in service again")
    )


def test_removed_file_silences_the_node_and_its_replacement_is_used(tmp_path):
    provision(db := tmp_path / "simaka.db")
    with node(tmp_path, db) as server:
        for file in tmp_path.glob("simaka.db*"):
            file.unlink()
        with pytest.raises(UnreachableError):
            sign_in(server, timeout=0.5)
        provision(db)
        wait_for(lambda: is_admitted(server), server.log)


@pytest.mark.parametrize("put", [os.replace, shutil.copyfile], ids=["mv", "cp"])
def test_file_that_is_put_in_place_of_the_database_stays_whole_and_is_used(tmp_path, put):
    provision(db := tmp_path / "simaka.db")
    for number in range(2, 40):
        provision(tmp_path / "new.db", f"0010100000000{number:02d}")
    with node(tmp_path, db) as server:
        assert all(is_admitted(server, None, f"station {number}") for number in range(20))
        put(tmp_path / "new.db", db)
        assert len(simaka("subscriber", "list", "--db", db, "--json").json) == 38
        wait_for(lambda: is_admitted(server, make_peer(permanent_identity=f"6{OTHER}")), server.log)
        assert not is_admitted(server)
    with closing(sqlite3.connect(db)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert connection.execute("SELECT COUNT(*), MIN(imsi) FROM simaka_subscribers").fetchone() == (38, OTHER)


def test_old_copy_that_is_moved_into_place_brings_back_no_spent_identity(tmp_path):
    provision(db := tmp_path / "simaka.db")
    with node(tmp_path, db) as server:
        sign_in(server, peer := make_peer(Method.AKA_PRIME))
        replayer = twin(peer)
        shutil.copyfile(db, tmp_path / "copy")
        assert sign_in(server, peer).outcome.fast
        (tmp_path / "copy").replace(db)
        assert not sign_in(server, replayer).outcome.fast
    assert "has been replaced" in server.log()


def test_old_copy_that_gets_the_inode_of_the_removed_file_brings_back_no_spent_identity(tmp_path):
    provision(db := tmp_path / "simaka.db")
    with node(tmp_path, db) as server:
        sign_in(server, peer := make_peer(Method.AKA_PRIME))
        replayer, copy = twin(peer), db.read_bytes()
        assert sign_in(server, peer).outcome.fast
        db.rename(aside := tmp_path / "aside")  # This does for certain what ext4 often does after `rm` and `cp`.
        wait_for(lambda: "out of service" in server.log(), server.log)
        aside.write_bytes(copy)
        aside.rename(db)
        wait_for(lambda: answers_status(server), server.log)
        assert not sign_in(server, replayer).outcome.fast


def test_write_ahead_log_that_another_program_keeps_is_named_and_left_once_it_can_be(tmp_path):
    provision(db := tmp_path / "simaka.db")
    with closing(sqlite3.connect(db)) as other:
        other.executescript("PRAGMA journal_mode = WAL; SELECT * FROM simaka_schema")
        with node(tmp_path, db) as server:
            assert (is_admitted(server), "keeps its write-ahead log" in server.log()) == (True, True)
            other.close()
            wait_for(lambda: not (tmp_path / "simaka.db-wal").exists(), server.log)
            assert is_admitted(server)


@pytest.mark.parametrize(("content", "message"), [(b"imsi,k\n" * 99, "is not a database"), (b"", "lost its tables")])
def test_replacement_that_is_no_store_is_named_and_left_alone(tmp_path, content, message):
    provision(db := tmp_path / "simaka.db")
    with node(tmp_path, db) as server:
        (tmp_path / "other").write_bytes(content)
        (tmp_path / "other").replace(db)
        wait_for(lambda: message in server.log(), server.log)
        assert not answers_status(server)
    assert db.read_bytes() == content


def test_terminator_that_raises_is_logged_counted_and_started_again(tmp_path, monkeypatch, caplog):
    provision(db := tmp_path / "db")
    faults, claim = [TypeError("unforeseen")], _terminator._claim

    def faulty(*arguments):
        if faults:
            raise faults.pop()
        return claim(*arguments)

    def operator(server, nas):
        sign_in(server, None, "phone")
        account(server, START, "phone", None, "a")
        with Store(db) as store:
            store.bar(IMSI)
        wait_for(lambda: nas.requests, "the Disconnect-Request")
        assert 'simaka_task_failures_total{task="terminator"} 1.0' in http_get(server, "/metrics")[1]

    async def main(nas):
        client = {"address": "127.0.0.1", "secret": SECRET, "disconnect_port": int(nas.setting.split()[-1])}
        anywhere = {"listen": "127.0.0.1:0"}
        async with AaaServer(
            Config({"database": str(db), "radius": anywhere, "metrics": anywhere, "client": [client]})
        ) as aaa:
            radius, metrics = (each.port for each in aaa.addresses)
            await asyncio.to_thread(
                operator, SimpleNamespace(port=radius, ports={"accounting": radius, "metrics": metrics}), nas
            )

    monkeypatch.setattr(_terminator, "_claim", faulty)
    with disconnect_server() as nas:
        asyncio.run(main(nas))
    assert "the background task 'terminator' failed" in caplog.text

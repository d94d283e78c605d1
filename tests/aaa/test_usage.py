"""Time and octets from accounting, and the file with a line for each finished session."""

import json
import time

import pytest

from simaka.aaa._service import _sweep
from simaka.store._memory import MemoryTables
from simaka.store._records import Place, Session, Usage
from support.aaa import INTERIM, ON, START, STOP, account, disconnect_server, node, provision, sessions, sign_in
from support.commands import simaka
from support.lab import IMSI
from support.serving import wait_for

FILE = '[log]\nusage_file = "usage/sessions.jsonl"'


def counted(seconds, octets_in, octets_out):
    values = {46: seconds, 42: octets_in % 2**32, 52: octets_in >> 32, 43: octets_out % 2**32, 53: octets_out >> 32}
    return [(type_, value.to_bytes(4)) for type_, value in values.items()]


def figures(entry):
    return entry["seconds"], entry["input_octets"], entry["output_octets"]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "usage").mkdir()
    return tmp_path / "usage/sessions.jsonl"


def lines(file, count):
    wait_for(lambda: file.exists() and file.read_text().count("\n") >= count, "the usage file")
    return [json.loads(line) for line in file.read_text().splitlines()]


def join(server, station, reference):
    sign_in(server, None, station)
    account(server, START, station, None, reference)


def test_usage_is_listed_and_written_once_to_a_file_that_can_be_moved(db, tmp_path, file):
    provision(db)
    with node(tmp_path, db, rest=FILE) as server, node(tmp_path, db, rest=FILE) as other:
        join(server, 'pho"ne\n', "a")
        account(server, INTERIM, None, None, "a", extra=counted(60, 5 << 32 | 7, 9))
        account(other, INTERIM, None, None, "a", extra=counted(30, 1, 1))  # It was overtaken.
        assert figures(sessions(db)[0]) == (60, 21474836487, 9)
        assert "21474836487" in simaka("session", "list", "--db", db).out
        for each in (server, other):
            account(each, STOP, None, None, "a", extra=counted(90, 6 << 32, 2**64 - 1))
        (line,) = lines(file, 1)
        assert (figures(line), line["imsi"], line["cause"], line["simaka_usage"]) == (
            (90, 6 << 32, 2**63 - 1),
            IMSI,
            "stop",
            1,
        )
        rotated = file.rename(file.with_suffix(".1"))
        join(server, "laptop", "b")
        account(server, STOP, None, None, "b")
        assert [(each["reference"], figures(each)) for each in lines(file, 1)] == [("b", (None, None, None))]
        assert (len(lines(rotated, 1)), file.stat().st_mode & 0o777) == (1, 0o600)


def test_every_way_in_which_a_session_ends_gives_one_line(tmp_path, file):
    provision(db := tmp_path / "db")
    with disconnect_server() as nas, node(tmp_path, db, client=nas.setting, rest=FILE) as server:
        sign_in(server, None, "never started")
        join(server, "phone", "a")
        join(server, "phone", "b")
        account(server, STOP, "phone", None, "a", extra=counted(1, 2, 3))
        account(server, ON)
        join(server, "laptop", "c")
        simaka(
            "session", "terminate", next(each["id"] for each in sessions(db) if each["reference"] == "c"), "--db", db
        )
        wait_for(lambda: " ended " in server.log(), server.log)
        account(server, STOP, "laptop", None, "c", extra=counted(4, 5, 6))
        assert sorted((each["reference"], each["cause"], each["seconds"]) for each in lines(file, 3)) == [
            ("a", "stop", 1),
            ("b", "restart", None),
            ("c", "operator", 4),
        ]


def test_session_that_expires_gives_a_line_and_lines_that_no_node_wants_are_dropped():
    tables = MemoryTables([])
    tables.sessions.insert(Session(1, IMSI, "active", 0, 100, Place("wlan", "ap"), usage=Usage(50, 1, 2)))
    _sweep(tables, True, 100)
    (line,) = tables.usage.claim_due(200, 200)
    assert json.loads(line.text).items() >= {"cause": "expired", "seconds": 50, "ended": "1970-01-01T00:01:40Z"}.items()
    _sweep(tables, True, 300)
    assert tables.usage.claim_due(time.time(), 0) == []


def test_line_that_cannot_be_written_waits_in_the_store(tmp_path, file):
    provision(db := tmp_path / "db")
    with node(tmp_path, db, rest=FILE) as server:
        file.unlink()
        file.symlink_to("/dev/full")
        join(server, "phone", "a")
        account(server, STOP, None, None, "a")
        wait_for(lambda: "No space left on device" in server.log(), server.log)
        file.unlink()
        assert lines(file, 1)[0]["reference"] == "a"

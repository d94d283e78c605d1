"""Memory, SQLite and PostgreSQL behave alike behind `Tables`."""

import pytest

from simaka import Method
from simaka.server import ReauthContext
from simaka.store._memory import MemoryTables
from simaka.store._records import Mobility, Place, Registration, Session
from simaka.store._sql._schema import open_database
from simaka.store._sql._tables import SqlTables
from support.lab import IMSI

HALL = Place("wlan", "ap", "phone", "hall", reference="a", host="192.0.2.1", route=b"nas-1 user")


@pytest.fixture(params=["memory", "sqlite", pytest.param("postgres", marks=pytest.mark.interop)])
def tables(request, tmp_path):
    if request.param == "memory":
        yield MemoryTables([])
        return
    location = str(tmp_path / "db") if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
    with open_database(location, create=True) as database, database.transaction():
        yield SqlTables(database)


def session(number, started=0, expires=100, **place):
    return Session(number, IMSI, "active", started, expires, HALL._replace(**place))


def context(expires):
    keys = dict.fromkeys(("k_encr", "k_aut", "k_re"), bytes(16))
    return ReauthContext(imsi=IMSI, method=Method.AKA, network_name=None, counter=0, expires=expires, **keys)


def test_session_is_found_by_each_of_its_keys_also_after_it_has_moved(tables):
    late, early, moved = (
        session(1, 5, 100),
        session(2, 3, 200, reference=""),
        session(1, 5, 100, reference="b", station=""),
    )
    tables.sessions.insert(late)
    tables.sessions.insert(early)
    assert tables.sessions.of(IMSI) == tables.sessions.by_station("ap", "phone") == [early, late]
    assert (tables.sessions.by_reference("a"), tables.sessions.by_reference("")) == ([late], [])
    tables.sessions.update(late, moved)
    assert (tables.sessions.by_reference("a"), tables.sessions.by_station("ap", "phone")) == ([], [early])
    assert tables.sessions.by_reference("b") == tables.sessions.by_id(1) == [moved]
    tables.expire(100)
    assert (tables.sessions.of(IMSI), tables.sessions.by_reference("b")) == ([early], [])


def test_session_that_must_end_is_claimed_once_for_each_lease(tables):
    tables.sessions.insert(session(1))
    assert [tables.end_sessions(IMSI, "barred", now) for now in (100, 10, 11)] == [0, 1, 0]

    def claim(client, now):
        due = tables.sessions.due([client], now)
        assert all(tables.sessions.claim(each.id, now, now + 30) for each in due)
        assert not any(tables.sessions.claim(each.id, now, now + 30) for each in due)
        return [(each.cause, each.attempts) for each in due]

    assert [claim("other", 10), claim("ap", 10), claim("ap", 39), claim("ap", 40)] == [
        [],
        [("barred", 0)],
        [],
        [("barred", 1)],
    ]
    tables.sessions.stop(1, 10)
    assert (claim("ap", 99), tables.sessions.by_id(1)[0].state) == ([], "stopped")


def test_stopped_session_makes_its_registration_due_and_loses_its_mobility_keys(tables):
    tables.sessions.insert(session(1))
    tables.registrations.put(
        registration := Registration(IMSI, b"data", 50, 3.5, "a.lab", "hss.lab", "lab", "b.lab", 9, 2)
    )
    tables.mobility.put(1, keys := Mobility(7, "ims", "nai", bytes(64)))
    assert (tables.registrations.due("a.lab", 10, 0), tables.mobility.of(IMSI)) == ([], [keys])
    tables.sessions.stop(1, 10)
    assert (tables.registrations.due("a.lab", 10, 0), tables.mobility.of(IMSI)) == ([IMSI], [])
    assert [tables.registrations.due("b.lab", 70, overdue) for overdue in (9, 10)] == [[], [IMSI]]
    assert tables.registrations.get(IMSI) == registration._replace(due=10)
    tables.registrations.remove(IMSI)
    assert tables.registrations.get(IMSI) is None


def test_context_is_taken_once_and_only_the_newest_are_kept(tables):
    for number in range(10):
        tables.contexts.put(f"user{number}", context(number))
    tables.expire(2)
    taken = [tables.contexts.take(IMSI, f"user{number}") for number in (1, 2, 3, 3)]
    assert taken == [None, None, context(3), None]
    tables.contexts.drop(IMSI)
    assert tables.contexts.take(IMSI, "user9") is None

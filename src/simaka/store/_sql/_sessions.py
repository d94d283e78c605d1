"""The table of access sessions."""

from collections.abc import Collection, Sequence
from operator import attrgetter

from simaka.store._records import Place, Session, State, Usage
from simaka.store._sql._database import Database, Row, marks
from simaka.store._tables import PAGE

_COLUMNS = [*Session._fields[:5], *Place._fields, *Session._fields[6:8], *Usage._fields, *Session._fields[9:]]
_SELECT = f"SELECT {', '.join(_COLUMNS)} FROM simaka_sessions WHERE "
_INSERT = f"INSERT INTO simaka_sessions ({', '.join(_COLUMNS)}) VALUES ({marks(len(_COLUMNS))})"
_END = f"""UPDATE simaka_sessions SET state = '{State.ENDING}', cause = ?, due = ?, attempts = 0
    WHERE state IN ('{State.AUTHENTICATED}', '{State.ACTIVE}') AND expires > ? AND id = ?"""


class SqlSessions:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    def of(self, imsi: str) -> list[Session]:
        return sorted(self._where("imsi = ?", [imsi]), key=attrgetter("started"))  # SQLite's sorter is slow to set up.

    def by_id(self, number: int) -> list[Session]:
        return self._where("id = ?", [number])

    def by_reference(self, reference: str) -> list[Session]:
        return self._where("reference = ? AND reference > ''", [reference])

    def by_station(self, client: str, station: str) -> list[Session]:
        return self._where(f"client = ? AND station = ? ORDER BY expires DESC LIMIT {PAGE}", [client, station])

    def page(self, after: int, now: float) -> list[Session]:
        """Return the next sessions that have neither stopped nor expired, in order of their id."""
        return self._where(
            f"id > ? AND state <> '{State.STOPPED}' AND expires > ? ORDER BY id LIMIT {PAGE}", [after, now]
        )

    def insert(self, session: Session) -> None:
        self._run(_INSERT, _row(session))

    def update(self, old: Session, new: Session) -> None:
        """Only the columns that differ are written, because several have an index to keep up."""
        changed = {name: now for name, was, now in zip(_COLUMNS, _row(old), _row(new), strict=True) if was != now}
        if changed:
            self._run(
                f"UPDATE simaka_sessions SET {' = ?, '.join(changed)} = ? WHERE id = ?", [*changed.values(), old.id]
            )

    def delete(self, number: int) -> None:
        self._run("DELETE FROM simaka_sessions WHERE id = ?", [number])

    def stop(self, number: int, now: float) -> None:
        self._run(f"UPDATE simaka_sessions SET state = '{State.STOPPED}', due = NULL WHERE id = ?", [number])
        owner = "SELECT imsi FROM simaka_sessions WHERE id = ?"
        self._run(f"UPDATE simaka_registrations SET due = ? WHERE due > ? AND imsi IN ({owner})", [now, now, number])

    def active_at(self, client: str, host: str) -> list[Session]:
        return self._where(f"client = ? AND host = ? AND state = '{State.ACTIVE}'", [client, host])

    def end(self, number: int, cause: str, now: float) -> bool:
        return bool(self._run(_END, [str(cause), now, now, number]).rowcount)

    def due(self, clients: Collection[str], now: float) -> list[Session]:
        condition = (
            f"due <= ? AND state = '{State.ENDING}' AND client IN ({marks(len(clients))}) ORDER BY due LIMIT {PAGE}"
        )
        return self._where(condition, [now, *clients]) if clients else []

    def claim(self, number: int, due_by: float, until: float) -> bool:
        claim = "UPDATE simaka_sessions SET due = ?, attempts = attempts + 1 WHERE id = ? AND due <= ?"
        return bool(self._run(claim, [until, number, due_by]).rowcount)

    def expire(self, now: float) -> list[Session]:
        self._run(
            f"DELETE FROM simaka_sessions WHERE expires <= ? AND state NOT IN ('{State.ACTIVE}', '{State.ENDING}')",
            [now],
        )
        rows = self._run(f"DELETE FROM simaka_sessions WHERE expires <= ? RETURNING {', '.join(_COLUMNS)}", [now])
        return list(map(_session, rows.fetchall()))

    def _where(self, condition: str, values: Sequence[object]) -> list[Session]:
        return [_session(row) for row in self._run(_SELECT + condition, values).fetchall()]


def _row(session: Session) -> Row:
    return *session[:5], *session.place, *session[6:8], *session.usage, *session[9:]


def _session(row: Row) -> Session:
    return Session._make((*row[:5], Place._make(row[5:-8]), *row[-8:-6], Usage._make(row[-6:-3]), *row[-3:]))

"""The tables of registrations at the HSS, and of Mobile IPv4's keys."""

from simaka.store._records import Mobility, State
from simaka.store._sql._database import Database

_DUE_AT_ONCE = 200
_MOBILITY = "simaka_mobility", ("id", *Mobility._fields)


class SqlRegistrations:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    def user_data(self, imsi: str) -> bytes | None:
        row = self._run("SELECT user_data FROM simaka_registrations WHERE imsi = ?", [imsi]).fetchone()
        return None if row is None else bytes(row[0])

    def put(self, imsi: str, data: bytes, due: float) -> None:
        update = "ON CONFLICT (imsi) DO UPDATE SET user_data = excluded.user_data, due = excluded.due"
        self._run(f"INSERT INTO simaka_registrations VALUES (?, ?, ?) {update}", [imsi, data, due])

    def due(self, now: float) -> list[str]:
        select = f"SELECT imsi FROM simaka_registrations WHERE due <= ? ORDER BY due LIMIT {_DUE_AT_ONCE}"
        return [imsi for (imsi,) in self._run(select, [now])]

    def postpone(self, imsi: str, due: float) -> None:
        self._run("UPDATE simaka_registrations SET due = ? WHERE imsi = ?", [due, imsi])

    def remove(self, imsi: str) -> bool:
        return bool(self._run("DELETE FROM simaka_registrations WHERE imsi = ?", [imsi]).rowcount)


class SqlMobility:
    def __init__(self, database: Database) -> None:
        self._run, self._seal = database.run, database.seal

    def of(self, imsi: str) -> list[Mobility]:
        select = f"""SELECT id, spi, simaka_mobility.apn, nai, mip_rk
            FROM simaka_mobility JOIN simaka_sessions USING (id) WHERE imsi = ? AND state = '{State.ACTIVE}'"""
        return [Mobility._make(self._seal.opened(*_MOBILITY, row)[1:]) for row in self._run(select, [imsi])]

    def put(self, session_id: int, keys: Mobility) -> None:
        self._run("DELETE FROM simaka_mobility WHERE id = ?", [session_id])
        self._run(
            "INSERT INTO simaka_mobility VALUES (?, ?, ?, ?, ?)", self._seal.sealed(*_MOBILITY, (session_id, *keys))
        )

    def expire(self) -> None:
        in_use = f"SELECT 1 FROM simaka_sessions WHERE id = simaka_mobility.id AND state = '{State.ACTIVE}'"
        self._run(f"DELETE FROM simaka_mobility WHERE NOT EXISTS ({in_use})")

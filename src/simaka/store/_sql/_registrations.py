"""The tables of registrations at the HSS, and of Mobile IPv4's keys."""

from simaka.store._records import Mobility, Registration, State
from simaka.store._sql._database import Database, marks

_DUE_AT_ONCE = 500
_COLUMNS = ", ".join(Registration._fields)
_PUT = f"""INSERT INTO simaka_registrations ({_COLUMNS}) VALUES ({marks(len(Registration._fields))})
    ON CONFLICT (imsi) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in Registration._fields[1:])}"""
_MOBILITY = "simaka_mobility", ("id", *Mobility._fields)


class SqlRegistrations:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    def get(self, imsi: str) -> Registration | None:
        row = self._run(f"SELECT {_COLUMNS} FROM simaka_registrations WHERE imsi = ?", [imsi]).fetchone()
        return None if row is None else Registration._make(row)

    def put(self, registration: Registration) -> None:
        self._run(_PUT, registration)

    def due(self, node: str, now: float, overdue: float) -> list[str]:
        condition = f"due <= ? AND (node IN (?, '') OR due <= ?) ORDER BY due LIMIT {_DUE_AT_ONCE}"
        return [
            imsi
            for (imsi,) in self._run(f"SELECT imsi FROM simaka_registrations WHERE {condition}", [now, node, overdue])
        ]

    def remove(self, imsi: str) -> None:
        self._run("DELETE FROM simaka_registrations WHERE imsi = ?", [imsi])

    def nodes(self, own: str) -> set[str]:
        names = {name for (name,) in self._run("SELECT name FROM simaka_nodes")}
        if own not in names:
            self._run("INSERT INTO simaka_nodes VALUES (?) ON CONFLICT DO NOTHING", [own])
        return names | {own}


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

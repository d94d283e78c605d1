"""The table of pseudonym keys."""

from simaka.store._sql._database import Database

_TABLE, _COLUMNS = "simaka_pseudonym_keys", ("generation", "key", "starts")


class SqlPseudonymKeys:
    def __init__(self, database: Database) -> None:
        self._run, self._seal = database.run, database.seal

    def every(self) -> list[tuple[int, bytes, float]]:
        rows = self._run(f"SELECT * FROM {_TABLE} ORDER BY generation").fetchall()
        return [
            (generation, key, starts)
            for generation, key, starts in (self._seal.opened(_TABLE, _COLUMNS, row) for row in rows)
        ]

    def add(self, generation: int, key: bytes, starts: float) -> None:
        row = self._seal.sealed(_TABLE, _COLUMNS, (generation, key, starts))
        self._run(f"INSERT INTO {_TABLE} VALUES (?, ?, ?) ON CONFLICT DO NOTHING", row)

    def drop_until(self, generation: int) -> None:
        self._run("DELETE FROM simaka_pseudonym_keys WHERE generation <= ?", [generation])

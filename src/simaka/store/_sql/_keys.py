"""The table of pseudonym keys."""

from simaka.store._sql._database import Database


class SqlPseudonymKeys:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    def every(self) -> list[tuple[int, bytes, float]]:
        return list(self._run("SELECT generation, key, starts FROM simaka_pseudonym_keys ORDER BY generation"))

    def add(self, generation: int, key: bytes, starts: float) -> None:
        self._run(
            "INSERT INTO simaka_pseudonym_keys VALUES (?, ?, ?) ON CONFLICT DO NOTHING", [generation, key, starts]
        )

    def drop_until(self, generation: int) -> None:
        self._run("DELETE FROM simaka_pseudonym_keys WHERE generation <= ?", [generation])

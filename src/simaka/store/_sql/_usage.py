"""The table of lines that wait to be written to a usage file."""

from simaka.store._sql._database import Database
from simaka.store._tables import PAGE, UsageLine


class SqlUsage:
    def __init__(self, database: Database) -> None:
        self._run, self._run_many = database.run, database.run_many

    def put(self, line: UsageLine, due: float) -> None:
        update = "ON CONFLICT (id, reference) DO UPDATE SET line = excluded.line, due = excluded.due"
        self._run(f"INSERT INTO simaka_usage (id, reference, line, due) VALUES (?, ?, ?, ?) {update}", [*line, due])

    def claim_due(self, now: float, until: float) -> list[UsageLine]:
        first = f"SELECT id, reference FROM simaka_usage WHERE due <= ? ORDER BY due LIMIT {PAGE}"
        claim = f"UPDATE simaka_usage SET due = ? WHERE due <= ? AND (id, reference) IN ({first})"
        return list(map(UsageLine._make, self._run(f"{claim} RETURNING id, reference, line", [until, now, now])))

    def remove(self, lines: list[UsageLine]) -> None:
        self._run_many("DELETE FROM simaka_usage WHERE id = ? AND reference = ? AND line = ?", lines)

    def discard(self, due_by: float) -> None:
        self._run("DELETE FROM simaka_usage WHERE due <= ?", [due_by])

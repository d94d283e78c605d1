"""Re-authentication contexts."""

from simaka._base import Method
from simaka._session import ReauthContext
from simaka.store._sql._database import Database, marks
from simaka.store._tables import MAX_CONTEXTS_EACH

_COLUMNS = (
    "imsi",
    "username",
    "method",
    "network_name",
    "counter",
    "expires",
    "k_encr",
    "k_aut",
    "k_re",
    "forward_secret",
)
_INSERT = f"INSERT INTO simaka_contexts VALUES ({marks(len(_COLUMNS))})"
_TRIM = f"""DELETE FROM simaka_contexts WHERE imsi = ? AND expires <
    (SELECT expires FROM simaka_contexts WHERE imsi = ? ORDER BY expires DESC LIMIT 1 OFFSET {MAX_CONTEXTS_EACH - 1})"""
_TAKE = "DELETE FROM simaka_contexts WHERE imsi = ? AND username = ? RETURNING *"


class SqlContexts:
    def __init__(self, database: Database) -> None:
        self._run, self._seal = database.run, database.seal

    def put(self, username: str, context: ReauthContext) -> None:
        values = context.method.value, context.network_name, context.counter, context.expires
        row = context.imsi, username, *values, context.k_encr, context.k_aut, context.k_re, int(context.forward_secret)
        self._run(_INSERT, self._seal.sealed("simaka_contexts", _COLUMNS, row))
        if not context.counter:  # A fast re-authentication only replaces one.
            self._run(_TRIM, [context.imsi, context.imsi])

    def take(self, imsi: str, username: str) -> ReauthContext | None:
        """One statement deletes and returns it, so only one node can get it."""
        for row in self._run(_TAKE, [imsi, username]).fetchall():
            method, name, counter, expires, k_encr, k_aut, k_re, secret = self._seal.opened(
                "simaka_contexts", _COLUMNS, row
            )[2:]
            return ReauthContext(
                imsi=imsi,
                method=Method(method),
                network_name=name,
                counter=counter,
                expires=expires,
                k_encr=k_encr,
                k_aut=k_aut,
                k_re=k_re,
                forward_secret=bool(secret),
            )
        return None

    def drop(self, imsi: str) -> None:
        self._run("DELETE FROM simaka_contexts WHERE imsi = ?", [imsi])

    def expire(self, now: float) -> None:
        self._run("DELETE FROM simaka_contexts WHERE expires <= ?", [now])

"""The table of subscribers: provisioning, and the vectors that advance an SQN."""

import os
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from simaka._base import Method
from simaka.algorithms import SqnScheme
from simaka.auc import VectorRequest
from simaka.auc._internal import Answer, Subscription
from simaka.store._sql._database import Database, Row, marks
from simaka.store._tables import PAGE
from simaka.store._vectors import not_allowed, subscription_of, with_ind_bits
from simaka.subscribers import Profile, Subscriber
from simaka.subscribers._internal import (
    FIELDS,
    KEY_FIELDS,
    PROFILE_FIELDS,
    SubscriberFile,
    as_row,
    from_row,
    overridden,
    profile_from_row,
)

_COLUMNS = ", ".join(FIELDS)
_TYPES = dict.fromkeys(("k", "opc", "gsm_k", "amf"), "BLOB") | dict.fromkeys(
    ("imsi", "algorithm", "gsm_algorithm", "methods", "apns"), "TEXT"
)
_TYPED_COLUMNS = ", ".join(f"{name} {_TYPES.get(name, 'INTEGER')}" for name in FIELDS)
_SELECT = f"SELECT {_COLUMNS} FROM simaka_subscribers"
_SELECT_ONE = f"{_SELECT} WHERE imsi = ?"
_SELECT_PROFILE = f"SELECT {', '.join(PROFILE_FIELDS)} FROM simaka_subscribers WHERE imsi = ?"

_MERGED = {
    **{name: f"CASE WHEN excluded.k IS NULL THEN old.{name} ELSE excluded.{name} END" for name in KEY_FIELDS},
    "sqn": "CASE WHEN excluded.sqn > old.sqn THEN excluded.sqn ELSE old.sqn END",
    **{name: f"COALESCE(excluded.{name}, old.{name})" for name in ("amf", "ind_bits", *PROFILE_FIELDS)},
}
"""The value of each field after an import, where `excluded` is the file's subscriber and `old` the store's."""
_MERGE = ", ".join(map(" = ".join, _MERGED.items()))
_COUNT_CHANGES = "SELECT {} FROM simaka_staged excluded JOIN simaka_subscribers old USING (imsi)".format(
    ", ".join(
        f"SUM(CASE WHEN {value} = old.{name} OR COALESCE({value}, old.{name}) IS NULL THEN 0 ELSE 1 END)"
        for name, value in _MERGED.items()
    )
)
_NEW_CARD = (
    "SELECT 1 FROM simaka_staged new JOIN simaka_subscribers old USING (imsi) WHERE new.k <> old.k AND new.imsi ="
)


MAX_KEYED = 10_000
"""How many subscribers' keyed algorithms one connection keeps. Each takes about 2 kB."""
_FACTS = (*KEY_FIELDS, "amf", "ind_bits", "methods")
"""The columns that a vector depends on, apart from the SQN."""


class _Keyed(NamedTuple):
    """A subscriber's keyed algorithms. They are made again as soon as the `_FACTS` in its row change."""

    facts: Row
    methods: tuple[Method, ...] | None
    ind_bits: int | None
    subscription: Subscription | None

    def __repr__(self) -> str:
        return "_Keyed(...)"


class SqlSubscribers:
    def __init__(self, database: Database) -> None:
        self._database, self._run = database, database.run
        self._sealed = partial(database.seal.sealed, "simaka_subscribers", FIELDS)
        self._opened = partial(database.seal.opened, "simaka_subscribers", FIELDS)
        self._select_to_issue = (
            f"SELECT sqn, {', '.join(_FACTS)} FROM simaka_subscribers WHERE imsi = ?{database.lock_rows}"
        )
        self._keyed: OrderedDict[str, _Keyed] = OrderedDict()

    def find(self, imsi: str, *, to_change: bool = False) -> Subscriber | None:
        row = self._run(_SELECT_ONE + self._database.lock_rows * to_change, [imsi]).fetchone()
        return None if row is None else from_row(self._opened(row))

    def page(self, after: str) -> list[Subscriber]:
        """Return the next subscribers in order of their IMSI."""
        return [
            from_row(self._opened(row))
            for row in self._run(f"{_SELECT} WHERE imsi > ? ORDER BY imsi LIMIT {PAGE}", [after])
        ]

    def add(self, subscriber: Subscriber) -> bool:
        """Return False if a subscriber has this IMSI already."""
        insert = f"INSERT INTO simaka_subscribers ({_COLUMNS}) VALUES ({marks(len(FIELDS))}) ON CONFLICT DO NOTHING"
        return bool(self._run(insert, self._sealed(as_row(subscriber))).rowcount)

    def replace(self, subscriber: Subscriber) -> None:
        update = f"UPDATE simaka_subscribers SET {' = ?, '.join(FIELDS)} = ? WHERE imsi = ?"
        self._run(update, [*self._sealed(as_row(subscriber)), subscriber.imsi])

    def remove(self, imsi: str) -> None:
        self._run("DELETE FROM simaka_subscribers WHERE imsi = ?", [imsi])

    def bar(self, imsi: str, barred: bool) -> None:
        self._run("UPDATE simaka_subscribers SET barred = ? WHERE imsi = ?", [int(barred), imsi])

    def import_file(
        self, file: SubscriberFile, end: Callable[[str], object], dry_run: bool
    ) -> tuple[int, int, dict[str, int]]:
        """Add or update a file's subscribers in a transaction of its own, and return how many are new and known.

        The third result counts, for each field, the known subscribers in which it changes.

        The file is first read into a temporary table, so a running server has to wait only for the last step.
        `end` is called with the IMSI of each that has a session and is now barred.
        """
        run = self._run
        with self._database.preparing() as begin_writing:
            self._stage(file)
            begin_writing()
            total = run("SELECT COUNT(*) FROM simaka_staged").fetchone()[0]
            known = run("SELECT COUNT(*) FROM simaka_staged JOIN simaka_subscribers USING (imsi)").fetchone()[0]
            counts = run(_COUNT_CHANGES).fetchone()
            for imsi in () if dry_run else self._merge_staged():
                end(imsi)
            run("DROP TABLE simaka_staged")
        return total - known, known, {name: int(count) for name, count in zip(_MERGED, counts, strict=True) if count}

    def _stage(self, file: SubscriberFile) -> None:
        run = self._run
        run("DROP TABLE IF EXISTS simaka_staged")
        self._database.define(f"CREATE TEMPORARY TABLE simaka_staged (line INTEGER, {_TYPED_COLUMNS})")
        rows = ((number, *self._sealed(as_row(each))) for number, each in file)
        self._database.fill("simaka_staged", 1 + len(FIELDS), rows)
        run("CREATE INDEX simaka_staged_imsi ON simaka_staged (imsi, line)")
        run("ANALYZE simaka_staged")
        firsts = "SELECT imsi, MIN(line) AS first FROM simaka_staged GROUP BY imsi HAVING COUNT(*) > 1"
        file.check(
            run(f"SELECT line, first FROM ({firsts}) AS twice JOIN simaka_staged USING (imsi) WHERE line > first")
        )

    def _merge_staged(self) -> list[str]:
        run = self._run
        run(f"DELETE FROM simaka_contexts WHERE EXISTS ({_NEW_CARD} simaka_contexts.imsi)")
        run(
            f"INSERT INTO simaka_subscribers AS old ({_COLUMNS}) SELECT {_COLUMNS} FROM simaka_staged WHERE TRUE "
            f"ORDER BY imsi ON CONFLICT (imsi) DO UPDATE SET {_MERGE}"
        )
        select = "SELECT DISTINCT imsi FROM simaka_sessions JOIN simaka_staged USING (imsi) WHERE barred = 1"
        return [imsi for (imsi,) in run(select)]

    def profile(self, imsi: str, default: Profile) -> Profile | None:
        self._database.lock(imsi)
        row = self._run(_SELECT_PROFILE, [imsi]).fetchone()
        return None if row is None else overridden(default, profile_from_row(row))

    def has_keys(self, imsi: str) -> bool:
        select = "SELECT 1 FROM simaka_subscribers WHERE imsi = ? AND k IS NOT NULL"
        return self._run(select, [imsi]).fetchone() is not None

    def issue(self, request: VectorRequest, scheme: SqnScheme, default: Profile) -> Answer | None:
        imsi = request.imsi
        row = self._run(self._select_to_issue, [imsi]).fetchone()
        sqn, facts = (row[0], row[1:]) if row else (0, ())
        keyed = self._keyed.get(imsi)
        if keyed is None or keyed.facts != facts:
            keyed = self._key(imsi, sqn, facts)
        if request.method not in (keyed.methods or default.methods):
            return not_allowed(request.method)
        if (subscription := keyed.subscription) is None:
            return None
        subscription.sqn = sqn
        scheme = scheme if keyed.ind_bits is None else with_ind_bits(scheme, keyed.ind_bits)
        answer = subscription.answer(request, scheme, os.urandom)
        if subscription.sqn != sqn:
            self._run("UPDATE simaka_subscribers SET sqn = ? WHERE imsi = ?", [subscription.sqn, imsi])
        return answer

    def _key(self, imsi: str, sqn: int, facts: Row) -> _Keyed:
        """Key the algorithms of a subscriber, in place of any that were made from an earlier row."""
        self._keyed.pop(imsi, None)
        if not facts:
            return _Keyed((), None, None, None)
        values = dict.fromkeys(FIELDS) | dict(zip(_FACTS, facts, strict=True), imsi=imsi, sqn=sqn)
        subscriber = from_row(self._opened(tuple(values.values())))
        if len(self._keyed) >= MAX_KEYED:
            self._keyed.popitem(last=False)
        keyed = self._keyed[imsi] = _Keyed(facts, subscriber.methods, subscriber.ind_bits, subscription_of(subscriber))
        return keyed

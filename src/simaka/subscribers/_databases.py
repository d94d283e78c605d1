"""Subscribers in the SQLite file of OsmoHLR or PyHSS, which is opened read-only."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from simaka._base import UsageError
from simaka.subscribers._columns import Record
from simaka.subscribers._subscriber import NO_KEYS

SQLITE_MAGIC = b"SQLite format 3\0"

_GSM_ALGORITHMS = {1: "comp128v1", 2: "comp128v2", 3: "comp128v3"}
_UMTS_ALGORITHMS = {4: "xor", 5: "milenage"}
_QUERY = """
    SELECT id, imsi, NOT (nam_cs OR nam_ps), algo_id_2g, ki, algo_id_3g, k, op, opc, sqn, ind_bitlen FROM subscriber
    LEFT JOIN auc_2g ON auc_2g.subscriber_id = id LEFT JOIN auc_3g ON auc_3g.subscriber_id = id ORDER BY id
"""


def read_database(path: Path) -> tuple[str, Iterator[tuple[int, Record | str]]]:
    """Return the program's name, and each subscriber's id with its cells or its fault."""
    with _opened(path) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    return (
        ("PyHSS", _read_pyhss(path, "subscriber" in tables)) if "auc" in tables else ("OsmoHLR", _read_osmo_hlr(path))
    )


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            yield database
    except sqlite3.Error as error:
        raise UsageError(f"this is an SQLite file, but not a database of OsmoHLR or PyHSS ({error})") from None


def _read_pyhss(path: Path, has_subscribers: bool) -> Iterator[tuple[int, Record | str]]:
    """The keys are in `auc`. The IMSI may be only in `subscriber`, which also says whether it is enabled."""
    with _opened(path) as database:
        owners = (
            {key: rest for key, *rest in database.execute("SELECT auc_id, imsi, enabled FROM subscriber")}
            if has_subscribers
            else {}
        )
        rows = database.execute("SELECT * FROM auc")
        for number, row in enumerate(rows, 1):
            cells = dict(zip((each[0] for each in rows.description), row, strict=True))
            imsi, enabled = owners.get(cells.get("auc_id"), (None, 1))
            cells |= {"imsi": cells.get("imsi") or imsi, "barred": "yes" if enabled == 0 else None}
            yield number, {name: "" if value is None else str(value) for name, value in cells.items()}


def _read_osmo_hlr(path: Path) -> Iterator[tuple[int, Record | str]]:
    with _opened(path) as database:
        for number, imsi, barred, gsm, ki, umts, k, op, opc, sqn, ind_bits in database.execute(_QUERY):
            if (gsm and gsm not in _GSM_ALGORITHMS) or (umts and umts not in _UMTS_ALGORITHMS):
                yield number, "its algorithm is none of Milenage, XOR for UMTS, and COMP128"
                continue
            cells = {
                "imsi": imsi,
                "barred": barred or None,
                "algorithm": _GSM_ALGORITHMS.get(gsm, NO_KEYS),
                "k": ki,
            }
            if umts:
                cells |= {"gsm_algorithm": _GSM_ALGORITHMS.get(gsm), "gsm_k": ki, "ind_bits": ind_bits}
                cells |= {"algorithm": _UMTS_ALGORITHMS[umts], "k": k, "op": op, "opc": opc, "sqn": sqn}
            yield number, {name: str(value) for name, value in cells.items() if value not in (None, "")}

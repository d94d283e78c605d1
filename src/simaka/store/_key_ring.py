"""The pseudonym key ring, which all nodes share and any may rotate (TS 33.234 6.4.2)."""

import os

from simaka.store._tables import Tables

INDICATORS = 16
LEAD_SECONDS = 10.0
"""A new key is stored this long before it is used, so that every node has read it by then."""


def current_keys(tables: Tables, period: float, now: float) -> tuple[dict[int, bytes], int]:
    """Return the keys by indicator, and the active one. A key is added if the newest will soon have served `period`."""
    table = tables.pseudonym_keys
    rows, lead = table.every(), min(LEAD_SECONDS, period / 2)
    if not rows or (period and rows[-1][2] + period <= now + lead):
        generation, starts = (rows[-1][0] + 1, now + lead) if rows else (0, now)
        table.add(generation, os.urandom(16), starts)
        table.drop_until(generation - INDICATORS)
        rows = table.every()
    active = max((generation for generation, _, starts in rows if starts <= now), default=rows[0][0])
    return {generation % INDICATORS: key for generation, key, _ in rows}, active % INDICATORS

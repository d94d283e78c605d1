"""A table with a limit on its size and on the age of its entries."""

from collections import OrderedDict
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class ExpiringTable(Generic[K, V]):
    """Entries live for `lifetime` seconds after they were last put. Past `limit`, the oldest goes."""

    __slots__ = ("_entries", "_lifetime", "_limit")

    def __init__(self, limit: int, lifetime: float) -> None:
        self._entries: OrderedDict[K, tuple[float, V]] = OrderedDict()
        self._limit = limit
        self._lifetime = lifetime

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: K, now: float) -> V | None:
        entry = self._entries.get(key)
        return entry[1] if entry is not None and now < entry[0] else None

    def put(self, key: K, value: V, now: float) -> None:
        entries = self._entries
        entries[key] = (now + self._lifetime, value)
        entries.move_to_end(key)
        if len(entries) > self._limit:
            entries.popitem(last=False)

    def renew(self, key: K, now: float) -> V | None:
        """Do as `get` does, and give an entry that is found a new lifetime."""
        entries = self._entries
        entry = entries.get(key)
        if entry is None or now >= entry[0]:
            return None
        entries[key] = (now + self._lifetime, entry[1])
        entries.move_to_end(key)
        return entry[1]

    def items(self) -> list[tuple[K, V]]:
        return [(key, value) for key, (_, value) in self._entries.items()]

    def remove(self, key: K) -> None:
        self._entries.pop(key, None)

    def expire(self, now: float) -> list[V]:
        """Remove the entries that `get` no longer returns, and return their values."""
        entries, expired = self._entries, []
        while entries and next(iter(entries.values()))[0] <= now:
            expired.append(entries.popitem(last=False)[1][1])
        return expired

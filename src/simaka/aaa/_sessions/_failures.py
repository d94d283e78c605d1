"""The optional limit on failed attempts, which keeps a stranger from using up a subscriber's vectors.

An attempt counts from the moment at which it asks for a vector, and is taken off again when it succeeds. If only
finished attempts counted, a stranger could open any number at once.
"""

from collections.abc import Hashable

from simaka._base import ExpiringTable, Reason
from simaka.aaa._config._settings import FailureLimits
from simaka.auc import Refusal

MAX_COUNTERS = 200_000

Charge = list[list[int]]
"""The counters that one attempt has raised."""


class FailureCounts:
    def __init__(self, limits: FailureLimits) -> None:
        self.limits = limits
        self._counters: ExpiringTable[Hashable, list[int]] = ExpiringTable(MAX_COUNTERS, limits.window)

    def charge(self, client: Hashable, device: str, now: float) -> Charge | Refusal:
        """Count an attempt, or refuse it."""
        limits, table, charge = self.limits, self._counters, Charge()
        table.expire(now)
        for what, key, limit in (("client", client, limits.per_client), ("device", device, limits.per_device)):
            if not limit:
                continue
            if (counter := table.get(key, now)) is None:
                table.put(key, counter := [0], now)
            if counter[0] >= limit:
                return Refusal(
                    Reason.TOO_MANY_FAILURES, f"{limit} attempts of this {what} have failed within {limits.window} s"
                )
            charge.append(counter)
        for counter in charge:
            counter[0] += 1
        return charge


def refund(charge: Charge) -> None:
    for counter in charge:
        counter[0] -= 1

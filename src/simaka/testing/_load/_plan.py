"""How much load to make, and each process's share of it."""

import math

from attrs import frozen

from simaka._base import UsageError, integer

MAX_COUNT = 10**12
MAX_IN_FLIGHT = 32_768
MAX_PROCESSES = 60
_RATES = 0.001, 1_000_000
_MAX_DURATION = 366 * 86_400


@frozen(kw_only=True)
class Plan:
    """The size and pace of a load. A run is one authentication.

    The runs are numbered from 0 and dealt out to the processes in turn, so that their total is exact.
    """

    count: int | None
    duration: float | None
    rate: float | None
    in_flight: int
    fast_share: float
    processes: int

    def __attrs_post_init__(self) -> None:
        if self.count is None and self.duration is None:
            raise UsageError("give a count, a duration or both")
        if self.count is not None:
            integer("count", self.count, 1, MAX_COUNT)
        if self.duration is not None and not 0 < self.duration <= _MAX_DURATION:
            raise UsageError("the duration must be more than 0 seconds, and at most a year")
        if self.rate is not None and not _RATES[0] <= self.rate <= _RATES[1]:
            raise UsageError(f"the rate must be from {_RATES[0]} to {_RATES[1]} a second")
        if not 0 <= self.fast_share <= 1:
            raise UsageError("the share of fast runs must be from 0 to 1")
        integer("the number in flight", self.in_flight, 1, MAX_IN_FLIGHT)
        if integer("the number of processes", self.processes, 1, MAX_PROCESSES) > self.in_flight:
            raise UsageError("the number in flight must be at least the number of processes")

    @property
    def total(self) -> int | None:
        """How many runs there are to be, if that is known beforehand."""
        if self.rate is None or self.duration is None:
            return self.count
        due = max(1, math.ceil(round(self.rate * self.duration, 6)))
        return min(due, self.count or due)

    def numbers(self, process: int) -> range:
        """Return the numbers of the runs that a process makes."""
        return range(process, self.total or MAX_COUNT, self.processes)

    def places(self, process: int) -> int:
        """Return how many runs a process may have in flight."""
        return len(range(process, self.in_flight, self.processes))

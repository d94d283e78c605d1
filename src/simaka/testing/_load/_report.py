"""What each process counts, and the report that is made from the counts of all."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from attrs import Factory, define, field, frozen

from simaka._base import Failure, Success, UsageError
from simaka.testing._load._plan import Plan

NO_ANSWER = "no-answer"
BUSY = 0.9
"""A process that works for this share of its time is too busy to show what the server can do."""

_STEPS = 200
"""Times are counted in steps of 0.5 %, so the memory does not grow with the number of runs."""
_SHORTEST = 1e-6
_NOTABLE = 0.01
_NOTABLE_SHORTFALL = 0.05


@define
class Tally:
    """The counts of one process."""

    full: int = 0
    fast: int = 0
    resynchronised: int = 0
    failures: Counter[str] = Factory(Counter)
    examples: dict[str, str] = Factory(dict)
    steps: Counter[int] = Factory(Counter)
    longest: float = 0.0
    held_back: int = 0
    """How many runs were due while the most that may be in flight were running already."""
    seconds: float = 0.0
    idle_seconds: float = 0.0
    cpu_seconds: float = 0.0
    stopped: bool = False

    def add(self, outcome: Success | Failure, seconds: float) -> None:
        """Count a run that has come to a result."""
        if isinstance(outcome, Failure):
            self.fail(str(outcome.reason), outcome.message)
            return
        if outcome.fast:
            self.fast += 1
        else:
            self.full += 1
        self.resynchronised += outcome.resynchronised
        self.steps[math.ceil(math.log(max(seconds, _SHORTEST)) * _STEPS)] += 1
        self.longest = max(self.longest, seconds)

    def fail(self, reason: str, message: str) -> None:
        """Count a failure, and keep the first message for each reason."""
        self.failures[reason] += 1
        self.examples.setdefault(reason, message)


@frozen(kw_only=True)
class LoadReport:
    """What `run_load` has found, at its end or so far.

    Attributes:
        full: The full authentications that succeeded with matching keys.
        fast: The fast re-authentications that succeeded with matching keys.
        resynchronised: How many of the full ones needed a resynchronisation.
        failures: The number of failures for each reason, the commonest first. A reason is the value of a `Reason`,
            or `no-answer`.
        examples: For each of those reasons, the message of one failure.
        planned: How many authentications there were to be, or None if only time limited them.
        seconds: The time from the start of the first authentication to the end of the last.
        client_busy: The share of that time, from 0 to 1, in which the busiest process was not waiting.
        client_cpu_seconds: The CPU time that the client's processes used in that time.
        stopped: Whether `stop` ended the load early.
        warnings: Sentences that say why the figures may not show what the server can do.
    """

    full: int
    fast: int
    resynchronised: int
    failures: Mapping[str, int]
    examples: Mapping[str, str]
    planned: int | None
    seconds: float
    client_busy: float
    client_cpu_seconds: float
    stopped: bool
    warnings: tuple[str, ...]
    _steps: Mapping[int, int] = field(repr=False, alias="_steps")
    _longest: float = field(repr=False, alias="_longest")

    @property
    def succeeded(self) -> int:
        """The authentications in which the server accepted, the peer agreed, and the keys matched."""
        return self.full + self.fast

    @property
    def failed(self) -> int:
        """The authentications that ended in any other way."""
        return sum(self.failures.values())

    @property
    def count(self) -> int:
        """All authentications that have ended."""
        return self.succeeded + self.failed

    @property
    def rate(self) -> float:
        """The successful authentications a second."""
        return self.succeeded / self.seconds if self.seconds else 0.0

    @property
    def client_is_bottleneck(self) -> bool:
        """Whether a process of the client was busy for 90 % of the time or more."""
        return self.client_busy >= BUSY

    def percentile(self, percent: float) -> float | None:
        """Return the time within which this share of the successful authentications ended.

        At a fixed rate, an authentication's time runs from when it was due, even if it began later.

        Args:
            percent: From 0 to 100. The median is 50, and 100 gives the longest time.

        Returns:
            Seconds, which are up to 0.5 % too high. None if no authentication succeeded.

        Raises:
            UsageError: `percent` is not from 0 to 100.
        """
        if not 0 <= percent <= 100:
            raise UsageError("percent must be from 0 to 100")
        rank = math.ceil(round(self.succeeded * percent / 100, 6))
        for step in sorted(self._steps):
            rank -= self._steps[step]
            if rank <= 0:
                return min(math.exp(step / _STEPS), self._longest)
        return None


def make_report(tallies: Sequence[Tally], plan: Plan, subscribers: int, *, final: bool) -> LoadReport:
    """Add up the processes' counts. Only a final report has warnings."""
    busy = max(max(0.0, 1 - each.idle_seconds / each.seconds) if each.seconds else 0.0 for each in tallies)
    return LoadReport(
        full=sum(each.full for each in tallies),
        fast=sum(each.fast for each in tallies),
        resynchronised=sum(each.resynchronised for each in tallies),
        failures=dict(sum((each.failures for each in tallies), Counter[str]()).most_common()),
        examples={reason: message for each in tallies for reason, message in each.examples.items()},
        planned=plan.total,
        seconds=max(each.seconds for each in tallies),
        client_busy=busy,
        client_cpu_seconds=sum(each.cpu_seconds for each in tallies),
        stopped=any(each.stopped for each in tallies),
        warnings=_warnings(tallies, plan, subscribers, busy) if final else (),
        _steps=sum((each.steps for each in tallies), Counter[int]()),
        _longest=max(each.longest for each in tallies),
    )


def _warnings(tallies: Sequence[Tally], plan: Plan, subscribers: int, busy: float) -> tuple[str, ...]:
    fast, succeeded = sum(each.fast for each in tallies), sum(each.fast + each.full for each in tallies)
    count = succeeded + sum(each.failures.total() for each in tallies)
    held_back, found = sum(each.held_back for each in tallies), []
    if busy >= BUSY:
        found.append(
            f"The client was the bottleneck: it was busy for {busy:.0%} of the time, so the server may be faster than "
            "this. Use more processes, or another machine."
        )
    elif held_back > _NOTABLE * count:
        found.append(
            f"{held_back} of {count} authentications began late, because {min(plan.in_flight, subscribers)} were in "
            "flight already. Either the server cannot keep this rate, or more must be in flight."
        )
    if subscribers < min(plan.in_flight, count):
        found.append(f"The number in flight was at most {subscribers}, because there are no more subscribers.")
    if plan.total is not None and count < plan.total and not any(each.stopped for each in tallies):
        found.append(f"The time ran out before {plan.total - count} of {plan.total} authentications had begun.")
    if succeeded and fast < (plan.fast_share - _NOTABLE_SHORTFALL) * succeeded - 1:
        found.append(
            f"{fast / succeeded:.0%} of the successes were fast, and not {plan.fast_share:.0%}. A subscriber's first "
            "authentication is a full one, and the server decides whether any later one may be fast."
        )
    return tuple(found)

"""One process's share of the load, on an event loop of its own."""

import asyncio
import math
import selectors
import time
from collections.abc import Callable, Sequence

from attrs import frozen

from simaka._base import Failure, Success, Supplicant, UnreachableError
from simaka.peer import Peer
from simaka.radius import AsyncRadiusClient
from simaka.subscribers import Subscriber
from simaka.testing._load._plan import Plan
from simaka.testing._load._pool import Attributes, PeerRecipe, Pool
from simaka.testing._load._report import NO_ANSWER, Tally
from simaka.testing._load._target import Client, LoadTarget, client_for

TICK = 0.25
"""Seconds between two reports of progress."""

OnTick = Callable[[Tally], bool]
"""A function that takes the counts so far, and returns whether to stop."""
OnResult = Callable[[Success | Failure, float], object]


@frozen(kw_only=True, repr=False)
class Share:
    """All that one process needs. No other process has any of its `members`."""

    target: LoadTarget
    plan: Plan
    recipe: PeerRecipe
    process: int
    members: Sequence[Subscriber | Peer]


class _IdleMeter(selectors.DefaultSelector):
    """Measures how long the loop waits. CPU time would miss the time in which the process waits for a core."""

    idle_seconds = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout == 0:
            return super().select(0)
        began = time.perf_counter()
        ready = super().select(timeout)
        self.idle_seconds += time.perf_counter() - began
        return ready


class Worker:
    """Makes the authentications of one process. The constructor prepares the peers, and `run` starts the clock."""

    def __init__(self, share: Share, on_result: OnResult | None = None) -> None:
        plan = share.plan
        self._share, self._on_result = share, on_result
        self._numbers = plan.numbers(share.process)
        self._pool = Pool(share.members, share.recipe, plan.fast_share, len(self._numbers))
        self._places = min(plan.places(share.process), len(share.members))
        self._tally = Tally()
        self._running: set[asyncio.Task[None]] = set()
        self._in_flight = 0
        self._changed = asyncio.Event()
        self._answered = False
        self._error: Exception | None = None

    def run(self, on_tick: OnTick) -> Tally:
        """Make the runs, and return the counts.

        Raises:
            UnreachableError: A run got no answer, and no run before it had come to a result.
        """
        self._meter = _IdleMeter()
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(self._meter)) as runner:
            runner.run(self._main(on_tick))
        if self._error is not None:
            raise self._error
        return self._tally

    async def _main(self, on_tick: OnTick) -> None:
        share = self._share
        number = share.process + 1 if share.plan.processes > 1 else None
        async with client_for(share.target, in_flight=self._places, process=number) as client:
            self._began, self._cpu_before = time.perf_counter(), time.thread_time()
            ticker = asyncio.create_task(self._tick(on_tick))
            try:
                await self._begin_runs(client)
                while self._in_flight and self._error is None:
                    await self._next_change()
                self._read_clocks()
            finally:
                for task in (ticker, *self._running):
                    task.cancel()
                await asyncio.wait([ticker, *self._running])

    async def _begin_runs(self, client: Client) -> None:
        """Begin each run as soon as it is due and has a place. A late run does not move those after it."""
        plan, tally, clock = self._share.plan, self._tally, time.perf_counter
        deadline = self._began + (plan.duration or math.inf)
        full_until = -math.inf
        for number in self._numbers:
            due = self._began + number / plan.rate if plan.rate else -math.inf
            while (wait := due - clock()) > 0 and not self._is_ending:
                await asyncio.sleep(min(wait, TICK))
            while self._in_flight >= self._places and not self._is_ending:
                await self._next_change()
                full_until = clock()
            # At a fixed rate all runs are due before the deadline, and one that had a place by then is still made.
            if self._is_ending or (full_until if plan.rate else clock()) >= deadline:
                return
            tally.held_back += bool(plan.rate) and due < full_until
            self._in_flight += 1
            task = asyncio.create_task(self._one_run(client, due if plan.rate else clock(), *self._pool.take()))
            self._running.add(task)
            task.add_done_callback(self._running.discard)

    async def _one_run(
        self, client: Client, since: float, index: int, conversation: Supplicant, attributes: Attributes
    ) -> None:
        outcome: Success | Failure | None = None
        try:
            try:
                if isinstance(client, AsyncRadiusClient):
                    outcome = (await client.authenticate(conversation, attributes=attributes)).outcome
                else:
                    outcome = (await client.authenticate(conversation)).outcome
            except UnreachableError as error:
                if not self._answered:  # Otherwise a wrong address or secret would cost a time-out for every run.
                    raise
                self._tally.fail(NO_ANSWER, str(error))
            else:
                seconds, self._answered = time.perf_counter() - since, True
                self._tally.add(outcome, seconds)
                if self._on_result is not None:
                    self._on_result(outcome, seconds)
        except Exception as error:
            self._error = self._error or error
        self._pool.give_back(index, succeeded=isinstance(outcome, Success))
        self._in_flight -= 1
        self._changed.set()

    async def _tick(self, on_tick: OnTick) -> None:
        while self._error is None:
            await asyncio.sleep(TICK)
            self._read_clocks()
            try:
                self._tally.stopped |= on_tick(self._tally)
            except Exception as error:
                self._error = self._error or error
            if self._is_ending:
                self._changed.set()

    @property
    def _is_ending(self) -> bool:
        return self._tally.stopped or self._error is not None

    async def _next_change(self) -> None:
        self._changed.clear()
        await self._changed.wait()

    def _read_clocks(self) -> None:
        tally = self._tally
        tally.seconds, tally.idle_seconds = time.perf_counter() - self._began, self._meter.idle_seconds
        tally.cpu_seconds = time.thread_time() - self._cpu_before

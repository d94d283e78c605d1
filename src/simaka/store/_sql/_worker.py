"""Runs queries in threads, so that the event loop never waits for the database."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from simaka.store._sql._database import StoreError
from simaka.store._sql._postgres import is_postgres
from simaka.store._sql._schema import open_database
from simaka.store._sql._tables import SqlTables
from simaka.store._tables import Tables, Worker

P = ParamSpec("P")
T = TypeVar("T")

MAX_WAITING = 10_000
MAX_BATCH = 256
POSTGRES_CONNECTIONS = 4

_WATCH_SECONDS = 0.2


class _Job(NamedTuple):
    query: Callable[..., object]
    arguments: tuple[object, ...]
    result: asyncio.Future[Any]
    deadline: float


class ThreadWorker(Worker):
    """Each result is delivered only after its transaction is committed.

    SQLite has one thread, which commits all waiting queries together and so shares one flush to disk among them.
    PostgreSQL has several, with a transaction for each query, because batches would deadlock across nodes.
    """

    def __init__(self, location: str, timeout: float) -> None:
        self._location, self._timeout = location, timeout
        self._loop = asyncio.get_running_loop()
        self._queue: SimpleQueue[_Job | None] = SimpleQueue()
        self._waiting: deque[_Job] = deque()
        self._watching, self._is_new = False, True
        postgres = is_postgres(location)
        self._batch, threads = (1, POSTGRES_CONNECTIONS) if postgres else (MAX_BATCH, 1)
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(threads)]
        for thread in self._threads:
            thread.start()

    def run(self, query: Callable[Concatenate[Tables, P], T], *arguments: P.args, **_: P.kwargs) -> asyncio.Future[T]:
        if self._queue.qsize() >= MAX_WAITING:
            raise StoreError(f"the database is too slow: {MAX_WAITING} queries are waiting")
        job = _Job(query, arguments, self._loop.create_future(), time.monotonic() + self._timeout)
        self._waiting.append(job)
        self._queue.put(job)
        if not self._watching:
            self._watching = True
            self._loop.call_later(_WATCH_SECONDS, self._watch)
        return job.result

    async def close(self) -> None:
        self._queue.put(None)
        deadline = time.monotonic() + 2
        while any(thread.is_alive() for thread in self._threads) and time.monotonic() < deadline:
            await asyncio.sleep(0.005)

    def _watch(self) -> None:
        waiting, now = self._waiting, time.monotonic()
        while waiting and (waiting[0].result.done() or waiting[0].deadline <= now):
            if not (result := waiting.popleft().result).done():
                result.set_exception(StoreError(f"the database did not answer within {self._timeout:g} s"))
        self._watching = bool(waiting)
        if waiting:
            self._loop.call_later(_WATCH_SECONDS, self._watch)

    def _work(self) -> None:
        tables: SqlTables | None = None
        while (jobs := self._take()) is not None:
            tables, outcomes = self._execute(tables, jobs)
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(_deliver, jobs, outcomes)
        if tables is not None:
            tables.database.close()

    def _take(self) -> list[_Job] | None:
        jobs: list[_Job] = []
        with suppress(Empty):
            while len(jobs) < self._batch:
                job = self._queue.get(block=not jobs)
                if job is None:
                    self._queue.put(None)
                    return jobs or None
                if not job.result.done():
                    jobs.append(job)
        return jobs

    def _execute(self, tables: SqlTables | None, jobs: list[_Job]) -> tuple[SqlTables | None, list[object]]:
        was_open, committing = tables is not None, False
        try:
            tables = tables or SqlTables(open_database(self._location, create=self._is_new, timeout=self._timeout))
            self._is_new = False
            with tables.database.transaction():
                outcomes = [job.query(tables, *job.arguments) for job in jobs]
                committing = True
            return tables, outcomes
        except StoreError as error:
            if tables is not None:
                tables.database.close()
                tables = None
            if was_open and not committing and self._batch == 1:  # The server may have restarted since the last query.
                return self._execute(tables, jobs)
            return tables, [StoreError(str(error)) for _ in jobs]
        except Exception as error:
            if len(jobs) == 1:
                return tables, [error]
        outcomes = []
        for job in jobs:  # One query is at fault, and the others must not fail with it.
            tables, (outcome,) = self._execute(tables, [job])
            outcomes.append(outcome)
        return tables, outcomes


def _deliver(jobs: list[_Job], outcomes: list[object]) -> None:
    for job, outcome in zip(jobs, outcomes, strict=True):
        if job.result.done():
            continue
        if isinstance(outcome, Exception):
            job.result.set_exception(outcome)
        else:
            job.result.set_result(outcome)

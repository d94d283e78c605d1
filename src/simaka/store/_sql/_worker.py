"""Runs queries in threads, so that the event loop never waits for the database."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from simaka._base import UsageError
from simaka._net import TimelyFuture
from simaka.store._sql._database import Database, StoreError
from simaka.store._sql._location import is_postgres
from simaka.store._sql._schema import connect, migrate, unlock
from simaka.store._sql._seal import Seal, read_seal
from simaka.store._sql._tables import SqlTables
from simaka.store._tables import Tables, Worker

P = ParamSpec("P")
T = TypeVar("T")

MAX_WAITING = 10_000
MAX_BATCH = 256
POSTGRES_CONNECTIONS = 4
BUSY_BATCH = 4
GATHER_SECONDS = 0.005
"""After a batch of at least `BUSY_BATCH` queries, the next one gathers for this long.

A commit costs as much as ten queries, so a busy server gains more from fewer commits than it loses by the wait.
"""

_WATCH_SECONDS = 0.2
_GONE = object()
"""The identity of a file that was missing. The next one is another, even if it is given the same inode."""

_log = logging.getLogger("simaka.store")


class _Job(NamedTuple):
    query: Callable[..., object]
    arguments: tuple[object, ...]
    result: asyncio.Future[Any]
    deadline: float


class _Lane:
    """One thread's connection."""

    database: Database | None = None
    tables: SqlTables | None = None
    deadline: float | None = None
    """When the queries that it is running must have ended."""

    def close(self) -> None:
        database, self.database, self.tables = self.database, None, None
        if database is not None:
            database.close()


class ThreadWorker(Worker):
    """Each result is delivered only after its transaction is committed.

    SQLite has one thread, which commits all waiting queries together and so shares one flush to disk among them.
    PostgreSQL has several, with a transaction for each query, because batches would deadlock across nodes.
    """

    def __init__(self, location: str, timeout: float, key_file: Path | None = None) -> None:
        self._location, self._timeout, self.key_file = location, timeout, key_file
        self._loop = asyncio.get_running_loop()
        self._queue: SimpleQueue[_Job | None] = SimpleQueue()
        self._waiting: deque[_Job] = deque()
        self._watching = False
        self._identity: object = None
        """It tells the tables that we last worked on from others that were put in their place."""
        self._seal = Seal()
        """The key that last opened the database."""
        postgres = is_postgres(location)
        self._batch, threads = (1, POSTGRES_CONNECTIONS) if postgres else (MAX_BATCH, 1)
        self._lanes = [_Lane() for _ in range(threads)]
        self._threads = [threading.Thread(target=self._work, args=[lane], daemon=True) for lane in self._lanes]
        for thread in self._threads:
            thread.start()

    def run(self, query: Callable[Concatenate[Tables, P], T], *arguments: P.args, **_: P.kwargs) -> asyncio.Future[T]:
        if self._queue.qsize() >= MAX_WAITING:
            raise StoreError(f"the database is too slow: {MAX_WAITING} queries are waiting")
        job = _Job(query, arguments, TimelyFuture(loop=self._loop), time.monotonic() + self._timeout)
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

    def check_key(self, key_file: Path | None) -> None:
        """Raise `UsageError` for a key file that cannot be read, and warn of one that has another key."""
        if read_seal(key_file).key_id != self._seal.key_id and self._identity is not None:
            _log.warning("the key of database_key_file is not the one in use: it is taken once the database has it")

    def _watch(self) -> None:
        waiting, now = self._waiting, time.monotonic()
        while waiting and (waiting[0].result.done() or waiting[0].deadline <= now):
            self._deliver([waiting.popleft()], [StoreError(f"the database did not answer within {self._timeout:g} s")])
        deadlines = [lane.deadline for lane in self._lanes]
        if any(each is not None and each <= now for each in deadlines):
            for lane, deadline in zip(self._lanes, deadlines, strict=True):
                # What has cut off one connection has most likely cut off the idle ones too.
                if (deadline is None or deadline <= now) and (database := lane.database) is not None:
                    database.abort()
        self._watching = bool(waiting) or any(deadlines)
        if self._watching:
            self._loop.call_later(_WATCH_SECONDS, self._watch)

    def _deliver(self, jobs: list[_Job], outcomes: list[object]) -> None:
        for job, outcome in zip(jobs, outcomes, strict=True):
            if job.result.done():
                continue
            if not isinstance(outcome, Exception):
                job.result.set_result(outcome)
                continue
            job.result.set_exception(outcome)
            if isinstance(outcome, StoreError) and self.on_trouble:
                self.on_trouble()

    def _work(self, lane: _Lane) -> None:
        while (jobs := self._take()) is not None:
            lane.deadline = time.monotonic() + self._timeout
            outcomes = self._execute(lane, jobs)
            lane.deadline = None
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._deliver, jobs, outcomes)
            if len(jobs) >= BUSY_BATCH and self._queue.qsize() < self._batch:
                time.sleep(GATHER_SECONDS)
        lane.close()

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

    def _execute(self, lane: _Lane, jobs: list[_Job]) -> list[object]:
        was_open, committing = lane.tables is not None, False
        try:
            tables = lane.tables or self._open(lane)
            with tables.database.transaction():
                outcomes = [job.query(tables, *job.arguments) for job in jobs]
                committing = True
            return outcomes
        except StoreError as error:
            lane.close()
            if was_open and not committing and time.monotonic() < jobs[-1].deadline:
                return self._execute(lane, jobs)  # The database may have restarted since the last query.
            return [StoreError(str(error)) for _ in jobs]
        except Exception as error:
            if lane.tables is None:
                lane.close()
            if len(jobs) == 1:
                return [error]
        return [self._execute(lane, [job])[0] for job in jobs]  # One is at fault, and the others must not fail with it.

    def _open(self, lane: _Lane) -> SqlTables:
        """Only the first connection makes or migrates the schema. A later one might run into a restore."""
        first = self._identity is None
        try:
            seal = read_seal(self.key_file) if first else self._seal
            database = lane.database = connect(self._location, first, self._timeout)
            if first:
                migrate(database, seal)
                unlock(database, seal, adopt=True)
            else:
                try:
                    unlock(database, seal)
                except UsageError:  # The database may have been given another key.
                    unlock(database, read_seal(self.key_file))
        except UsageError as error:
            if first:
                raise
            if lane.database is None:
                self._identity = _GONE
            raise StoreError(str(error)) from None
        assert database.stamp is not None
        if not first and database.stamp[2] != self._identity:
            with database.transaction():
                database.run("DELETE FROM simaka_contexts")  # They may have been spent since this copy was made.
            _log.warning(
                "the database has been replaced, and the new one is used. If it is an old copy, cards will refuse "
                "its SQNs and resynchronise"
            )
        if database.has_write_ahead_log:
            _log.warning(
                "another program has the database open, so it keeps its write-ahead log: "
                "do not replace the file before that program has closed it"
            )
        self._seal, self._identity, lane.tables = database.seal, database.stamp[2], SqlTables(database)
        return lane.tables

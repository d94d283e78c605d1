"""Immediate termination (TS 33.234 5.5). Anyone marks a session in the store; a node that can reach it ends it."""

import asyncio
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Protocol

from simaka._base import SimakaError
from simaka._net import Tasks
from simaka.aaa._report import Report
from simaka.aaa._sessions._rules import stop
from simaka.store._internal import Session, State, Tables, Worker

POLL_SECONDS = 0.5
ANSWER_SECONDS = 8.0
RETRY_SECONDS = 30.0
HEAD_START_SECONDS = 2.0
"""How long a node leaves a session to the node whose address its client knows."""
MAX_ATTEMPTS = 10
MAX_AT_ONCE = 128


class FrontEnd(Protocol):
    def reachable(self) -> Collection[str]:
        """The clients that it can send to now."""

    def is_nearest(self, session: Session) -> bool:
        """Whether the session's client talks to this node. It may be called from any thread."""

    async def terminate(self, session: Session, timeout: float) -> None:
        """Raises `SimakaError` unless the session is gone."""


class Terminator:
    def __init__(self, worker: Worker, report: Report) -> None:
        self._worker, self._report = worker, report
        self.front_ends: list[FrontEnd] = []
        self._woken, self._tasks = asyncio.Event(), Tasks(report.crashes)

    def wake(self) -> None:
        self._woken.set()

    async def run(self) -> None:
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(POLL_SECONDS):
                        await self._woken.wait()
                self._woken.clear()
                with suppress(SimakaError):  # `Service.watch_store` reports a database that is down.
                    await self._claim()
        finally:
            await self._tasks.cancel()

    async def _claim(self) -> None:
        by_client = {client: front_end for front_end in self.front_ends for client in front_end.reachable()}
        room = MAX_AT_ONCE - len(self._tasks)
        for session in await self._worker.call(_claim, by_client, room, time.time()):
            self._tasks.spawn(self._end(by_client[session.place.client], session))

    async def _end(self, front_end: FrontEnd, session: Session) -> None:
        problem = None
        try:
            await front_end.terminate(session, ANSWER_SECONDS)
        except SimakaError as error:
            problem = str(error)
        if problem is None or session.attempts + 1 >= MAX_ATTEMPTS:
            with suppress(SimakaError):
                await self._worker.call(_stop, session, time.time())
        self._report.termination(session, problem)


def _claim(tables: Tables, by_client: Mapping[str, FrontEnd], most: int, now: float) -> list[Session]:
    claimed: list[Session] = []
    for session in sorted(tables.sessions.due(by_client, now)):
        if len(claimed) >= most:
            break
        # Every second attempt is open to all nodes, in case the nearest one cannot get through.
        ours = session.attempts % 2 or by_client[session.place.client].is_nearest(session)
        if tables.sessions.claim(session.id, now if ours else now - HEAD_START_SECONDS, now + RETRY_SECONDS):
            claimed.append(session)
    return claimed


def _stop(tables: Tables, told: Session, now: float) -> None:
    """If the session has moved since its client was told, the next client is yet to be told."""
    tables.lock(told.imsi)
    for session in tables.sessions.by_id(told.id):
        if session.state == State.ENDING and session.place == told.place:
            stop(tables, session, "", now)

"""Immediate termination (TS 33.234 5.5). Anyone marks a session in the store; a node that can reach it ends it."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Protocol

from simaka._base import SimakaError
from simaka._net import Tasks
from simaka.aaa._report import Report
from simaka.store._internal import Session, Worker

POLL_SECONDS = 0.5
ANSWER_SECONDS = 8.0
RETRY_SECONDS = 30.0
MAX_ATTEMPTS = 10
MAX_AT_ONCE = 128


class FrontEnd(Protocol):
    def reachable(self) -> Collection[str]:
        """The clients that it can send to now."""

    async def terminate(self, session: Session, timeout: float) -> None:
        """Raises `SimakaError` unless the session is gone."""


class Terminator:
    def __init__(self, worker: Worker, report: Report) -> None:
        self._worker, self._report = worker, report
        self.front_ends: list[FrontEnd] = []
        self._woken, self._tasks = asyncio.Event(), Tasks()

    def wake(self) -> None:
        self._woken.set()

    async def run(self) -> None:
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(POLL_SECONDS):
                        await self._woken.wait()
                self._woken.clear()
                with suppress(SimakaError):  # `Service.maintain` reports a database that is down.
                    await self._claim()
        finally:
            await self._tasks.cancel()

    async def _claim(self) -> None:
        by_client = {client: front_end for front_end in self.front_ends for client in front_end.reachable()}
        room = MAX_AT_ONCE - len(self._tasks)
        due = await self._worker.call(
            lambda tables: tables.sessions.claim_due(by_client, room, time.time(), RETRY_SECONDS)
        )
        for session in due:
            self._tasks.spawn(self._end(by_client[session.place.client], session))

    async def _end(self, front_end: FrontEnd, session: Session) -> None:
        problem = None
        try:
            await front_end.terminate(session, ANSWER_SECONDS)
        except SimakaError as error:
            problem = str(error)
        if problem is None or session.attempts + 1 >= MAX_ATTEMPTS:
            with suppress(SimakaError):
                await self._worker.call(lambda tables: tables.sessions.stop(session.id))
        self._report.termination(session, problem)

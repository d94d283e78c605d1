"""What the asyncio layers of all carriers share."""

import asyncio
import logging
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any

from simaka._base import ExpiringTable, Failure, Reason, SimakaError, UsageError, endpoint

QUIET_SECONDS = 10.0
MAX_WARNINGS = 100

_log = logging.getLogger("simaka")


class Tasks:
    """Background tasks that end together."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._tasks)

    def spawn(self, coroutine: Coroutine[Any, Any, object]) -> None:
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def cancel(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._tasks.clear()


class Warnings:
    """Logs each warning once in a while, so that a flood does not fill the log."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._seen: ExpiringTable[str, bool] = ExpiringTable(MAX_WARNINGS, QUIET_SECONDS)

    def __call__(self, message: str) -> None:
        now = time.monotonic()
        self._seen.expire(now)
        if len(self._seen) < MAX_WARNINGS and not self._seen.get(message, now):
            self._seen.put(message, True, now)
            self._log.warning("%s", message)


@contextmanager
def listening(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError, OverflowError) as error:
        raise UsageError(f"cannot listen on {endpoint(host, port)}: {cause(error)}") from None


def cause(error: BaseException) -> str:
    return str(getattr(error, "strerror", None) or error) or "no answer in time"


def broken(error: Exception) -> Failure:
    """A source or a store failed: the peer is refused, and the server goes on."""
    if isinstance(error, SimakaError):
        return Failure(Reason.NO_VECTOR, str(error))
    if isinstance(error, TimeoutError):
        return Failure(Reason.NO_VECTOR, "the vector source or the store did not answer in time")
    _log.error("the vector source or the store failed", exc_info=error)
    return Failure(Reason.NO_VECTOR, f"the vector source or the store raised {type(error).__name__}")

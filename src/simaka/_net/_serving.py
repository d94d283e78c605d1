"""What the asyncio layers of all carriers share."""

import asyncio
import logging
import ssl
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from simaka._base import ExpiringTable, Failure, Reason, SimakaError, UsageError, endpoint

QUIET_SECONDS = 10.0
MAX_WARNINGS = 100
RESTART_SECONDS = 1.0

_log = logging.getLogger("simaka")


class TimelyFuture(asyncio.Future[Any]):
    """A future that its maker always completes within a time limit, so that a waiter needs no task or timer."""


class Tasks:
    """Background tasks that end together. An exception that ends one is logged, and counted in `crashes` by name."""

    def __init__(self, crashes: Counter[str] | None = None) -> None:
        self._crashes = Counter[str]() if crashes is None else crashes
        self._tasks: set[asyncio.Future[Any]] = set()

    def __len__(self) -> int:
        return len(self._tasks)

    def spawn(self, coroutine: Coroutine[Any, Any, object]) -> None:
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._on_done)

    def follow(self, future: TimelyFuture, then: Callable[[TimelyFuture], object]) -> None:
        """Call `then` with the future once it is done, unless it is cancelled. Until then it counts as a task."""
        self._tasks.add(future)
        future.add_done_callback(partial(self._on_followed, then))

    def supervise(self, name: str, chore: Callable[[], Awaitable[object]]) -> None:
        """Run a chore until it returns, and start it again whenever it raises."""
        self.spawn(self._supervised(name, chore))

    async def wait(self, seconds: float) -> None:
        """Wait until the present tasks have ended, but no longer than `seconds`."""
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=seconds)

    async def cancel(self) -> None:
        while tasks := list(self._tasks):  # One that was done already may have begun another.
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._tasks.difference_update(tasks)

    def _on_done(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) is not None:
            self._crashed(error)

    def _on_followed(self, then: Callable[[TimelyFuture], object], future: TimelyFuture) -> None:
        self._tasks.discard(future)
        try:
            if not future.cancelled():
                then(future)
        except Exception as error:
            self._crashed(error)

    def _crashed(self, error: BaseException) -> None:
        self._crashes["other"] += 1
        _log.error("a background task failed", exc_info=error)

    async def _supervised(self, name: str, chore: Callable[[], Awaitable[object]]) -> None:
        while True:
            try:
                await chore()
                return
            except Exception:
                self._crashes[name] += 1
                _log.exception("the background task '%s' failed, and is started again", name)
            await asyncio.sleep(RESTART_SECONDS)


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
    """Return what a person needs to know of a socket's error."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is refused: {error.verify_message}"
    if isinstance(error, ssl.SSLError) and getattr(error, "reason", None):
        return error.reason.lower().replace("_", " ")
    if isinstance(error, ConnectionError) and not error.args:
        return "the other side closed the connection"
    return str(getattr(error, "strerror", None) or error) or "no answer in time"


def broken(error: Exception) -> Failure:
    """Turn the exception of a source or a store into a refusal of this one peer, so that the server goes on."""
    if isinstance(error, SimakaError):
        return Failure(Reason.NO_VECTOR, str(error))
    if isinstance(error, TimeoutError):
        return Failure(Reason.NO_VECTOR, "the vector source or the store did not answer in time")
    _log.error("the vector source or the store failed", exc_info=error)
    return Failure(Reason.NO_VECTOR, f"the vector source or the store raised {type(error).__name__}")

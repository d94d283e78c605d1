"""Results that are usually there at once, and sometimes have to be awaited.

Starting a task costs about as much as answering a packet. So code on the path of a packet returns its result directly
where it can, and an awaitable only where a database or another server must answer first.
"""

from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import Any, Generic, TypeVar

T = TypeVar("T")
U = TypeVar("U")


class Later(Generic[T]):
    """An awaitable that passes the result of `pending` through `resume`, which may return an awaitable in turn."""

    __slots__ = ("_pending", "_resume", "source")

    def __init__(self, pending: Awaitable[U], resume: Callable[[U], T | Awaitable[T]]) -> None:
        self._pending = pending
        self._resume: Callable[[Any], T | Awaitable[T]] = resume
        self.source: Awaitable[Any] = pending.source if isinstance(pending, Later) else pending
        """What everything waits for, at the end of a chain of these objects."""

    def go_on(self, answer: Any) -> T | Awaitable[T]:
        """Take the result of `source` from a caller that has waited for it without awaiting this object."""
        pending = self._pending
        return then(pending.go_on(answer), self._resume) if isinstance(pending, Later) else self._resume(answer)

    def __await__(self) -> Generator[Any, None, T]:
        return self._finish().__await__()

    def close(self) -> None:
        """Give up without awaiting."""
        if isinstance(self.source, Coroutine):
            self.source.close()

    async def _finish(self) -> T:
        return await settled(self.go_on(await self.source))


def then(result: Awaitable[U] | U, resume: Callable[[U], T | Awaitable[T]]) -> T | Awaitable[T]:
    """Pass a result through `resume`: now if the result is there, and otherwise once it has been awaited."""
    return Later(result, resume) if hasattr(result, "__await__") else resume(result)


async def settled(result: Awaitable[T] | T) -> T:
    """Return the result, after awaiting it if that is needed."""
    return await result if hasattr(result, "__await__") else result

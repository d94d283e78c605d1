"""Where a server keeps re-authentication contexts between runs."""

from collections import OrderedDict
from typing import Protocol

from simaka._base import integer
from simaka._session import ReauthContext


class ReauthStore(Protocol):
    """Contexts by the username of their re-authentication identity. The server checks their expiry."""

    def put(self, username: str, context: ReauthContext) -> None: ...

    def take(self, username: str) -> ReauthContext | None:
        """Remove a context and return it. Two callers must never get the same one."""


class AsyncReauthStore(Protocol):
    """A `ReauthStore` that `AsyncServer` awaits."""

    async def put(self, username: str, context: ReauthContext) -> None: ...

    async def take(self, username: str) -> ReauthContext | None: ...


class MemoryReauthStore:
    """Holds the newest `limit` contexts. A peer whose context is gone makes a full authentication."""

    __slots__ = ("_contexts", "_limit")

    def __init__(self, limit: int = 100_000) -> None:
        self._limit = integer("limit", limit, 1, 1 << 32)
        self._contexts: OrderedDict[str, ReauthContext] = OrderedDict()

    def __len__(self) -> int:
        return len(self._contexts)

    def put(self, username: str, context: ReauthContext) -> None:
        self._contexts[username] = context
        if len(self._contexts) > self._limit:
            self._contexts.popitem(last=False)

    def take(self, username: str) -> ReauthContext | None:
        return self._contexts.pop(username, None)

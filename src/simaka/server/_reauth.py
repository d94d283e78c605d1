"""Where a server keeps re-authentication contexts between runs."""

from collections import OrderedDict
from typing import Protocol

from simaka._base import integer
from simaka._session import ReauthContext


class ReauthStore(Protocol):
    """Where a server keeps re-authentication contexts. The server checks their expiry, so a store need not."""

    def put(self, username: str, context: ReauthContext) -> None:
        """Keep a context for the peer's next run.

        Args:
            username: The username of the re-authentication identity that the peer was given.
            context: The context. It holds keys, so keep it secret.
        """

    def take(self, username: str) -> ReauthContext | None:
        """Remove a context. Two callers must never get the same one.

        Args:
            username: The username that the peer sent. It is not authenticated, and may be any text.

        Returns:
            The context, or None if there is none under that username.
        """


class AsyncReauthStore(Protocol):
    """A `ReauthStore` that `AsyncServer` awaits."""

    async def put(self, username: str, context: ReauthContext) -> None:
        """Keep a context, as `ReauthStore.put` does.

        Args:
            username: The username of the re-authentication identity.
            context: The context.
        """

    async def take(self, username: str) -> ReauthContext | None:
        """Remove a context, as `ReauthStore.take` does.

        Args:
            username: The username that the peer sent.

        Returns:
            The context, or None if there is none under that username.
        """
        ...


class MemoryReauthStore:
    """A `ReauthStore` in this process's memory. A peer whose context is gone makes a full authentication.

    Args:
        limit: How many contexts to hold.

    Raises:
        UsageError: The limit is not an integer from 1 to 2 ** 32.
    """

    __slots__ = ("_contexts", "_limit")

    def __init__(self, limit: int = 100_000) -> None:
        self._limit = integer("limit", limit, 1, 1 << 32)
        self._contexts: OrderedDict[str, ReauthContext] = OrderedDict()

    def __len__(self) -> int:
        return len(self._contexts)

    def put(self, username: str, context: ReauthContext) -> None:
        """Keep a context, and drop the oldest one if the store is over its limit.

        Args:
            username: The username of the re-authentication identity.
            context: The context.
        """
        self._contexts[username] = context
        if len(self._contexts) > self._limit:
            self._contexts.popitem(last=False)

    def take(self, username: str) -> ReauthContext | None:
        """Remove a context.

        Args:
            username: The username that the peer sent.

        Returns:
            The context, or None if there is none under that username.
        """
        return self._contexts.pop(username, None)

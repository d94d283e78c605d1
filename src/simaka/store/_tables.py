"""The interface to the server's state. `_sql` implements it for the two databases, and `_memory` without one.

A query is a function that takes `Tables` as its first argument. A `Worker` runs it as one transaction.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection
from pathlib import Path
from typing import Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar

from simaka._base import settled
from simaka._session import ReauthContext
from simaka.algorithms import SqnScheme
from simaka.auc import VectorRequest
from simaka.auc._internal import Answer
from simaka.store._records import Mobility, Registration, Session
from simaka.subscribers import Profile

P = ParamSpec("P")
T = TypeVar("T")

MAX_CONTEXTS_EACH = 8
"""How many re-authentication contexts one subscriber keeps. A device holds one for each kind of access."""

PAGE = 2000
"""The most rows that one query returns."""


class SubscriberTable(Protocol):
    def profile(self, imsi: str, default: Profile) -> Profile | None:
        """Return a listed subscriber's profile, and lock the subscriber."""

    def has_keys(self, imsi: str) -> bool: ...

    def issue(self, request: VectorRequest, scheme: SqnScheme, default: Profile) -> Answer | None:
        """Make a vector and store its SQN. Return None if the keys are not here."""


class ContextTable(Protocol):
    def put(self, username: str, context: ReauthContext) -> None: ...

    def take(self, imsi: str, username: str) -> ReauthContext | None:
        """Remove a context and return it. Only one node can get it."""

    def drop(self, imsi: str) -> None: ...

    def expire(self, now: float) -> None: ...


class SessionTable(Protocol):
    def of(self, imsi: str) -> list[Session]:
        """Return a subscriber's sessions, oldest first."""

    def by_id(self, number: int) -> list[Session]: ...

    def by_reference(self, reference: str) -> list[Session]: ...

    def by_station(self, client: str, station: str) -> list[Session]:
        """Return the sessions of a device at a client, with those that expire last in front."""

    def insert(self, session: Session) -> None: ...

    def update(self, old: Session, new: Session) -> None:
        """Store what differs between two versions of one session."""

    def delete(self, number: int) -> None: ...

    def stop(self, number: int, now: float) -> None:
        """Note that a session is over. Its subscriber's registration is then looked at again."""

    def active_at(self, client: str, host: str) -> list[Session]: ...

    def end(self, number: int, cause: str, now: float) -> bool:
        """Mark a session to be ended at its client. Return False if it is over, or marked already."""

    def due(self, clients: Collection[str], now: float) -> list[Session]:
        """Return the sessions at these clients that should be told to end now."""

    def claim(self, number: int, due_by: float, until: float) -> bool:
        """Keep a session from other nodes until a time. Return False unless it was due by `due_by`."""

    def expire(self, now: float) -> list[Session]:
        """Delete the sessions that have expired, and return those of them that were in use."""


class UsageLine(NamedTuple):
    session_id: int
    reference: str
    text: str


class UsageTable(Protocol):
    """Holds the line of each finished session until a node has written it to its usage file."""

    def put(self, line: UsageLine, due: float) -> None:
        """Store a line, in place of one for the same session that still waits."""

    def claim_due(self, now: float, until: float) -> list[UsageLine]:
        """Return lines to write. No other node gets them before `until`."""

    def remove(self, lines: list[UsageLine]) -> None: ...

    def discard(self, due_by: float) -> None: ...


class RegistrationTable(Protocol):
    def get(self, imsi: str) -> Registration | None: ...

    def put(self, registration: Registration) -> None: ...

    def due(self, node: str, now: float, overdue: float) -> list[str]:
        """Return the IMSIs of a node's registrations that are due, and of any that were already due at `overdue`."""

    def remove(self, imsi: str) -> None: ...

    def nodes(self, own: str) -> set[str]:
        """Note a node's Diameter name, and return those of all nodes that have used this store."""


class MobilityTable(Protocol):
    def of(self, imsi: str) -> list[Mobility]:
        """Return the keys of a subscriber's active sessions."""

    def put(self, session_id: int, keys: Mobility) -> None: ...

    def expire(self) -> None:
        """Delete the keys of sessions that are no longer active."""


class PseudonymKeyTable(Protocol):
    def every(self) -> list[tuple[int, bytes, float]]:
        """Return each key with its generation in front and the time of its first use behind, oldest first."""

    def add(self, generation: int, key: bytes, starts: float) -> None:
        """Store a key, unless another node has stored this generation first."""

    def drop_until(self, generation: int) -> None: ...


class Tables(ABC):
    subscribers: SubscriberTable
    contexts: ContextTable
    sessions: SessionTable
    usage: UsageTable
    registrations: RegistrationTable
    mobility: MobilityTable
    pseudonym_keys: PseudonymKeyTable

    @abstractmethod
    def lock(self, imsi: str) -> None:
        """Keep everyone else from changing this subscriber or its sessions until the transaction ends."""

    def end_sessions(self, imsi: str, cause: str, now: float) -> int:
        """Mark all of a subscriber's sessions to be ended, and return how many were not marked before."""
        return sum(self.sessions.end(each.id, cause, now) for each in self.sessions.of(imsi))

    @abstractmethod
    def probe(self) -> None:
        """Write something, in order to learn whether the store can be written."""

    def expire(self, now: float) -> list[Session]:
        """Delete what has expired, and return the sessions that were in use until then."""
        self.contexts.expire(now)
        expired = self.sessions.expire(now)
        self.mobility.expire()
        return expired


class Worker(ABC):
    """Runs queries for an event loop, which never has to wait for them."""

    on_trouble: Callable[[], None] | None = None
    """Is called whenever a query ends in a `StoreError`."""
    key_file: Path | None = None
    """It is read for each new connection, so a changed key needs no restart."""

    @abstractmethod
    def run(self, query: Callable[Concatenate[Tables, P], T], *arguments: P.args, **_: P.kwargs) -> T | Awaitable[T]:
        """Return the query's result, or an awaitable of it. `StoreError` is raised if there is none in time."""

    async def call(self, query: Callable[Concatenate[Tables, P], T], *arguments: P.args, **named: P.kwargs) -> T:
        """`run`, for callers that are coroutines anyway."""
        return await settled(self.run(query, *arguments, **named))

    @abstractmethod
    async def close(self) -> None: ...

"""The store as programs and commands use it: each call blocks, and is one transaction."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Self

from attrs import frozen

from simaka._base import UsageError, checked_imsi, is_imsi
from simaka.algorithms import SqnScheme
from simaka.auc import VectorRequest
from simaka.auc._internal import UNKNOWN_SUBSCRIBER, Answer
from simaka.identity import KeyRing
from simaka.store._key_ring import INDICATORS
from simaka.store._records import Cause, Session
from simaka.store._sql._schema import open_database
from simaka.store._sql._tables import SqlTables
from simaka.store._vectors import BARRED
from simaka.subscribers import Profile, Subscriber
from simaka.subscribers._internal import SubscriberFile, checked_subscriber


@frozen(kw_only=True)
class ImportReport:
    """What an import did."""

    added: int
    updated: int


@frozen(kw_only=True)
class SessionInfo:
    """A device's access, as the server knows it. Text that came from the network is already escaped."""

    id: str
    """The session's name in `Store.end_sessions` and in the server's log."""
    imsi: str
    state: str
    """It is `authenticated` until accounting starts it, then `active`, and `ending` once it must end."""
    cause: str | None
    """Why it is ending."""
    started: datetime
    access: str
    """One of `wlan`, `trusted`, `tunnel` and `pdn`."""
    client: str
    """The name of the RADIUS client or the Diameter peer."""
    station: str
    """The device's MAC address, or its end of a tunnel."""
    network: str
    """The radio network."""
    visited: str
    """The visited operator."""
    apn: str
    reference: str
    """The client's name for the session."""
    host: str
    """The address or the Diameter name that the requests came from."""


class Store:
    """The AAA server's database. It can be used while servers run on it, and from several threads.

    It is also a `VectorSource`, so `Server(store)` authenticates its subscribers and keeps their SQNs on disk.

    Args:
        location: The path of an SQLite file, or a `postgresql://` URL.
        create: Whether to make the SQLite file if it is missing.
        timeout: How many seconds to wait for another writer.
        sqn_scheme: How `fetch` chooses sequence numbers.

    Raises:
        UsageError: The location holds no simaka database, or one of a newer release.
        StoreError: The database does not answer. Every method can raise this too.
    """

    def __init__(
        self,
        location: str | PathLike[str],
        *,
        create: bool = False,
        timeout: float = 60.0,
        sqn_scheme: SqnScheme | None = None,
    ) -> None:
        self._tables = SqlTables(open_database(os.fspath(location), create=create, timeout=timeout))
        self._scheme, self._turn = sqn_scheme or SqnScheme(), threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._tables.database.close()

    def add(self, subscriber: Subscriber) -> None:
        """Add one subscriber. `UsageError` is raised if a value is wrong or the IMSI is taken."""
        subscriber = checked_subscriber(subscriber)
        with self._transaction() as tables:
            if not tables.subscribers.add(subscriber):
                raise UsageError("a subscriber has this IMSI already: to change it, import a file with its line")

    def import_file(self, path: str | PathLike[str], *, progress: Callable[[int], None] | None = None) -> ImportReport:
        """Add or update all subscribers of a file, or none. An SQN is never lowered.

        Args:
            path: A file in any format that `simaka.subscribers.read_subscribers` reads.
            progress: Is called now and then with the number of bytes read so far.

        Raises:
            UsageError: The file cannot be read, or has bad lines. The message names each of them.
        """
        tables = self._tables
        with self._turn:
            with tables.database.transaction(writes=False):
                added, updated = tables.subscribers.stage(SubscriberFile(Path(path), progress))
            with tables.database.transaction():
                for imsi in tables.subscribers.merge_staged():
                    tables.end_sessions(imsi, Cause.BARRED, time.time())
        return ImportReport(added=added, updated=updated)

    def get(self, imsi: str) -> Subscriber | None:
        """Return the subscriber with this IMSI, or None if there is none."""
        with self._transaction(writes=False) as tables:
            return tables.subscribers.find(checked_imsi(imsi))

    def subscribers(self) -> Iterator[Subscriber]:
        """Yield all subscribers in order of their IMSI. They are read in pages, so a slow reader holds up no one."""
        last = ""
        while True:
            with self._transaction(writes=False) as tables:
                page = tables.subscribers.page(last)
            if not page:
                return
            yield from page
            last = page[-1].imsi

    def remove(self, imsi: str) -> int:
        """Delete a subscriber, and return how many sessions the server will end. An unknown IMSI is a `UsageError`."""
        with self._changing(imsi) as tables:
            tables.subscribers.remove(imsi)
            tables.contexts.drop(imsi)
            return tables.end_sessions(imsi, Cause.REMOVED, time.time())

    def bar(self, imsi: str) -> int:
        """Refuse a subscriber from now on, and return how many sessions the server will end, as `remove` does."""
        with self._changing(imsi) as tables:
            tables.subscribers.bar(imsi, True)
            return tables.end_sessions(imsi, Cause.BARRED, time.time())

    def unbar(self, imsi: str) -> None:
        """Admit a barred subscriber again. An unknown IMSI is a `UsageError`."""
        with self._changing(imsi) as tables:
            tables.subscribers.bar(imsi, False)

    def sessions(self) -> Iterator[SessionInfo]:
        """Yield the sessions that have neither stopped nor expired."""
        last = -1
        while True:
            with self._transaction(writes=False) as tables:
                page = tables.sessions.page(last, time.time())
            if not page:
                return
            yield from map(_described, page)
            last = page[-1].id

    def end_sessions(self, which: str) -> int:
        """Have the server end sessions, and return how many. The subscriber's next authentication is a full one.

        Args:
            which: The id of one session, or an IMSI for all sessions of that subscriber.
        """
        which = which.lower()
        if not is_imsi(which) and not re.fullmatch(r"[0-7][0-9a-f]{15}", which):
            raise UsageError("give a session's id, as `simaka session list` shows it, or an IMSI")
        with self._transaction() as tables:
            found = tables.sessions.of(which) if is_imsi(which) else tables.sessions.by_id(int(which, 16))
            ending = sum(tables.sessions.end(each.id, Cause.OPERATOR, time.time()) for each in found)
            if ending:
                tables.contexts.drop(found[0].imsi)
            return ending

    def key_ring(self) -> KeyRing | None:
        """Return the keys that read the server's pseudonyms, or None if no server has run on this store yet."""
        with self._transaction(writes=False) as tables:
            keys = {generation % INDICATORS: key for generation, key, _ in tables.pseudonym_keys.every()}
        return KeyRing(keys, active=next(reversed(keys))) if keys else None

    def fetch(self, request: VectorRequest) -> Answer:
        """Answer a server as a `VectorSource`. The SQN is on disk before the vector is returned.

        A subscriber who is barred, or whose profile lacks the method, is refused.
        """
        with self._transaction() as tables:
            profile = tables.subscribers.profile(request.imsi, Profile())
            if profile is not None and profile.barred:
                return BARRED
            return tables.subscribers.issue(request, self._scheme, Profile()) or UNKNOWN_SUBSCRIBER

    @contextmanager
    def _transaction(self, *, writes: bool = True) -> Iterator[SqlTables]:
        with self._turn, self._tables.database.transaction(writes=writes):
            yield self._tables

    @contextmanager
    def _changing(self, imsi: str) -> Iterator[SqlTables]:
        with self._transaction() as tables:
            tables.lock(checked_imsi(imsi))
            if tables.subscribers.find(imsi) is None:
                raise UsageError("no subscriber has this IMSI")
            yield tables


def _described(session: Session) -> SessionInfo:
    place = {name: value for name, value in session.place._asdict().items() if name not in ("route", "rat_type")}
    started = datetime.fromtimestamp(session.started, UTC)
    return SessionInfo(
        id=f"{session.id:016x}", imsi=session.imsi, state=session.state, cause=session.cause, started=started, **place
    )

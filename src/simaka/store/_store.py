"""The store as programs and commands use it: each call blocks, and is one transaction."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any, Self

from attrs import evolve, frozen

from simaka._base import UsageError, checked_imsi, is_imsi
from simaka.algorithms import SqnScheme
from simaka.auc import VectorRequest
from simaka.auc._internal import UNKNOWN_SUBSCRIBER, Answer
from simaka.identity import KeyRing
from simaka.store._key_ring import INDICATORS
from simaka.store._records import Cause, Session
from simaka.store._sql._schema import connect, key_id_of, migrate, open_database, unlock
from simaka.store._sql._seal import make_key_file, read_seal
from simaka.store._sql._tables import SqlTables
from simaka.store._sql._upkeep import back_up, encrypt, restore
from simaka.store._vectors import BARRED
from simaka.subscribers import FileReport, Profile, Subscriber
from simaka.subscribers._internal import FIELDS, SubscriberFile, checked_subscriber


@frozen(kw_only=True)
class ImportReport:
    """What an import did, or would do in a dry run.

    Attributes:
        added: How many of the file's subscribers were new.
        updated: How many of them the store already had.
        changes: For each field, in how many of the updated subscribers it changes.
        file: How the file was understood.
    """

    added: int
    updated: int
    changes: Mapping[str, int]
    file: FileReport


@frozen(kw_only=True)
class SessionInfo:
    """A device's access, as the server knows it. Text that came from the network is already escaped.

    Attributes:
        id: The session's name in `Store.end_sessions` and in the server's log.
        imsi: The subscriber.
        state: It is `authenticated` until accounting starts the session, then `active`, and `ending` once it must end.
        cause: Why it is ending, or None.
        started: When it began, in UTC.
        access: One of `wlan`, `trusted`, `tunnel` and `pdn`.
        client: The name of the RADIUS client or the Diameter peer.
        station: The device's MAC address, or its end of a tunnel.
        network: The radio network, from Called-Station-Id.
        visited: The visited operator.
        apn: The APN that the device is connected to. It is empty if there is none.
        reference: The client's name for the session.
        host: The address or the Diameter name that the requests came from.
        seconds: How long it had lasted at the last accounting report, or None if no report has said.
        input_octets: How many bytes the device had sent by that report, or None.
        output_octets: How many bytes the device had received by that report, or None.
    """

    id: str
    imsi: str
    state: str
    cause: str | None
    started: datetime
    access: str
    client: str
    station: str
    network: str
    visited: str
    apn: str
    reference: str
    host: str
    seconds: int | None
    input_octets: int | None
    output_octets: int | None


class Store:
    """The AAA server's database. It can be used while servers run on it, and from several threads.

    It is also a `VectorSource`, so `Server(store)` authenticates its subscribers and keeps their SQNs on disk.

    Args:
        location: The path of an SQLite file, or a `postgresql://` URL.
        create: Whether to make the SQLite file if it is missing.
        timeout: How many seconds to wait for another writer.
        key_file: The file with the key of an encrypted store. With `create`, a new store is encrypted from its start.
        sqn_scheme: How `fetch` chooses sequence numbers.

    Raises:
        UsageError: The location holds no simaka database, or one of a newer release, or the key is missing or wrong.
        StoreError: The database does not answer. Every method can raise this too.
    """

    def __init__(
        self,
        location: str | PathLike[str],
        *,
        create: bool = False,
        timeout: float = 60.0,
        key_file: str | PathLike[str] | None = None,
        sqn_scheme: SqnScheme | None = None,
    ) -> None:
        self._tables = SqlTables(
            open_database(os.fspath(location), create=create, timeout=timeout, key_file=_path(key_file))
        )
        self._scheme, self._turn = sqn_scheme or SqnScheme(), threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._tables.database.close()

    def add(self, subscriber: Subscriber) -> None:
        """Add one subscriber.

        Args:
            subscriber: Its keys and profile. They are checked as those in a file are.

        Raises:
            UsageError: A value is wrong, or a subscriber has this IMSI already.
        """
        subscriber = checked_subscriber(subscriber)
        with self._transaction() as tables:
            if not tables.subscribers.add(subscriber):
                raise UsageError("a subscriber has this IMSI already: to change it, use `simaka subscriber update`")

    def update(self, imsi: str, **changes: Any) -> int:
        """Change single fields of a subscriber.

        Args:
            imsi: The subscriber.
            changes: New values by their names in `Subscriber`. None takes a value back to the server's default.

        Returns:
            How many sessions the server will end because the subscriber is barred.

        Raises:
            UsageError: No subscriber has this IMSI, a name or a value is wrong, or the SQN would be lowered.
        """
        if unknown := changes.keys() - set(FIELDS[1:]):
            raise UsageError(f"a subscriber has no field {min(unknown)} that can be changed")
        with self._changing(imsi) as (tables, old):
            new = checked_subscriber(evolve(old, **changes))
            if new.sqn < old.sqn:
                raise UsageError(f"the SQN is {old.sqn}, and is never lowered, because its vectors would repeat")
            tables.subscribers.replace(new)
            if new.k != old.k:
                tables.contexts.drop(imsi)
            return tables.end_sessions(imsi, Cause.BARRED, time.time()) if new.barred else 0

    def import_file(
        self,
        path: str | PathLike[str],
        *,
        progress: Callable[[int], None] | None = None,
        sqn_base: int | None = None,
        dry_run: bool = False,
    ) -> ImportReport:
        """Add or update all subscribers of a file, or none. An SQN is never lowered.

        Args:
            path: A file in any format that `simaka.subscribers.read_subscribers` reads.
            progress: Is called now and then with the number of bytes read so far.
            sqn_base: 10 or 16, to say how the file's SQNs are written.
            dry_run: Whether to report only, and change nothing.

        Returns:
            How many subscribers were added and updated, and how the file was understood.

        Raises:
            UsageError: The file cannot be read, or has bad lines. The message names each of them.
        """
        tables, file = self._tables, SubscriberFile(Path(path), progress, sqn_base)
        with self._turn:
            added, updated, changes = tables.subscribers.import_file(
                file, lambda imsi: tables.end_sessions(imsi, Cause.BARRED, time.time()), dry_run
            )
        return ImportReport(added=added, updated=updated, changes=changes, file=file.report)

    def get(self, imsi: str) -> Subscriber | None:
        """Return a subscriber with its keys, or None if the store does not have it.

        Args:
            imsi: The subscriber.

        Raises:
            UsageError: The IMSI is not 6 to 15 digits.
        """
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
        """Delete a subscriber with its SQN, and have the server end its sessions.

        Args:
            imsi: The subscriber.

        Returns:
            How many sessions the server will end.

        Raises:
            UsageError: No subscriber has this IMSI.
        """
        with self._changing(imsi) as (tables, _):
            tables.subscribers.remove(imsi)
            tables.contexts.drop(imsi)
            return tables.end_sessions(imsi, Cause.REMOVED, time.time())

    def bar(self, imsi: str) -> int:
        """Refuse a subscriber from now on, and have the server end its sessions.

        Args:
            imsi: The subscriber.

        Returns:
            How many sessions the server will end.

        Raises:
            UsageError: No subscriber has this IMSI.
        """
        with self._changing(imsi) as (tables, _):
            tables.subscribers.bar(imsi, True)
            return tables.end_sessions(imsi, Cause.BARRED, time.time())

    def unbar(self, imsi: str) -> None:
        """Admit a barred subscriber again.

        Args:
            imsi: The subscriber.

        Raises:
            UsageError: No subscriber has this IMSI.
        """
        with self._changing(imsi) as (tables, _):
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
        """Have the server end sessions. The subscriber's next authentication is a full one.

        Args:
            which: The id of one session, or an IMSI for all sessions of that subscriber.

        Returns:
            How many sessions the server will end.

        Raises:
            UsageError: `which` is neither a session's id nor an IMSI.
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

    def backup(self, path: str | PathLike[str]) -> int:
        """Write the store to a file that only its owner can read.

        The backup of an encrypted store is encrypted with the same key.

        Args:
            path: The file to write. An earlier backup of that name is replaced.

        Returns:
            How many subscribers the backup has.

        Raises:
            UsageError: The file cannot be written, or exists and is not an earlier backup.
        """
        with self._turn:
            return back_up(self._tables.database, Path(path))

    def restore(self, path: str | PathLike[str], *, key_file: str | PathLike[str] | None = None) -> int:
        """Replace all subscribers with those of a backup, or change nothing.

        No SQN is lowered, and each leaps past those that were issued since the backup. Every device's next
        authentication is a full one. Sessions of subscribers who are now barred or gone are ended.

        Args:
            path: A file that `backup` wrote from either kind of database, or a copy of an SQLite store.
            key_file: The backup's key, if that is not the store's.

        Returns:
            How many subscribers the store now has.

        Raises:
            UsageError: The file is not a whole backup, or its key is missing or wrong.
        """
        with self._turn:
            return restore(self._tables, Path(path), _path(key_file), time.time())

    def fetch(self, request: VectorRequest) -> Answer:
        """Answer a server as a `VectorSource`. The SQN is on disk before the vector is returned.

        Args:
            request: The subscriber and the method, and the card's AUTS after a synchronisation failure.

        Returns:
            A vector, or triplets for EAP-SIM. It is a `Refusal` if the subscriber is unknown or barred, has no keys
            here, or may not use the method.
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
    def _changing(self, imsi: str) -> Iterator[tuple[SqlTables, Subscriber]]:
        with self._transaction() as tables:
            tables.lock(checked_imsi(imsi))
            if (subscriber := tables.subscribers.find(imsi, to_change=True)) is None:
                raise UsageError("no subscriber has this IMSI")
            yield tables, subscriber


def encrypt_store(
    location: str | PathLike[str], key_file: str | PathLike[str], *, old_key_file: str | PathLike[str] | None = None
) -> None:
    """Encrypt every secret in a store, or change the key of one that is encrypted.

    Args:
        location: The path of an SQLite file, or a `postgresql://` URL.
        key_file: The file with the new key. It is made if it is missing.
        old_key_file: The file with the key that the store has now.

    Raises:
        UsageError: The old key is missing or wrong. Nothing has been changed then.
        StoreError: The database does not answer.
    """
    new, old = Path(key_file), _path(old_key_file)
    new_seal = read_seal(new) if new.exists() else None
    with connect(os.fspath(location), False, 60.0) as database:
        migrate(database, read_seal(old))
        key_id = key_id_of(database)
        if key_id is not None and new_seal is not None and new_seal.key_id == key_id:
            old = new  # An earlier run may have stopped before it had wiped the old values.
        if key_id is not None and old is None:
            raise UsageError(
                "the database is encrypted with another key: to change the key, give that one with --old-key-file"
            )
        unlock(database, read_seal(old))
        if not new.exists():
            make_key_file(new)
        encrypt(database, read_seal(new))


def _path(given: str | PathLike[str] | None) -> Path | None:
    return None if given is None else Path(given)


def _described(session: Session) -> SessionInfo:
    place = {
        name: value for name, value in session.place._asdict().items() if name not in ("route", "rat_type", "local")
    }
    started = datetime.fromtimestamp(session.started, UTC)
    return SessionInfo(
        id=f"{session.id:016x}",
        imsi=session.imsi,
        state=session.state,
        cause=session.cause,
        started=started,
        **place,
        **session.usage._asdict(),
    )

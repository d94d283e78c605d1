"""The tables of a server that takes its subscribers from a file. They are lost when it stops.

No one else changes them and no disk is waited for, so a query runs at once, in the event loop.
"""

import heapq
from collections.abc import Callable, Collection, Hashable, Iterable
from operator import attrgetter, itemgetter
from typing import Concatenate, ParamSpec, TypeVar

from simaka._net import random_pool
from simaka._session import ReauthContext
from simaka.algorithms import SqnScheme
from simaka.auc import VectorRequest
from simaka.auc._internal import Answer, Subscription
from simaka.store._records import Mobility, Registration, Session, State
from simaka.store._tables import MAX_CONTEXTS_EACH, PAGE, RegistrationTable, SessionTable, Tables, UsageLine, Worker
from simaka.store._vectors import not_allowed, subscription_of, with_ind_bits
from simaka.subscribers import Profile, Subscriber

P = ParamSpec("P")
T = TypeVar("T")

_started = attrgetter("started")


class MemoryTables(Tables, Worker):
    def __init__(self, subscribers: Iterable[Subscriber]) -> None:
        self.subscribers = _Subscribers(subscribers)
        self.contexts = _Contexts()
        self.registrations = _Registrations()
        self.sessions = _Sessions(self.registrations)
        self.usage = _Usage()
        self.mobility = _Mobility(self.sessions)
        self.pseudonym_keys = _PseudonymKeys()

    def lock(self, imsi: str) -> None:
        """Queries run one after another, so there is nothing to lock."""

    def probe(self) -> None:
        """Memory can always be written."""

    def run(self, query: Callable[Concatenate[Tables, P], T], *arguments: P.args, **named: P.kwargs) -> T:
        return query(self, *arguments, **named)

    async def close(self) -> None:
        """There is nothing to close."""


class _Subscribers:
    def __init__(self, subscribers: Iterable[Subscriber]) -> None:
        self._listed = {each.imsi: each for each in subscribers}
        self._random = random_pool()
        self._subscriptions: dict[str, Subscription] = {}
        """The keyed algorithms and the SQN of each subscriber that has appeared."""

    def profile(self, imsi: str, default: Profile) -> Profile | None:
        subscriber = self._listed.get(imsi)
        return None if subscriber is None else subscriber.profile(default)

    def has_keys(self, imsi: str) -> bool:
        return imsi in self._listed and self._listed[imsi].k is not None

    def issue(self, request: VectorRequest, scheme: SqnScheme, default: Profile) -> Answer | None:
        subscriber = self._listed.get(request.imsi) or Subscriber(request.imsi)
        if request.method not in (subscriber.methods or default.methods):
            return not_allowed(request.method)
        subscription = self._subscriptions.get(request.imsi) or subscription_of(subscriber)
        if subscription is None:
            return None
        self._subscriptions[subscriber.imsi] = subscription
        if subscriber.ind_bits is not None:
            scheme = with_ind_bits(scheme, subscriber.ind_bits)
        return subscription.answer(request, scheme, self._random)


class _Contexts:
    def __init__(self) -> None:
        self._by_imsi: dict[str, dict[str, ReauthContext]] = {}

    def put(self, username: str, context: ReauthContext) -> None:
        own = self._by_imsi.setdefault(context.imsi, {})
        own[username] = context
        if len(own) > MAX_CONTEXTS_EACH:
            del own[next(iter(own))]

    def take(self, imsi: str, username: str) -> ReauthContext | None:
        own = self._by_imsi.get(imsi)
        return None if own is None else own.pop(username, None)

    def drop(self, imsi: str) -> None:
        self._by_imsi.pop(imsi, None)

    def expire(self, now: float) -> None:
        for imsi, own in list(self._by_imsi.items()):
            for username in [name for name, context in own.items() if context.expires <= now]:
                del own[username]
            if not own:
                del self._by_imsi[imsi]


class _Sessions:
    def __init__(self, registrations: RegistrationTable) -> None:
        self._registrations = registrations
        self._by_id: dict[int, Session] = {}
        self._index: dict[Hashable, dict[int, None]] = {}
        """The ids under each of the keys that `_index_keys` gives, in the order in which they were added."""
        self._due: dict[int, float] = {}

    def of(self, imsi: str) -> list[Session]:
        return sorted(map(self._by_id.__getitem__, self._index.get(imsi, ())), key=_started)

    def by_id(self, number: int) -> list[Session]:
        return [self._by_id[number]] if number in self._by_id else []

    def by_reference(self, reference: str) -> list[Session]:
        return self._under((reference,))

    def by_station(self, client: str, station: str) -> list[Session]:
        return heapq.nlargest(PAGE, self._under((client, station)), key=attrgetter("expires"))

    def insert(self, session: Session) -> None:
        self._by_id[session.id] = session
        for key in _index_keys(session):
            self._index.setdefault(key, {})[session.id] = None

    def update(self, old: Session, new: Session) -> None:
        if new.place == old.place:
            self._by_id[new.id] = new
        else:
            self._forget(new.id)
            self.insert(new)

    def delete(self, number: int) -> None:
        if number in self._by_id:
            self._forget(number)
            self._due.pop(number, None)

    def stop(self, number: int, now: float) -> None:
        for session in self.by_id(number):
            self._by_id[number] = session._replace(state=State.STOPPED.value)
            self._due.pop(number, None)
            if (registration := self._registrations.get(session.imsi)) and registration.due > now:
                self._registrations.put(registration._replace(due=now))

    def active_at(self, client: str, host: str) -> list[Session]:
        wanted = client, host, State.ACTIVE
        return [each for each in self._by_id.values() if (each.place.client, each.place.host, each.state) == wanted]

    def end(self, number: int, cause: str, now: float) -> bool:
        session = self._by_id.get(number)
        if session is None or session.state not in (State.AUTHENTICATED, State.ACTIVE) or session.expires <= now:
            return False
        self._by_id[number] = session._replace(state=State.ENDING.value, cause=str(cause), attempts=0)
        self._due[number] = now
        return True

    def due(self, clients: Collection[str], now: float) -> list[Session]:
        due = (self._by_id[number] for number, time in sorted(self._due.items(), key=itemgetter(1)) if time <= now)
        return [session for session in due if session.state == State.ENDING and session.place.client in clients][:PAGE]

    def claim(self, number: int, due_by: float, until: float) -> bool:
        if number not in self._due or self._due[number] > due_by:
            return False
        session, self._due[number] = self._by_id[number], until
        self._by_id[number] = session._replace(attempts=session.attempts + 1)
        return True

    def expire(self, now: float) -> list[Session]:
        expired = [each for each in self._by_id.values() if each.expires <= now]
        for session in expired:
            self.delete(session.id)
        return [each for each in expired if each.state in (State.ACTIVE, State.ENDING)]

    def _under(self, key: Hashable) -> list[Session]:
        return list(map(self._by_id.__getitem__, self._index.get(key, ())))

    def _forget(self, number: int) -> None:
        for key in _index_keys(self._by_id.pop(number)):
            del self._index[key][number]
            if not self._index[key]:
                del self._index[key]


def _index_keys(session: Session) -> tuple[Hashable, ...]:
    place = session.place
    keys = session.imsi, (place.client, place.station)
    return (*keys, (place.reference,)) if place.reference else keys


class _Usage:
    def __init__(self) -> None:
        self._lines: dict[tuple[int, str], tuple[UsageLine, float]] = {}

    def put(self, line: UsageLine, due: float) -> None:
        self._lines[line[:2]] = line, due

    def claim_due(self, now: float, until: float) -> list[UsageLine]:
        claimed = [line for line, due in self._lines.values() if due <= now][:PAGE]
        self._lines |= {line[:2]: (line, until) for line in claimed}
        return claimed

    def remove(self, lines: list[UsageLine]) -> None:
        for line in lines:
            if line in self._lines.get(line[:2], ()):
                del self._lines[line[:2]]

    def discard(self, due_by: float) -> None:
        self._lines = {key: each for key, each in self._lines.items() if each[1] > due_by}


class _Registrations:
    def __init__(self) -> None:
        self._by_imsi: dict[str, Registration] = {}

    def get(self, imsi: str) -> Registration | None:
        return self._by_imsi.get(imsi)

    def put(self, registration: Registration) -> None:
        self._by_imsi[registration.imsi] = registration

    def due(self, node: str, now: float, overdue: float) -> list[str]:
        return [
            imsi for imsi, each in self._by_imsi.items() if each.due <= (now if each.node in (node, "") else overdue)
        ][:PAGE]

    def remove(self, imsi: str) -> None:
        self._by_imsi.pop(imsi, None)

    def nodes(self, own: str) -> set[str]:
        return {own}


class _Mobility:
    def __init__(self, sessions: SessionTable) -> None:
        self._sessions = sessions
        self._keys: dict[int, Mobility] = {}

    def of(self, imsi: str) -> list[Mobility]:
        active = (each.id for each in self._sessions.of(imsi) if each.state == State.ACTIVE)
        return [self._keys[number] for number in active if number in self._keys]

    def put(self, session_id: int, keys: Mobility) -> None:
        self._keys[session_id] = keys

    def expire(self) -> None:
        for number in list(self._keys):
            if not any(each.state == State.ACTIVE for each in self._sessions.by_id(number)):
                del self._keys[number]


class _PseudonymKeys:
    def __init__(self) -> None:
        self._rows: list[tuple[int, bytes, float]] = []

    def every(self) -> list[tuple[int, bytes, float]]:
        return list(self._rows)

    def add(self, generation: int, key: bytes, starts: float) -> None:
        self._rows.append((generation, key, starts))

    def drop_until(self, generation: int) -> None:
        self._rows = [row for row in self._rows if row[0] > generation]

"""Turns to talk to the HSS about a subscriber, which keep our requests in order within a node and across nodes."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any
from weakref import WeakValueDictionary

from simaka._base import Method, UnreachableError
from simaka.aaa._home import _registrations
from simaka.auc import Refusal, VectorRequest
from simaka.auc._internal import Answer
from simaka.diameter._internal import RAT_VIRTUAL, Assignment, HssName, HssRefusal, Result, Swx, avp
from simaka.store._internal import Registration, Worker
from simaka.subscribers import Profile

_POLL_SECONDS = 0.01
_MOST_REQUESTS = 6
"""How many requests one turn can make."""
_TAKE_OVER = avp.AAA_FAILURE_INDICATION(1)
_GONE = (Result.ERROR_USER_UNKNOWN, Result.ERROR_USER_NO_NON_3GPP_SUBSCRIPTION)


class Turn:
    """One node's exclusive right to talk to the HSS about one subscriber.

    The HSS stores the name of one AAA server for a subscriber, and refuses all others (TS 29.273 8.1.2.1.2).
    Where that is another node on our store, this one takes its place, because the two share all their sessions.
    """

    def __init__(self, swx: Swx, node: str, found: Registration, nodes: set[str]) -> None:
        self._swx, self._node, self.found, self.nodes = swx, node, found, nodes
        self.hss = HssName(found.hss_host, found.hss_realm)
        self.changes: dict[str, Any] = {}
        """The fields of the registration to store when the turn ends."""
        self.gone = False
        """Whether the HSS has said that it has no such subscriber."""

    def sibling_in(self, answer: object) -> str | None:
        """Return the other node of ours that a refusal names."""
        named = isinstance(answer, HssRefusal) and (answer.other_server or "").lower().rpartition("://")[2]
        name = re.split("[:;]", named or "")[0]
        return name if name in self.nodes - {self._node} else None

    async def fetch(self, request: VectorRequest, access: Sequence[bytes]) -> Answer:
        self.changes.setdefault("node", self.found.node or self._node)  # A request that times out may have arrived.
        answer = await self._swx.fetch(request, access, self.hss)
        if self.sibling_in(answer) and _TAKE_OVER not in access:
            answer = await self._swx.fetch(request, [*access, _TAKE_OVER], self.hss)
        if isinstance(answer, HssRefusal):
            self.changes["node"], self.gone = self.found.node, answer.result in _GONE
            return answer
        self.changes["node"] = self._node
        if self.found.checked and self.found.node != self._node:
            self.changes["checked"] = 0
        return answer

    async def assign(self, kind: Assignment, avps: Sequence[bytes] = ()) -> bytes | Refusal:
        """Send a Server-Assignment-Request, after making sure that the HSS has this node's name."""
        found = self.found
        if found.node == self._node or (not found.node and found.checked is not None):
            answer = await self.assign_as_is(kind, avps)
            # An HSS that has lost our name, as after a restart, answers 5012 (8.1.2.2.2.2).
            if not (
                self.sibling_in(answer) or (isinstance(answer, HssRefusal) and answer.result == Result.UNABLE_TO_COMPLY)
            ):
                return answer
        vector = await self.fetch(VectorRequest(found.imsi, Method.AKA), [avp.RAT_TYPE(RAT_VIRTUAL)])
        return vector if isinstance(vector, Refusal) else await self.assign_as_is(kind, avps)

    async def assign_as_is(self, kind: Assignment, avps: Sequence[bytes] = ()) -> bytes | HssRefusal:
        answer = await self._swx.assign(self.found.imsi, kind, avps, self.hss)
        self.gone = isinstance(answer, HssRefusal) and answer.result in _GONE
        return answer


class Turns:
    def __init__(self, swx: Swx, worker: Worker, node: str, timeout: float) -> None:
        self._swx, self._worker, self._node, self._timeout = swx, worker, node, timeout
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def take(self, imsi: str, default: Profile) -> AsyncIterator[Turn]:
        async with self._locks.setdefault(imsi, asyncio.Lock()):
            turn = Turn(self._swx, self._node, *await self._hold(imsi))
            try:
                yield turn
            finally:
                if turn.gone:
                    await self._worker.call(_registrations.terminate, imsi, False, time.time())
                    turn.changes |= {"checked": None, "node": ""}
                changes = turn.changes | {"hss_host": turn.hss.host, "hss_realm": turn.hss.realm}
                await self._worker.call(_registrations.release, imsi, changes, default, time.time())

    async def _hold(self, imsi: str) -> tuple[Registration, set[str]]:
        deadline, lease = time.monotonic() + 2 * self._timeout, (_MOST_REQUESTS + 1) * self._timeout
        while (
            held := await self._worker.call(_registrations.hold, imsi, self._node, now := time.time(), now + lease)
        ) is None:
            if time.monotonic() > deadline:
                raise UnreachableError("another node is still waiting for the HSS's answer about this subscriber")
            await asyncio.sleep(_POLL_SECONDS)
        return held

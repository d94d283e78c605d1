"""The AAA server without its protocols: what all attempts and both front ends share."""

import asyncio
import time

from attrs import evolve

from simaka._base import Method, SimakaError
from simaka.aaa._config._access import Access
from simaka.aaa._config._settings import Settings
from simaka.aaa._home._home import Home
from simaka.aaa._report import Report
from simaka.aaa._sessions._terminator import Terminator
from simaka.identity import Claim, IdentityKind, KeyRing
from simaka.server._internal import Policy, usable_methods
from simaka.store import StoreError
from simaka.store._internal import Tables, Worker, current_keys

TICK_SECONDS = 1.0
SWEEP_TICKS = 60


class Service:
    """It is also the `IdentityIssuer` of its conversations, with the key ring that it follows in the store."""

    def __init__(self, settings: Settings, worker: Worker, home: Home, report: Report) -> None:
        self.settings, self.worker, self.home, self.report = settings, worker, home, report
        self.terminator = Terminator(worker, report)
        self._policies: dict[Access, Policy] = {}
        self._ring: KeyRing | None = None
        self._store_is_up = False
        report.gauges["database_up", "Whether the database answers"] = lambda: self._store_is_up

    def policy_for(self, access: Access) -> Policy:
        """Raises `UsageError` for an access that the other settings rule out."""
        if access not in self._policies:
            common = self.settings.eap
            self._policies[access] = evolve(
                common,
                methods=usable_methods(access.methods, common.forward_secrecy),
                network_name=access.network_names[0],
                identity_round=access.identity_round,
                trusted=access.trusted,
                identities=self,
            )
        return self._policies[access]

    def issue(self, imsi: str, kind: IdentityKind, method: Method) -> str:
        return self._loaded_ring().issue(imsi, kind, method)

    def resolve(self, username: str) -> Claim | None:
        return self._loaded_ring().resolve(username)

    async def load_keys(self) -> None:
        keys, active = await self.worker.call(current_keys, self.settings.key_rotation, time.time())
        if self._ring is None or (self._ring.keys, self._ring.active) != (keys, active):
            self._ring = KeyRing(keys, active=active)
        self._store_is_up = True

    async def maintain(self) -> None:
        """Follow the key ring, and free what has expired."""
        tick = 0
        while True:
            await asyncio.sleep(TICK_SECONDS)
            try:
                await self.load_keys()
                if tick % SWEEP_TICKS == 0:
                    await self.worker.call(Tables.expire, time.time())
                tick += 1
            except SimakaError as error:
                self._store_is_up = False
                self.report.warn(str(error))

    def _loaded_ring(self) -> KeyRing:
        if self._ring is None:
            raise StoreError("the database has not answered since the start")
        return self._ring

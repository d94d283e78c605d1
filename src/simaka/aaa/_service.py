"""The AAA server without its protocols: what all attempts and both front ends share."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from attrs import evolve

from simaka._base import Method, SimakaError
from simaka._net import random_pool
from simaka.aaa._config._access import Access
from simaka.aaa._config._settings import Settings
from simaka.aaa._home._home import Home
from simaka.aaa._report import Report, log
from simaka.aaa._sessions._failures import FailureCounts
from simaka.aaa._sessions._terminator import Terminator
from simaka.aaa._sessions._usage import finish, write_usage
from simaka.identity import Claim, IdentityKind, KeyRing
from simaka.server._internal import Policy, usable_methods
from simaka.store import StoreError
from simaka.store._internal import Tables, Worker, current_keys

CHECK_SECONDS = 1.0
"""The time between two checks of the store, unless a query fails or the last check did."""
RECHECK_SECONDS = 0.2
USAGE_SECONDS = 0.5
SWEEP_SECONDS = 60.0


class Service:
    """Holds the settings, the store and the home network, and runs the chores that look after the store.

    It is also the `IdentityIssuer` of its conversations, with the key ring that it follows in the store.
    """

    def __init__(self, settings: Settings, worker: Worker, home: Home, report: Report) -> None:
        self.settings, self.worker, self.home, self.report = settings, worker, home, report
        self.terminator = Terminator(worker, report)
        self.failures: FailureCounts | None = None
        self.outage = ""
        """Why the store cannot be used, or an empty text if it can."""
        self.on_outage: Callable[[str], None] = lambda outage: None
        self._policies: dict[Access, Policy] = {}
        self._ring: KeyRing | None = None
        self._random = random_pool()
        self._trouble, self._checked = asyncio.Event(), time.monotonic()
        worker.on_trouble = self._trouble.set
        report.gauges["database_up", "Whether the database answers"] = lambda: not self.outage
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Take on new settings. Attempts that are under way keep their policy."""
        self.settings, self._policies = settings, {}
        self.worker.key_file, self.report.show_imsi = settings.database_key_file, settings.show_imsi
        self.home.profiles = self.home.profiles._replace(default=settings.profile)
        if (self.failures and self.failures.limits) != settings.failure_limits:
            self.failures = FailureCounts(settings.failure_limits) if settings.failure_limits else None

    def policy_for(self, access: Access) -> Policy:
        """Return the EAP policy for a kind of access. Raises `UsageError` if the other settings rule that out."""
        if access not in self._policies:
            common = self.settings.eap
            self._policies[access] = evolve(
                common,
                methods=usable_methods(access.methods, common.forward_secrecy),
                network_name=access.network_names[0],
                identity_round=access.identity_round,
                trusted=access.trusted,
                identities=self,
                random=self._random,
            )
        return self._policies[access]

    @property
    def ring(self) -> KeyRing:
        if self._ring is None:
            raise StoreError("the database has not answered since the start")
        return self._ring

    def issue(self, imsi: str, kind: IdentityKind, method: Method) -> str:
        return (self._ring or self.ring).issue(imsi, kind, method)

    def resolve(self, username: str) -> Claim | None:
        return self.ring.resolve(username)

    def ailment(self) -> str:
        """Return why this node cannot serve, or an empty text. It may be called from any thread."""
        stuck = time.monotonic() - self._checked > self.settings.database_timeout + 5 * CHECK_SECONDS
        return self.outage or ("the server has stopped checking its database" if stuck else "")

    async def check_store(self) -> None:
        """Follow the key ring, and note whether the store works.

        After trouble, it must prove that it can be written.
        """
        suspect = bool(self.outage) or self._trouble.is_set()
        self._trouble.clear()
        try:
            keys, active = await self.worker.call(_check, suspect, self.settings.key_rotation, time.time())
        except SimakaError as error:
            if self._ring is None and not self.outage and not isinstance(error, StoreError):
                raise  # At the start, a database that is not ours to use is the operator's mistake.
            self._set_outage(str(error))
        else:
            if self._ring is None or (self._ring.keys, self._ring.active) != (keys, active):
                self._ring = KeyRing(keys, active=active, random=self._random)
            self._set_outage("")

    async def watch_store(self) -> None:
        while True:
            await asyncio.sleep(RECHECK_SECONDS)
            if not self.outage:
                with suppress(TimeoutError):
                    async with asyncio.timeout(CHECK_SECONDS - RECHECK_SECONDS):
                        await self._trouble.wait()
            await self.check_store()

    async def sweep(self) -> None:
        """Free what has expired."""
        await asyncio.sleep(CHECK_SECONDS)
        while True:
            with suppress(SimakaError):  # `watch_store` reports a database that is down.
                await self.worker.call(_sweep, self.settings.usage_file is None, time.time())
            await asyncio.sleep(SWEEP_SECONDS)

    async def write_usage(self) -> None:
        while True:
            await asyncio.sleep(USAGE_SECONDS)
            if self.settings.usage_file is not None:
                with suppress(SimakaError):
                    await write_usage(self.worker, self.settings.usage_file, self.report)

    def _set_outage(self, outage: str) -> None:
        if outage:
            self.report.warn(f"out of service: {outage}")
        elif self.outage:
            log.info("in service again: the database answers")
        self.outage, self._checked = outage, time.monotonic()
        self.on_outage(outage)


def _check(tables: Tables, probe: bool, rotation: int, now: float) -> tuple[dict[int, bytes], int]:
    if probe:
        tables.probe()
    return current_keys(tables, rotation, now)


def _sweep(tables: Tables, discard_usage: bool, now: float) -> None:
    for session in tables.expire(now):
        finish(tables, session, "expired", now)
    if discard_usage:  # A node that has a usage file would have taken these lines by now.
        tables.usage.discard(now - SWEEP_SECONDS)

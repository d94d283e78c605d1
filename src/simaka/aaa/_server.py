"""One AAA server: its parts put together, started and stopped."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Self

from attrs import frozen

from simaka._base import UsageError, endpoint
from simaka._net import Tasks
from simaka.aaa._config._config import Config
from simaka.aaa._config._reloading import reloaded
from simaka.aaa._config._settings import Settings
from simaka.aaa._diameter._front_end import DiameterFrontEnd
from simaka.aaa._home._home import Hlr, Home, hlr_name
from simaka.aaa._home._hss import Hss
from simaka.aaa._monitoring import Monitoring
from simaka.aaa._radius._front_end import RadiusFrontEnd
from simaka.aaa._report import Report, log
from simaka.aaa._service import Service
from simaka.aaa._sessions._usage import check_usage_file
from simaka.diameter._internal import Node
from simaka.gsup import GsupSource
from simaka.store._internal import MemoryTables, ThreadWorker, Worker, is_missing, others_can_read
from simaka.subscribers import FileReport, read_subscribers

DRAIN_SECONDS = 3.0
"""How long a stop waits for the requests that are being answered."""


@frozen
class Listening:
    """An address on which the server listens.

    Attributes:
        service: One of `RADIUS`, `accounting`, `RadSec`, `Diameter`, `Diameter TLS`, `Diameter SCTP` and `metrics`.
        host: The local address.
        port: The local port.
    """

    service: str
    host: str
    port: int


class AaaServer:
    """The server of `simaka serve`, in a program's own event loop.

    Use it with `async with`, or call `start` and `close`.
    It sets no signal handler and does not configure logging. Its messages go to the logger `simaka` and those below it.

    Args:
        config: Its settings.
        log_result: Takes the line that describes each finished authentication, in place of the logger `simaka.aaa`.
            The `logging` module costs a busy server about a tenth of its time.
    """

    def __init__(self, config: Config, *, log_result: Callable[[str], None] | None = None) -> None:
        self._settings, self._log_result = config._settings, log_result
        self._parts: AsyncExitStack | None = None
        self._front_ends: list[RadiusFrontEnd | DiameterFrontEnd] = []
        self._addresses: list[Listening] = []
        self._service: Service | None = None

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def addresses(self) -> list[Listening]:
        """Where the running server listens. Where the configuration has port 0, this has the port that was picked."""
        return list(self._addresses)

    async def start(self) -> None:
        """Open the store and begin to serve. A database that does not answer is no error: the server keeps trying.

        Raises:
            UsageError: The server runs already, an address cannot be used, or the database or file is not ours to read.
        """
        if self._parts is not None:
            raise UsageError("the server runs already")
        async with AsyncExitStack() as parts:
            parts.callback(self._front_ends.clear)
            parts.callback(self._addresses.clear)
            await self._assemble(parts)
            self._parts = parts.pop_all()
        where = ", ".join(f"{endpoint(each.host, each.port)} ({each.service})" for each in self._addresses)
        log.info("listening on %s", where or "nothing: all connections are outgoing")

    def reload(self, config: Config) -> list[str]:
        """Take on new clients, secrets, certificates and policy, without dropping a conversation.

        Args:
            config: The new settings.

        Returns:
            The keys that have changed and need a restart, such as `database` and the addresses to listen on.

        Raises:
            UsageError: The server does not run, or the new usage file or key file is unusable. Nothing changes then.
        """
        if self._parts is None or self._service is None:
            raise UsageError("the server does not run")
        settings, waiting = reloaded(self._service.settings, config._settings)
        if settings.usage_file is not None:
            check_usage_file(settings.usage_file)
        if isinstance(worker := self._service.worker, ThreadWorker):
            worker.check_key(settings.database_key_file)
        self._settings = config._settings
        self._service.configure(settings)
        for front_end in self._front_ends:
            front_end.configure(settings)
        log.info("reloaded the configuration")
        if waiting:
            log.warning("these changes need a restart: %s", ", ".join(waiting))
        return waiting

    async def close(self) -> None:
        """Stop serving, after a wait of at most three seconds for the requests that are being answered."""
        parts, self._parts = self._parts, None
        if parts is None:
            return
        async with parts:
            deadline = time.monotonic() + DRAIN_SECONDS
            while any(front_end.busy for front_end in self._front_ends) and time.monotonic() < deadline:
                await asyncio.sleep(0.01)
            if unfinished := sum(front_end.unfinished for front_end in self._front_ends):
                log.info("conversations that end unfinished because the server stops: %d", unfinished)
        log.info("stopped")

    async def _assemble(self, parts: AsyncExitStack) -> None:
        settings, report = self._settings, Report(self._settings.show_imsi, self._log_result)
        if settings.usage_file is not None:
            check_usage_file(settings.usage_file)
        if settings.subscribers is None and is_missing(settings.database):
            log.warning("the database %s does not exist, so it is made with no subscribers", settings.database)
        worker = await _open_worker(settings)
        parts.push_async_callback(worker.close)
        node = None
        if (diameter := settings.diameter) is not None:
            node = Node(
                diameter.identity,
                [peer.entry for peer in diameter.peers],
                watchdog=diameter.watchdog,
                crashes=report.crashes,
            )
        home = _home(settings, node, worker, report)
        parts.push_async_callback(home.close)
        service = self._service = Service(settings, worker, home, report)
        await service.check_store()
        if settings.subscribers is None and settings.database_key_file is None and others_can_read(settings.database):
            log.warning("other users can read the keys in %s", settings.database)

        self._front_ends.append(RadiusFrontEnd(service))
        if diameter and node:
            self._front_ends.append(DiameterFrontEnd(service, diameter, node))
        for front_end in self._front_ends:
            parts.push_async_callback(front_end.close)
            self._addresses += [Listening(name, *address) for name, address in await front_end.start()]
            service.terminator.front_ends.append(front_end)
        if settings.metrics is not None:
            monitoring = Monitoring(*settings.metrics, report, service.ailment)
            parts.push_async_callback(asyncio.to_thread, monitoring.close)
            self._addresses.append(Listening("metrics", *monitoring.address))
        chores = Tasks(report.crashes)
        parts.push_async_callback(chores.cancel)
        chores.supervise("store-watcher", service.watch_store)
        chores.supervise("sweeper", service.sweep)
        chores.supervise("usage-writer", service.write_usage)
        chores.supervise("terminator", service.terminator.run)
        if isinstance(home, Hss):
            chores.supervise("deregistration", home.run)


async def _open_worker(settings: Settings) -> Worker:
    if settings.subscribers is None:
        return ThreadWorker(settings.database, settings.database_timeout, settings.database_key_file)
    return MemoryTables(await asyncio.to_thread(read_subscribers, settings.subscribers, on_report=_log_warnings))


def _log_warnings(report: FileReport) -> None:
    for warning in report.warnings:
        log.warning("in the subscriber file, %s", warning)


def _home(settings: Settings, node: Node | None, worker: Worker, report: Report) -> Home:
    diameter = settings.diameter
    if node and diameter and diameter.hss_realm is not None:
        return Hss(settings.profile, worker, diameter, node, report)
    if settings.hlr is not None:
        return Hlr(
            settings.profile, worker, GsupSource(*settings.hlr, name=hlr_name(settings), timeout=settings.hlr_timeout)
        )
    return Home(settings.profile, worker)

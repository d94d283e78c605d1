"""One running server: its parts put together, started and stopped."""

import asyncio
import gc
import signal
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from simaka._serving import Tasks
from simaka._values import endpoint
from simaka.aaa._config import Config
from simaka.aaa._diameter import DiameterFrontEnd
from simaka.aaa._files._reading import load_in_memory
from simaka.aaa._radius import RadiusFrontEnd
from simaka.aaa._report import log
from simaka.aaa._service import Service
from simaka.aaa._store._database import Database, StoreError, is_postgres
from simaka.aaa._store._memory import InlineWorker
from simaka.aaa._store._worker import ThreadWorker
from simaka.diameter._codes import Application
from simaka.diameter._node import Node
from simaka.diameter._swx import Swx
from simaka.gsup import GsupSource

DRAIN_SECONDS = 3.0
"""How long a stop waits for the requests that are being answered."""


def run(config: Config) -> None:
    """Serve until SIGTERM or SIGINT."""
    database = None if config.subscribers is None else load_in_memory(config.subscribers)
    try:
        from uvloop import new_event_loop
    except ImportError:
        from asyncio import new_event_loop  # type: ignore[assignment]
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(_serve(config, database))


async def _serve(config: Config, loaded: Database | None) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # On Windows, Ctrl-C cancels this task instead.
            asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async with AsyncExitStack() as parts:
        worker = InlineWorker(loaded) if loaded else ThreadWorker(config.database, config.database_timeout)
        parts.push_async_callback(worker.close)
        remote = swx = diameter = None
        if (settings := config.diameter) is not None:
            diameter = Node(settings.identity, [peer.entry for peer in settings.peers], watchdog=settings.watchdog)
            if settings.hss_realm is not None:
                ways = [peer.entry for peer in settings.peers if Application.SWX in peer.applications]
                swx = Swx(diameter, ways, settings.hss_realm, settings.hss_host, settings.hss_timeout)
        if config.hlr is not None:
            hlr = GsupSource(*config.hlr, name=config.hlr_name, timeout=config.hlr_timeout)
            remote = await parts.enter_async_context(hlr)
        service = Service(config, worker, remote, swx)
        try:
            await service.load_keys()
        except StoreError as error:
            log.warning("%s; no one is admitted until it answers", error)
        if not loaded and not is_postgres(config.database) and Path(config.database).stat().st_mode & 0o044:
            log.warning("other users can read the keys in %s", config.database)

        front_ends: list[RadiusFrontEnd | DiameterFrontEnd] = [RadiusFrontEnd(service)]
        if settings and diameter:
            front_ends.append(DiameterFrontEnd(service, settings, diameter))
        lines = []
        for front_end in front_ends:
            parts.push_async_callback(front_end.close)
            lines += await front_end.start()
            service.terminator.front_ends.append(front_end)
        if config.metrics is not None:
            http = service.report.serve_metrics(*config.metrics)
            parts.callback(http.server_close)
            parts.callback(http.shutdown)
            lines.append(f"{endpoint(*http.server_address[:2])} (metrics)")
        chores = Tasks()
        parts.push_async_callback(chores.cancel)
        chores.spawn(service.maintain())
        chores.spawn(service.terminator.run())
        if service.hss:
            chores.spawn(service.hss.run())
        gc.freeze()  # What exists by now stays, so the collector need not look at it again.
        log.info("listening on %s", ", ".join(lines) or "nothing: all connections are outgoing")

        await stop.wait()
        deadline = time.monotonic() + DRAIN_SECONDS
        while any(front_end.busy for front_end in front_ends) and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
    log.info("stopped")

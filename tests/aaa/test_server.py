"""The AAA server inside another program."""

import asyncio
import logging
import signal
import threading

import pytest

from simaka import Success, UsageError
from simaka.aaa import AaaServer, Config
from support.aaa import provision, sign_in
from support.lab import SECRET


def config(db, port=0):
    client = {"address": "127.0.0.1", "secret": SECRET}
    return Config({"database": str(db), "radius": {"listen": f"127.0.0.1:{port}"}, "client": [client]})


def test_server_leaves_signals_logging_tasks_and_threads_as_they_were(tmp_path, caplog):
    provision(db := tmp_path / "db")
    caplog.set_level(logging.INFO, "simaka")

    def surroundings():
        handlers = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
        own_threads = [each for each in threading.enumerate() if each.daemon]
        return handlers, list(logging.root.handlers), asyncio.all_tasks(), own_threads

    async def main():
        before, server = surroundings(), AaaServer(config(db))
        for _ in range(2):  # It can be started again.
            async with server:
                (address,) = server.addresses
                assert (address.service, surroundings()[:2]) == ("RADIUS", before[:2])
                assert isinstance((await asyncio.to_thread(sign_in, address)).outcome, Success)
                with pytest.raises(UsageError, match="runs already"):
                    await server.start()
            assert (server.addresses, surroundings()) == ([], before)

    asyncio.run(main())
    assert caplog.text.count("accepted imsi=00101**********") == 2


def test_start_that_fails_leaves_nothing_running(tmp_path):
    async def main():
        async with AaaServer(config(tmp_path / "db")) as first:
            tasks, second = asyncio.all_tasks(), AaaServer(config(tmp_path / "db", first.addresses[0].port))
            with pytest.raises(UsageError, match="cannot listen"):
                await second.start()
            assert (second.addresses, asyncio.all_tasks()) == ([], tasks)

    asyncio.run(main())

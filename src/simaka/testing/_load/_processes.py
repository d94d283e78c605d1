"""Several workers, each in a process of its own with a pipe to the caller.

The caller sends a `Share`. The worker answers `READY`, waits for `GO`, sends its counts at each tick, and ends with
`DONE` or `FAILED`. It stops beginning runs when anything more comes down the pipe, or the pipe closes.
"""

import multiprocessing
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from simaka._base import SimakaError
from simaka.testing._load._report import Tally
from simaka.testing._load._worker import Share, Worker

READY, GO, PROGRESS, STOP, DONE, FAILED = range(6)


def run_in_processes(shares: Sequence[Share], on_tick: Callable[[Sequence[Tally]], bool]) -> list[Tally]:
    """Run each share in a process, and return their counts. `on_tick` returns whether to stop."""
    context = multiprocessing.get_context("spawn")  # A fork is not safe in a caller that has threads.
    with ExitStack() as stack:
        pipes: list[Connection] = []
        for _ in shares:
            ours, theirs = context.Pipe()
            pipes.append(stack.enter_context(ours))
            with theirs:
                process = context.Process(target=_work, args=(theirs,), daemon=True)
                process.start()
            stack.callback(_end, process)
        for pipe, share in zip(pipes, shares, strict=True):
            _send(pipe, share)
        for pipe in pipes:
            _receive(pipe)
        for pipe in pipes:
            _send(pipe, GO)
        return _collect(pipes, on_tick)


def _collect(pipes: list[Connection], on_tick: Callable[[Sequence[Tally]], bool]) -> list[Tally]:
    tallies, working, stopping = {pipe: Tally() for pipe in pipes}, list(pipes), False
    while working:
        ready = wait(working)
        for pipe in [each for each in working if each in ready]:
            kind, tallies[pipe] = _receive(pipe)
            if kind == DONE:
                working.remove(pipe)
            elif pipe is working[0] and on_tick(list(tallies.values())) and not stopping:
                stopping = True
                for each in working:
                    _send(each, STOP)
    return list(tallies.values())


def _send(pipe: Connection, message: object) -> None:
    with suppress(OSError):  # If the process has ended, the next `_receive` says so.
        pipe.send(message)


def _receive(pipe: Connection) -> tuple[int, Any]:
    try:
        kind, value = pipe.recv()
    except (EOFError, OSError):
        raise SimakaError("a process of the load client ended without its counts") from None
    if kind == FAILED:
        raise value
    return kind, value


def _end(process: BaseProcess) -> None:
    process.kill()  # It has sent its last message, or its work is no longer wanted.
    process.join()
    process.close()


def _work(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the caller too, which decides.

    def on_tick(tally: Tally) -> bool:
        _send(pipe, (PROGRESS, tally))
        return pipe.poll()

    try:
        worker = Worker(pipe.recv())
        _send(pipe, (READY, None))
        pipe.recv()
        _send(pipe, (DONE, worker.run(on_tick)))
    except Exception as error:
        _send(pipe, (FAILED, error))
    with suppress(EOFError, OSError):  # To close a pipe with an unread `STOP` in it could discard the last message.
        while True:
            pipe.recv()

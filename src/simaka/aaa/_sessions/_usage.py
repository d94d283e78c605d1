"""The usage file, which has one JSON line for each finished session.

A line is stored in the transaction that finishes its session, and written to the file afterwards. So a full disk or a
kill delays a line, and does not lose it.
"""

import asyncio
import errno
import json
import os
import stat
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from simaka._base import UsageError
from simaka.aaa._report import Report
from simaka.store._internal import Session, State, Tables, UsageLine, Worker

VERSION = 1
STOP_SECONDS = 5.0
"""How long a line waits for the final figures, where a session ends before its Accounting-Stop."""
RETRY_SECONDS = 10.0


def finish(tables: Tables, session: Session, why: str, now: float) -> None:
    """Note the end of a session that the client has not reported as over. One that never started has no line."""
    if session.state in (State.ACTIVE, State.ENDING):
        note_usage(tables, session, why, now, now + STOP_SECONDS)


def note_usage(tables: Tables, session: Session, why: str, now: float, due: float) -> None:
    place = session.place
    line = {
        "simaka_usage": VERSION,
        "id": f"{session.id:016x}",
        "imsi": session.imsi,
        "started": _time(session.started),
        "ended": _time(now),
        "cause": session.cause or why,
        **session.usage._asdict(),
        **{
            name: getattr(place, name)
            for name in ("access", "client", "host", "station", "network", "visited", "apn", "reference")
        },
    }
    tables.usage.put(UsageLine(session.id, place.reference, json.dumps(line)), due)


def check_usage_file(path: Path) -> None:
    try:
        _append(path, [])
    except OSError as error:
        raise UsageError(f"cannot write the usage file {path}: {error.strerror}") from None


async def write_usage(worker: Worker, path: Path, report: Report) -> None:
    """Move the lines that are due from the store to the file."""
    while lines := await worker.call(lambda tables: tables.usage.claim_due(time.time(), time.time() + RETRY_SECONDS)):
        try:
            await asyncio.to_thread(_append, path, lines)
        except OSError as error:
            report.warn(f"cannot write the usage file {path}, so its lines wait in the store: {error.strerror}")
            return
        await worker.call(_remove, lines)


def _remove(tables: Tables, lines: list[UsageLine]) -> None:
    tables.usage.remove(lines)


def _append(path: Path, lines: Iterable[UsageLine]) -> None:
    """The file is opened for each batch, so log rotation needs no signal."""
    data = "".join(f"{line.text}\n" for line in lines).encode()
    descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
    try:
        written = os.write(descriptor, data)
        if written < len(data):  # Half a line would spoil the next one as well.
            os.ftruncate(descriptor, os.lseek(descriptor, 0, os.SEEK_CUR) - written)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

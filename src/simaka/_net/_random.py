"""Random bytes for a busy server."""

import io
import os
from typing import Any

from simaka._base import Random


def random_pool() -> Random:
    """Return a function like `os.urandom` that asks the system for 4 kB at a time, and so saves most system calls.

    It gives out no byte twice. It is empty until its first use, and a process that forks after that must not use it
    on both sides.
    """
    return io.BufferedReader(_System(), 4096).read


class _System(io.RawIOBase):
    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        buffer[:] = os.urandom(len(buffer))
        return len(buffer)

"""The Python calls that one authentication takes in `simaka serve --subscribers`, as cProfile counts them.

It is the whole server's main thread, with its event loop, its log and its dependencies. One authentication is in flight
at a time, which is the worst case, and each subscriber has authenticated before.
"""

import os
import signal
import sys
import tempfile
import time
from pathlib import Path

from harness import drive, ours, peer, write_subscribers

from simaka import Method

COUNT = 300  # This is more than the server's caches of identities hold.

# Each SIGUSR1 adds the number of calls so far to the file that is its first argument.
COUNTING = """
import cProfile, signal, sys
from simaka.cli import main

def note(*_):
    profile.disable()
    with open(sys.argv[1], "a") as file:
        print(sum(each.callcount for each in profile.getstats() if not isinstance(each.code, str)), file=file)
    profile.enable()

profile = cProfile.Profile()
signal.signal(signal.SIGUSR1, note)
main(sys.argv[2:])
"""


def so_far(server, notes):
    before = notes.read_text()
    os.kill(server.pid, signal.SIGUSR1)
    deadline = time.monotonic() + 30
    while (text := notes.read_text()) == before or not text.endswith("\n"):
        assert time.monotonic() < deadline, "the server does not count"
        time.sleep(0.005)
    return int(text.split()[-1])


def count_calls(methods=(Method.AKA_PRIME, Method.AKA)):
    """Return the calls by the method, and by whether the run is fast."""
    counts = {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        file, notes = write_subscribers(folder / "subscribers.csv", COUNT), folder / "notes"
        notes.touch()
        with ours(folder, "--subscribers", file, program=[sys.executable, "-c", COUNTING, notes]) as server:
            drive(server, [peer(number, methods[0]) for number in range(COUNT)])
            for method in methods:
                peers = [peer(number, method) for number in range(COUNT)]
                for fast in (False, True):
                    before = so_far(server, notes)
                    drive(server, peers, fast=fast, in_flight=1)
                    counts[method, fast] = (so_far(server, notes) - before) / COUNT
    return counts


if __name__ == "__main__":
    print("| Load | Python calls |\n| --- | --- |")
    for (method, fast), calls in count_calls().items():
        print(f"| {'fast' if fast else 'full'} {method} | {calls:.0f} |")

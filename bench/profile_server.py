"""Where the server's CPU time goes in a full EAP-AKA' authentication. It needs py-spy, and root."""

import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from harness import SIMAKA, drive, measured, ours, peer, write_subscribers

from simaka import Method

COUNT, TURNS = 900, 15
PARTS = [
    ("Sending and receiving, the event loop and the log", r"asyncio/runners|radius/_port.py|_log.py"),
    ("Ciphers, hashes and key derivation", r"_crypto|cryptography|/kdf/|/algorithms/|_secret|_keyring|<frozen abc>"),
    ("SQL, with its commits", r"_sql/_(?!worker)"),
    ("The hand-over to the store's thread", r"asyncio/|_worker|threading|_serving|_later"),
    ("Policy, sessions and subscribers", r"/aaa/|/auc/|/store/|/subscribers/"),
    ("RADIUS", r"/radius/|_expiring"),
    ("EAP: the codec and the machine", r"simaka/"),
]


def part_of(stack):
    """The innermost frame that belongs to a part decides."""
    for frame in reversed(stack.split(";")):
        for name, pattern in PARTS:
            if re.search(pattern, frame):
                return name
    return PARTS[0][0]


with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    file = write_subscribers(folder / "subscribers.csv", COUNT)
    measured([*SIMAKA, "subscriber", "import", file, "--db", folder / "db"])
    for options in (("--subscribers", file), ("--db", folder / "db")):
        peers = [peer(number, Method.AKA_PRIME, max_reauths=0) for number in range(COUNT)]
        with ours(folder, *options) as server:
            record = ["record", "--nonblocking", "--full-filenames", "-r", "200", "-f", "raw", "-o", folder / "stacks"]
            spy = [Path(sys.executable).with_name("py-spy"), *record, "-p", str(server.pid)]
            with subprocess.Popen(spy, stdout=subprocess.DEVNULL) as sampler:
                time.sleep(0.5)
                drive(server, peers * TURNS)
                sampler.send_signal(signal.SIGINT)
        samples = Counter()
        for line in (folder / "stacks").read_text().splitlines():
            stack, _, count = line.rpartition(" ")
            samples[part_of(stack)] += int(count)
        print(options[0], *(f"\n{samples[name] / samples.total():4.0%} {name}" for name, _ in PARTS))

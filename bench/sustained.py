"""The rate of full EAP-AKA' that each kind of store keeps up, under `simaka load`. Run it by `make bench`."""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from harness import IN_FLIGHT, SECRET, SIMAKA, cpu_seconds, measured, ours, write_subscribers

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.postgres import postgres

SECONDS, SUBSCRIBERS = 20, 2000


def sustain(name, folder, lines, store, nodes=1):
    """Each node gets a client of its own, with its share of the subscribers."""
    with ExitStack() as stack:
        servers, clients = [stack.enter_context(ours(folder, *store)) for _ in range(nodes)], []
        cpu = sum(cpu_seconds(each.pid) for each in servers)
        for number, server in enumerate(servers):
            (share := folder / f"share-{number}.csv").write_text("".join([lines[0], *lines[1 + number :: nodes]]))
            load = ["load", "--radius", f"127.0.0.1:{server.port}", "--secret", SECRET, "--subscribers", share]
            pace = ["--duration", str(SECONDS), "--in-flight", str(IN_FLIGHT), "--json"]
            clients.append(subprocess.Popen([*SIMAKA, *load, *pace], stdout=subprocess.PIPE))
        reports = [json.loads(each.communicate()[0]) for each in clients]
        assert not any(each.returncode for each in clients), reports
        cpu = sum(cpu_seconds(each.pid) for each in servers) - cpu
    count, rate = sum(each["full"] for each in reports), sum(each["rate"] for each in reports)
    busy = max(each["client_busy"] for each in reports)
    print(f"| {name} | {rate:.0f} | {cpu / count * 1e6:.0f} | {busy:.0%} |", flush=True)


with tempfile.TemporaryDirectory() as temporary, postgres() as cluster:
    folder = Path(temporary)
    file = write_subscribers(folder / "subscribers.csv", SUBSCRIBERS)
    lines, sqlite, url = file.read_text().splitlines(keepends=True), folder / "simaka.db", cluster.new_database()
    for database in (sqlite, url):
        measured([*SIMAKA, "subscriber", "import", file, "--db", database])
    print(f"| Store | Rate over {SECONDS} s, 1/s | CPU time, µs | The client was busy |\n" + "| --- " * 4 + "|")
    sustain("`--subscribers`", folder, lines, ["--subscribers", file])
    sustain("SQLite", folder, lines, ["--db", sqlite])
    sustain("PostgreSQL, one node", folder, lines, ["--db", url])
    sustain("PostgreSQL, two nodes", folder, lines, ["--db", url], nodes=2)

"""Runs in the guest kernel: two hosts, set up by the recipe for IPsec, with a capture of the link between them.

This script is the gateway's host. simaka's host is a second network namespace.
"""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from support.commands import simaka
from support.lab import CARD_OPTIONS
from support.recipes import AAA, RECIPE_SECRET
from support.serving import SIMAKA, process, wait_for
from support.strongswan import sh

GATEWAY = "192.0.2.20"
CARRIERS = (("--radius", AAA, "--secret", RECIPE_SECRET), ("--diameter", AAA, "--origin-host", "gateway.edge.example"))


@contextmanager
def two_hosts(folder):
    """Yields the words that run a command on simaka's host."""
    with process(["unshare", "-n", "sh", "-c", "echo ready; exec sleep 3600"], folder / "ns.log", "ready") as holder:
        enter = ["nsenter", "-n", "-t", str(holder.child.pid)]
        sh(f"ip link add link0 type veth peer link1 netns {holder.child.pid}")
        sh(f"ip addr add {GATEWAY}/24 dev link0; ip link set link0 up")
        sh(f"ip addr add {AAA}/24 dev link1; ip link set link1 up; ip link set lo up", *enter)
        yield enter


@contextmanager
def capture(folder, name):
    """Ends with a frame of an experimental EtherType, which shows that all before it has been written."""
    file = folder / f"{name}.pcap"
    command = ["tcpdump", "-Z", "root", "--immediate-mode", "-s", "2000", "-U", "-i", "link0", "-w", file]
    with process(command, folder / f"{name}.log", "listening on") as running:
        yield
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as link:
            link.sendto(b"\xff" * 6 + b"\2" * 6 + b"\x88\xb5the end of the capture", ("link0", 0))
        wait_for(lambda: b"the end of the capture" in file.read_bytes(), running.log)
    assert "\n0 packets dropped by kernel" in running.log()


@contextmanager
def charon(recipe, host, *enter):
    env = os.environ | {"STRONGSWAN_CONF": str(recipe / "strongswan.conf"), "SWANCTL_DIR": str(recipe / host)}
    start = [*enter, "unshare", "-m", "sh", "-c", "mount -t tmpfs tmpfs /run && exec /usr/lib/ipsec/charon"]
    with process(start, recipe / host / "log", "worker threads", env=env) as running:
        load = ["nsenter", "-m", "-t", str(running.child.pid), "swanctl", "--load-all"]
        wait_for(
            lambda: b"loaded connection" in subprocess.run(load, env=env, capture_output=True, check=False).stdout,
            running.log,
        )
        yield running


def authenticate(status, log=str):
    """Runs EAP-AKA over RADIUS and then over Diameter, and expects this exit status of both."""
    for carrier in CARRIERS:
        done = simaka("auth", *carrier, "--method", "aka", "--timeout", 1 if status else 40, *CARD_OPTIONS)
        assert done.status == status, done.out + done.err + log()


def disconnect_port_is_refused(enter):
    """simaka's host begins an exchange only with Disconnect-Request, which goes to this port."""
    return "not permitted" in sh(f"bash -c 'echo >/dev/udp/{GATEWAY}/3799' 2>&1 || true", *enter)


def datagrams_received(enter):
    """The number of UDP datagrams that programs on simaka's host have read."""
    return int(sh("grep '^Udp: [0-9]' /proc/net/snmp", *enter).split()[1])


def main(folder):
    recipe = folder / "ipsec"
    serve = [*SIMAKA, "serve", "--config", recipe / "simaka.toml"]
    with two_hosts(folder) as enter, process([*enter, *serve], folder / "aaa.log", "") as aaa:
        wait_for(lambda: ":3868" in aaa.log(), aaa.log, seconds=120)  # Python starts slowly in the guest.
        with capture(folder, "unprotected"):
            authenticate(0)
            assert not disconnect_port_is_refused(enter)
            wait_for(lambda: not sh("ss -Htn") + sh("ss -Htn", *enter), "the close")

        sh(f"sh {recipe}/require-esp.sh {AAA}", *enter)
        with capture(folder, "careless-gateway"):
            before = datagrams_received(enter)
            authenticate(3)
            assert 0 < before == datagrams_received(enter)

        sh(f"sh {recipe}/require-esp.sh {GATEWAY}")
        with capture(folder, "protected"):
            authenticate(3)  # Neither charon has started.
            with charon(recipe, "gateway") as gateway:
                with charon(recipe, "aaa", *enter):
                    authenticate(0, gateway.log)
                    assert not disconnect_port_is_refused(enter)
                authenticate(3)  # Only the gateway's charon runs.
                assert disconnect_port_is_refused(enter)
            authenticate(3)  # Both have stopped, and have taken their policies with them.


if __name__ == "__main__":
    main(Path(sys.argv[1]))

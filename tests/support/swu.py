"""The set-up that the tunnel's tests share: a CA, our AAA server, and strongSwan on demand."""

import json
import signal
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

from simaka.ike import GatewayTrust
from support.lab import CARD_OPTIONS
from support.pki import issue
from support.serving import SIMAKA, process, serve
from support.strongswan import GATEWAY, SERVICE, charon, echo_request, network, sh

NAMES = ["epdg.test", "ims"]
SOFT = [*CARD_OPTIONS, "--mnc-length", "2"]


@contextmanager
def swu_lab(folder):
    ca = issue(folder, "root")
    with network(folder) as enter, serve(folder, "--access", "tunnel") as aaa:
        lab = SimpleNamespace(folder=folder, ca=ca, own=issue(folder, "epdg", ca, san=NAMES), enter=enter, aaa=aaa)
        lab.gateway = lambda own=lab.own, port=aaa.port, **options: charon(folder, port, own, **options)
        lab.trust = GatewayTrust("epdg.test", ca.pem.read_bytes())
        lab.command = [*enter, *SIMAKA, "tunnel", "--gateway", GATEWAY, "--gateway-id", "epdg.test", "--ca", ca.pem]
        yield lab


@contextmanager
def tun(lab, *options):
    with process(
        [*lab.command, "--tun", "swu0", "--apn", "ims", "--json", *options], lab.folder / "tun.log", r"\n}\n"
    ) as running:
        running.json = json.loads(running.log())
        assert running.json["ok"], running.log()
        yield running
        running.child.send_signal(signal.SIGTERM)
        assert running.child.wait(10) == 0
    assert "swu0" not in sh("ip link; ip route; ip -6 route", *lab.enter)


def ping(lab, address=SERVICE):
    return (
        subprocess.run(
            [*lab.enter, "ping", "-c1", "-W1", "-s1200", address], capture_output=True, check=False
        ).returncode
        == 0
    )


def echoes(tunnel, number=1):
    assert tunnel.send(echo_request(tunnel.info.addresses[0].ip, number))
    return (tunnel.receive(3) or b"")[20:28:7] == bytes([0, number])

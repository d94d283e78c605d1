"""The recipes for strongSwan, IPsec and Open5GS. Those for the other partners run with their other tests."""

import os
import subprocess
from types import SimpleNamespace

import pytest

from simaka import Method, Success
from support.aaa import provision, sessions, sign_in
from support.commands import simaka
from support.cores import RecordedHss, core_peer, imsi
from support.guest import in_guest
from support.lab import CARD_OPTIONS, IMSI
from support.pki import issue
from support.recipes import AAA, RECIPE_SECRET, addresses, copied, serving
from support.serving import SIMAKA, process, wait_for
from support.strongswan import GATEWAY, SERVICE, network, sh
from support.tshark import complaints, fields

pytestmark = pytest.mark.interop


def test_strongswan_gives_a_tunnel_and_ends_it_when_the_subscriber_is_barred(tmp_path):
    folder, ca = copied("strongswan", tmp_path), issue(tmp_path, "root")
    own = issue(tmp_path, "epdg", ca, san=["epdg.test", "ims"])
    for file, target in ((own.pem, "x509/epdg.pem"), (own.key, "private/epdg.key")):
        (folder / target).parent.mkdir()
        file.rename(folder / target)
    provision(db := folder / "simaka.db")
    env = os.environ | {"STRONGSWAN_CONF": str(folder / "strongswan.conf"), "SWANCTL_DIR": str(folder)}
    start = ["unshare", "-m", "sh", "-c", "mount -t tmpfs tmpfs /run && exec /usr/lib/ipsec/charon"]
    tunnel = [
        "tunnel",
        "--gateway",
        GATEWAY,
        "--gateway-id",
        "epdg.test",
        "--ca",
        ca.pem,
        "--apn",
        "ims",
        "--tun",
        "swu0",
    ]
    with (
        network(tmp_path) as enter,
        addresses(10),
        serving(folder) as aaa,
        process(start, folder / "log", "worker threads", env=env) as charon,
    ):
        load = ["nsenter", "-m", "-t", str(charon.child.pid), "swanctl", "--load-all"]
        wait_for(
            lambda: b"loaded connection" in subprocess.run(load, env=env, capture_output=True, check=False).stdout,
            charon.log,
        )
        with process(
            [*enter, *SIMAKA, *tunnel, *CARD_OPTIONS, "--mnc-length", 2], tmp_path / "ue", "198.51.100.20"
        ) as ue:
            wait_for(lambda: "1 received" in sh(f"ping -c1 -W1 {SERVICE} || true", *enter), ue.log)
            wait_for(lambda: any(each["reference"] for each in sessions(db)), aaa.log)
            simaka("subscriber", "bar", IMSI, "--db", db)
            wait_for(lambda: ue.child.poll() is not None, lambda: aaa.log() + charon.log()[-1500:])


def test_ipsec_carries_radius_and_diameter_and_nothing_leaves_in_clear_without_an_sa(tmp_path):
    def seen(name):
        """The sender and the topmost protocol of each IPv4 packet on the link."""
        frames = fields(tmp_path / f"{name}.pcap", ["ip.src", "frame.protocols"], "-Yip")
        return {(sources[0], protocols[0].removeprefix("eth:ethertype:ip:")) for sources, protocols in frames}

    folder, ca, gateway = copied("ipsec", tmp_path), issue(tmp_path, "root"), "192.0.2.20"
    for host, name in (("aaa", "aaa.aaa.example"), ("gateway", "gateway.edge.example")):
        own = issue(tmp_path, host, ca, san=[name])
        for file, target in ((own.pem, f"x509/{host}.pem"), (own.key, "private/key.pem"), (ca.pem, "x509ca/ca.pem")):
            (folder / host / target).parent.mkdir()
            (folder / host / target).write_bytes(file.read_bytes())
    provision(folder / "simaka.db")
    in_guest(tmp_path, "ipsec.py", "ipv6 veth xfrm_user esp4 gcm ctr seqiv ghash-generic drbg")

    # Without the recipe, the same capture shows both protocols.
    assert seen("unprotected") >= {(AAA, "udp:radius:eap"), (AAA, "tcp:diameter:eap")}
    # A gateway that sends in clear gets no answer, and the guest has checked that simaka never read its request.
    assert seen("careless-gateway") == {(gateway, "udp:radius:eap"), (gateway, "tcp")}
    # While charon is stopped, its host answers IKE with ICMP's "port unreachable".
    protected = seen("protected") - {(AAA, "icmp:ip:udp:isakmp")}
    assert protected == {(host, each) for host in (AAA, gateway) for each in ("udp:isakmp", "esp")}
    assert complaints(tmp_path / "protected.pcap", "-oudp.check_checksum:FALSE") == ""


def test_open5gs_serves_both_aka_methods_from_its_recorded_answers(tmp_path):
    with (
        addresses(10, 40),
        RecordedHss("open5gs-hssd-swx.pcap", address="192.0.2.40", port=3868) as hss,
        serving(copied("open5gs", tmp_path)) as aaa,
    ):
        hss.answers[imsi(11), 1, None] = hss.answers[imsi(12), 1, None]
        for peer in (core_peer(1, Method.AKA), core_peer(11, Method.AKA_PRIME)):
            assert isinstance(
                sign_in(SimpleNamespace(port=1812), peer, host=AAA, secret=RECIPE_SECRET).outcome, Success
            ), aaa.log()

"""strongSwan as the ePDG in the tests' namespace, and a second namespace for the UE."""

import os
import shutil
import struct
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

from support.lab import SECRET
from support.serving import process, wait_for

GATEWAY, UE, SERVICE, SERVICE6 = "192.0.2.1", "192.0.2.2", "198.51.100.1", "2001:db8:1::1"
PLUGINS = (
    "random nonce openssl aes sha1 sha2 md5 hmac xcbc kdf pem pkcs1 pkcs8 x509 pubkey constraints "
    "kernel-libipsec kernel-netlink socket-default vici eap-identity eap-radius attr"
)


def sh(command, *before):
    return subprocess.run([*before, "sh", "-ec", command], check=True, capture_output=True, text=True).stdout


@contextmanager
def network(folder):
    """Yields the words that run a command in the UE's namespace."""
    with process(["unshare", "-n", "sh", "-c", "echo ready; exec sleep 3600"], folder / "ue.log", "ready") as holder:
        enter = ["nsenter", "-n", "-t", str(holder.child.pid)]
        sh(f"ip link add gw0 type veth peer ue0 netns {holder.child.pid}")
        try:
            sh(f"ip addr add {GATEWAY}/24 dev gw0; ip link set gw0 up")
            sh(f"ip addr add {SERVICE}/32 dev gw0; ip addr add {SERVICE6}/128 dev gw0 nodad")
            sh(f"ip addr add {UE}/24 dev ue0; ip link set ue0 up; ip link set lo up", *enter)
            yield enter
        finally:
            sh("ip link del gw0")


@contextmanager
def charon(
    folder,
    radius_port,
    own,
    *,
    chain=(),
    ike="default",
    esp="default",
    local="auth = pubkey",
    options="",
    behind=None,
    times=("", ""),
    in_kernel=False,
    pool6="2001:db8:2::/120",
    authorities="",
):
    """`in_kernel` leaves ESP to the kernel, which must then be the guest's."""
    plugins = PLUGINS.replace("kernel-libipsec ", "") if in_kernel else PLUGINS
    folder = folder / f"charon-{os.urandom(8).hex()}"
    for name, files in (("x509", [own.pem]), ("private", [own.key]), ("x509ca", [each.pem for each in chain])):
        (folder / name).mkdir(parents=True)
        for file in files:
            shutil.copy(file, folder / name)
    vici = "tcp://127.0.0.1:4502"
    (folder / "strongswan.conf").write_text(
        f"charon {{\nload = {plugins}\nretransmit_timeout = 0.5\n{options}\n"
        f"filelog {{\nstderr {{\ndefault = 1\nflush_line = yes\n}}\n}}\n"
        f"plugins {{\nvici {{\nsocket = {vici}\n}}\nattr {{\ndns = 198.51.100.53\n20 = 198.51.100.20\n}}\n"
        f"eap-radius {{\nserver = 127.0.0.1\nport = {radius_port}\nsecret = {SECRET}\n}}\n}}\n}}\n"
    )
    (folder / "swanctl.conf").write_text(
        f"connections {{\nswu {{\nversion = 2\nproposals = {ike}\npools = v4, v6\nsend_cert = always\nunique = never\n"
        f"{times[0]}\n"
        f"local {{\n{local}\ncerts = {own.pem.name}\nid = ims\n}}\nremote {{\nauth = eap-radius\n}}\n"
        f"children {{\nswu {{\nlocal_ts = {behind or f'{SERVICE}/24, {SERVICE6}/64'}\n"
        f"{times[1]}\nesp_proposals = {esp}\n}}\n}}\n}}\n}}\n"
        f"pools {{\nv4 {{\naddrs = 203.0.113.0/24\n}}\nv6 {{\naddrs = {pool6}\n}}\n}}\n"
        f"authorities {{\n{authorities}\n}}\n"
    )
    env = os.environ | {"STRONGSWAN_CONF": str(folder / "strongswan.conf"), "SWANCTL_DIR": str(folder)}
    command = ["unshare", "-m", "sh", "-c", "mount -t tmpfs tmpfs /run && exec /usr/lib/ipsec/charon"]

    def swanctl(*arguments):
        done = subprocess.run(
            ["swanctl", *arguments, "--uri", vici], env=env, capture_output=True, text=True, check=False
        )
        return done.stdout

    with process(command, folder / "log", "worker threads", env=env) as running:
        wait_for(lambda: "loaded connection 'swu'" in swanctl("--load-all"), running.log)
        yield SimpleNamespace(log=running.log, swanctl=swanctl)


def echo_request(source, number, size=8):
    def checksummed(data, at):
        return data[:at] + (0xFFFF - int.from_bytes(data) % 0xFFFF).to_bytes(2) + data[at + 2 :]

    icmp = checksummed(struct.pack(">BBHHH", 8, 0, 0, 1, number) + bytes(size), 2)
    head = (
        struct.pack(">BBHIBBH", 0x45, 0, 20 + len(icmp), 0, 64, 1, 0)
        + source.packed
        + bytes(map(int, SERVICE.split(".")))
    )
    return checksummed(head, 10) + icmp

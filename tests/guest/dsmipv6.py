"""Runs in the guest kernel: strongSwan is the home agent's IKE end, and the kernel does its ESP and its checksums."""

import json
import os
import select
import shlex
import socket
import struct
import sys
import threading
from contextlib import contextmanager
from fcntl import ioctl
from pathlib import Path

from support.commands import console
from support.home_agent import AGENT, HOME, acknowledgement, nat_detection, read_update
from support.pki import issue
from support.serving import SIMAKA, process, serve, wait_for
from support.strongswan import GATEWAY, UE, charon, network, sh
from support.swu import SOFT

CARE_OF = "2001:db8:9::2"
CHILD = f"remote_ts = {HOME}/128[135]\nmode = transport_proxy\npolicies = no\nreqid = 7"


@contextmanager
def mobility_daemon():
    """It has no key. It passes packets between UDP 4191 and the kernel, and answers what the kernel opens."""
    tun, updates, stop = os.open("/dev/net/tun", os.O_RDWR), [], threading.Event()
    ioctl(tun, 0x400454CA, struct.pack("16sH", b"home0", 0x1001))
    sh(f"ip link set home0 up; ip route add {HOME} dev home0")
    udp, raw = socket.socket(type=socket.SOCK_DGRAM), socket.socket(socket.AF_INET6, socket.SOCK_RAW, 135)
    udp.bind((GATEWAY, 4191))
    raw.bind((str(AGENT), 0))

    def run():
        sender = None
        while not stop.is_set():
            ready = select.select([udp, raw, tun], [], [], 0.1)[0]
            if udp in ready:
                packet, sender = udp.recvfrom(2000)
                os.write(tun, packet)
            if raw in ready:
                message, (source, *_) = raw.recvfrom(2000)
                updates.append(update := read_update(message))
                options = nat_detection(1) * (32 in update.options)
                options += bytes([30, 6, 0, 128, 203, 0, 113, 7]) * (29 in update.options)
                raw.sendto(acknowledgement(update, options=options), (source, 0))
            if tun in ready and (packet := os.read(tun, 2000))[6] == 50 and sender:
                udp.sendto(packet, sender)

    (thread := threading.Thread(target=run)).start()
    try:
        yield updates
    finally:
        stop.set()
        thread.join()


def policies(*before_esp):
    """The kernel lets no update in, and no acknowledgement out, without ESP."""
    esp = "tmpl proto esp mode transport reqid 7"
    sh(f"ip xfrm policy update src {HOME} dst {AGENT} proto 135 type 5 dir in {esp} {' '.join(before_esp[:1])}")
    sh(f"ip xfrm policy update src {AGENT} dst {HOME} proto 135 type 6 dir out {esp} {' '.join(before_esp[1:])}")


def over_ipv4(folder, lab, once, staying):
    done = json.loads(sh(shlex.join([*once, "--reauth", "1"]), *lab["enter"]))
    assert [each["kind"] for each in done["authentications"]] == ["full", "fast"]
    assert (done["home_address"], done["home_agent"], done["care_of_address"]) == (str(HOME), str(AGENT), UE)
    updates, agent = lab["updates"], lab["agent"]
    assert {(each.care_of, each.lifetime) for each in updates} == {(UE, 600), (UE, 0)}

    def refreshes():
        count = len(updates)
        wait_for(lambda: len(updates) > count + 1, lambda: running.log() + agent.log())

    with process([*lab["enter"], *staying], folder / "ue.out", r"\n}\n") as running:
        assert json.loads(running.log())["ipv4_home_address"] == "203.0.113.7"
        assert "TRANSPORT" in agent.swanctl("--list-sas")
        refreshes()
        agent.swanctl("--rekey", "--child", "swu")
        wait_for(lambda: "CHILD_SA closed" in agent.log(), agent.log)
        refreshes()
        agent.swanctl("--redirect", "--ike", "swu", "--gateway", GATEWAY)
        wait_for(lambda: "N(REDIR_FROM)" in agent.log(), lambda: running.log() + agent.log())
        refreshes()
        sh(f"ip addr del {UE}/24 dev ue0; ip addr add 192.0.2.3/24 dev ue0", *lab["enter"])
        wait_for(lambda: updates[-1].care_of == "192.0.2.3", running.log)
        running.child.terminate()
        assert (running.child.wait(60), updates[-1].lifetime) == (0, 0), running.log()


def over_ipv6(lab, command):
    sh("ip addr add 2001:db8:9::1/64 dev gw0 nodad")
    sh(f"ip addr add {CARE_OF}/64 dev ue0 nodad; ip route add {AGENT} via 2001:db8:9::1", *lab["enter"])
    sh(f"ip xfrm state add src {HOME} dst {AGENT} proto hao mode ro coa {CARE_OF}")
    sh(f"ip xfrm state add src {AGENT} dst {HOME} proto route2 mode ro coa {CARE_OF}")
    policies(f"tmpl src {HOME} dst {AGENT} proto hao mode ro", f"tmpl src {AGENT} dst {HOME} proto route2 mode ro")
    done = json.loads(sh(shlex.join(command), *lab["enter"]))
    assert (done["care_of_address"], lab["updates"][-1].care_of, lab["updates"][-1].lifetime) == (CARE_OF, CARE_OF, 0)


def main(folder):
    os.chdir(folder)
    ca = issue(folder, "ca")
    own = issue(folder, "agent", ca, san=["ha.test", "ims"])
    (folder / "ca.pem").write_bytes(ca.pem.read_bytes())
    once, staying, native = (
        [*SIMAKA, *shlex.split(line.removeprefix("sudo ").replace("--reader 0", ""))[1:], *SOFT, "--json"]
        for line in console("dsmipv6.md")
    )
    capture = ["tcpdump", "-Z", "root", "--immediate-mode", "-U", "-i", "gw0", "-w", folder / "pcap"]
    with (
        network(folder) as enter,
        serve(folder, "--access", "tunnel") as aaa,
        process(capture, folder / "tcpdump.log", "listening on"),
        charon(
            *(folder, aaa.port, own),
            esp="aes128-sha256",
            behind=f"{AGENT}/128[135]",
            times=("", CHILD),
            in_kernel=True,
            pool6=HOME,
        ) as agent,
        mobility_daemon() as updates,
        process(["stdbuf", "-oL", "ip", "xfrm", "monitor", "SA"], folder / "states", ""),
    ):
        policies()
        lab = {"enter": enter, "agent": agent, "updates": updates}
        try:
            over_ipv4(folder, lab, [*once, "--key-log", "keys"], [*staying, "--key-log", "keys"])
            over_ipv6(lab, [*native, "--key-log", "keys"])
        except Exception as error:
            error.add_note(f"{getattr(error, 'stdout', '')}{getattr(error, 'stderr', '')}{agent.log()[-3000:]}")
            raise


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""Runs in the guest kernel: strongSwan makes the SAs, and the kernel then sends their ESP outside UDP."""

import os
import re
import sys
from pathlib import Path

from support.serving import wait_for
from support.strongswan import GATEWAY, UE, sh
from support.swu import SOFT, ping, swu_lab, tun

GATEWAY6, UE6 = "2001:db8:9::1", "2001:db8:9::2"


def leave_udp(gateway, ue):
    """strongSwan obeys the NAT that we claim, so its outbound SA is put back with the same keys and no UDP."""
    state = sh(f"ip xfrm state list src {gateway} dst {ue}")
    assert "espinudp" in state, state
    pattern = r"spi (\w+) reqid (\d+).*?hmac\(sha256\) (\w+).*?cbc\(aes\) (\w+)"
    spi, reqid, mac, key = re.search(pattern, state, re.DOTALL).groups()
    name = f"src {gateway} dst {ue} proto esp spi {spi}"
    sh(f"ip xfrm state delete {name}")
    sh(
        f"ip xfrm state add {name} reqid {reqid} mode tunnel flag af-unspec replay-window 32 replay-oseq 500 "
        f"auth-trunc 'hmac(sha256)' {mac} 128 enc 'cbc(aes)' {key}"
    )


def main(folder):
    os.chdir(folder)
    with swu_lab(folder) as lab, lab.gateway(esp="aes128-sha256", in_kernel=True) as gateway:

        def answers_both_ways(*ends):
            wait_for(lambda: ping(lab), gateway.log)
            leave_udp(*ends)
            wait_for(lambda: ping(lab), gateway.log)
            state = sh("ip -s xfrm state list src {} dst {}".format(*ends))
            assert "espinudp" not in state, state
            assert re.search(r"\(bytes\), [1-9]\d*\(packets\)", state), state

        with tun(lab, *SOFT, "--ip", "4"):
            answers_both_ways(GATEWAY, UE)
        with tun(lab, *SOFT, "--ip", "4"):
            sh(f"ip addr del {UE}/24 dev ue0; ip addr add 192.0.2.3/24 dev ue0", *lab.enter)
            wait_for(lambda: "espinudp" in sh("ip xfrm state list dst 192.0.2.3"), gateway.log)
            answers_both_ways(GATEWAY, "192.0.2.3")
        sh(f"ip addr add {GATEWAY6}/64 dev gw0 nodad")
        sh(f"ip addr add {UE6}/64 dev ue0 nodad", *lab.enter)
        with tun(lab, *SOFT, "--ip", "4", "--gateway", GATEWAY6):
            answers_both_ways(GATEWAY6, UE6)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

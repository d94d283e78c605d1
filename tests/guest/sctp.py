"""Runs in the guest kernel: freeDiameter, set up by its recipe, relays SWm and SWx over SCTP."""

import asyncio
import socket
import sys
from pathlib import Path

from simaka import Method
from simaka._net._sctp import SctpTransport, sctp_socket
from simaka.auc import PrimedVector, VectorRequest
from simaka.diameter import SwxSource
from support.commands import simaka
from support.diameter import Hss, value
from support.lab import CARD_OPTIONS, FAR_AHEAD, IMSI
from support.recipes import AAA, RECIPE_SECRET, addresses, copied, serving
from support.serving import process, wait_for


async def fetch(address):
    async with SwxSource(
        [address], origin_host="source.edge.example", destination_realm="hss.example", sctp=True, timeout=20
    ) as source:
        return await source.fetch(VectorRequest(IMSI, Method.AKA_PRIME, network_name="WLAN"))


async def messages_that_have_to_wait_stay_apart():
    messages = [number.to_bytes(2) * (1 + number) for number in range(1500)]
    with sctp_socket(socket.AF_INET) as listener, sctp_socket(socket.AF_INET) as sender:
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        sender.connect(listener.getsockname())
        with listener.accept()[0] as receiver:
            transport = SctpTransport(sender, asyncio.Protocol(), 46)
            for message in messages:
                transport.write(message)
            assert transport._unsent
            transport.close()
            assert await asyncio.to_thread(lambda: list(iter(lambda: receiver.recv(65536), b""))) == messages


def server_connects_as_the_recipe_for_open5gs_says(folder):
    recipe = copied("open5gs", folder)
    settings = (recipe / "simaka.toml").read_text()
    # The first HSS of this script still holds its port, because nothing wakes a thread that accepts over SCTP.
    (recipe / "simaka.toml").write_text(settings.replace('"192.0.2.40:3868"', '"192.0.2.41:3868"\nsctp = true'))
    with (
        addresses(10, 41),
        Hss("hss.localdomain", port=3868, address="192.0.2.41", protocol=socket.IPPROTO_SCTP) as hss,
        serving(recipe) as aaa,
    ):
        done = simaka("auth", "--radius", AAA, "--secret", RECIPE_SECRET, "--method", "aka", *CARD_OPTIONS)
        assert (done.status, hss.assignments()[:1]) == (0, [1]), done.out + done.err + aaa.log()


def main(folder):
    recipe, capture = (
        folder / "freediameter",
        ["tcpdump", "-Z", "root", "--immediate-mode", "-U", "-i", "lo", "-w", folder / "pcap", "sctp"],
    )
    relay = ["stdbuf", "-oL", "freeDiameterd", "-c", "freeDiameter.conf"]
    with (
        addresses(10, 30, 40),
        process(capture, folder / "tcpdump.log", "listening on"),
        Hss("hss.hss.example", port=3868, address="192.0.2.40", protocol=socket.IPPROTO_SCTP) as hss,
        serving(recipe) as aaa,
        process(relay, folder / "relay.log", r"(?s)-> 'STATE_OPEN'.*-> 'STATE_OPEN'", cwd=recipe) as running,
    ):
        done = simaka(
            *("auth", "--diameter", "192.0.2.30:3869", "--sctp", "--method", "aka", "--reauth", 1, "--sqn", FAR_AHEAD),
            *("--origin-host", "epdg.edge.example", "--destination-realm", "aaa.example", *CARD_OPTIONS),
        )
        assert done.status == 0, done.out + done.err + aaa.log() + running.log()[-3000:]
        wait_for(lambda: hss.assignments() == [1, 5], aaa.log)
        assert {(value(each, 264), value(each, 293)) for each in hss.log[1:]} == {
            (b"aaa.aaa.example", b"hss.hss.example")
        }
        assert isinstance(asyncio.run(fetch(("192.0.2.30", 3869))), PrimedVector)
        running.child.kill()
    server_connects_as_the_recipe_for_open5gs_says(folder)
    asyncio.run(messages_that_have_to_wait_stay_apart())


if __name__ == "__main__":
    main(Path(sys.argv[1]))

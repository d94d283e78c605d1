"""The console examples of docs/, as a shell runs them. They name fixed ports, so they need the namespace."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from simaka.card import CardError
from support import pcaps, pcsc
from support.aaa import node, provision, sign_in
from support.captures import RUNS
from support.commands import DOCS, console, example
from support.lab import IMSI, OPC, SECRET, K, make_server
from support.pki import issue
from support.serving import process, radius_thread, serve, wait_for
from support.strongswan import GATEWAY, SERVICE, charon, network, sh

pytestmark = pytest.mark.interop

EPDG = "epdg.epc.mnc001.mcc001.pub.3gppnetwork.org"


@pytest.fixture(autouse=True)
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for name, value in (("K", K.hex()), ("OPC", OPC.hex()), ("SECRET", SECRET)):
        monkeypatch.setenv(name, value)
    Path("cards.csv").write_text(f"imsi,k,opc\n{IMSI},{K.hex()},{OPC.hex()}\n")


def run(line, *before):
    done = subprocess.run([*before, "bash", "-c", line], capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def running(line, ready, *before, **options):
    log = Path(f"{os.urandom(4).hex()}.log")
    return process([*before, "bash", "-c", "exec " + line.removesuffix(" &")], log, ready, **options)


@contextmanager
def card_in_reader():
    with pcsc.pcscd(), pcsc.inserted():
        yield


def test_each_page_with_commands_has_a_test():
    """A test takes the commands from the page itself, with `console` or `follow`."""
    tests = "".join(file.read_text() for file in Path(__file__).parents[1].rglob("*.py"))
    tested = set(re.findall(r'(?:console|follow)\((?:DOCS / )?"([\w/-]+\.md)"', tests))
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md") if console(page)}
    assert pages - tested == set()


def test_cards(tmp_path, monkeypatch):
    listing, info, auth, emulate, _ = console("cards.md")  # test_bridge.py runs the last.
    monkeypatch.setenv("SIMAKA_PIN", "1234")
    with pcsc.pcscd(), running(emulate, "in the reader"), serve(tmp_path, "--listen", "127.0.0.1:1812"):
        wait_for(lambda: pcsc.readers()[0].atr, "the card")
        assert "Virtual PCD" in run(listing)
        assert IMSI in run(info)
        assert "succeeded" in run(auth)


def test_database():
    provision("simaka.db")
    assert IMSI in [run(line) for line in console("database.md")][-1]


def test_decode(tmp_path):
    packet, capture, live = console("decode.md")
    assert "AT_ANY_ID_REQ" in run(packet)
    Path("wifi.pcapng").write_bytes(pcaps.pcapng(pcaps.radius_frames(RUNS[0])))
    assert run(capture).count("was accepted.") == len(RUNS[0]["authentications"])

    provision("simaka.db")
    tcpdump, decode = live.split(" | ")
    with node(tmp_path, "simaka.db", port=1812) as aaa, running(f"{tcpdump} > >({decode})", "listening on") as watching:
        sign_in(aaa)
        wait_for(lambda: "was accepted." in watching.log(), watching.log)


def test_diameter():
    server, auth = console("diameter.md")
    with card_in_reader(), running(server, "listening on"):
        assert "succeeded" in run(auth)


def test_server(tmp_path):
    """The first two commands change the machine: they add a user, and install under /opt."""
    _, _, load = console("server.md")
    run(load.removeprefix("sudo -u simaka /opt/simaka/bin/").replace("/var/lib/simaka/", ""))
    with node(tmp_path, "simaka.db") as aaa:
        assert sign_in(aaa).outcome.keys.msk


def test_split():
    (share,) = console("split.md")
    Path("answers").write_text("y\nn\n")
    with card_in_reader(), running(share + " <answers", "is shared"), radius_thread(make_server()) as aaa:
        assert example("split.md", port=aaa.port)["result"].outcome.keys.msk
        with pytest.raises(CardError, match="operation not allowed"):
            example("split.md", port=aaa.port)


def test_tunnel(tmp_path):
    info, by_imsi, staying, own_gateway = console("tunnel.md")
    ca = issue(tmp_path, "root")
    own = issue(tmp_path, "epdg", ca, san=["epdg.test", EPDG, "ims"])
    Path("ca.pem").write_bytes(ca.pem.read_bytes())
    Path("hosts").write_text(f"{GATEWAY} {EPDG}\n")
    with_hosts = ["unshare", "-m", "sh", "-c", 'mount --bind hosts /etc/hosts && exec "$@"', "sh"]
    with (
        card_in_reader(),
        network(tmp_path) as enter,
        serve(tmp_path, "--access", "tunnel") as aaa,
        charon(tmp_path, aaa.port, own),
    ):
        assert IMSI in run(info)
        assert "198.51.100.20" in run(by_imsi, *enter, *with_hosts)
        assert "198.51.100.53" in run(own_gateway, *enter)
        with running(staying.removeprefix("sudo "), "198.51.100.53", *enter, *with_hosts):
            assert "1 received" in sh(f"ping -c1 -W3 {SERVICE}", *enter)

import re
import socket
import subprocess
from contextlib import contextmanager

import pytest

from simaka import Method, Peer, Reason, SoftCard, Success
from simaka.algorithms import Comp128
from support.aaa import diameter_node, node, provision, sessions, sign_in
from support.commands import simaka
from support.diameter import S6B, STA, Gateway, separation_bit, tgpp
from support.freeradius import freeradius
from support.hostap import eapol_test
from support.lab import AKA_METHODS, FAR_AHEAD, IMSI, METHODS, OP, OPC, SECRET, K, make_peer
from support.osmocom import OsmoCard
from support.pki import issue
from support.radsecproxy import radsecproxy
from support.recipes import AAA, RECIPE_SECRET, RECIPES, addresses, copied, serving
from support.serving import process, wait_for

pytestmark = pytest.mark.interop

SIM = "001010000000002"


def passes_all_methods(port, **options):
    for number, method in enumerate(METHODS):
        done = eapol_test(port, method, reauths=1, card=OsmoCard(sqn=FAR_AHEAD + (number << 36)), **options)
        assert done.passed, done.log[-3000:]
        assert (done.card.resyncs, done.card.uses) == ((1, 2) if method in AKA_METHODS else (0, 1))


@contextmanager
def osmo_hlr(folder):
    new = not (folder / "hlr.db").exists()
    with process(
        ["osmo-hlr", "-c", RECIPES / "osmo-hlr/osmo-hlr.cfg", "-l", folder / "hlr.db"], folder / "hlr.log", ""
    ) as running:

        def listening(port):
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_for(lambda: listening(4222) and listening(4258), running.log)
        commands = [f"{IMSI} create", f"{IMSI} update aud3g milenage k {K.hex()} op {OP.hex()}", f"{SIM} create"]
        commands += [f"{SIM} update aud2g comp128v1 ki {K.hex()}"]
        with socket.create_connection(("127.0.0.1", 4258), 5) as vty:
            vty.sendall(b"enable\n" + "".join(f"subscriber imsi {each}\n" for each in commands * new).encode())
            vty.sendall(f"show subscriber imsi {SIM}\n".encode())
            text = b""
            while b"2G auth" not in text:
                text += vty.recv(4096)
        yield running


def radclient(port, kind, attributes):
    command = ["radclient", "-r1", "-t5", f"127.0.0.1:{port}", kind, SECRET]
    done = subprocess.run(command, input=attributes, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_eapol_test_against_the_store(db, tmp_path):
    provision(db)
    with node(tmp_path, db) as server:
        passes_all_methods(server.port)


def test_eapol_test_with_vectors_from_osmo_hlr(tmp_path):
    db, sim = tmp_path / "db", Peer(SoftCard(SIM, Comp128(k=K, version=1)), outer_identity=f"0{SIM}", max_reauths=0)
    with node(tmp_path, db, rest='[hlr]\naddress = "127.0.0.1"') as server:
        assert not isinstance(sign_in(server).outcome, Success)
        with osmo_hlr(tmp_path):
            passes_all_methods(server.port)
            assert sign_in(server, sim).outcome.method == Method.SIM
            sign_in(server, Peer(SoftCard("001010000000003", Comp128(k=K, version=1))))
            wait_for(lambda: "reason=unknown-subscriber" in server.log(), server.log)
        with osmo_hlr(tmp_path):
            assert isinstance(sign_in(server, sim).outcome, Success)
            simaka("subscriber", "add", SIM, "--no-keys", "--db", db)
            simaka("subscriber", "bar", SIM, "--db", db)
            assert sign_in(server, sim).outcome.reason == Reason.BARRED


def test_home_agent_with_vectors_from_osmo_hlr(tmp_path):
    peers, hlr = {"ha.lab": 'address = "127.0.0.1"'}, '[hlr]\naddress = "127.0.0.1"'
    with (
        osmo_hlr(tmp_path),
        diameter_node(tmp_path, tmp_path / "db", peers, hlr) as server,
        Gateway(server.diameter, "ha.lab") as gateway,
    ):
        runs = [
            gateway.authenticate(make_peer(Method.AKA), S6B),
            gateway.authenticate(make_peer(), STA, tgpp(1504, "WLAN")),
        ]
    assert [(each.result, each.msk == each.peer.keys.msk) for each in runs] == [(2001, True)] * 2
    assert [separation_bit(each) for each in runs] == [0, 1]


def test_recipe_for_osmo_hlr(tmp_path):
    with addresses(10), osmo_hlr(tmp_path), serving(copied("osmo-hlr", tmp_path)):
        passes_all_methods(1812, host=AAA, secret=RECIPE_SECRET)


def test_import_from_the_database_of_osmo_hlr(tmp_path):
    with osmo_hlr(tmp_path):
        assert simaka("subscriber", "import", tmp_path / "hlr.db", "--db", tmp_path / "db").status == 0
    lines = simaka("subscriber", "export", "--db", tmp_path / "db").out.splitlines()
    assert lines[1].startswith(f"{IMSI},milenage,{K.hex()},{OPC.hex()},,,0x000000000000,,5,")
    assert lines[2].startswith(f"{SIM},comp128v1,{K.hex()},,")


def test_eapol_test_through_radsecproxy(tmp_path):
    ca = issue(tmp_path, "ca")
    own, proxy = issue(tmp_path, "aaa.test", ca), issue(tmp_path, "proxy.test", ca)
    provision(tmp_path / "db")
    rest = f'[radsec]\nlisten = "127.0.0.1:0"\ncertificate = "{own.pem}"\nkey = "{own.key}"\nca = "{ca.pem}"\n'
    with (
        node(tmp_path, tmp_path / "db", rest=rest + '[[client]]\ncertificate_name = "proxy.test"') as server,
        radsecproxy(tmp_path, ca, proxy, server.ports["RadSec"]) as running,
    ):
        wait_for(lambda: re.search("to aaa.* up", running.log()), running.log)
        passes_all_methods(running.port)
    assert server.log().count("client=proxy.test") == 6


def test_radclient_drives_the_session_rules_and_freeradius_takes_the_disconnect(db, tmp_path):
    provision(db, IMSI, "--max-sessions", 1)
    coa = {"listen": "coa", "modules": "always ok {\nrcode = ok\n}", "server": "recv-coa {\nok\n}\nsend-coa {\nok\n}"}
    with freeradius(tmp_path, **coa) as nas, node(tmp_path, db, client=f"disconnect_port = {nas.port}") as server:

        def report(status, station, called, reference, extra=""):
            attributes = f'Acct-Status-Type={status},Calling-Station-Id="{station}",Called-Station-Id="{called}"'
            radclient(server.ports["accounting"], "acct", f'{attributes},Acct-Session-Id="{reference}"{extra}')

        places = [
            ("02-00-00-00-00-01", "hall", "a"),
            ("02-00-00-00-00-02", "hall", "b"),
            ("02-00-00-00-00-02", "cafe", "c"),
        ]
        for count, where in enumerate(places):
            sign_in(server, None, *where[:2])
            report("Start", *where, ",Message-Authenticator=0x00" * (count % 2))
            wait_for(lambda count=count: server.log().count(" ended ") == count, server.log)
        assert re.findall(r"ended .* cause=(\S+)", server.log()) == ["session-limit", "fraud"]
        assert re.findall(r'Acct-Session-Id = "(.)"', nas.log()) == ["a", "c"]
        assert nas.log().count("Sent Disconnect-ACK") == 2
        report("Stop", *places[1])
        assert sessions(db) == []
        assert "Access-Accept" in radclient(server.port, "status", "Message-Authenticator=0x00")
        assert "Accounting-Response" in radclient(server.ports["accounting"], "status", "Message-Authenticator=0x00")

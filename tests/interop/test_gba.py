"""GBA against openssl, curl and tshark. Our PSK-TLS sides run in the Python 3.13 that scripts/interop sets up."""

import os
import select
import shlex
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest

from simaka.gba import NafVerifier
from support import carriers, pcaps
from support.commands import console, simaka
from support.gba import ANDSF, BTID, CK, IK, IMPI, NAF, RAND, ROOT, http_server, known_bsf, naf_response
from support.lab import CARD_OPTIONS, FAR_AHEAD, IMSI, OPC, K
from support.serving import process
from support.tshark import fields, tshark

pytestmark = pytest.mark.interop
PYTHON = Path(sys.prefix) / "python-psk/bin/python"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT / "src"), "SIMAKA_K": K.hex(), "SIMAKA_OPC": OPC.hex()}
SUITES = {"PSK-AES128-GCM-SHA256": "00a8", "ECDHE-PSK-CHACHA20-POLY1305": "ccac", "PSK-AES128-CBC-SHA": "008c"}


def call(*command, given=b""):
    words = [str(word) for word in command]
    done = subprocess.run(words, input=given, capture_output=True, env=ENVIRONMENT, timeout=120, check=False)
    return (done.stdout + done.stderr).decode(errors="replace")


def key_by_openssl(naf, protocol):
    """TS 33.220 B.3, with none of simaka's code."""
    parameters = (b"gba-me", RAND, IMPI.encode(), naf.encode() + bytes.fromhex(protocol))
    text = b"\1" + b"".join(each + len(each).to_bytes(2) for each in parameters)
    key = "hexkey:" + (CK + IK).hex()
    return call("openssl", "mac", "-digest", "SHA256", "-macopt", key, "HMAC", given=text).strip().lower()


def gba(port, naf, *options):
    card = [*CARD_OPTIONS, "--mnc-length", 2]
    return simaka(
        "gba", "--bsf", f"http://127.0.0.1:{port}/", "--naf", naf, *card, *options, "--show-keys", "--json"
    ).json


def s_client(port, done, suite, *options, name=ANDSF):
    psk = ["-psk", done["ks_naf"], "-psk_identity", f"3GPP-bootstrapping;{done['btid']}", "-cipher", suite]
    where = ["-connect", f"127.0.0.1:{port}", *(["-servername", name] if name else ["-noservername"])]
    return call("openssl", "s_client", *where, *psk, "-tls1_2", "-ign_eof", *options, given=b"GET / HTTP/1.0\r\n\r\n")


def our_client(bsf_port, port, name=ANDSF):
    program = ROOT / "examples/andsf_client.py"
    return call(PYTHON, program, IMSI, f"http://127.0.0.1:{bsf_port}/", name, "127.0.0.1", port)


@pytest.fixture
def ours(tmp_path):
    (tmp_path / "one.csv").write_text(f"imsi,k,opc\n{IMSI},{K.hex()},{OPC.hex()}\n")
    assert simaka("subscriber", "import", tmp_path / "one.csv", "--db", tmp_path / "db").status == 0
    command = [PYTHON, ROOT / "examples/andsf_server.py", tmp_path / "db", 0, 0]
    with process(command, tmp_path / "log", r"port (\d+), ANDSF on port (\d+)\n", env=ENVIRONMENT) as server:
        server.bsf, server.andsf = map(int, server.match.groups())
        yield server


def test_s_client_completes_psk_tls_with_our_andsf(ours, tmp_path):
    for suite, code in SUITES.items():
        done = gba(ours.bsf, ANDSF, "--ua-protocol", "010001" + code)
        said = s_client(ours.andsf, done, suite, "-sess_out", tmp_path / "session")
        assert f"Hello, {IMPI}" in said
        assert "PSK identity hint: 3GPP-bootstrapping\n" in said
    resumed = s_client(ours.andsf, done, suite, "-sess_in", tmp_path / "session")
    assert "Reused, " in resumed
    assert f"Hello, {IMPI}" in resumed
    assert f"Hello, {IMPI}" in s_client(ours.andsf, done, suite, name=None)
    assert "bad record mac" in s_client(ours.andsf, done, "PSK-AES128-GCM-SHA256")  # Each suite has its own key.
    assert "unknown psk identity" in s_client(ours.andsf, done | {"btid": BTID}, suite)
    other = gba(ours.bsf, NAF, "--ua-protocol", "010001" + code)
    assert "unknown psk identity" in s_client(ours.andsf, other, suite, name=NAF)
    assert "may not use that name" in ours.log()
    assert f"Hello, {IMPI}" in our_client(ours.bsf, ours.andsf)
    assert "Traceback" not in ours.log()


@pytest.mark.parametrize("suite", SUITES)
def test_our_ue_completes_psk_tls_with_s_server(suite, tmp_path):
    command = ["openssl", "s_server", "-accept", "127.0.0.1:0", "-nocert", "-www", "-cipher", suite]
    command += ["-psk", key_by_openssl(ANDSF, "010001" + SUITES[suite]), "-psk_hint", "3GPP-bootstrapping"]
    with http_server(known_bsf().handle) as bsf, process(command, tmp_path / "log", r"ACCEPT .*:(\d+)\n") as server:
        said = our_client(bsf, server.match[1])
        assert f"Cipher is {suite}" in said
        assert f"PSK identity: 3GPP-bootstrapping;{BTID}" in said
        assert "not among those that the UE may use" in our_client(bsf, server.match[1], NAF)


def test_psk_sides_side_by_side_and_their_refusals():
    assert call(PYTHON, "-P", ROOT / "tests/support/gba_psk.py") == "all checked\n"


def test_gba():
    """The commands of docs/gba.md give the key that openssl computes, and curl signs in to our NAF with it."""
    bsf, (bootstrap, calc) = known_bsf(), console("gba.md")
    with http_server(bsf.handle) as ub, http_server(partial(naf_response, NafVerifier(bsf.key_source(NAF), NAF))) as ua:
        for name, value in {"$K": K.hex(), "$OPC": OPC.hex(), "8080": str(ub)}.items():
            bootstrap = bootstrap.replace(name, value)
        done = simaka(*shlex.split(bootstrap)[1:], "--json").json
        computed = simaka(*shlex.split(calc)[1:], "--json").json
        assert done["ks_naf"] == computed["ks_naf"] == key_by_openssl(NAF, "0100000002")
        user = f"{done['btid']}:{done['password']}"
        assert call("curl", "-sS", "--noproxy", "*", "--digest", "-u", user, f"http://127.0.0.1:{ua}/a") == BTID


@contextmanager
def recorded(port, messages):
    """Gives a port that leads to `port`, and notes what passes. It takes one connection at a time."""

    def relay():
        while not stop.is_set():
            if select.select([listening], [], [], 0.05)[0]:
                with listening.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
                    while data := (ready := select.select([near, far], [], [], 60)[0][0]).recv(65536):
                        messages.append((ready is near, data))
                        (far if ready is near else near).sendall(data)

    stop = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listening:
        (thread := threading.Thread(target=relay)).start()
        try:
            yield listening.getsockname()[1]
        finally:
            stop.set()
            thread.join()


def test_tshark_dissects_every_message(ours, tmp_path):
    ub, tls, digest, bsf = [], [], [], known_bsf()
    with recorded(ours.bsf, ub) as port:
        assert gba(port, ANDSF, "--sqn", FAR_AHEAD)["resynchronised"]
    with http_server(bsf.handle) as port:
        password = gba(port, NAF)["password"]
    naf = NafVerifier(bsf.key_source(NAF), NAF)
    with http_server(partial(naf_response, naf)) as ua, recorded(ua, digest) as port:
        call("curl", "--noproxy", "*", "--digest", "-u", f"{BTID}:{password}", f"http://127.0.0.1:{port}/")
    with recorded(ours.andsf, tls) as port:
        assert "Hello" in our_client(ours.bsf, port)
    suite, plain_psk = "PSK-AES128-GCM-SHA256", []  # tshark opens the key exchange of plain PSK only.
    with recorded(ours.andsf, plain_psk) as port:
        assert "Hello" in s_client(port, gba(ours.bsf, ANDSF, "--ua-protocol", "01000100a8"), suite)
    frames = carriers.tcp(993, plain_psk) + carriers.tcp(80, ub) + carriers.tcp(8080, digest) + carriers.tcp(443, tls)
    (capture := tmp_path / "gba.pcap").write_bytes(pcaps.pcap(frames))

    assert tshark(capture, "-Y", "_ws.malformed || _ws.expert.severity >= warning") == ""
    codes = fields(capture, ["http.response.code"], "-Y", "http.response")
    assert [code for ((code,),) in codes] == ["401", "401", "200", "401", "200"]
    assert len(fields(capture, ["http.authorization"], "-Y", "http.authorization")) == 4
    shown = tshark(capture, "-V")
    assert "Content-Type: application/vnd.3gpp.bsf+xml" in shown
    assert f"Server Name: {ANDSF}" in shown
    ((hint,),) = fields(capture, ["tls.handshake.hint"], "-Y", "tls.handshake.hint")
    ((identity,),) = fields(capture, ["tls.handshake.identity"], "-Y", "tls.handshake.identity")
    assert bytes.fromhex(hint[0]) == b"3GPP-bootstrapping"
    assert bytes.fromhex(identity[0]).startswith(b"3GPP-bootstrapping;")

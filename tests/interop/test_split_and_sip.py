import re
import socket
import subprocess
from types import SimpleNamespace

import pytest

from simaka import Milenage, SoftCard
from simaka.card import open_pcsc
from simaka.radius import RadiusClient
from simaka.sip import DigestClient, DigestVerifier, SaslClient, SaslVerifier, _header
from simaka.split import open_eap_card
from support import pcsc
from support.hostap import hostapd
from support.lab import FAR_AHEAD, IMSI, METHODS, SECRET, CountingAuC, make_card
from support.pcaps import pcap, udp
from support.phone import split
from support.tshark import fields, tshark

pytestmark = pytest.mark.interop

K, OP = b"0123456789abcdef", b"fedcba9876543210"  # sipp breaks on some bytes.
USER = f"{IMSI}@ims.test"
REGISTER = """<send><![CDATA[
REGISTER sip:ims.test SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
From: <sip:ue@ims.test>;tag=1
To: <sip:ue@ims.test>
Call-ID: [call_id]
CSeq: {} REGISTER
{}Content-Length: 0

]]></send>"""


def full_then_fast(terminal):
    with hostapd() as aaa:
        client = RadiusClient("127.0.0.1", aaa.port, secret=SECRET)
        outcomes = [client.authenticate(terminal.conversation()).outcome for _ in range(2)]
        assert [each.fast for each in outcomes] == [False, True]
        for each in outcomes:
            assert each.keys.msk.hex(" ") in aaa.log()
            assert each.keys.emsk.hex(" ") in aaa.log()


@pytest.mark.parametrize("logical_channel", [False, True])
@pytest.mark.parametrize("in_card", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_split_terminal_authenticates_to_hostapd(method, in_card, logical_channel):
    with split(method, in_card, logical_channel) as seen:
        full_then_fast(seen.te)


def test_eap_in_a_card_behind_pcsc():
    with pcsc.pcscd(), pcsc.inserted("--eap", "--pin", "1234"), open_pcsc(pin="1234") as card:
        full_then_fast(open_eap_card(card))


@pytest.mark.parametrize("qop", [(), ("auth",)])
def test_sipp_registers_and_our_client_answers_the_same(tmp_path, qop):
    def reply(request, sender, status, header):
        copied = re.findall(r"^(?:Via|From|To|Call-ID|CSeq):.*\n", request, re.MULTILINE)
        link.sendto(f"SIP/2.0 {status}\r\n{''.join(copied)}{header}\r\nContent-Length: 0\r\n\r\n".encode(), sender)

    algorithm = Milenage(k=K, op=OP)
    vector = algorithm.vector(rand=b"A" * 16, sqn=64, amf=b"\x80\0")
    assert 0 not in vector.xres
    verifier = DigestVerifier(SimpleNamespace(fetch=lambda _: vector), "ims.test", qop=qop)
    keyword = f"[authentication username={USER} aka_K=0x{K.hex()} aka_OP=0x{OP.hex()} aka_AMF=0x8000]\n"
    steps = [
        REGISTER.format(1, ""),
        '<recv response="401" auth="true"/>',
        REGISTER.format(2, keyword),
        '<recv response="200"/>',
    ]
    (tmp_path / "ue.xml").write_text('<?xml version="1.0"?><scenario name="ue">{}</scenario>'.format("\n".join(steps)))
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind(("127.0.0.1", 0))
        link.settimeout(10)
        command = ["sipp", f"127.0.0.1:{link.getsockname()[1]}", "-sf", "ue.xml", "-m", "1", "-i", "127.0.0.1"]
        command += ["-auth_uri", "ims.test", "-nostdin", "-timeout", "10"]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as sipp:
            request, sender = link.recvfrom(4096)
            challenge = verifier.challenge(USER).www_authenticate
            reply(request.decode(), sender, "401 Unauthorized", f"WWW-Authenticate: {challenge}")
            request = link.recv(4096).decode()
            theirs = re.search("^Authorization:.*", request, re.MULTILINE)[0]
            result = verifier.verify(theirs, uri="sip:ims.test")
            reply(request, sender, "200 OK", f"Authentication-Info: {result.authentication_info}")
    assert sipp.returncode == 0
    theirs = _header.parse(theirs)
    same_cnonce = SimpleNamespace(hex=lambda: theirs["cnonce"])
    client = DigestClient(SoftCard(IMSI, algorithm), USER, random=lambda _: same_cnonce)
    assert _header.parse(client.answer(challenge, uri="sip:ims.test").authorization) == theirs


def test_tshark_dissects_each_sasl_header(tmp_path):
    def frame(header, to_registrar):
        first, name = (
            ("REGISTER sip:ims.test SIP/2.0", "Authorization")
            if to_registrar
            else ("SIP/2.0 401 Unauthorized", "WWW-Authenticate")
        )
        lines = [first, "Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1", f"From: <sip:{USER}>;tag=1", f"To: <sip:{USER}>"]
        lines += ["Call-ID: 1", "CSeq: 1 REGISTER", f"{name}: {header}", "Content-Length: 0", "", ""]
        return udp("\r\n".join(lines).encode(), to_registrar)

    client, verifier = SaslClient(make_card(sqn=FAR_AHEAD)), SaslVerifier(CountingAuC(), "ims.test")
    first = verifier.challenge(USER).www_authenticate
    auts = client.answer(first).authorization
    second = verifier.verify(auts, username=USER).www_authenticate
    res = client.answer(second).authorization
    reject = SaslClient(SoftCard(IMSI, Milenage(k=K, op=OP))).answer(first).authorization
    headers = [(first, False), (auts, True), (second, False), (res, True), (reject, True)]
    (capture := tmp_path / "sasl.pcap").write_bytes(pcap([frame(*each) for each in headers]))

    as_sip = "-dudp.port==4711,sip"
    found = fields(capture, ["sip.auth.scheme", "sip.auth.realm"], as_sip)
    assert found == [[["SASL"], ['"ims.test"']]] * 5
    assert tshark(capture, as_sip, "-Y", "_ws.malformed || _ws.expert") == ""

"""EAP in each kind of capture, and challenges that come without EAP."""

import hashlib
import json
import subprocess
from base64 import b64decode, b64encode
from urllib.parse import unquote

import pytest

from simaka import Method, Milenage, UsageError
from simaka.trace import Decoder, html_page, ladder
from support import carriers, pcaps
from support.carriers import CAPTURES, PACKETS, RUN
from support.commands import simaka
from support.gateway import Gateway
from support.lab import IMSI, OP, OPC, K, make_peer, make_server, milenage, run
from support.tshark import fields, tshark

MSKS = [each["MSK"] for each in RUN["authentications"]]
VECTOR = milenage().vector(bytes(range(16)), 0x1020, b"\x80\0")


def decode(frames, link_type=101, algorithm=None, **options):
    decoder = Decoder(algorithm or milenage(), **options)
    return list(decoder.decode(pcaps.pcap(frames, link_type))), decoder.warnings


@pytest.mark.parametrize("name", CAPTURES)
def test_each_carrier_gives_the_keys_that_hostap_logged(name):
    conversations, warnings = decode(*CAPTURES[name][::-1])
    assert ([each.keys.msk.hex() for each in conversations if each.ok], warnings) == (MSKS, [])
    assert [packet.data for each in conversations for packet in each.packets] == PACKETS


@pytest.mark.interop
@pytest.mark.parametrize("name", CAPTURES)
def test_tshark_finds_the_same_packets(name, tmp_path):
    (file := tmp_path / "pcap").write_bytes(pcaps.pcap(*CAPTURES[name][::-1]))
    options = [
        "-dudp.port==4711,radius",
        "-dtcp.port==7777,http2",
        "-osctp.reassembly:TRUE",
        '-ouat:user_dlts:"User 0 (DLT=147)","nas-5gs","0","","0",""',
    ]
    found = [row for row in fields(file, ["eap.code", "eap.id", "eap.len"], *options) if row[0]]
    if not found:  # tshark opens the JSON of HTTP/2 only.
        found = [
            [[str(value)] for value in (each[0], each[1], len(each))]
            for (texts,) in fields(file, ["json.value.string"], *options)
            for each in map(b64decode, texts)
        ]
    assert [tuple(int(cell[0]) for cell in row) for row in found] == [(each[0], each[1], len(each)) for each in PACKETS]


@pytest.mark.interop
@pytest.mark.parametrize("option", ["-x", "-V", "-Vx"])
@pytest.mark.parametrize("name", ["vxlan", "radiotap", "sctp fragmented", "ngap"])
def test_what_tshark_prints_is_read_back(name, option, tmp_path):
    (file := tmp_path / "pcap").write_bytes(pcaps.pcap(*CAPTURES[name][::-1]))
    conversations = list(
        Decoder(milenage()).decode(tshark(file, "-dudp.port==4711,radius", "-osctp.reassembly:TRUE", option))
    )
    shown = [packet for each in conversations for packet in each.packets]
    assert [
        whole.startswith(each.data) and (each.data == whole) != each.cut
        for each, whole in zip(shown, PACKETS, strict=True)
    ] == [True] * len(PACKETS)
    assert [each.ok for each in conversations] == [True] * len(MSKS)
    assert option == "-V" or [each.keys.msk.hex() for each in conversations] == MSKS


def test_repeated_and_reordered_sctp_chunks_and_radio_retries_are_no_retransmissions():
    frames = CAPTURES["sctp fragmented"][1]
    retried = [each for frame in carriers.WIFI for each in (frame, frame[:1] + bytes([frame[1] | 8]) + frame[2:])]
    for conversations, _ in (
        decode([frames[1], frames[0], *(each for frame in frames for each in (frame, frame))]),
        decode(retried, 105),
    ):
        assert [(packet.data, packet.repeats) for each in conversations for packet in each.packets] == [
            (each, 0) for each in PACKETS
        ]


def test_devices_on_one_ngap_association_or_one_http_server_are_told_apart():
    runs = [run(make_peer(Method.AKA_PRIME), make_server(random=lambda size, n=n: bytes([n]) * size)) for n in (10, 90)]
    turns = list(zip(*([*each.packets[1:], each.server.packet] for each in runs), strict=True))
    for frames in (
        carriers.sctp(38412, 60, [carriers.ngap(eap, device) for turn in turns for device, eap in enumerate(turn)]),
        carriers.tcp(80, [carriers.http(eap, "plain") for turn in turns for eap in turn]),
    ):
        assert [each.keys for each in decode(frames)[0]] == [each.server.keys for each in runs]


def test_entitlement_relay_takes_the_identity_from_its_url():
    done = run(make_peer(Method.AKA), make_server(identity_round=False, result_indications=False))
    (conversation,), _ = decode(carriers.tcp(80, carriers.entitlement(done.packets[2:], done.server.identity)))
    assert (conversation.imsi, conversation.keys) == (IMSI, done.server.keys)


@pytest.mark.parametrize(
    ("link_type", "frame", "words"),
    [
        (101, carriers.tcp(2083, [(True, b"\x17\3\3\0\2ab")])[0], "TLS: decrypt them"),
        (101, carriers.udp(4500, b"SPI!" + bytes(40)), "ESP"),
        (101, carriers.udp(500, bytes(range(5, 21)) + b"\x2e\x20\x23\x08\0\0\0\1\0\0\0\x20" + bytes(4)), "--key-log"),
        (101, carriers.udp(5247, b"\1" + bytes(30)), "CAPWAP under DTLS"),
        (105, b"\x08\x41" + bytes(60), "encrypted 802.11"),
        (147, b"\x7e\2MAC!\1" + b"\x99" * 20, "NAS under a cipher"),
        (147, b"\x7e\0\x56\0\2\0\0\x21" + bytes(range(16)), "5G-AKA"),
        (101, CAPTURES["ipv4 fragments"][1][0], "lack a fragment"),
        (101, CAPTURES["sctp fragmented"][1][0], "incomplete messages"),
    ],
)
def test_what_could_not_be_opened_is_named_in_place_of_no_packet(link_type, frame, words, tmp_path):
    (tmp_path / "pcap").write_bytes(pcaps.pcap([frame], link_type))
    error = simaka("decode", tmp_path / "pcap").err
    assert (words in error, "no EAP packet" in error) == (True, False)


def test_ikev2_opens_with_the_key_table():
    lines = []
    gateway = Gateway(key_log=lines.append)
    frames = [carriers.udp(port, data, to_gateway) for to_gateway, port, data in gateway.wire]
    (conversation,), warnings = decode(frames, key_log=lines)
    assert (conversation.ok, conversation.keys, warnings) == (True, gateway.ike.info.authentication.keys, [])
    cells = lines[0].split(",")
    assert "do not open" in decode(frames, key_log=[",".join([*cells[:2], cells[3], cells[2], *cells[4:]])])[1][0]
    with pytest.raises(UsageError, match="line 2 of the key log: SK_e must be"):
        Decoder(key_log=["# a comment", ",".join([*cells[:2], "00", *cells[3:]])])


def register(password, auts=""):
    def md5(*parts):
        return hashlib.md5(b":".join(each if isinstance(each, bytes) else each.encode() for each in parts)).hexdigest()

    nonce, user = b64encode(VECTOR.rand + VECTOR.autn).decode(), f"{IMSI}@ims"
    response = md5(md5(user, "ims", password), nonce, "00000001", "c", "auth", md5("REGISTER", "sip:ims"))
    common = f"Call-ID: 1\r\nTo: <sip:{user}>\r\nContent-Length: 0\r\n"
    answer = (
        f'username="{user}", realm="ims",\r\n nonce="{nonce}", uri="sip:ims", qop=auth, nc=00000001, cnonce="c"{auts}'
    )
    return [
        (
            False,
            f'SIP/2.0 401 Unauthorized\r\n{common}WWW-Authenticate: Digest realm="ims", nonce="{nonce}", algorithm=AKAv1-MD5\r\n\r\n'.encode(),
        ),
        (
            True,
            f'REGISTER sip:ims SIP/2.0\r\nAuthorization: Digest {answer}, algorithm=AKAv1-MD5, response="{response}"\r\n{common}\r\n'.encode(),
        ),
        (False, f"SIP/2.0 {'200 OK' if password == VECTOR.xres else '403 Forbidden'}\r\n{common}\r\n".encode()),
    ]


@pytest.mark.parametrize("carrier", ["udp", "tcp", "log"])
@pytest.mark.parametrize(
    ("messages", "algorithm", "reason", "mistakes"),
    [
        (register(VECTOR.xres), None, None, []),
        (register(VECTOR.xres.hex()), None, "res-invalid", ["digest-password"]),
        (register(VECTOR.xres), Milenage(k=K, op=OPC), "autn-invalid", ["op-as-opc"]),
        (register(VECTOR.xres), Milenage(k=K, opc=OP), "autn-invalid", ["opc-as-op"]),
        (
            register("", f', auts="{b64encode(milenage().auts(VECTOR.rand, 0x9000)).decode()}"'),
            None,
            "out-of-sync",
            ["sqn-out-of-range"],
        ),
    ],
    ids=["right", "hex", "opc", "op", "auts"],
)
def test_digest_aka_is_checked_and_diagnosed(carrier, messages, algorithm, reason, mistakes):
    frames = (
        carriers.tcp(5060, messages, 90)
        if carrier == "tcp"
        else [carriers.udp(5060, data, way) for way, data in messages]
    )
    source = b"".join(b"12:00:01 message: " + data for _, data in messages) if carrier == "log" else pcaps.pcap(frames)
    (conversation,) = Decoder(algorithm or milenage()).decode(source)
    assert (conversation.imsi, conversation.reason, [each.mistake for each in conversation.diagnoses]) == (
        IMSI,
        reason,
        mistakes,
    )
    assert "Digest AKA authentication of IMSI" in ladder(conversation)


def test_gsmtap_trace_gives_the_imsi_and_checks_both_kinds_of_challenge():
    triplet = milenage().triplet(VECTOR.rand)
    exchanges = [
        "00b0000009" + "080910100000000010" + "9000",
        f"008800812210{VECTOR.rand.hex()}10{VECTOR.autn.hex()}612c",
        f"00c000002cdb08{VECTOR.xres.hex()}10{VECTOR.ck.hex()}10{VECTOR.ik.hex()}9000",
        f"a088000010{VECTOR.rand.hex()}9f0c",
        f"a0c000000c{triplet.sres.hex()}{triplet.kc.hex()}9000",
    ]
    frames = [carriers.udp(4729, b"\2\4\4" + bytes(13) + bytes.fromhex(each)) for each in exchanges]
    conversations, _ = decode(frames, algorithm=lambda imsi, method: milenage() if imsi == IMSI else None)
    assert [(each.ok, each.packets[1].checks[0].name) for each in conversations] == [(True, "RES"), (True, "SRES")]


def test_page_has_keys_only_on_request():
    conversations, _ = decode(*CAPTURES["vxlan"][::-1])
    assert [MSKS[0] in html_page(conversations, show_keys=show) for show in (False, True)] == [False, True]


@pytest.mark.interop
def test_page_in_a_browser_keeps_hostile_text_as_text_and_puts_the_diagnosis_first(tmp_path):
    hostile = b"<script>document.body.remove()</script><img src=x onerror='document.title=1'>\"&"
    packets = [b"\2\1\0" + bytes([5 + len(hostile), 1]) + hostile, *PACKETS]
    simaka(
        "decode", *(each.hex() for each in packets), "--k", K.hex(), "--opc", OP.hex(), "--html", tmp_path / "page.html"
    )
    # The page forbids scripts, so the one that measures it stands in a page of its own.
    (tmp_path / "probe.html").write_text(
        '<iframe src="page.html" width="900" onload="const page = this.contentDocument, top = (q) => page.querySelector(q).getBoundingClientRect().top;'
        "document.body.textContent = encodeURIComponent(JSON.stringify([page.querySelectorAll('script, "
        "img').length, page.body.innerText,"
        "top('.result.bad') < top('details'), "
        "getComputedStyle(page.querySelector('span[title=AT_RAND]')).backgroundColor]))\"></iframe>"
    )
    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path}/profile",
    ]
    dom = subprocess.run(
        [*browser, "--dump-dom", (tmp_path / "probe.html").as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    ).stdout
    elements, text, diagnosis_first, colour = json.loads(unquote(dom.partition("<body>")[2].partition("</body>")[0]))
    assert (elements, hostile.decode() in text, diagnosis_first, colour) == (0, True, True, "rgb(221, 244, 255)")
    assert "Diagnosis (opc-as-op)" in text

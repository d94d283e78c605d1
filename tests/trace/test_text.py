"""Packets in text, in every notation and layout."""

import cProfile
import json
import textwrap
from base64 import b64encode, urlsafe_b64encode
from contextlib import suppress
from urllib.parse import quote

import pytest

from simaka import Method, UsageError
from simaka.trace import Decoder
from support import pcaps
from support.captures import RUNS, datagrams
from support.lab import IMSI, SECRET, make_peer, make_server, milenage, run

each_run = pytest.mark.parametrize("capture", RUNS, ids=lambda each: each["name"])
PACKETS = pcaps.eap_packets(RUNS[0])


def signed(data):
    return [byte - 256 * (byte > 127) for byte in data]


def rows(data, width, row):
    return "\n".join(row(at, data[at : at + width]) for at in range(0, len(data), width))


def as_text(data):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)


def eapol(data):
    return b"\2\0" + len(data).to_bytes(2) + data


FORMS = {
    "label": lambda d: f"2026-01-05 09:12:44,031 [1234] DEBUG rx eap (len {len(d)}) = {d.hex()} from 192.0.2.1",
    "dashes": lambda d: "EAP: " + d.hex("-").upper(),
    "commas": lambda d: "bytes<" + d.hex(",") + ">",
    "dots": lambda d: d.hex("."),
    "words": lambda d: d.hex(" ", -4),
    "wrapped": lambda d: "\n".join(textwrap.wrap(d.hex(), 75)),
    "wrapped log": lambda d: rows(d, 20, lambda at, row: f"12-23 20:31:51.{at:03d}  812  812 D EapAka: {row.hex(' ')}"),
    "json hex": lambda d: json.dumps({"ts": 1798057911, "eap": d.hex(), "id": "a1b2c3d4"}),
    "json base64": lambda d: (
        json.dumps({"eapPayload": b64encode(d).decode(), "authType": "EAP_AKA_PRIME"})
        .replace("/", "\\/")
        .replace("=", "\\u003d")
    ),
    "url": lambda d: f"GET /?eap={quote(b64encode(d).decode(), safe='')}&x=1",
    "url-safe": lambda d: "payload " + urlsafe_b64encode(d).decode().rstrip("="),
    "pem-like": lambda d: "\n".join(textwrap.wrap(b64encode(d).decode(), 64)),
    "python": lambda d: f"DEBUG:root:received {d!r} from the peer",
    "bytearray": lambda d: repr(bytearray(d)),
    "go": lambda d: f"eap=[{' '.join(map(str, d))}]",
    "go syntax": lambda d: f"[]byte{{{', '.join(map(hex, d))}}}",
    "java": lambda d: f"I/EapAuthenticator( 812): packet: {signed(d)}",
    "java source": lambda d: f"new byte[] {{{', '.join(f'(byte) 0x{b:02X}' for b in d)}}};",
    "pretty json": lambda d: json.dumps({"eap": list(d)}, indent=2),
    "c": lambda d: (
        "static const u8 packet[] = {\n"
        + rows(d, 8, lambda _, row: "\t" + " ".join(f"0x{b:02x}," for b in row))
        + "\n};"
    ),
    "eapol": lambda d: f"RX EAPOL - hexdump(len={len(d) + 4}): {eapol(d).hex(' ')}",
    "layers": lambda d: (
        f"l2: {eapol(d).hex(' ')}\nEAP: key - hexdump(len=16): {bytes(range(16, 32)).hex(' ')}\neap data: {d.hex()}"
    ),
    "freeradius": lambda d: (
        rows(d, 100, lambda _, row: f"(3)   EAP-Message = 0x{row.hex()}") + "\n(3)   State = 0x0102"
    ),
    "strongswan": lambda d: (
        f"09[ENC] => {len(d)} bytes @ 0x7f3a64001b20\n"
        + rows(d, 16, lambda at, row: f"09[ENC] {at:4}: {row.hex(' ').upper():47}  {as_text(row)}")
    ),
    "tcpdump": lambda d: rows(d, 16, lambda at, row: f"\t0x{at:04x}:  {row.hex(' ', -2):39}  {as_text(row)}"),
    "colours": lambda d: f"\x1b[32m[INFO]\x1b[0m eap \x1b[1;34m{d.hex()}\x1b[0m",
    "colours in syslog": lambda d: f"amf[12]: #033[36m{b64encode(d).decode()}#033[0m",
    "no-break spaces": lambda d: d.hex(" ").replace(" ", "\xa0"),
    "html": lambda d: d.hex(" ").replace(" ", "&nbsp;") + "<br>",
    "beside a mac address": lambda d: f"wlan0: STA aa:bb:cc:dd:ee:ff RX EAP - hexdump(len={len(d)}): {d.hex(' ')}",
    "before a mac address": lambda d: f"eap {d.hex()} from 02-00-00-00-01-00",
    "frame number": lambda d: f"12\t{d.hex()}",
    "time": lambda d: f"1798057911 {d.hex()}",
    "python in json": lambda d: json.dumps({"message": f"got {d!r}"}),
    "dump in json": lambda d: json.dumps({"log": FORMS["strongswan"](d) + "\n", "stream": "stdout"}),
    "hexdump -C": lambda d: (
        rows(d, 16, lambda at, row: f"{at:08x}  {row[:8].hex(' '):23}  {row[8:].hex(' '):23}  |{as_text(row)}|")
        + f"\n{len(d):08x}"
    ),
    "od": lambda d: rows(d, 16, lambda at, row: f"{at:07o} {row.hex(' ')}") + f"\n{len(d):07o}",
    "wireshark's c": lambda d: (
        f"static const unsigned char pkt1[{len(d)}] = {{\n"
        + rows(d, 8, lambda _, row: " ".join(f"0x{b:02x}," for b in row) + f" /* {as_text(row)} */")
        + "\n};"
    ),
    "eapol under a heading": lambda d: (
        f"RX EAPOL (len={len(d) + 4}):\n" + rows(eapol(d), 16, lambda _, row: row.hex(" "))
    ),
    "hexdump_ascii": lambda d: (
        f"EAP - hexdump_ascii(len={len(d)}):\n"
        + rows(d, 16, lambda _, row: f"     {row.hex(' '):47}   {'_' * len(row)}")
    ),
}


def decode(text, **options):
    decoder = Decoder(milenage(), **options)
    return list(decoder.decode(text)), decoder.warnings


def msks(conversations):
    return [(each.ok, each.keys.msk.hex(), sum(packet.repeats for packet in each.packets)) for each in conversations]


def logged(capture):
    return [(True, each["MSK"], 0) for each in capture["authentications"]]


@each_run
@pytest.mark.parametrize("form", FORMS)
def test_conversation_in_each_form_gives_the_keys_that_hostap_logged(form, capture):
    conversations, warnings = decode("\n".join(map(FORMS[form], pcaps.eap_packets(capture))))
    assert (msks(conversations), warnings) == (logged(capture), [])


@each_run
@pytest.mark.parametrize("width", [7, 64, 79, 10**6])
@pytest.mark.parametrize("source", [pcaps.eap_packets, datagrams])
def test_packets_one_after_another_on_one_line_or_wrapped(source, width, capture):
    conversations, warnings = decode("\n".join(textwrap.wrap(b"".join(source(capture)).hex(), width)), secret=SECRET)
    assert (msks(conversations), warnings) == (logged(capture), [])


@pytest.mark.parametrize("method", list(Method))
def test_every_identifier_gives_one_conversation(method):
    for first in range(256):
        server = make_server(random=lambda size, first=first: bytes([first]) * size)
        done = run(make_peer(method), server)
        packets = [*done.packets, done.server.packet]
        for form in (bytes.hex, FORMS["layers"], FORMS["go"]):
            (conversation,), warnings = decode("\n".join(map(form, packets)))
            assert ([each.data for each in conversation.packets], warnings) == (packets, [])


LOOK_ALIKES = {
    "method": "0107000c17050000",
    "identity": "0107000501",
    "verdict": "03070004",
    "nak": "020700060317",
    "radius": "0b070010",
    "diameter": "010000148000010c",
    "ethernet": "888e02000004",
}


@pytest.mark.parametrize("look_alike", LOOK_ALIKES)
@pytest.mark.parametrize("form", ["dots", "wrapped log", "c", "eapol", "pem-like", "hexdump_ascii"])
def test_random_value_that_looks_like_a_header_does_not_split_its_packet(form, look_alike):
    planted, challenge = bytes.fromhex(LOOK_ALIKES[look_alike]), PACKETS[3]
    for at in (12, 14, 16, 20, 32, len(challenge) - len(planted)):  # In RAND, AUTN and the MAC.
        packets = [*PACKETS[:3], challenge[:at] + planted + challenge[at + len(planted) :], *PACKETS[4:6]]
        (conversation,), warnings = decode("\n".join(map(FORMS[form], packets)))
        assert ([each.data for each in conversation.packets], warnings) == (packets, [])


@pytest.mark.parametrize("form", [bytes.hex, FORMS["eapol"]])
@pytest.mark.parametrize("attribute", [b"M", b"O", b"P"], ids=["any", "EAP-Message", "Message-Authenticator"])
def test_identity_that_also_parses_as_radius_is_an_identity(attribute, form):
    """A RADIUS attribute's type and length are at offsets 20 and 21, where a temporary identity has random letters."""
    wrapper = 0 if form is bytes.hex else 4
    name = (b"4" + b"x" * (14 - wrapper) + attribute + b"+").ljust(23, b"x") + b"@wlan.mnc001.mcc001.3gppnetwork.org"
    packets = [b"\2\x56\0\x3f\1" + name, *PACKETS[1:6]]
    (conversation,), warnings = decode("\n".join(map(form, packets)))
    assert ([each.data for each in conversation.packets], warnings) == (packets, [])


def test_success_that_fills_the_gap_of_a_cut_packet_exactly_is_not_taken_for_its_mac():
    packets = [*PACKETS[:4], PACKETS[4][:-4], PACKETS[5]]
    (conversation,), warnings = decode("\n".join(each.hex() for each in packets))
    assert ([each.data for each in conversation.packets], len(warnings)) == (packets, 1)


@pytest.mark.parametrize("joint", ["\n", "", " "])
@pytest.mark.parametrize("form", [bytes.hex, FORMS["words"]])
def test_packet_that_is_cut_short_does_not_swallow_the_next(form, joint):
    long = max(range(5), key=lambda at: len(PACKETS[at]))
    packets = [each[:40] if at == long else each for at, each in enumerate(PACKETS)]
    conversations, warnings = decode(joint.join(map(form, packets)))
    assert [packet.data for each in conversations for packet in each.packets] == packets
    assert [each.endswith(f"has 40 of the {len(PACKETS[long])} bytes of a packet") for each in warnings] == [True]


def test_lines_that_look_like_packets_are_counted_and_bare_repeats_are_retransmissions():
    lines = [PACKETS[0].hex(), "", "ff" * 20, "", PACKETS[1].hex(), PACKETS[1].hex(), "rx: 01020030" + "99" * 12]
    (conversation,), warnings = decode("\n".join(lines))
    assert warnings == ["lines that look like packets, and were not used: 2. The first is line 3"]
    assert [each.repeats for each in conversation.packets] == [0, 1]


@pytest.mark.parametrize(
    ("identity", "imsi"),
    [
        (f"{IMSI}@wlan.mnc001.mcc001.3gppnetwork.org", IMSI),
        (IMSI, IMSI),
        ("262011234567890@example", "262011234567890"),
        ("602031234567890@wlan.mnc003.mcc602.3gppnetwork.org", "602031234567890"),
        ("026201123456789@wlan.mnc001.mcc262.3gppnetwork.org", "26201123456789"),
        (f"0{IMSI}", IMSI),
    ],
)
def test_imsi_in_an_identity_with_and_without_a_method_digit(identity, imsi):
    (conversation,), _ = decode((b"\2\1\0" + bytes([5 + len(identity), 1]) + identity.encode()).hex())
    assert (conversation.imsi, bool(conversation.notes)) == (imsi, identity.startswith(imsi))


VECTOR = milenage().vector(bytes(range(16)), 0x1020, b"\x80\0")
COMMAND = "0088008122" + f"10{VECTOR.rand.hex()}10{VECTOR.autn.hex()}".upper() + "00"
ANSWER = f"DB08{VECTOR.xres.hex()}10{VECTOR.ck.hex()}10{VECTOR.ik.hex()}9000".upper()


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (ANSWER, None),
        (ANSWER.replace(VECTOR.xres.hex().upper(), "00" * 8), "res-invalid"),
        ("9862", "autn-invalid"),
        (f"DC0E{milenage().auts(VECTOR.rand, 0x9000).hex()}9000", "out-of-sync"),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        'AT+CSIM={0},"{1}"\r\n+CSIM: {2},"{3}"\r\nOK',
        'RIL: AT> AT+CGLA=1,{0},"{1}"\nRIL: AT< +CGLA: 4,"6135"\nRIL: AT> AT+CGLA=1,10,"01C0000035"\nRIL: AT< +CGLA: {2},"{3}"',
        "> {1}\n< {3}",
    ],
)
def test_authenticate_in_a_card_trace_is_checked_and_its_keys_stay_out(form, answer, reason):
    (conversation,), warnings = decode(form.format(len(COMMAND), COMMAND, len(answer), answer))
    assert (conversation.protocol, conversation.reason, conversation.accepted, warnings) == (
        "Card",
        reason,
        reason in (None, "res-invalid"),
        [],
    )
    assert "SQN 0x1020" in conversation.packets[0].checks[0].detail
    assert not any(VECTOR.ck in each.data for each in conversation.packets)


@pytest.mark.parametrize(
    "unit",
    [
        "0",
        "01 ",
        "0x1,",
        "1,",
        "'",
        "b'\\",
        "A",
        "0: ",
        "01020030170100",
        "\n01",
        "\n0000 00",
        "a:",
        "01:02:03:04 x ",
        "\x1b[1",
    ],
)
def test_work_grows_in_step_with_the_text(unit):
    assert steps_for(unit, 4000) < 6 * steps_for(unit, 1000)


@pytest.mark.parametrize("unit", ["\\", '\\"', "\\'"])
def test_long_line_of_escapes_hides_no_packet(unit):
    """A pattern that began again at each escape would need hours for this line."""
    (conversation,), _ = decode(f"log: {unit * 500_000} g\n{PACKETS[1].hex()}")
    assert [each.data for each in conversation.packets] == [PACKETS[1]]


def steps_for(unit, count):
    """Python calls, which unlike time do not depend on the machine."""
    with cProfile.Profile() as profile, suppress(UsageError):
        decode(f"log:\n{unit * count}\nend of it")
    return sum(each.callcount for each in profile.getstats())

import gzip
import io
from base64 import b64encode
from itertools import zip_longest

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simaka import UsageError
from simaka.trace import Decoder, ladder
from simaka.trace._checking import _knowledge
from simaka.trace._reading import _threads
from support import pcaps
from support.captures import FOLDER, RUNS, datagrams
from support.lab import SECRET, milenage

each_run = pytest.mark.parametrize("run", RUNS, ids=lambda run: run["name"])
RUN = next(run for run in RUNS if run["name"] == "akaprime_full_reauth")
PACKET = pcaps.eap_packets(RUN)[2]


def decode(source, **options):
    return list(Decoder(milenage(), **{"secret": SECRET} | options).decode(source))


def results(conversations):
    return [
        (c.ok, c.fast, c.keys.msk.hex(), c.keys.emsk.hex(), c.keys.session_id.hex(), c.diagnoses) for c in conversations
    ]


def logged(run):
    return [(True, a["kind"] != "full", a["MSK"], a["EMSK"], a["Session-Id"], []) for a in run["authentications"]]


@each_run
def test_captures_give_the_keys_that_hostap_logged(run):
    conversations = decode(FOLDER / run["pcap"])
    assert results(conversations) == logged(run)
    assert {(c.imsi, tuple(c.notes), c.checks[-1].name) for c in conversations} == {
        ("001010000000001", (), "delivered MSK")
    }
    assert results(decode(pcaps.pcapng(pcaps.radius_frames(run)))) == logged(run)


HEADERS = {
    "ethernet": (1, lambda kind: bytes(12) + kind),
    "two vlans": (1, lambda kind: bytes(12) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked2": (276, lambda kind: kind + bytes(18)),
    "loopback": (0, lambda kind: b"\2\0\0\0"),
    "raw": (101, lambda kind: b""),
}


@pytest.mark.parametrize("write", [pcaps.pcap, pcaps.pcapng])
@pytest.mark.parametrize(("version", "kind", "order"), [(4, b"\x08\0", ">"), (6, b"\x86\xdd", "<")])
@pytest.mark.parametrize("link", HEADERS)
def test_link_types(link, version, kind, order, write):
    link_type, header = HEADERS[link]
    frames = [header(kind) + each + b"FCS!" for each in pcaps.radius_frames(RUN, version=version)]
    assert results(decode(gzip.compress(write(frames, link_type, order)))) == logged(RUN)


def interleaved(streams):
    return [each for turn in zip_longest(*streams) for each in turn if each]


def test_interleaved_and_retransmitted_radius():
    streams = [pcaps.radius_frames(run, port=1000 + number) for number, run in enumerate(RUNS)]
    twice = [[each for pair in zip(s[::2], s[1::2], strict=True) for each in (pair[0], *pair, *pair)] for s in streams]
    conversations = decode(pcaps.pcap([*interleaved(twice), pcaps.udp(b"\1" * 40, True)]))
    assert sorted(results(conversations)) == sorted(each for run in RUNS for each in logged(run))
    assert conversations[0].packets[0].repeats == 2


@pytest.mark.parametrize("form", ["unicast", "cooked", "group"])
def test_eapol(form):
    runs = RUNS[:1] if form == "group" else RUNS[:4]
    streams = [
        [pcaps.eapol(e, bytes([2, 0, 0, 0, 0, n]), form == "group") for e in pcaps.eap_packets(run)]
        for n, run in enumerate(runs)
    ]
    frames = interleaved(streams)
    capture = (
        pcaps.pcap([bytes(6) + f[6:12] + bytes(2) + f[12:] for f in frames], 113)
        if form == "cooked"
        else pcaps.pcap(frames, 1)
    )
    assert sorted(results(decode(capture))) == sorted(each for run in runs for each in logged(run))


@each_run
def test_capture_that_starts_late_or_is_cut_short_shows_no_failure(run):
    frames = pcaps.radius_frames(run)
    for at in range(1, len(frames)):
        for capture in (pcaps.pcap(frames[at:]), pcaps.pcapng(frames[: at + 1])[:-9]):
            decoder = Decoder(milenage(), secret=SECRET)
            conversations = list(decoder.decode(capture))
            assert {(c.reason, *c.diagnoses) for c in conversations} == {(None,)}
            assert {c.keys.msk.hex() for c in conversations if c.ok and c.keys} <= {
                a["MSK"] for a in run["authentications"]
            }
        assert decoder.warnings == [f"the capture ends in the middle of a frame, after frame {at}"]


def test_frames_that_cannot_be_read_are_counted():
    decoder = Decoder()
    assert list(decoder.decode(pcaps.pcap([each[:40] for each in pcaps.radius_frames(RUN)[:2]]))) == []
    assert list(decoder.decode(pcaps.pcap([b"x"], 201))) == []
    assert decoder.warnings == [
        "2 frames were cut short when they were captured",
        "1 frames have the link type 201, which is not read: have Wireshark export them as PDUs",
    ]


def dump(data, line):
    rows = [data[at : at + 16] for at in range(0, len(data), 16)]
    return "\n".join(
        line(16 * n, row, "".join(chr(b) if 32 < b < 127 else "." for b in row)) for n, row in enumerate(rows)
    )


FORMS = {
    "plain": bytes.hex,
    "spaces": lambda data: data.hex(" ").upper(),
    "colons": lambda data: data.hex(":"),
    "0x": lambda data: "0x" + data.hex(),
    "c": lambda data: "{" + ", ".join(f"0x{b:02x}" for b in data) + "};",
    "escaped": lambda data: '"' + "".join(f"\\x{b:02x}" for b in data) + '"',
    "wrapped": lambda data: data.hex("\n", -8),
    "base64": lambda data: b64encode(data).decode(),
    "wireshark": lambda data: dump(data, lambda at, row, text: f"{at:04x}   {row.hex(' '):47}   {text}"),
    "hexdump": lambda data: dump(
        data, lambda at, row, text: f"{at:08x}  {row[:8].hex(' ')}  {row[8:].hex(' '):23}  |{text}|"
    ),
    "xxd": lambda data: dump(data, lambda at, row, text: f"{at:08x}: {row.hex(' ', -2):39}  {text}"),
    "hostap": lambda data: f"1700000000.1: EAP-AKA: EAP data - hexdump(len={len(data)}): {data.hex(' ')}",
    "freeradius": lambda data: f"(0)   User-Name = x\n(0)   EAP-Message = 0x{data.hex()}\n",
    "utf-16": lambda data: data.hex(" ").encode("utf-16"),
    "binary": lambda data: data,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("inside", ["eap", "radius"])
def test_pasted_forms(form, inside):
    (conversation,) = decode(FORMS[form](PACKET if inside == "eap" else datagrams(RUN)[2]))
    assert [packet.data for packet in conversation.packets] == [PACKET]


@pytest.mark.parametrize("start", [0, 14])
def test_pasted_frame_or_eapol(start):
    (conversation,) = decode(FORMS["wireshark"](pcaps.eapol(PACKET, b"\2" * 6)[start:]))
    assert conversation.packets[0].data == PACKET


@pytest.mark.parametrize("form", ["plain", "base64", "wireshark", "hostap"])
def test_pasted_conversations(form):
    assert results(decode("\n".join(map(FORMS[form], pcaps.eap_packets(RUN))))) == logged(RUN)


@pytest.mark.parametrize(
    ("text", "cause"), [("02010", "odd number"), ("hello, world", "not a hex digit"), ("ffff0004", "neither")]
)
def test_text_that_is_no_packet(text, cause):
    with pytest.raises(UsageError, match=cause):
        decode(text)


def test_each_fault_is_marked_at_its_offset():
    (conversation,) = decode("0101001c 17010000 0e020005 41424344 0c020000 00000000 02000000")
    assert sorted(fault.offset for fault in conversation.packets[0].faults) == [8, 16]
    assert conversation.reason == "malformed"
    (conversation,) = decode(PACKET[:-4].hex())
    assert conversation.packets[0].faults[0].offset == 2


def test_text_from_the_wire_is_escaped():
    (conversation,) = decode(b"\2\1\0\x0e\1\x1b[2J\n\xe2\x80\xae\xff".hex())
    assert r"\x1b[2J\n\u202e\xff" in ladder(conversation)


def test_tables_are_bounded(monkeypatch):
    monkeypatch.setattr(_threads, "MAX_OPEN", 3)
    monkeypatch.setattr(_knowledge, "MAX_UNUSED", 2)
    decoder, opening = Decoder(), datagrams(RUN)[0]
    sizes = [
        len(decoder._threads._open)
        for _ in decoder.decode(pcaps.pcap(pcaps.udp(opening, True, n) for n in range(1, 50)))
    ]
    assert (len(sizes), max(sizes), decoder._threads._by_key) == (49, 3, {})
    knowledge = decoder._threads.knowledge
    for number in range(100):
        knowledge.remember(b"name%d" % number, _knowledge.Known(str(number // 20)))
    assert [knowledge.recall(name) is not None for name in (b"name97", b"name98", b"name98")] == [False, True, True]


@given(st.sampled_from(RUNS), st.sampled_from([pcaps.pcap, pcaps.pcapng]), st.data())
def test_any_damage_gives_a_report_or_our_error(run, write, data):
    capture = bytearray(write(pcaps.radius_frames(run)[:8]))
    for _ in range(data.draw(st.integers(1, 12))):
        capture[data.draw(st.integers(0, len(capture) - 1))] = data.draw(st.integers(0, 255))
    try:
        text = "".join(map(ladder, decode(io.BytesIO(capture))))
    except UsageError:
        return
    assert text.replace("\n", "").isprintable()

"""Fuzz targets for the captures and logs that `simaka decode` reads."""

import io
from contextlib import suppress

from simaka import UsageError
from simaka.trace import CaptureWriter, Decoder, ladder
from support import captures, pcaps
from support.carriers import CAPTURES
from support.fuzz_targets import FIELD, HOME, PACKETS, target
from support.fuzz_targets.diameter import diameter_seeds
from support.lab import (
    SECRET,
    milenage,
)


def tcp_capture():
    writer, ends = CaptureWriter(file := io.BytesIO()), (("192.0.2.1", 40000), ("192.0.2.2", 3868))
    for message, way in zip(diameter_seeds()[1:], (ends[::-1], ends), strict=True):
        for piece in (message[:30], message[30:]):
            writer.add_stream(piece, *way)
    return file.getvalue()


@target(
    tcp_capture(),
    *((captures.FOLDER / each["pcap"]).read_bytes() for each in captures.RUNS),
    pcaps.pcapng(pcaps.radius_frames(captures.RUNS[0])),
    pcaps.pcap([pcaps.eapol(each, bytes(6)) for each in PACKETS], 1),
    "\n".join(each.hex() for each in PACKETS).encode(),
    diameter_seeds()[-1].hex(" ").encode(),
    b"0000   01 01 00 05 01   .....\nEAP: hexdump(len=4): 03 01 00 04",
)
def capture(data):
    with suppress(UsageError):
        for conversation in Decoder(milenage(), secret=SECRET, reveal=[HOME]).decode(data):
            assert ladder(conversation).replace("\n", "").isprintable()


@target(
    *(file.read_bytes()[:4000] for file in sorted(FIELD.iterdir()) if file.suffix in (".log", ".hex", ".jsonl")),
    b'AT+CSIM=44,"A088000010' + b"11" * 16 + b'"\n+CSIM: 4,"9862"',
    b"[2, 1, 0, 5, 1]\nExtensible Authentication Protocol\n  Code: Request (1)\n  Id: 1",
    b'SIP/2.0 401 x\nWWW-Authenticate: Digest algorithm=AKAv1-MD5, nonce="' + b"A" * 44 + b'"',
)
def text(data):
    capture(data)


@target(*(pcaps.pcap(frames[:6], link_type) for link_type, frames in CAPTURES.values()))
def carriers(data):
    capture(data)

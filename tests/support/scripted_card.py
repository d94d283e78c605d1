"""Cards written out from TS 102 221, TS 31.102 and TS 51.011. They share no code with the library's emulator."""

import itertools
from contextlib import contextmanager

h = bytes.fromhex

# TS 35.208 test set 1
RAND, AUTN = h("23553cbe9637a89d218ae64dae47bf35"), h("55f328b43577b9b94a9ffac354dfafb3")
RES, CK, IK = h("a54211d5e3ba50bf"), h("b40ba9a3c58b2a05bbf0d987b21bf8cb"), h("f769bcd751044604127672711c6d3441")
SRES, KC, AUTS = h("46f8416a"), h("eae4be823af9a08b"), h("ba853f3c123ccf44e93596e355c6")
STALE_AUTN = bytes(16)

USIM, ISIM = "a0000000871002f310ffff89080000ff", "a0000000871004ff49ff0589"
DIRECTORY = [
    "610d4f08a0000000030000005001" + "56",  # A payment application
    "",
    f"61144f0c{ISIM}5004" + b"ISIM".hex(),
    "61ff4f",  # Damaged
    f"61194f10{USIM}5005" + b"USim1".hex(),
]
IMPI, DOMAIN = "262036123456789@ims.example.net", "ims.example.net"
PIN = h("31323334ffffffff")
_serial = itertools.count()


class ScriptedCard:
    """`style` is how a response to a command with data is handed over."""

    def __init__(self, style="61", *, locked=False, tries=3, key="01", template=None, is_t0=True):
        self.style, self.locked, self.tries, self.key, self.is_t0 = style, locked, tries, key, is_t0
        self.template = template or f"9001808301{key}"
        self.sent, self.pins, self.waiting, self.depth, self.closed = [], [], b"", 0, False
        self.application, self.file, self.overrides = None, None, {}
        self.denial, self.has_pin = "6982", locked
        self.files = {
            (None, "2f00"): b"".join(h(record).ljust(0x26, b"\xff") for record in DIRECTORY),
            (None, "2fe2"): h(f"989430{next(_serial):012d}f5"),  # Each is another card.
            (USIM, "6f07"): h("082926301632547698"),
            (USIM, "6fad"): h("00000002"),
            (USIM, "6f38"): h("0500000420"),
            (ISIM, "6f02"): h("801f") + IMPI.encode() + b"\xff" * 300,
            (ISIM, "6f03"): h("800f") + DOMAIN.encode() + b"\xff" * 9,
        }

    @contextmanager
    def transaction(self):
        self.depth += 1
        try:
            yield
        finally:
            self.depth -= 1

    def reset(self):
        self.application, self.file, self.locked = None, None, self.has_pin

    def close(self):
        self.closed = True

    def transmit(self, apdu):
        self.sent.append(apdu)
        for start, answer in self.overrides.items():
            if apdu.hex().startswith(start):
                return answer(apdu) if callable(answer) else h(answer)
        data = apdu[5 : 5 + apdu[4]] if len(apdu) > 5 else b""
        if self.is_t0:
            assert len(apdu) == 5 + len(data), "a T=0 command has exactly one length byte"
        elif data:
            assert len(apdu) == 5 + len(data) + (apdu[1] != 0x20 and apdu[3] != 0x0C), (
                "under T=1, a command that expects data has Le"
            )
        if apdu[1] == 0xC0:
            return self.get_response(apdu)
        answer = self.execute(apdu, data)
        return h(answer) if isinstance(answer, str) else self.deliver(answer, apdu, data)

    def deliver(self, answer, apdu, data):
        if self.style == "9000" or not self.is_t0:
            return answer + h("9000")
        if not data:
            if len(answer) != (apdu[4] or 256):
                return bytes((0x6C, len(answer)))
            return answer + h({"91": "9120", "warning": "6282"}.get(self.style, "9000"))
        if self.style in ("91", "warning"):
            return answer + h({"91": "9120", "warning": "6200"}[self.style])
        self.waiting = answer
        short = {"chained": "6105", "6c": "61ff", "held-warning": "6200", "held-91": "9110"}
        return h(short.get(self.style, f"{self.style}{len(answer):02x}"))

    def get_response(self, apdu):
        size = apdu[4] or 256
        if size > len(self.waiting):
            return bytes((0x6C, len(self.waiting))) if self.waiting else h("6f00")
        part, self.waiting = self.waiting[:size], self.waiting[size:]
        return part + (bytes((0x61, min(5, len(self.waiting)))) if self.waiting else h("9000"))

    def execute(self, apdu, data):
        head = apdu[:4].hex()
        if head == "00a40404" and data.hex() in (USIM, ISIM):
            self.application = data.hex()
        if head == "00a4040c" and data.hex() in (USIM, ISIM):
            self.application = data.hex()
            return "9000"
        if (head == "00a40404" and self.application == data.hex()) or head == "80f20000":
            return self.fcp(f"8202782184{len(self.application) // 2:02x}{self.application}8a0105", self.template)
        if head == "00a40004":
            return self.select(data.hex())
        if apdu[1] == 0x20:
            return self.verify(apdu, data) if head == f"002000{self.key}" else "6a88"
        if head == "00a4080c" and data.hex() == "7fff5fc0":
            return "9000"
        if self.locked and self.application and (apdu[1] == 0x88 or self.file != "6fad"):
            return self.denial
        if apdu[1] == 0xB0:
            return self.files.get((self.application, self.file), b"")[int.from_bytes(apdu[2:4]) :][: apdu[4]]
        if apdu[1] == 0xB2 and apdu[3] == 4:
            return self.files.get((self.application, self.file), b"")[(apdu[2] - 1) * 0x26 :][:0x26]
        if head == "00880081" and self.application and data[:18] == b"\x10" + RAND + b"\x10":
            accepted = h("db08") + RES + b"\x10" + CK + b"\x10" + IK + b"\x08" + KC
            return {AUTN: accepted, STALE_AUTN: h("dc0e") + AUTS}.get(data[18:], "9862")
        if head == "00880080" and self.application == USIM and data == b"\x10" + RAND:
            return b"\x04" + SRES + b"\x08" + KC
        return "6a82" if apdu[1] == 0xA4 else "6d00"

    def select(self, fid):
        if fid == "3f00":
            self.application = None
            return self.fcp("8202782183023f00a5038001718a0105", "90010083010a")
        if (self.application, fid) not in self.files:
            return "6a82"
        self.file, size = fid, len(self.files[self.application, fid])
        descriptor = f"820542210026{size // 0x26:02x}" if fid == "2f00" else "82024121"
        return self.fcp(f"{descriptor}8302{fid}a503c001408a01058b032f06028002{size:04x}8800")

    def fcp(self, body, template=""):
        body = h(body + (f"c6{len(template) // 2:02x}{template}" if template else ""))
        return bytes((0x62, 0x81, len(body))) + body

    def verify(self, apdu, data):
        if data:
            self.pins.append(data)
            self.locked = data != PIN or not self.tries
            self.tries = max(0, self.tries - 1) if self.locked else 3
        return f"63c{self.tries}" if self.locked else "9000"


class ScriptedSim(ScriptedCard):
    """A 2G SIM."""

    def __init__(self, **options):
        super().__init__("9f", **options)
        self.files |= {("7f20", "6f07"): h("083901820010325476"), ("7f20", "6fad"): h("000000")}
        self.files["7f20", "6f38"] = h("c7")

    def execute(self, apdu, data):
        head, fid = apdu[:4].hex(), data.hex()
        if apdu[0] != 0xA0:
            return "6e00"
        if head == "a0a40000" and fid in ("3f00", "7f20"):
            self.application = None if fid == "3f00" else fid
            return h(f"00000000{fid}020000000000091100160400{0x80 | self.tries:02x}8a838a")
        if head == "a0a40000":
            self.file, content = fid, self.files.get((self.application, fid))
            return "9404" if content is None else h(f"0000{len(content):04x}{fid}040014ff1401020000")
        if head == "a0200001":
            assert len(data) == 8, "a SIM counts an empty VERIFY as a wrong length, or worse"
            return {"9000": "9000", "63c0": "9840"}.get(self.verify(apdu, data), "9804")
        if self.locked and self.application:
            return "9804"
        if head == "a0880000" and self.application and data == RAND:
            return SRES + KC
        return self.files.get((self.application, self.file), b"")[apdu[3] :][: apdu[4]] if apdu[1] == 0xB0 else "6d00"

    def get_response(self, apdu):
        return super().get_response(apdu) if apdu[0] == 0xA0 else h("6e00")

"""A modem on a pseudo-terminal, in front of any card that takes APDUs."""

import os
import re
import select
import threading
import tty
from contextlib import contextmanager

NOISE = '\r\n+CREG: 1,"00C3","0000A13F",7\r\n\r\nRING\r\n\r\n^RSSI:17\r\n'


class Modem:
    """`channels`: whether +CCHO works, and "real" if it opens a channel on the card. `answers` replaces replies."""

    def __init__(self, card, *, csim=True, channels=True, echo=True, noise=True, bare=False):
        self.card, self.csim, self.channels, self.echo, self.noise, self.bare = card, csim, channels, echo, noise, bare
        self.commands, self.sessions, self.answers, self.next_session = [], {}, {}, 3405691582
        self.handle, self.cgla = "{}", True
        self.keeps = ()
        """The lengths of the VERIFY commands that it keeps from the card: 0 for the question, and 8 for a PIN."""
        self.counter, self.refusal, self.shows_locked_card = "AT+CPINR", "+CME ERROR: 3", True

    def reply(self, line):
        self.commands.append(line)
        for start, answer in self.answers.items():
            if line.startswith(start):
                return answer() if callable(answer) else answer
        result = self.execute(line)
        body = (
            self.refusal
            if result is None
            else result
            if "ERROR" in result
            else f"{result}\r\n\r\nOK"
            if result
            else "OK"
        )
        return (line + "\r") * self.echo + NOISE * self.noise + f"\r\n{body}\r\n" + NOISE * self.noise

    def execute(self, line):
        if line == "AT":
            return ""
        if self.keeps and line.startswith(("AT+CPIN", "AT+QPINC")):
            return self.pin(line)
        if not self.shows_locked_card and self.card.locked:
            return "+CME ERROR: SIM PIN required"
        if line.startswith("AT+CGLA") and not self.cgla:
            return None
        match = re.fullmatch(r'AT\+(?:CSIM=|CGLA=([^,]+),)(\d+),"([0-9A-F]+)"', line)
        if match and int(match[2]) == len(match[3]) and (match[1] in self.sessions if match[1] else self.csim):
            apdu = bytes.fromhex(match[3])
            if apdu[1] == 0x20 and apdu[4] in self.keeps:
                return None
            if match[1] and (apdu[0] & 0x7F or apdu[1:3] == b"\xa4\x04"):
                return None  # The channel is the modem's to set, and its application is fixed.
            answer = self.card.transmit(bytes([apdu[0] | self.sessions.get(match[1], 0)]) + apdu[1:]).hex()
            return f'+{line[3:7]}: {len(answer)},"{answer}"'
        if (match := re.fullmatch(r'AT\+CCHO="([0-9A-F]+)"', line)) and self.channels:
            return self.open(bytes.fromhex(match[1]))
        if (match := re.fullmatch(r"AT\+CCHC=(.+)", line)) and match[1] in self.sessions:
            if channel := self.sessions.pop(match[1]):
                self.card.transmit(bytes([0, 0x70, 0x80, channel, 0]))
            return ""
        return None

    def open(self, aid):
        channel = self.card.transmit(bytes.fromhex("0070000001"))[0] if self.channels == "real" else 0
        if self.card.transmit(bytes([channel, 0xA4, 4, 4, len(aid)]) + aid)[-2] not in (0x61, 0x90):
            return None
        self.next_session += 1
        self.sessions[handle := self.handle.format(self.next_session)] = channel
        return handle if self.bare else f"+CCHO: {handle}"

    def pin(self, line):
        card = self.card
        if line == "AT+CPIN?":
            return "+CPIN: " + ("READY" if not card.locked else "SIM PIN" if card.tries else "SIM PUK")
        if match := re.fullmatch(r'AT\+CPIN="(\d+)"', line):
            return "" if card.verify(b"", match[1].encode().ljust(8, b"\xff")) == "9000" else "+CME ERROR: 16"
        counts = {"AT+CPINR": f"+CPINR: SIM PIN,{card.tries},3", "AT+QPINC": f'+QPINC: "SC",{card.tries},10'}
        return counts.get(self.counter) if line.startswith(self.counter) else None


@contextmanager
def on_pty(modem):
    """The path of a terminal at which `modem` answers."""
    master, slave = os.openpty()
    tty.setraw(slave)
    stop = threading.Event()

    def loop():
        pending = b""
        while not stop.is_set():
            if select.select([master], [], [], 0.01)[0]:
                *lines, pending = (pending + os.read(master, 4096)).split(b"\r")
                for line in lines:
                    os.write(master, modem.reply(line.decode()).encode("latin-1"))

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        stop.set()
        thread.join()
        os.close(master)
        os.close(slave)

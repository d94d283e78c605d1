"""Reads text: pasted packets, and the logs of any program."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Iterator

from simaka._base import UsageError, from_hex
from simaka.diameter._internal import Message
from simaka.radius import RadiusCode, RadiusPacket
from simaka.trace._reading._carriers import Carriers
from simaka.trace._reading._carving import Carved, Kind, carve, opens_with_whole_packet
from simaka.trace._reading._lines import plain_lines
from simaka.trace._reading._text import Run, RunFinder

MAX_NAMED = 20
"""How many packets that were cut short get a warning each."""
MAX_LONE = 1 << 18
"""The longest text that is taken for one damaged packet if nothing else is found in it."""
_CLIENT, _SERVER = ("client", 0), ("server", 0)


class TextReader:
    def __init__(self, carriers: Carriers) -> None:
        self._carriers, self._threads = carriers, carriers.threads
        self._held: tuple[Carved, Run, int] | None = None
        """A packet that was cut short. The next line may have more of it, from another layer."""
        self._found = self._cuts = self._unused = self._first_unused = 0
        self._cut_at: Counter[int] = Counter()

    def read(self, lines: Iterable[str]) -> Iterator[None]:
        """Yields after each line, so that the caller can take the conversations that have ended."""
        finder, head, size, before = RunFinder(), [], 0, self._threads.begun
        for number, line in enumerate(lines, 1):
            if (size := size + len(line)) <= MAX_LONE:
                head.append(line)
            for text in plain_lines(line):
                self._carriers.digest.add_line(text)
                for run in finder.add(text, number):
                    self.add_run(run)
            yield
        for run in finder.finish():
            self.add_run(run)
        self._carriers.digest.end_of_text()
        self._release()
        if not self._found and self._threads.begun == before and size <= MAX_LONE:
            self._add_lone("".join(line for line in head if not line.lstrip().startswith(("#", "```"))))
        self._warn()

    def read_binary(self, data: bytes) -> None:
        self.add_run(Run(data, {0: 1}, False))
        self._release()
        if not self._found:
            self._add_damaged(data)

    def add_run(self, run: Run) -> None:
        carriers, used = self._carriers, 0
        self._threads.counts_repeats = not run.labelled
        if not opens_with_whole_packet(run.data) and carriers.add_if_frame(run.data):
            self._found += 1
            return
        offsets = sorted(run.lines)
        for found in carve(run.data, offsets):
            self._note_unused(run, used, found.offset, offsets)
            used, self._found = found.offset + len(found.data), self._found + 1
            self._add(found, run, run.lines[offsets[bisect(offsets, found.offset) - 1]])
            if found.kind is Kind.APDU and carriers.card.add_response(run.data[used:].removeprefix(b"\0")):
                return
        if used or not carriers.card.add_response(run.data):
            self._note_unused(run, used, len(run.data), offsets)

    def _add(self, found: Carved, run: Run, line: int) -> None:
        carriers, data = self._carriers, found.data
        eap = (RadiusPacket(data).eap if found.kind is Kind.RADIUS else data) or b""
        if self._held is not None:
            if self._held[0].data.startswith(eap) and eap:
                return
            if eap.startswith(self._held[0].data):
                self._held = None
            self._release()
        if len(data) < found.size:
            self._held = found, run, line
            return
        if found.kind is Kind.RADIUS:
            ends = (_CLIENT, _SERVER) if data[0] == RadiusCode.ACCESS_REQUEST else (_SERVER, _CLIENT)
            carriers.radius.add(RadiusPacket(data), *ends)
        elif found.kind is Kind.DIAMETER:
            carriers.add_diameter(Message(data), _CLIENT, _SERVER)
        elif found.kind is Kind.APDU:
            carriers.card.add_command(data)
        else:
            carriers.bare.add_pasted(data)

    def _release(self) -> None:
        if self._held is None:
            return
        (found, run, line), self._held = self._held, None
        if (latest := self._threads.latest()) and any(
            each.data.startswith(found.data) for each in latest.conversation.packets[-2:]
        ):
            return  # Another layer has given as much of it, or more.
        self._cuts += 1
        if run.shortened:
            self._cut_at[len(run.data)] += 1
        if self._cuts <= MAX_NAMED:
            self._carriers.notices.append(f"line {line} has {len(found.data)} of the {found.size} bytes of a packet")
        self._carriers.bare.add_pasted(found.data)

    def _note_unused(self, run: Run, start: int, end: int, offsets: list[int]) -> None:
        """Count bytes that stand alone, or that open like a packet. What wraps a packet that was used is not lost."""
        data = run.data[start:end]
        wraps = end < len(run.data) and end not in run.lines
        opens = len(data) >= 8 and data[0] in (1, 2, 3, 4, 11) and 4 <= int.from_bytes(data[2:4]) <= 4096
        if not wraps and any(data) and ((len(data) >= 4 and not run.labelled) or (opens and start in run.lines)):
            self._unused += 1
            self._first_unused = self._first_unused or run.lines[offsets[bisect(offsets, start) - 1]]

    def _add_lone(self, text: str) -> None:
        """Nothing has a sound header. A short text may still be one packet, and the person wants to know its faults."""
        logged = re.fullmatch(r"(?s).*(?:hexdump\(len=\d+\):|EAP-Message\s*=|EAP-Payload\s*[:=])(.*)", text)
        bare = re.sub(r"""\bb(?=['"])|\\x|[\[\]{}'";]""", " ", logged[1] if logged else text)
        if bare.strip() and (bare.strip().count("\n") == 0 or not re.search(r"[g-wyzG-WYZ]", bare)):
            try:
                data = from_hex("the input", bare)
            except UsageError as error:
                raise UsageError(f"no packet was found, and {error}") from None
            self._add_damaged(data)
            self._unused = 0

    def _add_damaged(self, data: bytes) -> None:
        if data[:1] not in (b"\1", b"\2", b"\3", b"\4"):
            raise UsageError("the bytes are neither EAP, RADIUS nor a frame that carries them")
        self._carriers.bare.add_pasted(data)

    def _warn(self) -> None:
        notices = self._carriers.notices
        if self._cuts > MAX_NAMED:
            notices.append(f"{self._cuts - MAX_NAMED} more packets were cut short")
        for size, _ in self._cut_at.most_common(1):
            notices.append(f"the log cuts packets at {size} bytes: take a capture, or a log that has whole lines")
        if self._unused:
            notices.append(
                f"lines that look like packets, and were not used: {self._unused}. The first is line "
                f"{self._first_unused}"
            )

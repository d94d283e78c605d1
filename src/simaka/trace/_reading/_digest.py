"""Digest AKA in SIP or HTTP (RFC 3310, RFC 4169), from a capture or from a log."""

import re
from collections.abc import Hashable
from contextlib import suppress

from simaka._base import ExpiringTable, Method, ProtocolError, Reason, endpoint, is_imsi, printable
from simaka.sip._internal import V1, V2, Secrets, digest, from_base64, matches, parse
from simaka.trace._checking._mistakes import Slip
from simaka.trace._checking._outside_eap import BareChallenge, algorithm_for
from simaka.trace._model import Mistake, Shown, Side
from simaka.trace._reading._card import challenge_fields
from simaka.trace._reading._frames import Address
from simaka.trace._reading._http import START_LINE, TextMessage, parse_message
from simaka.trace._reading._threads import Thread, Threads

MAX_LINES = 200
"""The most lines of one message in a log."""

_OPENING = re.compile(
    r"[A-Z]{3,12} (?:sips?:|/)\S{0,2048} (?:SIP|HTTP)/[12]\.[01]"
    r"|(?:SIP/2\.0|HTTP/1\.[01]) \d{3}\b"
    r"|(?i:(?:www|proxy)-authenticate|(?:proxy-)?authorization): *(?i:digest)"
)
_ALGORITHMS = {V1.lower(): V1, V2.lower(): V2}
_HEX_PASSWORD = Slip(Mistake.DIGEST_PASSWORD, "used RES in hex as the password", "Use the bytes of RES (RFC 3310 3.3).")
_CUT_PASSWORD = Slip(
    Mistake.DIGEST_PASSWORD, "cut RES at its first zero byte", "Use all the bytes of RES (RFC 3310 3.3)."
)
_OLD_PASSWORD = Slip(
    Mistake.DIGEST_PASSWORD, "used RES as the password of AKAv2", "Derive it from RES, IK and CK (RFC 4169 2.1)."
)


class DigestThreader:
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._lines: list[str] = []
        self._users: ExpiringTable[Hashable, str] = ExpiringTable(20_000, 1)
        self._challenges: ExpiringTable[str, tuple[Thread, BareChallenge]] = ExpiringTable(20_000, 1)

    def add_line(self, line: str) -> None:
        """Take the next line of a text. A message runs from its start line, or a lone header, to an empty line."""
        opening = _OPENING.search(line, 0, 4096) if ":" in line or "/" in line else None
        starts = opening is not None and bool(
            START_LINE.match(line[opening.start() :].rstrip().encode(errors="replace") + b"\n")
        )
        lone = opening is not None and not (
            self._lines and START_LINE.match(self._lines[0].encode(errors="replace") + b"\n")
        )
        if starts or lone or not line.strip() or len(self._lines) >= MAX_LINES:
            self.end_of_text()
        if opening or self._lines:
            self._lines.append(line[opening.start() if opening else 0 :][:8192].rstrip())

    def end_of_text(self) -> None:
        if self._lines:
            text, self._lines = (
                "\n".join(each.strip() if re.match(r"\s*[\w-]+:", each) else each for each in self._lines),
                [],
            )
            self.add(parse_message(f"{text}\n\n".encode(errors="replace")), ("", 0), ("", 0))

    def add(self, message: TextMessage, source: Address, destination: Address) -> None:
        threads = self._threads
        call = "Digest", message.header("call-id") or frozenset((source, destination))
        if named := re.search(r"sips?:(\d{14,15})@", message.header("to")):
            self._users.put(call, named[1], 0)
        answered = threads.find(call) if message.status >= 200 else None
        if answered is not None:
            last = answered.conversation.packets[-1]
            answered.conversation.packets.append(Shown(Side.SERVER, b"", f"Status {message.status}", threads.frame))
            threads.unfile(call)
            if last.name.endswith("AUTS") and message.status in (401, 407):
                answered.findings.withdraw_harmless()
                answered.findings.note("The network has resynchronised, and sends a new challenge.")
                threads.end(answered)
            else:
                threads.add(answered, None, message.status < 300)
        for name, value in message.headers:
            if name.removeprefix("proxy-") in ("www-authenticate", "authenticate", "authorization"):
                with suppress(ProtocolError):
                    self._add_header(parse(value), name.endswith("authorization"), message, call, source, destination)

    def _add_header(
        self, fields: dict[str, str], is_answer: bool, message: TextMessage, call: Hashable, *ends: Address
    ) -> None:
        if is_imsi(user := fields.get("username", "").partition("@")[0]):
            self._users.put(call, user, 0)
        algorithm, text = _ALGORITHMS.get(fields.get("algorithm", "").lower()), fields.get("nonce", "")
        known = self._challenges.get(text, 0)
        if (algorithm is None and known is None) or len(nonce := from_base64("the nonce", text)) < 32:
            return
        thread, challenge = known or self._begin(text, nonce, call, ends if is_answer else ends[::-1])
        if not is_answer or not self._threads.is_open(thread) or "response" not in fields:
            return
        conversation = thread.conversation
        if conversation.packets[-1].text == (said := printable(f"response={fields['response']}")):
            conversation.packets[-1].repeats += self._threads.counts_repeats
            return
        conversation.packets.append(shown := Shown(Side.PEER, b"", "Authorization", self._threads.frame, said))
        conversation.identity = printable(fields.get("username", ""))
        if conversation.imsi is None and is_imsi(user):
            conversation.imsi, conversation.notes = user, []
            challenge = self._checked(thread, text, nonce)
        self._threads.file(thread, call)
        if "auts" in fields:
            shown.name += " with AUTS"
            if len(auts := from_base64("auts", fields["auts"])) == 14:
                challenge.check_auts(shown, auts)
        elif not fields["response"]:
            thread.findings.refusal(Reason.AUTN_INVALID, by=Side.PEER)
        else:
            challenge.check_answer(shown, "response", _fitting(challenge, algorithm or V1, fields, message))

    def _begin(
        self, text: str, nonce: bytes, call: Hashable, ends: tuple[Address, ...]
    ) -> tuple[Thread, BareChallenge]:
        where = f" from {endpoint(*ends[0])} to {endpoint(*ends[1])}" if ends[0][1] else ""
        thread = self._threads.begin_outside_eap(f"Digest AKA{where}", "Digest AKA")
        conversation = thread.conversation
        conversation.imsi = self._users.get(call, 0) or conversation.imsi
        conversation.packets.append(
            Shown(
                Side.SERVER,
                nonce,
                "Challenge",
                self._threads.frame,
                fields=challenge_fields(nonce[:16], nonce[16:32], 0, 16),
            )
        )
        return thread, self._checked(thread, text, nonce)

    def _checked(self, thread: Thread, text: str, nonce: bytes) -> BareChallenge:
        shown = thread.conversation.packets[0]
        shown.checks.clear()
        algorithm = algorithm_for(self._threads.knowledge, thread.conversation, thread.findings, Method.AKA)
        challenge = BareChallenge(thread.findings, shown, algorithm, nonce[:16], nonce[16:32])
        self._challenges.put(text, (thread, challenge), 0)
        return challenge


def _fitting(
    challenge: BareChallenge, algorithm: str, fields: dict[str, str], message: TextMessage
) -> list[Slip | None]:
    """Return the slips, or None for no slip, under which the response is right."""
    found = []
    for answer, slip in challenge.answers():
        passwords = [(Secrets.derive(algorithm, res=answer.res, ck=answer.ck, ik=answer.ik).password, slip)]
        if slip is None:
            res = answer.res
            passwords += [
                (res, _OLD_PASSWORD),
                (res.hex().encode(), _HEX_PASSWORD),
                (res.partition(b"\0")[0], _CUT_PASSWORD),
            ]
        found += [
            why
            for password, why in passwords
            if matches(fields["response"], digest(password, fields, message.method or "REGISTER", message.body))
        ]
    return found

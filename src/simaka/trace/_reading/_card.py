"""AUTHENTICATE and its answer in the trace of a card (TS 31.102 7.1.2, TS 51.011 9.2.16)."""

import re
from hmac import compare_digest

from simaka._base import Method, Reason, from_bcd, is_imsi
from simaka.trace._checking._outside_eap import BareChallenge, algorithm_for
from simaka.trace._model import Field, Shown, Side
from simaka.trace._reading._threads import Thread, Threads

_AUTHENTICATE, _GET_RESPONSE, _READ_BINARY = 0x88, 0xC0, 0xB0
_IMSI = re.compile(rb"\x08(.{8})\x90\0", re.DOTALL)
_UMTS_ANSWER = re.compile(rb"\xdb([\x04-\x10])|\xdc(\x0e)")
_GSM_ANSWER = re.compile(rb"(?:\x04(.{4})\x08|(.{4})).{8}(?:\x90\0)?", re.DOTALL)
_BAD_MAC = b"\x98\x62"


class CardThreader:
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._asked: tuple[Thread, BareChallenge, bool] | None = None
        self._imsi: str | None = None
        self._last_rand = b""

    def add_exchange(self, apdu: bytes) -> None:
        """Take a command with its data, its answer and its status word in one, as GSMTAP has it."""
        if len(apdu) >= 7 and apdu[1] == _AUTHENTICATE and apdu[4] in (0x10, 0x11, 0x22) and len(apdu) >= 5 + apdu[4]:
            self.add_command(apdu[: 5 + apdu[4]])
            self.add_response(apdu[5 + apdu[4] :])
        elif len(apdu) >= 7 and apdu[1] in (_GET_RESPONSE, _READ_BINARY):
            self.add_response(apdu[5:])

    def add_command(self, apdu: bytes) -> None:
        threads, at = self._threads, 5 if apdu[4] == 0x10 else 6
        rand, autn = apdu[at : at + 16], apdu[at + 17 : at + 33]
        eap = threads.latest()
        if (self._asked and rand == self._last_rand) or (
            eap
            and eap.conversation.protocol == "EAP"
            and any(rand in each.data for each in eap.conversation.packets[-2:])
        ):
            return  # The log shows the same challenge at another layer.
        thread, self._last_rand = threads.begin_outside_eap("AUTHENTICATE in a card trace", "Card"), rand
        conversation = thread.conversation
        conversation.imsi = self._imsi or conversation.imsi
        shown = Shown(
            Side.SERVER, apdu, "AUTHENTICATE", threads.frame, fields=challenge_fields(rand, autn, at, at + 17)
        )
        conversation.packets.append(shown)
        algorithm = algorithm_for(threads.knowledge, conversation, thread.findings, Method.AKA if autn else Method.SIM)
        self._asked = thread, BareChallenge(thread.findings, shown, algorithm, rand, autn), bool(autn)

    def add_response(self, data: bytes) -> bool:
        """Return whether these bytes are the card's IMSI, or the answer that is awaited."""
        if (match := _IMSI.fullmatch(data)) and is_imsi(imsi := from_bcd(match[1])[1:]) and match[1][0] & 7 == 1:
            self._imsi = imsi
            return True
        if self._asked is None or not self._threads.is_open(self._asked[0]):
            return False
        thread, challenge, umts = self._asked
        shown, accepted = Shown(Side.PEER, _BAD_MAC, "The card refuses the MAC", self._threads.frame), False
        if umts and (match := _UMTS_ANSWER.match(data)) and len(data) >= 2 + data[1]:
            # CK, IK and Kc follow. They are left out, because a report must not hold keys.
            value, accepted = data[2 : 2 + data[1]], bool(match[1])
            shown.data, shown.name = (
                data[: 2 + data[1]],
                "The card accepts" if accepted else "The card asks to resynchronise",
            )
            shown.fields = [Field(0, "RES" if accepted else "AUTS", 2, len(value), value.hex(), "the card's answer")]
            if accepted:
                challenge.check_answer(
                    shown,
                    "RES",
                    [slip for each, slip in challenge.answers() if compare_digest(each.res[: len(value)], value)],
                )
            else:
                challenge.check_auts(shown, value)
        elif not umts and (match := _GSM_ANSWER.fullmatch(data)):
            shown.data, shown.name, accepted = match[1] or match[2], "The card answers", True
            shown.fields = [Field(0, "SRES", 0, 4, shown.data.hex(), "the card's answer")]
            challenge.check_sres(shown, shown.data)
        elif data == _BAD_MAC:
            thread.findings.refusal(Reason.AUTN_INVALID, by=Side.PEER)
        else:
            return False
        thread.conversation.packets.append(shown)
        self._asked = None
        self._threads.add(thread, None, accepted)
        return True


def challenge_fields(rand: bytes, autn: bytes, rand_at: int, autn_at: int) -> list[Field]:
    fields = [Field(0, "RAND", rand_at, 16, rand.hex(), "the challenge")]
    return fields + [Field(0, "AUTN", autn_at, 16, autn.hex(), "SQN xor AK, AMF and MAC: the network's proof")] * bool(
        autn
    )

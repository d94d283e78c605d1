"""What is said on wpa_supplicant's control socket, without I/O."""

import re
from collections import deque
from collections.abc import Callable

from simaka._base import SimakaError, UnreachableError
from simaka.algorithms import Authenticated
from simaka.card._card import Card, OutOfSync

PING = b"PING"
_ATTACH = b"ATTACH"
_GET_SETTING = b"GET external_sim"
_MAX_UNANSWERED = 64

# Only the start of an event counts, because other events quote text that an access point chooses, such as its SSID.
# On the global socket an event begins with its interface, and so must the answer.
_EVENT = re.compile(rb"(IFNAME=[!-~]{1,64} )?<[0-9]>")
_REQUEST = re.compile(rb"CTRL-REQ-([A-Z_]{1,32})-([0-9]{1,10}):([^ \n]*)")
_GSM = re.compile(rb"GSM-AUTH((?::[0-9a-fA-F]{32}){1,3})")
_UMTS = re.compile(rb"UMTS-AUTH:([0-9a-fA-F]{32}):([0-9a-fA-F]{32})")


class Dialogue:
    """One connection to the control socket. `report` gets sentences that hold no key."""

    def __init__(self, card: Card, report: Callable[[str], object]) -> None:
        self._card, self._report = card, report
        self._unanswered: deque[bytes] = deque(maxlen=_MAX_UNANSWERED)
        self.attached = False

    def start(self) -> bytes:
        """Return the command that asks for events."""
        self._unanswered.append(_ATTACH)
        return _ATTACH

    def receive(self, datagram: bytes) -> bytes | None:
        """Take an event or a reply, and return the command to send, if there is one."""
        if event := _EVENT.match(datagram):
            request = _REQUEST.match(datagram, event.end())
            return self._on_request(event[1] or b"", request[1], request[2], request[3]) if request else None
        if datagram.strip() == b"PONG" or not self._unanswered:
            return None
        return self._on_reply(self._unanswered.popleft(), datagram.strip())

    def _on_reply(self, command: bytes, reply: bytes) -> bytes | None:
        if command == _ATTACH:
            if reply != b"OK":
                raise UnreachableError("the control socket refuses ATTACH: is it that of wpa_supplicant?")
            self.attached = True
            self._report("attached to wpa_supplicant")
            self._unanswered.append(_GET_SETTING)
            return _GET_SETTING
        if command == _GET_SETTING:
            if reply == b"0":
                self._report("wpa_supplicant will not ask this card until its configuration has external_sim=1")
        elif reply != b"OK":
            self._report("wpa_supplicant refused the answer: was the network removed?")
        return None

    def _on_request(self, interface: bytes, field: bytes, network: bytes, text: bytes) -> bytes | None:
        if field != b"SIM":
            self._report(f"network {network.decode()} needs its {field.decode().lower()} set in wpa_supplicant")
            return None
        answer, outcome = self._answer(text)
        self._report(f"network {network.decode()}: {outcome}")
        self._unanswered.append(b"CTRL-RSP")
        return b"%sCTRL-RSP-SIM-%s:%s" % (interface, network, answer.encode())

    def _answer(self, request: bytes) -> tuple[str, str]:
        """Return the answer, and a sentence about it. A refusal ends the run at once, where silence would stall it."""
        refusal = "GSM-FAIL" if request.startswith(b"GSM") else "UMTS-FAIL"
        try:
            if gsm := _GSM.fullmatch(request):
                triplets = [self._card.run_gsm(bytes.fromhex(rand)) for rand in gsm[1].decode().split(":")[1:]]
                pairs = ":".join(f"{each.kc.hex()}:{each.sres.hex()}" for each in triplets)
                return f"GSM-AUTH:{pairs}", "the card answered the GSM challenges"
            if not (umts := _UMTS.fullmatch(request)):
                return (
                    refusal,
                    "the request is neither GSM-AUTH with up to three RANDs nor UMTS-AUTH with RAND and AUTN",
                )
            answer = self._card.authenticate(bytes.fromhex(umts[1].decode()), bytes.fromhex(umts[2].decode()))
        except SimakaError as error:
            return refusal, f"the card gave no answer: {error}"
        if isinstance(answer, Authenticated):
            keys = f"{answer.ik.hex()}:{answer.ck.hex()}:{answer.res.hex()}"
            return f"UMTS-AUTH:{keys}", "the card accepted the challenge"
        if isinstance(answer, OutOfSync):
            return f"UMTS-AUTS:{answer.auts.hex()}", "the card asked to resynchronise"
        return refusal, "the MAC in AUTN is wrong: the network has another K or OPc than the card"

"""Sorts RADIUS packets into conversations, and checks them with the secret."""

from collections.abc import Callable
from contextlib import suppress

from simaka._base import ExpiringTable, ProtocolError, Reason, endpoint
from simaka.radius import RadiusAttribute, RadiusCode, RadiusPacket, SharedSecret
from simaka.trace._model import Diagnosis, Mistake, Side
from simaka.trace._reading._frames import Address
from simaka.trace._reading._threads import Thread, Threads

MAX_RECENT = 8192
"""Packets of finished conversations, kept to recognise their retransmissions."""

_VERDICTS = {RadiusCode.ACCESS_ACCEPT: True, RadiusCode.ACCESS_REJECT: False, RadiusCode.ACCESS_CHALLENGE: None}


def as_radius(data: bytes) -> RadiusPacket | None:
    """Return the packet if these bytes are a RADIUS Access-Request or a reply to one, on any port."""
    if len(data) >= 20 and (data[0] == RadiusCode.ACCESS_REQUEST or data[0] in _VERDICTS):
        with suppress(ProtocolError):
            return RadiusPacket(data)
    return None


class _Tally:
    """A thread's unanswered requests, and how many packets each way verify."""

    def __init__(self) -> None:
        self.authenticators: dict[tuple[Address, int], bytes] = {}
        self.results: dict[Side, list[bool]] = {Side.CLIENT: [], Side.SERVER: []}
        self.unsigned = self.answered = False

    def count(self, side: Side, packet: RadiusPacket, verify: Callable[[], None]) -> bool:
        try:
            verify()
        except ProtocolError:
            if packet.get(RadiusAttribute.MESSAGE_AUTHENTICATOR) is None:
                self.unsigned = True
                return False
            self.results[side].append(False)
            return False
        self.results[side].append(True)
        return True

    def __call__(self, thread: Thread) -> None:
        findings = thread.findings
        if self.unsigned:
            findings.check(None, "Message-Authenticator", False, Reason.MALFORMED, "a packet has none (RFC 3579 3.2)")
        for side, results in self.results.items():
            if results:
                name = "RADIUS requests" if side is Side.CLIENT else "RADIUS replies"
                findings.check(None, name, all(results), Reason.MAC_INVALID, f"{sum(results)} of {len(results)} verify")
        wrong = [side for side, results in self.results.items() if results and not any(results)]
        if len(wrong) == 2:
            message, change = "Both sides use another RADIUS secret than the one given.", "Give theirs."
            findings.diagnose(Diagnosis(Mistake.RADIUS_SECRET, Side.BOTH, message, change))
        elif wrong:
            message = f"The {wrong[0]} uses another RADIUS secret than the one given."
            findings.diagnose(Diagnosis(Mistake.RADIUS_SECRET, wrong[0], message, "Set the same secret on both."))
        elif not self.answered and len(thread.conversation.packets) == 1 and thread.conversation.packets[0].repeats:
            findings.note(
                "The server never answers. It does that to an unknown client, and to another secret than its own."
            )


class RadiusThreader:
    def __init__(self, threads: Threads, secret: SharedSecret | None) -> None:
        self._threads, self._secret = threads, secret
        self._recent: ExpiringTable[tuple[Address, bytes], bool] = ExpiringTable(MAX_RECENT, 1)

    def add(self, packet: RadiusPacket, source: Address, destination: Address) -> None:
        if self._recent.get((source, packet.authenticator), 0):
            return
        if packet.code != RadiusCode.ACCESS_REQUEST:
            self._reply(packet, destination, source)
        elif packet.eap is not None:
            self._request(packet, source, destination)

    def _request(self, packet: RadiusPacket, client: Address, server: Address) -> None:
        threads, state, secret = self._threads, packet.get(RadiusAttribute.STATE), self._secret
        keys = (client, packet.authenticator), (client, server, state), (client[0], server, state)
        thread = next(filter(None, map(threads.find, keys)), None)
        thread = thread or self._begin(client, server, packet)
        tally = _tally(thread)
        tally.authenticators[client, packet.identifier] = packet.authenticator
        threads.file(thread, (client, packet.authenticator))
        threads.file(thread, (client, server, packet.identifier))
        if secret is not None:
            tally.count(Side.CLIENT, packet, lambda: secret.verify_request(packet))
        threads.add(thread, packet.eap)

    def _reply(self, packet: RadiusPacket, client: Address, server: Address) -> None:
        threads, secret, verdict = self._threads, self._secret, _VERDICTS[RadiusCode(packet.code)]
        thread = threads.find((client, server, packet.identifier))
        if thread is None and packet.eap is None:
            return
        thread = thread or self._begin(client, server, packet)
        tally = _tally(thread)
        tally.answered, asked = True, tally.authenticators.get((client, packet.identifier))
        if (state := packet.get(RadiusAttribute.STATE)) is not None:
            threads.file(thread, (client, server, state))
            threads.file(thread, (client[0], server, state))  # A client may change its port.
        if (
            secret
            and asked
            and tally.count(Side.SERVER, packet, lambda: secret.verify_reply(packet, asked))
            and verdict
        ):
            try:
                thread.msk = secret.reveal_msk(packet, asked) or b""
            except ProtocolError:
                thread.msk = b""
        if verdict is not None:
            self._recent.put((server, packet.authenticator), True, 0)
            self._recent.put((client, asked or b""), True, 0)
        threads.add(thread, packet.eap, verdict)

    def _begin(self, client: Address, server: Address, packet: RadiusPacket) -> Thread:
        latest, eap = None if client[1] else self._threads.latest(), packet.eap or b""
        # In a log, the packets before this one may have been printed without their RADIUS around them.
        if latest and (
            eap[4:5] != b"\1"
            or [each.data for each in latest.conversation.packets[-1:]] == [eap]
            or (latest.closing is None and latest.conversation.method is None)
        ):
            latest.closing = latest.closing or _Tally()
            return latest
        ends = f" from {endpoint(*client)} to {endpoint(*server)}" if client[1] else ""
        thread = self._threads.begin(f"RADIUS{ends}", packet.get(RadiusAttribute.USER_NAME))
        thread.closing = _Tally()
        return thread


def _tally(thread: Thread) -> _Tally:
    assert isinstance(thread.closing, _Tally)
    return thread.closing

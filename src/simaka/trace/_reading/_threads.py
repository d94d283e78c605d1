"""The conversations that are under way in a capture, whichever carrier they have."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from itertools import islice

from attrs import Factory, define, field

from simaka._base import Reason
from simaka.codec import Code
from simaka.trace._checking._analysis import Analysis
from simaka.trace._checking._findings import Findings
from simaka.trace._checking._knowledge import Knowledge
from simaka.trace._checking._listing import show
from simaka.trace._checking._mistakes import Slip
from simaka.trace._model import Conversation, Mistake, Side

MAX_OPEN = 20_000
MAX_PACKETS = 200
"""The most packets in one conversation, not counting retransmissions. Further ones begin another."""
IDLE_SECONDS = 300.0

_HALVES_SWAPPED = Slip(
    Mistake.MPPE_KEYS_SWAPPED, "swapped the halves of the MSK", "MS-MPPE-Recv-Key takes the first half (RFC 4187 7)."
)


@define(eq=False)
class Thread:
    """A conversation that is under way, with its analysis and the keys under which a carrier looks it up."""

    conversation: Conversation
    findings: Findings
    analysis: Analysis
    keys: list[Hashable] = Factory(list)
    seen: float = 0.0
    msk: bytes | None = field(default=None, repr=False)
    """The MSK that the carrier delivered."""
    closing: Callable[["Thread"], None] | None = None

    def add(self, eap: bytes, frame: int | None, counts_repeats: bool) -> None:
        packets = self.conversation.packets
        for earlier in packets[-2:] if counts_repeats else packets:  # hostap prints the identity round again later.
            if earlier.data == eap[: len(earlier.data)] and not any(eap[len(earlier.data) :]):
                earlier.repeats += counts_repeats
                return
        shown, listing = show(eap, frame)
        if not packets:
            self.conversation.starts_late = eap[4:5] != b"\x01"
        packets.append(shown)
        self.analysis.follow(shown, listing)
        if eap[:1] and eap[0] in (Code.SUCCESS, Code.FAILURE):
            self.conversation.accepted = eap[0] == Code.SUCCESS


class Threads:
    """A carrier files a thread under any keys that it will need. `finished` collects the conversations that end."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge
        self.begun = 0
        self.counts_repeats = True
        """Whether a packet that comes again was sent again. In a log, it is more likely printed by another layer."""
        self._by_key: dict[Hashable, Thread] = {}
        self._open: OrderedDict[Thread, None] = OrderedDict()
        self._now = 0.0
        self._last_verdict: bytes | None = None
        self.frame: int | None = None
        self.finished: list[Conversation] = []

    def find(self, key: Hashable) -> Thread | None:
        return self._by_key.get(key)

    def latest(self) -> Thread | None:
        """Return the EAP conversation that was last added to."""
        return next((each for each in islice(reversed(self._open), 8) if each.conversation.protocol == "EAP"), None)

    def is_open(self, thread: Thread) -> bool:
        return thread in self._open

    def begin(self, carrier: str, user: bytes | None = None) -> Thread:
        bare = None if self.counts_repeats else self.latest()
        if bare and bare.conversation.carrier == "EAP" and len(bare.conversation.packets) == 1:
            bare.conversation.carrier = carrier  # A log has printed the first packet alone, and now in its carrier.
            return bare
        return self._begin(Conversation(carrier), user)

    def begin_outside_eap(self, carrier: str, protocol: str) -> Thread:
        return self._begin(Conversation(carrier, protocol=protocol), None)

    def _begin(self, conversation: Conversation, user: bytes | None) -> Thread:
        findings = Findings(conversation)
        thread = Thread(conversation, findings, Analysis(conversation, self.knowledge, findings, user), seen=self._now)
        self._open[thread], self.begun = None, self.begun + 1
        if len(self._open) > MAX_OPEN:
            self.end(next(iter(self._open)))
        return thread

    def file(self, thread: Thread, key: Hashable) -> None:
        if self._by_key.get(key) is not thread:
            self._by_key[key] = thread
            thread.keys.append(key)

    def unfile(self, key: Hashable) -> None:
        self._by_key.pop(key, None)

    def add(self, thread: Thread, eap: bytes | None, verdict: bool | None = None) -> None:
        """`verdict` is the carrier's own, which ends the conversation."""
        if eap and eap == self._last_verdict and not self.counts_repeats and not thread.conversation.packets:
            return self._forget(thread)  # A log has printed the end of the last conversation once more.
        self._last_verdict = eap if eap and len(eap) == 4 else None
        if eap:
            thread.add(eap, self.frame, self.counts_repeats)
        conversation, thread.seen = thread.conversation, self._now
        self._open.move_to_end(thread)
        if verdict is not None:
            conversation.accepted = verdict
        if conversation.accepted is not None or max(len(conversation.packets), len(thread.keys) // 4) >= MAX_PACKETS:
            self.end(thread)
        return None

    def advance(self, now: float) -> None:
        self._now = now
        while self._open and (oldest := next(iter(self._open))).seen < now - IDLE_SECONDS:
            self.end(oldest)

    def _forget(self, thread: Thread) -> None:
        del self._open[thread]
        for key in thread.keys:
            if self._by_key.get(key) is thread:
                del self._by_key[key]

    def end(self, thread: Thread) -> None:
        self._forget(thread)
        if thread.closing is not None:
            thread.closing(thread)
        keys, msk = thread.conversation.keys, thread.msk
        if keys is not None and msk is not None:
            thread.findings.check(None, "delivered MSK", msk == keys.msk, Reason.KEY_MISMATCH)
            if msk[32:] + msk[:32] == keys.msk:
                thread.findings.slip(_HALVES_SWAPPED, Side.SERVER)
        thread.findings.conclude()
        self.finished.append(thread.conversation)

    def end_all(self) -> None:
        while self._open:
            self.end(next(iter(self._open)))

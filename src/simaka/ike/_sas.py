"""The SAs of one tunnel while they replace each other, and when each is due (RFC 7296 2.8, 2.25)."""

import math
from collections import deque

from simaka._base import ProtocolError, Random
from simaka.ike._esp import MAX_SEQUENCE, ChildSa
from simaka.ike._sa import IkeSa

MAX_SAS = 4
"""The most SAs of each kind, including those that were replaced and are not yet deleted."""
CHILD_SECONDS, IKE_SECONDS = 3000.0, 10_000.0
"""The usual lifetimes are an hour for ESP, and from three hours up for IKE."""
SEQUENCE_MARGIN = 1 << 28


class Sas:
    """`rekey` is the life of both kinds of SA. None takes the defaults, and 0 leaves rekeying to the gateway."""

    def __init__(self, rekey: float | None, random: Random) -> None:
        self._lives = (IKE_SECONDS, CHILD_SECONDS) if rekey is None else (rekey or math.inf,) * 2
        self._random = random
        self.ike: list[IkeSa] = []
        """The one in use is the last."""
        self.children: list[ChildSa] = []
        """We send on the first. The gateway's new one waits behind it, until the gateway is seen to have it."""
        self.doomed: list[ChildSa] = []
        """The child SAs that we are to delete."""
        self._retired: deque[ChildSa] = deque(maxlen=2)
        self.ike_due = self.child_due = math.inf
        self.rekeyings = 0

    def add_ike(self, sa: IkeSa, now: float) -> None:
        self.rekeyings += bool(self.ike)
        self.ike, self.ike_due = [*self.ike[1 - MAX_SAS :], sa], now + self._jittered(self._lives[0])

    def add_child(self, child: ChildSa, now: float) -> None:
        self.rekeyings += bool(child.nonces)
        self.children.append(child)
        self.child_due = now + self._jittered(self._lives[1])

    def replace_child(self, old: ChildSa, new: ChildSa, now: float) -> None:
        """Take the result of our own rekeying.

        If the gateway's has crossed it, the new SA with the lowest nonce is deleted by the side that made it, and the
        other side deletes the old SA (2.8.1).
        """
        theirs = next((each for each in self.children if each is not old), None)
        self.add_child(new, now)
        if theirs is not None and (old not in self.children or min(new.nonces) < min(theirs.nonces)):
            self.doomed.append(self.children.pop())
            return
        self.children.insert(0, self.children.pop())
        if old in self.children:
            self.children.remove(old)
            self.doomed.append(old)

    def postpone(self, of_ike: bool, soon: bool, now: float) -> None:
        """Our rekeying was refused. The pause is random, so that it does not meet the gateway's again."""
        pause = min(self._lives[not of_ike], 4.0 if soon else 120.0) * (0.25 + self._random(1)[0] / 340)
        if of_ike:
            self.ike_due = now + pause
        else:
            self.child_due = now + pause

    def note_sent(self, now: float) -> None:
        if self.children[0].sent == MAX_SEQUENCE - SEQUENCE_MARGIN:
            self.child_due = now

    def remove(self, their_spis: list[bytes]) -> list[bytes]:
        """Return our SPIs of those that the gateway has deleted, apart from any that we are deleting too (1.4.1)."""
        gone = [each for each in self.children if each.their_spi in their_spis]
        self.children = [each for each in self.children if each not in gone]
        self._retired.extend(gone)
        return [each.our_spi for each in gone]

    def retire(self, children: list[ChildSa]) -> None:
        """Packets may still be on their way in an SA that has been deleted."""
        self.doomed = [each for each in self.doomed if each not in children]
        self._retired.extend(children)

    def child_for(self, spi: bytes) -> ChildSa | None:
        return next(
            (each for some in (self.children, self.doomed, self._retired) for each in some if each.our_spi == spi), None
        )

    def open_esp(self, data: bytes) -> bytes:
        if (child := self.child_for(data[:4])) is None:
            raise ProtocolError("no SA has this SPI")
        packet, children = child.open(data), self.children
        if children and child is children[-1] and not child.sent and not self.doomed:
            children.insert(0, children.pop())  # The gateway has the new SA in place (2.8).
        return packet

    def _jittered(self, life: float) -> float:
        return life * (1 - self._random(1)[0] / 2550)  # 2.8.1

"""Our entry in the Binding Update List: when to send an update, and what an answer means (RFC 6275 11.7, 11.8)."""

import math
from collections import deque
from ipaddress import IPv4Address, IPv6Address

from simaka._base import ProtocolError, Reason
from simaka.ike import GatewayRefusal
from simaka.mip._v6._mobility_header import NO_NAT, UNIT, Acknowledgement, Flag, Update

FIRST_REGISTRATION_WAIT, FIRST_WAIT, LONGEST_WAIT, MAX_UPDATE_RATE = 1.5, 1.0, 32.0, 3  # RFC 6275 12, 13
NAT_SECONDS = 110  # RFC 5555 6
MAX_OUTSTANDING = 16
"""An answer may be to any of this many latest transmissions."""
REJECTED, NOT_HOME_AGENT, DUPLICATE_ADDRESS, OUT_OF_WINDOW = 128, 133, 134, 135

_OPTIONAL_FLAGS = {**dict.fromkeys(range(140, 144), Flag.MOBILE_ROUTER), 144: Flag.FORCE_UDP}
"""After these statuses, the update is sent again without the flag that caused them."""
_STATUSES = {
    128: "reason unspecified",
    129: "administratively prohibited",
    130: "insufficient resources",
    131: "home registration not supported",
    132: "not home subnet",
    133: "not home agent for this mobile node",
    134: "duplicate address detection failed",
    139: "registration type change disallowed",
    144: "UDP encapsulation cannot be forced",
    174: "invalid care-of address",
}
_IPV4_STATUSES = {
    128: "reason unspecified",
    129: "administratively prohibited",
    130: "incorrect IPv4 home address",
    131: "invalid IPv4 address",
    132: "dynamic assignment not available",
    133: "prefix allocation unauthorised",
}


def refusal_of(status: int) -> GatewayRefusal:
    return GatewayRefusal(
        code=status, name="BINDING_REJECTED", meaning=_STATUSES.get(status, "unknown status"), backoff=None
    )


class BindingEntry:
    """The timers and the sequence number of one binding.

    A round is one update with its retransmissions. It registers or refreshes, or deregisters once `leaving` is set.
    """

    def __init__(
        self, care_of: IPv4Address | IPv6Address, flags: Flag, wants_ipv4: bool, timeout: float, sequence: int
    ) -> None:
        self.care_of, self.flags, self._timeout, self._sequence = care_of, flags, timeout, sequence
        self._wants_ipv4, self.leaving = wants_ipv4, False
        self.ipv4_home: IPv4Address | None = None
        self.ipv4_refusal: str | None = None
        self.lifetime, self.expires = 0, -math.inf
        self.gives_up = math.inf
        self._again, self._wait = -math.inf, 0.0
        self._outstanding: deque[tuple[Update, float]] = deque(maxlen=MAX_OUTSTANDING)
        self._sent_at = deque([-math.inf] * MAX_UPDATE_RATE, maxlen=MAX_UPDATE_RATE)

    @property
    def due(self) -> float:
        """When the next update is to be sent."""
        return max(self._again, self._sent_at[0] + 1)

    def restart(self, at: float) -> None:
        """End this round, so that its answers no longer count, and begin the next at this time."""
        self._outstanding.clear()
        self._again, self.gives_up = at, math.inf

    def transmit(self, lifetime: int, now: float) -> Update:
        """Return the next update. Each transmission has a higher sequence number."""
        if self.gives_up == math.inf:
            self._wait = FIRST_WAIT if now < self.expires else FIRST_REGISTRATION_WAIT
            self.gives_up = max(now + self._timeout, now if self.leaving else self.expires)
        self._sequence = (self._sequence + 1) & 0xFFFF
        ipv4 = self.ipv4_home or (IPv4Address(0) if self._wants_ipv4 and not self.leaving else None)
        lifetime = 0 if self.leaving else lifetime - lifetime % UNIT
        update = Update(self._sequence, self.flags, lifetime, self.care_of, ipv4)
        self._outstanding.append((update, now))
        self._sent_at.append(now)
        self._again, self._wait = now + self._wait, min(2 * self._wait, LONGEST_WAIT)
        return update

    def receive(self, answer: Acknowledgement, now: float) -> bool:
        """Return whether this answer ends the round. Raise `ProtocolError` if it answers nothing."""
        if answer.status == OUT_OF_WINDOW and self._outstanding:  # It holds the last number that was accepted.
            self._sequence, self._again = answer.sequence, now
            self._outstanding.clear()
            return False
        update, sent = next((each for each in self._outstanding if each[0].sequence == answer.sequence), (None, now))
        if update is None:
            raise ProtocolError("the acknowledgement answers no outstanding update", Reason.UNEXPECTED)
        if (flag := _OPTIONAL_FLAGS.get(answer.status)) and flag & update.flags:
            self.flags, self._again = self.flags & ~flag, now
            self._outstanding.clear()
            return False
        self.lifetime = min(answer.lifetime, update.lifetime) if answer.status < REJECTED else 0
        self.expires = sent + self.lifetime  # The lifetime counts from when the update was sent (11.7.3).
        self.restart(sent + self._refresh_after(answer))
        if self._wants_ipv4:
            self._note_ipv4(answer.ipv4)
        return True

    def _refresh_after(self, answer: Acknowledgement) -> float:
        times = [0.8 * self.lifetime, answer.refresh or math.inf]
        if answer.nat_refresh not in (None, NO_NAT):  # An update also keeps the NAT open (RFC 5555 4.3).
            times.append(answer.nat_refresh or NAT_SECONDS)
        return min(times)

    def _note_ipv4(self, given: tuple[int, IPv4Address] | None) -> None:  # RFC 5555 4.4.2
        self.ipv4_home = None
        if given is not None and given[0] >= REJECTED:
            self.ipv4_refusal = f"{_IPV4_STATUSES.get(given[0], 'unknown status')} ({given[0]})"
        elif given is None or given[1].is_unspecified:
            self.ipv4_refusal = "the home agent did not answer the request"
        else:
            self.ipv4_home, self.ipv4_refusal = given[1], None

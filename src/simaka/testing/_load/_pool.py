"""The peers of one process. A peer is out of the pool while it runs, so it is never in two runs at once."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import lru_cache

from attrs import frozen

from simaka._base import Method, Supplicant, UsageError
from simaka.algorithms import SqnScheme
from simaka.card import SoftCard
from simaka.identity import Domain
from simaka.peer import Peer
from simaka.radius import RadiusAttribute
from simaka.subscribers import Subscriber

MADE_AHEAD = 50_000
"""This many peers are made before the clock starts. Any others are made at their first run."""

Attributes = Sequence[tuple[int, bytes]]


@frozen(kw_only=True)
class PeerRecipe:
    """How a subscriber becomes a peer."""

    method: Method
    realm: str | Domain
    mnc_length: int

    def peer(self, subscriber: Subscriber) -> Peer:
        """Make a peer whose card is at the subscriber's SQN."""
        aka, gsm = subscriber.algorithms()
        if (algorithm := aka or gsm) is None:
            raise UsageError("it has no keys")
        card = SoftCard(
            subscriber.imsi,
            algorithm,
            mnc_length=self.mnc_length,
            sqn=subscriber.sqn,
            sqn_scheme=_scheme(subscriber.ind_bits),
            gsm=gsm if aka else None,
        )
        return Peer(card, [self.method], realm=self.realm)

    def check(self, members: Sequence[Subscriber | Peer]) -> None:
        """Raise `UsageError` unless all are different, and each can run the method."""
        seen: dict[object, int] = {}
        tried = set()
        for position, member in enumerate(members, 1):
            if not isinstance(member, Subscriber | Peer):
                raise UsageError(f"subscriber {position} is neither a Subscriber nor a Peer")
            first = seen.setdefault(member if isinstance(member, Peer) else member.imsi, position)
            if first != position:
                raise UsageError(f"subscriber {position} is the same as subscriber {first}")
            if isinstance(member, Subscriber) and (kind := (member.algorithm, member.k is None)) not in tried:
                tried.add(kind)
                try:
                    self.peer(member)
                except UsageError as error:
                    raise UsageError(f"subscriber {position} cannot be used: {error}") from None


@lru_cache
def _scheme(ind_bits: int | None) -> SqnScheme:
    return SqnScheme() if ind_bits is None else SqnScheme(ind_bits=ind_bits)


class Pool:
    """Hands out the peer that has rested the longest, among those that can make the kind of run that is wanted."""

    def __init__(self, members: Sequence[Subscriber | Peer], recipe: PeerRecipe, fast_share: float, runs: int) -> None:
        self._members, self._recipe, self._fast_share = members, recipe, fast_share
        self._made: dict[int, tuple[Peer, Attributes]] = {}
        self._idle = OrderedDict.fromkeys(range(min(len(members), runs)))
        self._warm = OrderedDict.fromkeys(index for index in self._idle if isinstance(members[index], Peer))
        """The idle peers that may hold a re-authentication identity."""
        self._taken = self._taken_fast = 0
        for index in range(min(len(self._idle), MADE_AHEAD)):
            self._make(index)

    def take(self) -> tuple[int, Supplicant, Attributes]:
        """Return an idle peer's index, its new conversation, and the RADIUS attributes of its device."""
        self._taken += 1
        fast = bool(self._warm) and self._taken_fast + 1 <= self._fast_share * self._taken + 1e-9
        index = next(iter(self._warm if fast else self._idle))
        del self._idle[index]
        peer, attributes = self._made.get(index) or self._make(index)
        if index in self._warm:
            del self._warm[index]
            if not fast:
                peer.conversation()  # This uses up the re-authentication identity, and leaves the pseudonym.
        self._taken_fast += fast
        return index, peer.conversation(), attributes

    def give_back(self, index: int, *, succeeded: bool) -> None:
        """Put a peer at the end of the line."""
        self._idle[index] = None
        if succeeded:
            self._warm[index] = None

    def _make(self, index: int) -> tuple[Peer, Attributes]:
        member = self._members[index]
        if isinstance(member, Peer):
            self._made[index] = member, ()
        else:  # Each subscriber has one device, with a locally administered MAC address.
            station = (b"\x02" + (int(member.imsi) % (1 << 40)).to_bytes(5)).hex("-").upper().encode()
            self._made[index] = self._recipe.peer(member), [(RadiusAttribute.CALLING_STATION_ID, station)]
        return self._made[index]

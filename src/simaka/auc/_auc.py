"""An authentication centre (TS 33.102 6.3.2 and 6.3.5)."""

import os

from attrs import define, field

from simaka._base import MAX_SQN, Method, Random, Reason, UsageError, checked_imsi, integer, octets
from simaka.algorithms import AkaAlgorithm, GsmAlgorithm, SqnScheme
from simaka.algorithms._internal import split_algorithms
from simaka.auc._source import Answer, Refusal, VectorRequest

UNKNOWN_SUBSCRIBER = Refusal(Reason.UNKNOWN_SUBSCRIBER, "no subscriber has this IMSI")
_TRIPLETS = 3


@define
class Subscription:
    """One subscriber's algorithms and counter."""

    aka: AkaAlgorithm | None = field(repr=False)
    gsm: GsmAlgorithm | None = field(repr=False)
    amf: bytes
    sqn: int

    def answer(self, request: VectorRequest, scheme: SqnScheme, random: Random) -> Answer:
        """Answer a request, and advance `sqn`."""
        method = request.method
        if method == Method.SIM:
            if self.gsm is None:
                return Refusal(Reason.METHOD_NOT_SUBSCRIBED, "the subscriber has a USIM, and may not use EAP-SIM")
            return self.gsm.triplets(_TRIPLETS, random)
        if self.aka is None:
            return Refusal(Reason.METHOD_NOT_SUBSCRIBED, f"the subscriber has a 2G SIM, which cannot run {method}")
        last = self.sqn
        if request.resync is not None:
            card_sqn = self.aka.open_auts(request.resync.rand, request.resync.auts)
            if card_sqn is None:
                return Refusal(Reason.RESYNC_FAILED, "the MAC in the card's AUTS is wrong")
            last = scheme.resynchronised(auc_sqn=last, card_sqn=card_sqn)
        sqn = scheme.after(last)
        if sqn is None:
            return Refusal(Reason.NO_VECTOR, "the subscriber's sequence numbers have run out")
        self.sqn = sqn
        separation = 0x80 if method == Method.AKA_PRIME else 0  # RFC 9048 3.3
        return self.aka.vector(random(16), sqn, bytes((self.amf[0] & 0x7F | separation, self.amf[1])))


class AuC:
    """An authentication centre: a `VectorSource` that holds its subscribers in memory.

    `len(auc)` counts the subscribers, and `imsi in auc` looks for one.

    Args:
        sqn_scheme: How sequence numbers are made. It must agree with the cards. The default is `SqnScheme()`.
        random: Returns the given number of unpredictable bytes, for RAND.
    """

    __slots__ = ("_random", "_scheme", "_subscriptions")

    def __init__(self, *, sqn_scheme: SqnScheme | None = None, random: Random = os.urandom) -> None:
        self._scheme = sqn_scheme or SqnScheme()
        self._random = random
        self._subscriptions: dict[str, Subscription] = {}

    def __len__(self) -> int:
        return len(self._subscriptions)

    def __contains__(self, imsi: object) -> bool:
        return imsi in self._subscriptions

    def add(
        self,
        imsi: str,
        algorithm: GsmAlgorithm,
        *,
        sqn: int = 0,
        amf: bytes = b"\0\0",
        gsm: GsmAlgorithm | None = None,
        allow_sim: bool = True,
    ) -> None:
        """Add a subscriber.

        Args:
            imsi: The IMSI, as 6 to 15 digits.
            algorithm: Holds the subscriber's key. With an `AkaAlgorithm` the card is a USIM, and otherwise a SIM.
            sqn: The last sequence number that was issued.
            amf: The two bytes of the AMF. Its top bit is replaced: it is set for EAP-AKA', and cleared for EAP-AKA.
            gsm: The algorithm for EAP-SIM. The default is `algorithm`, which for a USIM goes through c2 and c3.
            allow_sim: Whether the subscriber may use EAP-SIM.

        Raises:
            UsageError: The AuC already has this IMSI, or an argument is invalid.
        """
        if checked_imsi(imsi) in self._subscriptions:
            raise UsageError("the AuC already has a subscriber with this IMSI")
        aka, gsm = split_algorithms(algorithm, gsm)
        self._subscriptions[imsi] = Subscription(
            aka,
            gsm if allow_sim else None,
            octets("AMF", amf, 2),
            integer("sqn", sqn, 0, MAX_SQN),
        )

    def remove(self, imsi: str) -> None:
        """Remove a subscriber. Fast re-authentications do not ask the AuC, so refuse those with `authorize`.

        Args:
            imsi: The subscriber's IMSI.

        Raises:
            UsageError: The AuC has no such subscriber.
        """
        self._subscription(imsi)
        del self._subscriptions[imsi]

    def sqn(self, imsi: str) -> int:
        """Look up a subscriber's counter.

        Args:
            imsi: The subscriber's IMSI.

        Returns:
            The last sequence number that was issued, which TS 33.102 calls SQN_HE.

        Raises:
            UsageError: The AuC has no such subscriber.
        """
        return self._subscription(imsi).sqn

    def fetch(self, request: VectorRequest) -> Answer:
        """Make fresh credentials for one challenge. A vector advances the subscriber's sequence number.

        Args:
            request: The subscriber and the method.

        Returns:
            Triplets for EAP-SIM, a `Vector` for the other methods, or a `Refusal`.
        """
        subscription = self._subscriptions.get(request.imsi)
        if subscription is None:
            return UNKNOWN_SUBSCRIBER
        return subscription.answer(request, self._scheme, self._random)

    def _subscription(self, imsi: str) -> Subscription:
        try:
            return self._subscriptions[imsi]
        except KeyError:
            raise UsageError("the AuC has no subscriber with this IMSI") from None

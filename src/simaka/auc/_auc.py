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
    """A `VectorSource` that holds its subscribers in memory."""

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
        """Add a USIM's subscriber if `algorithm` is an `AkaAlgorithm`, and otherwise a SIM's.

        `sqn` is the last one issued. The top bit of `amf` is replaced: set for EAP-AKA', clear for EAP-AKA. A USIM's
        subscriber may also use EAP-SIM, through `gsm` or else c2 and c3, unless `allow_sim` is false.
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
        self._subscription(imsi)
        del self._subscriptions[imsi]

    def sqn(self, imsi: str) -> int:
        """The last sequence number issued: SQN_HE."""
        return self._subscription(imsi).sqn

    def fetch(self, request: VectorRequest) -> Answer:
        subscription = self._subscriptions.get(request.imsi)
        if subscription is None:
            return UNKNOWN_SUBSCRIBER
        return subscription.answer(request, self._scheme, self._random)

    def _subscription(self, imsi: str) -> Subscription:
        try:
            return self._subscriptions[imsi]
        except KeyError:
            raise UsageError("the AuC has no subscriber with this IMSI") from None

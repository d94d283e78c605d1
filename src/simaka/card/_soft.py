"""A SIM or a USIM in software."""

from simaka._base import UsageError, checked_imsi, integer, load_state, save_state
from simaka.algorithms import Authenticated, BadAutn, GsmAlgorithm, SqnScheme, Triplet
from simaka.algorithms._internal import SqnArray, split_algorithms
from simaka.card._card import OutOfSync

_FORMAT, _VERSION = "simaka-card", 1


class SoftCard:
    """A SIM or a USIM in software.

    Args:
        imsi: The subscriber's IMSI.
        algorithm: The algorithm with its keys. An `AkaAlgorithm` makes a USIM, and any other makes a 2G SIM.
        mnc_length: The number of digits in the MNC, 2 or 3. A peer needs it to derive a realm from the IMSI.
        sqn: The highest sequence number that the card has accepted, in every slot.
        sqn_scheme: How the card judges whether a sequence number is fresh. The default is `SqnScheme()`.
        gsm: The algorithm of a USIM's GSM context. By default SRES and Kc come from the conversions c2 and c3.

    Raises:
        UsageError: An argument is not valid.
    """

    __slots__ = ("_aka", "_array", "_gsm", "_imsi", "_mnc_length", "_scheme")

    def __init__(
        self,
        imsi: str,
        algorithm: GsmAlgorithm,
        *,
        mnc_length: int | None = None,
        sqn: int = 0,
        sqn_scheme: SqnScheme | None = None,
        gsm: GsmAlgorithm | None = None,
    ) -> None:
        self._imsi = checked_imsi(imsi)
        self._mnc_length = None if mnc_length is None else integer("mnc_length", mnc_length, 2, 3)
        self._aka, self._gsm = split_algorithms(algorithm, gsm)
        self._scheme = sqn_scheme or SqnScheme()
        self._array = SqnArray(self._scheme, sqn)

    @property
    def imsi(self) -> str:
        """The subscriber's IMSI, as digits."""
        return self._imsi

    @property
    def mnc_length(self) -> int | None:
        """The number of digits in the MNC, or None if it was not given."""
        return self._mnc_length

    @property
    def is_usim(self) -> bool:
        """Whether `authenticate` works. A 2G SIM has only `run_gsm`."""
        return self._aka is not None

    @property
    def sqn(self) -> int:
        """The highest sequence number accepted: SQN_MS."""
        return self._array.highest

    def authenticate(self, rand: bytes, autn: bytes) -> Authenticated | OutOfSync | BadAutn:
        """Run UMTS AKA (TS 33.102 6.3.3). An accepted challenge advances the card's SQN.

        Args:
            rand: The 16-byte challenge.
            autn: The network's 16-byte authentication token.

        Returns:
            `Authenticated` with RES, CK and IK, `OutOfSync` if the SQN is not fresh, or `BadAutn` if the MAC is wrong.

        Raises:
            UsageError: The card is a 2G SIM, or a value has the wrong length.
        """
        if self._aka is None:
            raise UsageError("this card is a 2G SIM, and cannot run UMTS AKA")
        opened = self._aka.open_autn(rand, autn)
        if opened is None:  # TS 33.102 6.3.3: the MAC comes before the SQN.
            return BadAutn()
        sqn, answer = opened
        return answer if self._array.accept(sqn) else OutOfSync(self._aka.auts(rand, self.sqn))

    def run_gsm(self, rand: bytes) -> Triplet:
        """Run the GSM algorithm: A3 and A8 on a SIM, or the GSM context on a USIM.

        Args:
            rand: The 16-byte challenge.

        Returns:
            The challenge with its SRES and Kc.

        Raises:
            UsageError: `rand` has the wrong length.
            UnknownRandError: The algorithm is a `TripletTable` that lacks this challenge.
        """
        return self._gsm.triplet(rand)

    def save(self) -> str:
        """Return the card's sequence numbers as versioned JSON, for `restore`. The text holds no key."""
        return save_state(_FORMAT, _VERSION, self._imsi, sqn=self.sqn, slots=self._array.slots)

    def restore(self, saved: str | bytes) -> None:
        """Replace the card's sequence numbers with saved ones.

        Args:
            saved: The text that `save` returned.

        Raises:
            UsageError: The text is damaged, or belongs to another IMSI or number of slots. The card is then unchanged.
        """
        state = load_state(_FORMAT, _VERSION, self._imsi, saved)
        array = SqnArray(self._scheme, state.get("sqn", -1))
        slots = state.get("slots")
        if not isinstance(slots, list) or len(slots) != len(array.slots):
            raise UsageError(f"the saved state must have {len(array.slots)} slots, as this card's SqnScheme has")
        array.slots = [integer("each saved slot", seq, 0, array.slots[0]) for seq in slots]
        self._array = array


def algorithm_of(card: SoftCard) -> GsmAlgorithm:
    """Return a card's keyed algorithm, so that the decoder can explain its failures."""
    return card._aka or card._gsm

"""All that the peer needs from a SIM or a USIM."""

from typing import Protocol

from attrs import frozen

from simaka.algorithms import Authenticated, BadAutn, Triplet


@frozen
class OutOfSync:
    """The card's answer when AUTN is authentic but its sequence number is not fresh.

    Attributes:
        auts: The 14-byte token that tells the AuC the card's own SQN.
    """

    auts: bytes


class Card(Protocol):
    """What a peer needs from a SIM or a USIM. Any class with these members can serve as a card."""

    @property
    def imsi(self) -> str:
        """The subscriber's IMSI, as digits."""

    @property
    def mnc_length(self) -> int | None:
        """The number of digits in the MNC, which is 2 or 3, or None if the card does not say."""

    @property
    def is_usim(self) -> bool:
        """Whether `authenticate` works. A 2G SIM has only `run_gsm`."""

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

    def run_gsm(self, rand: bytes) -> Triplet:
        """Run the GSM algorithm: A3 and A8 on a SIM, or the GSM context on a USIM.

        Args:
            rand: The 16-byte challenge.

        Returns:
            The challenge with its SRES and Kc.

        Raises:
            UsageError: `rand` has the wrong length.
        """

"""The state of an initiator, its outstanding request, and the datagrams that it takes and gives."""

from collections.abc import Callable
from enum import StrEnum
from typing import Any, NamedTuple

from attrs import define

from simaka.ike._sa import IkeSa
from simaka.ike._wire import Exchange

FIRST_WAIT, LONGEST_WAIT = 0.5, 4.0
"""The seconds before the first retransmission, and the most between two."""


class TunnelState(StrEnum):
    """The stage that an `Initiator` has reached. It carries packets only while it is `UP`."""

    OPENING = "opening"
    UP = "up"
    CLOSING = "closing"
    CLOSED = "closed"


class Datagram(NamedTuple):
    """A UDP datagram to or from the gateway.

    Attributes:
        data: The UDP payload.
        port: The gateway's port, whichever way the datagram travels.
    """

    data: bytes
    port: int


@define
class Request:
    """Our one request that awaits its response."""

    exchange: Exchange
    sa: IkeSa | None
    """It is None in IKE_SA_INIT."""
    packets: list[bytes]
    then: Callable[[Any], object]
    gives_up: float | None = None
    """Set by the next `tick`, because the card, its owner or OCSP may have taken long since the last."""
    again: float = 0.0
    wait: float = FIRST_WAIT / 2

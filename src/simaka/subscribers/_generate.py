"""Subscribers that are made up for tests."""

import os
from collections.abc import Iterator

from attrs import evolve

from simaka._base import UsageError, checked_imsi, integer
from simaka.algorithms._internal import canonical_algorithm, operator_key_size
from simaka.subscribers._cells import checked_subscriber
from simaka.subscribers._subscriber import Subscriber

MAX_GENERATED = 100_000_000
_NETWORK_DIGITS = 5
_KEY_SIZE = 16


def generate_subscribers(
    count: int, *, first_imsi: str = "001010000000001", algorithm: str = "milenage"
) -> Iterator[Subscriber]:
    """Make test subscribers with consecutive IMSIs and random keys.

    Args:
        count: How many to make, up to 100,000,000.
        first_imsi: The IMSI of the first. The default is in the test network 001-01.
        algorithm: The algorithm's name with any parameters, as in `tuak:res=128`.

    Returns:
        An iterator that makes them one at a time.

    Raises:
        UsageError: An argument is not valid, or the IMSIs would run into the next network's.
    """
    integer("count", count, 1, MAX_GENERATED)
    network, first = checked_imsi(first_imsi)[:_NETWORK_DIGITS], first_imsi[_NETWORK_DIGITS:]
    if count > (room := 10 ** len(first) - int(first)):
        raise UsageError(f"the network has room for only {room} from the first IMSI on")
    algorithm = canonical_algorithm(algorithm)
    opc_size = operator_key_size(algorithm)
    model = checked_subscriber(
        Subscriber(first_imsi, algorithm=algorithm, k=os.urandom(_KEY_SIZE), opc=os.urandom(opc_size) or None)
    )
    return (
        evolve(model, imsi=f"{network}{n:0{len(first)}}", k=os.urandom(_KEY_SIZE), opc=os.urandom(opc_size) or None)
        for n in range(int(first), int(first) + count)
    )

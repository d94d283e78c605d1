"""One subscriber from text, as a program's form gives it."""

import pytest

from simaka import UsageError
from simaka.subscribers import Subscriber, parse_subscriber
from support.lab import IMSI, OPC, K

CELLS = {"imsi": IMSI, "k": K.hex(), "opc": OPC.hex()}


def test_cells_replace_those_of_the_base_and_an_empty_one_clears():
    base = parse_subscriber(CELLS | {"vlan": "7", "apns": "ims"})
    assert parse_subscriber({"vlan": "8", "apns": ""}, base=base) == Subscriber(IMSI, k=K, opc=OPC, vlan=8)


def test_misspelt_name_is_refused():
    with pytest.raises(UsageError, match="a cell's name is none of imsi, "):
        parse_subscriber(CELLS | {"bared": "yes"})

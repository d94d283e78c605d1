"""The fuzz target for the records that `on_accounting` receives."""

from contextlib import suppress

from simaka import ProtocolError
from simaka.radius import RadiusPacket, SharedSecret
from simaka.radius._accounting import read_record
from support.fuzz_targets import target
from support.lab import SECRET


@target(SharedSecret(SECRET).hashed_request(4, 1, [(type_, b"\0\0\0\2") for type_ in (40, 42, 43, 44, 46, 52, 53)]))
def radius_accounting(data):
    with suppress(ProtocolError):
        read_record(RadiusPacket(data))

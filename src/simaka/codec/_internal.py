"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.codec._attributes import (
    FIRST_SKIPPABLE,
    IDENTITY_REQUESTS,
    KNOWN,
    NOTIFIED_REASONS,
    PHASE_BIT,
    SUCCESS_BIT,
    FlagType,
    decode_value,
    explain,
)
from simaka.codec._eap import header, split
from simaka.codec._extensions import EXTENSIONS, checked_extras
from simaka.codec._message import compute_mac
from simaka.codec._shapes import BadShape
from simaka.codec._table import MESSAGE_KINDS

__all__ = [
    "EXTENSIONS",
    "FIRST_SKIPPABLE",
    "IDENTITY_REQUESTS",
    "KNOWN",
    "MESSAGE_KINDS",
    "NOTIFIED_REASONS",
    "PHASE_BIT",
    "SUCCESS_BIT",
    "BadShape",
    "FlagType",
    "checked_extras",
    "compute_mac",
    "decode_value",
    "explain",
    "header",
    "split",
]

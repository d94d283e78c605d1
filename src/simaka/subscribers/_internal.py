"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.subscribers._cells import checked_subscriber
from simaka.subscribers._file import SubscriberFile
from simaka.subscribers._profile import ANY_APN, MAX_LIMIT, MAX_TIMEOUT, MAX_VLAN, bare_apn, parse_apns, parse_methods
from simaka.subscribers._subscriber import (
    FIELDS,
    KEY_FIELDS,
    PROFILE_FIELDS,
    as_row,
    from_row,
    overridden,
    profile_from_row,
)

__all__ = [
    "ANY_APN",
    "FIELDS",
    "KEY_FIELDS",
    "MAX_LIMIT",
    "MAX_TIMEOUT",
    "MAX_VLAN",
    "PROFILE_FIELDS",
    "SubscriberFile",
    "as_row",
    "bare_apn",
    "checked_subscriber",
    "from_row",
    "overridden",
    "parse_apns",
    "parse_methods",
    "profile_from_row",
]

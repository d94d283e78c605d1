"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.ike._esp import MOBILITY_HEADER
from simaka.ike._home import Home, HomeInitiator
from simaka.ike._key_table import KeyTable
from simaka.ike._suites import DEFAULT_SUITES
from simaka.ike._tunnel import resolved, source_address
from simaka.ike._xcbc import xcbc_mac, xcbc_prf

__all__ = [
    "DEFAULT_SUITES",
    "MOBILITY_HEADER",
    "Home",
    "HomeInitiator",
    "KeyTable",
    "resolved",
    "source_address",
    "xcbc_mac",
    "xcbc_prf",
]

"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.identity._concealed import Revealer
from simaka.identity._nai import MEANINGS, checked_realm, is_realm, read_nai
from simaka.identity._suci import parse_scheme

__all__ = ["MEANINGS", "Revealer", "checked_realm", "is_realm", "parse_scheme", "read_nai"]

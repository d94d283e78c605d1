"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.sip._digest import V1, V2, Secrets, digest, matches
from simaka.sip._header import build, from_base64, parse

__all__ = ["V1", "V2", "Secrets", "build", "digest", "from_base64", "matches", "parse"]

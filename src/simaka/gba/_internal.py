"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.gba._keys import dns_name

__all__ = ["dns_name"]

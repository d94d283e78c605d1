"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.trace._showing._ladder import explanation, rungs

__all__ = ["explanation", "rungs"]

"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.trace._checking._outside_eap import check_autn
from simaka.trace._showing._ladder import explanation, rungs

__all__ = ["check_autn", "explanation", "rungs"]

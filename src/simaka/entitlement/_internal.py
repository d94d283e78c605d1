"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.entitlement._flow import Answer, AuthFlow, Flow
from simaka.entitlement._messages import values_of

__all__ = ["Answer", "AuthFlow", "Flow", "values_of"]

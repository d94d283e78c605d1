"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.store._key_ring import current_keys
from simaka.store._memory import MemoryTables
from simaka.store._records import PDN, AccessType, Cause, Mobility, Place, Registration, Session, State, Usage
from simaka.store._sql._location import is_postgres
from simaka.store._sql._schema import check_location, is_missing, others_can_read
from simaka.store._sql._worker import ThreadWorker
from simaka.store._tables import Tables, UsageLine, Worker
from simaka.store._vectors import BARRED, not_allowed

__all__ = [
    "BARRED",
    "PDN",
    "AccessType",
    "Cause",
    "MemoryTables",
    "Mobility",
    "Place",
    "Registration",
    "Session",
    "State",
    "Tables",
    "ThreadWorker",
    "Usage",
    "UsageLine",
    "Worker",
    "check_location",
    "current_keys",
    "is_missing",
    "is_postgres",
    "not_allowed",
    "others_can_read",
]

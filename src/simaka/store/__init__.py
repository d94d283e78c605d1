"""The AAA server's state in SQLite or PostgreSQL: subscribers, sequence numbers and sessions."""

from simaka.store._sql._database import StoreError
from simaka.store._sql._upkeep import check_backup
from simaka.store._store import ImportReport, SessionInfo, Store, encrypt_store

__all__ = ["ImportReport", "SessionInfo", "Store", "StoreError", "check_backup", "encrypt_store"]

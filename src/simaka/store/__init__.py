"""The AAA server's state in SQLite or PostgreSQL: subscribers, sequence numbers and sessions."""

from simaka.store._sql._database import StoreError
from simaka.store._store import ImportReport, SessionInfo, Store, encrypt_store

__all__ = ["ImportReport", "SessionInfo", "Store", "StoreError", "encrypt_store"]

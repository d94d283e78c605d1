"""All tables on one connection."""

from simaka.store._sql._contexts import SqlContexts
from simaka.store._sql._database import Database
from simaka.store._sql._keys import SqlPseudonymKeys
from simaka.store._sql._registrations import SqlMobility, SqlRegistrations
from simaka.store._sql._sessions import SqlSessions
from simaka.store._sql._subscribers import SqlSubscribers
from simaka.store._sql._usage import SqlUsage
from simaka.store._tables import Tables


class SqlTables(Tables):
    subscribers: SqlSubscribers
    sessions: SqlSessions

    def __init__(self, database: Database) -> None:
        self.database = database
        self.subscribers = SqlSubscribers(database)
        self.contexts = SqlContexts(database)
        self.sessions = SqlSessions(database)
        self.usage = SqlUsage(database)
        self.registrations = SqlRegistrations(database)
        self.mobility = SqlMobility(database)
        self.pseudonym_keys = SqlPseudonymKeys(database)

    def probe(self) -> None:
        self.database.run("UPDATE simaka_schema SET probes = probes + 1")

    def lock(self, imsi: str) -> None:
        self.database.lock(imsi)

"""Handle one EAP packet and exit, as a web worker would: `stateless_worker.py DATABASE SHARED`.

It reads `{"eap": hex, "state": text}` and writes the answer in the same form, with `msk` after a success. The caller
keeps the state, for example in a cookie. All workers share the subscriber database, the SQLite file SHARED, and the
32-byte key whose hex is in the variable STATE_KEY.
"""

import json
import os
import sqlite3
import sys
import time
from contextlib import closing

from simaka import Discard, Method, ProtocolError, Send, Server, Success
from simaka.server import ReauthContext
from simaka.store import Store

SCHEMA = """
CREATE TABLE IF NOT EXISTS spent (name PRIMARY KEY, expires);
CREATE TABLE IF NOT EXISTS contexts (username PRIMARY KEY, imsi, method, network, counter, expires, encr, aut, re, fs);
"""


class Shared:
    """What must outlast a conversation: the states that have succeeded, and the keys for fast re-authentication."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        connection.executescript(SCHEMA)
        connection.execute("DELETE FROM spent WHERE expires < ?", [time.time()])
        connection.execute("DELETE FROM contexts WHERE expires < ?", [time.time()])

    def spend(self, name: str, expires: float) -> bool:
        return self.connection.execute("INSERT OR IGNORE INTO spent VALUES (?, ?)", [name, expires]).rowcount == 1

    def put(self, username: str, context: ReauthContext) -> None:
        row = [username, context.imsi, int(context.method), context.network_name, context.counter, context.expires]
        keys = [context.k_encr, context.k_aut, context.k_re, context.forward_secret]
        self.connection.execute("INSERT INTO contexts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", [*row, *keys])

    def take(self, username: str) -> ReauthContext | None:
        rows = self.connection.execute("DELETE FROM contexts WHERE username = ? RETURNING *", [username]).fetchall()
        if not rows:
            return None
        _, imsi, method, network_name, counter, expires, k_encr, k_aut, k_re, forward_secret = rows[0]
        return ReauthContext(
            imsi=imsi,
            method=Method(method),
            network_name=network_name,
            counter=counter,
            expires=expires,
            k_encr=k_encr,
            k_aut=k_aut,
            k_re=k_re,
            forward_secret=bool(forward_secret),
        )


def handle(server: Server, packet: bytes, state: str | None) -> dict[str, str]:
    try:
        conversation = server.resume(state) if state else server.conversation()
        step = conversation.receive(packet) if packet else conversation.start()
        if isinstance(step, Send | Discard):
            return {"eap": step.packet.hex(), "state": conversation.save().decode()}
    except ProtocolError as error:  # The state was altered, is too old, or comes from elsewhere.
        return {"error": str(error)}
    if isinstance(step, Success):
        return {"eap": step.packet.hex(), "msk": step.keys.msk.hex(), "kind": "fast" if step.fast else "full"}
    return {"eap": step.packet.hex(), "error": step.message}


def main(database: str, shared_file: str) -> None:
    os.umask(0o077)  # The shared file holds keys.
    request = json.load(sys.stdin)
    with Store(database) as store, closing(sqlite3.connect(shared_file, isolation_level=None)) as connection:
        shared = Shared(connection)
        key = bytes.fromhex(os.environ["STATE_KEY"])
        server = Server(store, identities=store.key_ring(), store=shared, state_key=key, spend=shared.spend)
        print(json.dumps(handle(server, bytes.fromhex(request["eap"]), request.get("state"))))


if __name__ == "__main__":
    main(*sys.argv[1:])

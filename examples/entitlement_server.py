"""An entitlement server as a WSGI application: `entitlement_server.py DATABASE PORT`.

DATABASE is what `simaka subscriber import` made, and ENTITLEMENT_KEY holds 32 secret bytes in hex. Start it several
times with the same two, and any of the processes can take any request. It serves plain HTTP on loopback: for real
devices, run the application in a WSGI server behind TLS, and leave `secure_cookie` on.
"""

import os
import sqlite3
import sys
import time
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from http import HTTPStatus
from wsgiref.simple_server import WSGIRequestHandler, make_server
from wsgiref.types import StartResponse, WSGIEnvironment

from simaka import Reason
from simaka.auc import Refusal
from simaka.entitlement import Configuration, EntitlementQuery, EntitlementServer, HttpRequest
from simaka.store import Store

OFFERED = {
    "ap2003": {"EntitlementStatus": "1"},
    "ap2004": {"EntitlementStatus": "1", "AddrStatus": "2", "TC_Status": "2", "ProvStatus": "1"},
}


def configure(query: EntitlementQuery) -> Configuration | Refusal:
    """This is the place to look up what `query.imsi` has subscribed to."""
    applications = {app: OFFERED[app] for app in query.apps if app in OFFERED}
    if not applications:
        return Refusal(Reason.NOT_SUBSCRIBED, "none of the applications is offered")
    return Configuration(applications, validity=48 * 3600)


def spend(path: str, name: str, expires: float) -> bool:
    """Let a conversation succeed only once, among all the processes."""
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE IF NOT EXISTS spent (name TEXT PRIMARY KEY, expires REAL)")
        database.execute("DELETE FROM spent WHERE expires < ?", (time.time() - 60,))
        return database.execute("INSERT OR IGNORE INTO spent VALUES (?, ?)", (name, expires)).rowcount == 1


def application(server: EntitlementServer, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    length = environ.get("CONTENT_LENGTH", "")
    # One byte over the server's limit is enough for it to refuse.
    body = environ["wsgi.input"].read(min(int(length[:9]), 16385)) if length.isdecimal() else b""
    headers = {"Accept": environ.get("HTTP_ACCEPT", ""), "Cookie": environ.get("HTTP_COOKIE", "")}
    response = server.handle(HttpRequest(environ["REQUEST_METHOD"], "/?" + environ["QUERY_STRING"], headers, body))
    print(environ["REQUEST_METHOD"], response.status, response.failure.message if response.failure else "", flush=True)
    start_response(f"{response.status} {HTTPStatus(response.status).phrase}", list(response.headers))
    return [response.body]


class Handler(WSGIRequestHandler):
    timeout = 10

    def log_message(self, format: str, *args: object) -> None:
        """The usual access log would show each URL, with its IMSI and its token."""


def main(database: str, port: str) -> None:
    key = bytes.fromhex(os.environ["ENTITLEMENT_KEY"])
    with Store(database) as store:
        once = partial(spend, f"{database}.spent")
        server = EntitlementServer(store, configure, key=key, spend=once, secure_cookie=False)
        with make_server("127.0.0.1", int(port), partial(application, server), handler_class=Handler) as http:
            print("serving on port", http.server_port, flush=True)
            http.serve_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])

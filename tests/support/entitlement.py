"""Both sides of TS.43 wired together: directly, over loopback, and as the example server."""

import os
import ssl
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

from simaka.entitlement import Configuration, EntitlementClient, EntitlementServer, HttpRequest, request_parameters
from simaka.store import Store
from support.lab import IMSI, OPC, CountingAuC, K, make_card
from support.serving import process

EXAMPLES = Path(__file__).parents[2] / "examples"
URL = "https://ecs.example/"
"""It is only ever text, or the address of a mock."""
KEY = bytes(range(32))
VOWIFI = {"ap2004": {"EntitlementStatus": "1"}}
PARAMETERS = request_parameters(terminal_id="490154203237518")


def make_ecs(source=None, configure=lambda query: Configuration(VOWIFI, validity=60), **options):
    return EntitlementServer(source or CountingAuC(), configure, **{"key": KEY} | options)


def make_client(url=URL, card=None, **options):
    return EntitlementClient(card or make_card(), url, **options)


def fetch(client, handle, parameters=PARAMETERS, **options):
    """One exchange without I/O."""
    exchange, requests, responses = client.exchange(parameters, **options), [], []
    step = exchange.request
    while isinstance(step, HttpRequest):
        requests.append(step)
        responses.append(handle(step))
        step = exchange.receive(responses[-1])
    return SimpleNamespace(configuration=step, exchange=exchange, requests=requests, responses=responses)


@contextmanager
def http_thread(handle, certificate=None):
    """`handle` on a free port of loopback. `.requests` lists what came."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            requests.append(HttpRequest(self.command, self.path, self.headers.items(), body))
            response = handle(requests[-1])
            self.send_response(response.status)
            for name, value in (*response.headers, ("Content-Length", len(response.body))):
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(response.body)

        do_GET = do_POST = answer  # noqa: N815

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *_: None  # Several tests hang up on purpose.
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate.pem, certificate.key)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        try:
            base = "https://localhost" if certificate else "http://127.0.0.1"
            yield SimpleNamespace(url=f"{base}:{server.server_port}/", requests=requests)
        finally:
            server.shutdown()
            thread.join()


@contextmanager
def example_server(folder, name="server"):
    """examples/entitlement_server.py. All that run in one folder share their database and their key."""
    if not (folder / "simaka.db").exists():
        (folder / "cards.csv").write_text(f"imsi,k,opc\n{IMSI},{K.hex()},{OPC.hex()}\n")
        with Store(folder / "simaka.db", create=True) as store:
            store.import_file(folder / "cards.csv")
    command = [sys.executable, EXAMPLES / "entitlement_server.py", folder / "simaka.db", 0]
    environment = os.environ | {"ENTITLEMENT_KEY": KEY.hex()}
    with process(command, folder / f"{name}.log", r"serving on port (\d+)\n", env=environment) as running:
        running.url = f"http://127.0.0.1:{running.match[1]}/"
        yield running

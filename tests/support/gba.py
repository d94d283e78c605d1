"""A BSF whose first challenge is that of TS 35.208 test set 1, and servers on loopback for it."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from simaka.auc import Refusal
from simaka.gba import HTTP_DIGEST, Bsf, HttpRequest, HttpResponse, tls_ua_protocol
from support.lab import milenage

ROOT = Path(__file__).parents[2]
FIGURES = json.loads((ROOT / "tests/gba/figures.json").read_text())
IMPI = FIGURES["input"]["impi"]
CK, IK, RAND = (bytes.fromhex(FIGURES["input"][name]) for name in ("ck", "ik", "rand"))
BSF, NAF, ANDSF = "bsf.example.org", "naf.example.org", "andsf.example.org"
BTID = f"I1U8vpY3qJ0hiuZNrke/NQ==@{BSF}"
URL = f"https://{BSF}/"


class OneRand:
    def fetch(self, request):
        return milenage().vector(RAND, 32, b"\x80\0")


def known_bsf(**options):
    return Bsf(OneRand(), BSF, **options)


def run(client, bsf, *, alter=lambda response: response, log=None):
    step = client.begin()
    while isinstance(step, HttpRequest):
        response = bsf.handle(HttpRequest(step.method, "/", step.headers))
        if log is not None:
            log.append((dict(step.headers), response))
        step = client.receive(alter(response))
    return step


def naf_response(verifier, request, ua_protocol=HTTP_DIGEST):
    authorization = {name.lower(): value for name, value in request.headers}.get("authorization", "")
    result = verifier.verify(
        authorization, method=request.method, uri=request.url, body=request.body, ua_protocol=ua_protocol
    )
    if isinstance(result, Refusal):
        return HttpResponse(401, {"WWW-Authenticate": verifier.challenge()})
    body = result.key.btid.encode()
    return HttpResponse(200, {"Authentication-Info": result.authentication_info(body)}, body)


@contextmanager
def http_server(handle, tls=None):
    """Gives the port. With a TLS context, `handle` also gets the connection's Ua protocol."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            request = HttpRequest(self.command, self.path, self.headers.items(), body)
            response = handle(request, tls_ua_protocol(self.request)) if tls else handle(request)
            self.send_response_only(response.status)
            for header in (*response.headers, ("Content-Length", len(response.body))):
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(response.body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()

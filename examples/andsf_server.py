"""A BSF, and an ANDSF behind PSK-TLS: `andsf_server.py DATABASE BSF_PORT ANDSF_PORT`. It needs Python 3.13.

DATABASE is what `simaka subscriber import` made. Both servers listen on loopback. The ANDSF greets each subscriber,
where a real one would send its policies.
"""

import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from simaka import SimakaError
from simaka.auc import Refusal
from simaka.gba import Bsf, HttpRequest, HttpResponse, PskServer
from simaka.store import Store

BSF_NAME, ANDSF_NAME = "bsf.example.org", "andsf.example.org"


class Handler(BaseHTTPRequestHandler):
    timeout = 10

    def send(self, response: HttpResponse) -> None:
        self.send_response_only(response.status)
        for name, value in (*response.headers, ("Content-Length", str(len(response.body)))):
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(response.body)


def report(refusal: Refusal) -> None:
    print("ANDSF refused:", refusal.message, flush=True)


def serve(bsf: Bsf, bsf_port: int, andsf_port: int) -> None:
    # The ANDSF gets keys for its own name only. `settings=` would decide which subscribers may use it.
    andsf = PskServer(bsf.key_source(ANDSF_NAME, reveal_impi=True), ANDSF_NAME, on_refusal=report)

    class BsfHandler(Handler):
        def do_GET(self) -> None:
            response = bsf.handle(HttpRequest("GET", self.path, self.headers.items()))
            print("BSF", response.status, response.failure.message if response.failure else "", flush=True)
            self.send(response)

    class AndsfHandler(Handler):
        def handle(self) -> None:
            try:
                self.request.do_handshake()
                super().handle()
                self.request.unwrap()
            except OSError as error:
                print("ANDSF:", error.reason if isinstance(error, ssl.SSLError) else error, flush=True)

        def do_GET(self) -> None:
            key = andsf.key_of(self.request)
            if isinstance(key, Refusal):
                report(key)
            else:
                self.send(HttpResponse(200, {"Content-Type": "text/plain"}, f"Hello, {key.impi}\n".encode()))

    with (
        ThreadingHTTPServer(("127.0.0.1", bsf_port), BsfHandler) as ub,
        ThreadingHTTPServer(("127.0.0.1", andsf_port), AndsfHandler) as ua,
    ):
        # Each connection's own thread runs its handshake, so that a silent client holds up no other.
        ua.socket = andsf.context.wrap_socket(ua.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=ub.serve_forever, daemon=True).start()
        print(f"BSF on port {ub.server_port}, ANDSF on port {ua.server_port}", flush=True)
        ua.serve_forever()


def main(database: str, bsf_port: str, andsf_port: str) -> None:
    try:
        with Store(database) as store:
            serve(Bsf(store, BSF_NAME), int(bsf_port), int(andsf_port))
    except SimakaError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])

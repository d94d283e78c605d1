"""The HTTP server for monitoring: Prometheus metrics, and `/healthz`."""

import socket
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from simaka._base import require
from simaka._net import listening
from simaka.aaa._report import Report


class Monitoring(ThreadingTCPServer):
    """It runs in threads of its own, so it answers even when the event loop is stuck.

    Args:
        ailment: Returns why the node cannot serve, or an empty text if it can.
    """

    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, report: Report, ailment: Callable[[], str]) -> None:
        self.prometheus, self.ailment = require("prometheus_client", "server", "metrics"), ailment
        self.registry = self.prometheus.CollectorRegistry()
        self.registry.register(report)
        self.prometheus.ProcessCollector(registry=self.registry)
        with listening(host, port):
            self.address_family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
            super().__init__((host, port), _Handler)
        self.address: tuple[str, int] = self.socket.getsockname()[:2]
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: Monitoring
    timeout = 10

    def do_GET(self) -> None:
        server, status = self.server, HTTPStatus.OK
        if self.path.partition("?")[0].rstrip("/") == "/healthz":
            ailment = server.ailment()
            status = HTTPStatus.SERVICE_UNAVAILABLE if ailment else status
            kind, body = "text/plain; charset=utf-8", f"{ailment or 'ok'}\n".encode()
        else:
            kind, body = "text/plain; version=0.0.4; charset=utf-8", server.prometheus.generate_latest(server.registry)
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""

"""A web server that hands out fixed files."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace


@contextmanager
def files_served(files, host="127.0.0.1"):
    """`files` maps a path to its bytes, or to the text of a redirect's target. `.asked` lists the paths requested."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            found = files.get(self.path)
            if isinstance(found, str):
                self.wfile.write(f"HTTP/1.0 302 Found\r\nLocation: {found}\r\n\r\n".encode())
            else:
                self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + found if found else b"HTTP/1.0 404 Not Found\r\n\r\n")

    asked = []
    with HTTPServer((host, 0), Handler) as server:
        (thread := threading.Thread(target=server.serve_forever, args=[0.01])).start()
        try:
            yield SimpleNamespace(url=f"http://{host}:{server.server_port}", asked=asked)
        finally:
            server.shutdown()
            thread.join()

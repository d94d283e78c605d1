"""The one bounded HTTP exchange that the checks of a certificate use. It follows no redirect and uses no proxy."""

import http.client
import socket
import threading
from contextlib import closing, suppress
from urllib.parse import urlsplit

SECONDS = 10
MAX_RESPONSE = 1 << 16
FAILURES = OSError, ValueError, http.client.HTTPException
"""What `fetch` raises."""


def fetch(url: str, ocsp_request: bytes | None = None) -> bytes:
    """Get the body at a URL, or post an OCSP request to it. Connecting and answering may each take `SECONDS`."""
    parts = urlsplit(url)
    if parts.scheme != "http" or not parts.hostname:
        raise ValueError("the address is not http://")
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    with closing(http.client.HTTPConnection(parts.hostname, parts.port or 80, timeout=SECONDS)) as connection:
        if ocsp_request is None:
            connection.request("GET", target)
        else:
            connection.request("POST", target, ocsp_request, {"Content-Type": "application/ocsp-request"})
        link = connection.sock

        def hang_up() -> None:  # The socket's own time-out starts again with each byte.
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

        (deadline := threading.Timer(SECONDS, hang_up)).start()
        try:
            with connection.getresponse() as response:
                if response.status != http.client.OK:
                    raise ValueError(f"the HTTP status is {response.status}")
                body = response.read(MAX_RESPONSE + 1)
        finally:
            deadline.cancel()
    if len(body) > MAX_RESPONSE:
        raise ValueError(f"the answer is longer than {MAX_RESPONSE} bytes")
    return body

"""What every user of HTTP needs: the rule for plain HTTP, the extra, bounded bodies, and control of redirects.

httpx is imported only when a function needs it.
"""

import ipaddress
import re
import zlib
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

from simaka._base import ProtocolError, UsageError, require

if TYPE_CHECKING:
    import httpx

MAX_BODY = 1 << 20
MAX_URL = 16384

Body = TypeVar("Body", bytes, bytearray)

_PORTS = {"http": 80, "https": 443}
_HOST = re.compile(r"[a-z0-9._-]{1,253}|[0-9a-f:.]{2,45}")
_FOLLOWS = "the httpx client must have follow_redirects=False, so that simaka can check each redirect"


class Origin(NamedTuple):
    """The server that a URL names. As text it has neither path nor query, so it is safe in a message."""

    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}" + ("" if self.port == _PORTS[self.scheme] else f":{self.port}")

    @property
    def is_loopback(self) -> bool:
        try:
            return self.host == "localhost" or ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def origin_of(url: str, *, allow_http: bool) -> Origin:
    """Check a URL that credentials will be sent to. Plain HTTP is for loopback only, unless it is allowed."""
    if len(url) > MAX_URL or not re.fullmatch(r"[!-\[\]-~]*", url):
        raise UsageError(f"a URL must be at most {MAX_URL} ASCII characters, without spaces or backslashes")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
    except ValueError:
        raise UsageError("the URL has a malformed host or port") from None
    if parts.scheme not in _PORTS or not _HOST.fullmatch(host) or "@" in parts.netloc or port == 0:
        raise UsageError("a URL must begin with https:// or http:// and a host, and have no user name")
    origin = Origin(parts.scheme, host, port or _PORTS[parts.scheme])
    if origin.scheme == "http" and not (allow_http or origin.is_loopback):
        raise UsageError(f"{origin} is plain HTTP beyond loopback: use https, or allow_http (--allow-http)")
    return origin


def require_httpx() -> Any:
    """Import httpx, or say in one line which extra has it."""
    return require("httpx", "http", "HTTP")


def read_body(response: "httpx.Response", limit: int = MAX_BODY) -> bytes:
    """Read at most `limit` bytes, before and after decompression. httpx can still read the response afterwards."""
    if response.is_stream_consumed:  # A transport without a network gives its responses whole.
        return _within(response.content, limit)
    stream: Any = response.stream
    raw = bytearray()
    try:
        for chunk in stream:
            raw += chunk
            _within(raw, limit)
    finally:
        stream.close()
    return _put_back(response, bytes(raw), limit)


async def aread_body(response: "httpx.Response", limit: int = MAX_BODY) -> bytes:
    """Do what `read_body` does, for an async client."""
    if response.is_stream_consumed:
        return _within(response.content, limit)
    stream: Any = response.stream
    raw = bytearray()
    try:
        async for chunk in stream:
            raw += chunk
            _within(raw, limit)
    finally:
        await stream.aclose()
    return _put_back(response, bytes(raw), limit)


def _within(body: Body, limit: int) -> Body:
    if len(body) > limit:
        raise ProtocolError(f"the server's answer is longer than {limit} bytes")
    return body


def _put_back(response: "httpx.Response", body: bytes, limit: int) -> bytes:
    encoding = response.headers.pop("content-encoding", "identity").strip().lower()
    if body and encoding != "identity":
        if encoding not in ("gzip", "x-gzip", "deflate"):
            raise ProtocolError("the server's answer has a Content-Encoding other than gzip or deflate")
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # It tells gzip from zlib by the header.
        try:
            body = _within(inflater.decompress(body, limit + 1), limit)
        except zlib.error:
            raise ProtocolError("the server's compressed answer is damaged") from None
        if not inflater.eof or inflater.unused_data:
            raise ProtocolError("the server's compressed answer is cut short, or has bytes after its end")
        response.headers["content-length"] = str(len(body))
    response.stream = require_httpx().ByteStream(body)
    return body


class SingleHop:
    """Stops httpx from following the redirect of one request by itself.

    With `follow_redirects=True`, httpx goes to the next host before an `httpx.Auth` sees the answer. It passes the
    request's `trace` extension on, though, and calls it before it connects or sends.
    """

    def __init__(self, request: "httpx.Request", *, asynchronous: bool) -> None:
        self._request, self._theirs = request, request.extensions.get("trace")
        self._to_proxy = self._answered = False
        request.extensions = {**request.extensions, "trace": self._atrace if asynchronous else self._trace}

    def check(self, response: "httpx.Response") -> None:
        """Notice a redirect that was followed all the same, through a transport that does not trace."""
        if response.request is not self._request:
            raise UsageError(_FOLLOWS)

    def _note(self, event: str, info: dict[str, Any]) -> None:
        sending = event.endswith("send_request_headers.started")
        if self._answered and (sending or event.endswith("connect_tcp.started")):
            raise UsageError(_FOLLOWS)
        if sending:
            self._to_proxy = info["request"].method == b"CONNECT"
        elif event.endswith("receive_response_headers.complete"):
            self._answered = not self._to_proxy

    def _trace(self, event: str, info: dict[str, Any]) -> None:
        self._note(event, info)
        if self._theirs is not None:
            self._theirs(event, info)

    async def _atrace(self, event: str, info: dict[str, Any]) -> None:
        self._note(event, info)
        if self._theirs is not None:
            await self._theirs(event, info)

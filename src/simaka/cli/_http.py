"""The options and the client of a command that speaks HTTP."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from simaka import __version__
from simaka._base import SimakaError, UnreachableError, UsageError, printable, read_key_file
from simaka._net import cause, origin_of, require_httpx
from simaka.cli._options import FILE, stacked

if TYPE_CHECKING:
    import httpx

http_options = stacked(
    click.option("--ca", type=FILE, metavar="FILE", help="Trust these certificates, instead of the public ones."),
    click.option(
        "--allow-http", is_flag=True, help="Allow plain HTTP beyond loopback, where others can read and alter it."
    ),
    click.option(
        "--timeout",
        type=click.FloatRange(0, 86400, min_open=True),
        metavar="SECONDS",
        default=10.0,
        show_default=True,
        help="How long the server may stay silent.",
    ),
)


@contextmanager
def http_client(url: str, ca: Path | None, timeout: float) -> Iterator["httpx.Client"]:
    """Give a client for `url`, and turn its errors into ours. Loopback is never reached through a proxy."""
    library, origin = require_httpx(), origin_of(url, allow_http=True)
    verify, headers = True if ca is None else _trusting(ca), {"User-Agent": f"simaka/{__version__}"}
    try:
        with library.Client(verify=verify, timeout=timeout, headers=headers, trust_env=not origin.is_loopback) as http:
            yield http
    except library.InvalidURL:
        raise UsageError("the URL is not valid") from None
    except library.TransportError as error:
        where = origin_of(str(error.request.url.copy_with(raw_path=b"/", fragment=None)), allow_http=True)
        root: BaseException = error
        while not isinstance(root, OSError) and (deeper := root.__cause__ or root.__context__):
            root = deeper
        if isinstance(root, ssl.SSLCertVerificationError):
            raise SimakaError(f"{where} is not trusted: {cause(root)}") from None
        # The words of an HTTP error may quote the server, which may have quoted the request.
        why = cause(root) if isinstance(root, OSError) else "it gave no valid HTTP answer"
        raise UnreachableError(f"cannot reach {where}: {printable(why)}") from None


def _trusting(ca: Path) -> ssl.SSLContext:
    data = read_key_file(ca)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(cadata=data.decode("ascii", "ignore") if b"-----BEGIN" in data else data)
    except (ssl.SSLError, ValueError):
        raise UsageError(f"{ca} holds no certificate in PEM or DER") from None
    return context

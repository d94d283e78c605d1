"""Mutual TLS, for RadSec and Diameter."""

import ssl
from pathlib import Path
from typing import Any

from simaka._base import UsageError

HANDSHAKE_SECONDS = 10.0


def mutual_context(*, server: bool, certificate: Path, key: Path, ca: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version, context.verify_mode = ssl.TLSVersion.TLSv1_2, ssl.CERT_REQUIRED
    doing = f"the CA {ca}"
    try:
        context.load_verify_locations(ca)
        doing = f"the certificate {certificate} with the unencrypted key {key}"
        context.load_cert_chain(certificate, key, password=lambda: b"")
    except ssl.SSLError as error:
        raise UsageError(f"cannot load {doing} as PEM: {error.reason or 'it has another format'}") from None
    except OSError as error:
        raise UsageError(f"cannot load {doing}: {error.strerror}") from None
    return context


def peer_names(certificate: dict[str, Any] | None) -> list[str]:
    """Return the DNS names and addresses in a verified certificate, or else its common name (RFC 6614 2.3)."""
    alternative = (certificate or {}).get("subjectAltName", ())
    names = [value for kind, value in alternative if kind in ("DNS", "IP Address")]
    subject = [value for part in (certificate or {}).get("subject", ()) for key, value in part if key == "commonName"]
    return [name.lower() for name in names or subject]

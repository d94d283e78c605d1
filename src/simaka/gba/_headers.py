"""The parts of HTTP Digest (RFC 2617 3.2) that the Ub and Ua interfaces share."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from simaka._base import ProtocolError, Reason
from simaka.sip._internal import build, digest, parse

QOPS = ("auth-int", "auth")
"""The qualities of protection, in our order of preference. Only `auth-int` protects a body."""

MAX_CHALLENGES = 16
CHALLENGE_SECONDS = 300.0


def offers(challenges: str | Iterable[str]) -> list[dict[str, str]]:
    """Return the Digest challenges among the WWW-Authenticate values. A server may offer other schemes too."""
    found = []
    for header in ([challenges] if isinstance(challenges, str) else list(challenges))[:MAX_CHALLENGES]:
        with suppress(ProtocolError):
            found.append(parse(header))
    return [offer for offer in found if {"realm", "nonce"} <= offer.keys()]


def best_qop(offer: Mapping[str, str]) -> str:
    offered = [each.strip().lower() for each in offer.get("qop", "").split(",")]
    qop = next((each for each in QOPS if each in offered), None)
    if qop is None:
        raise ProtocolError("the challenge offers neither auth-int nor auth as its qop", Reason.BIDDING_DOWN)
    return qop


def check_form(fields: Mapping[str, str], *, realm: str, uri: str, algorithm: str, qops: tuple[str, ...]) -> None:
    """Raise `ProtocolError` unless an Authorization header answers our challenge, for this request."""
    for name, expected in (("realm", realm), ("uri", uri)):
        if fields.get(name) != expected:
            raise ProtocolError(f"the {name} is not that of the challenge or the request", Reason.UNEXPECTED)
    if fields.get("algorithm", algorithm).lower() != algorithm.lower() or fields.get("qop") not in qops:
        raise ProtocolError("the algorithm or the qop is not one that was offered", Reason.BIDDING_DOWN)
    if not (re.fullmatch("[0-9a-fA-F]{8}", fields.get("nc", "")) and {"cnonce", "username"} <= fields.keys()):
        raise ProtocolError("the username, nc or cnonce is missing")


def authentication_info(password: bytes, fields: Mapping[str, str], body: bytes) -> str:
    repeated = {name: fields[name] for name in ("qop", "nc", "cnonce")}
    return build({"rspauth": digest(password, fields, "", body), **repeated})

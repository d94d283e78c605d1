"""The BootstrappingInfo document, with which a BSF ends a bootstrapping (TS 24.109 Annex C)."""

import re
from datetime import UTC, datetime
from typing import NamedTuple
from xml.parsers import expat

from simaka._base import ProtocolError
from simaka.gba._keys import is_btid

CONTENT_TYPE = "application/vnd.3gpp.bsf+xml"
MAX_INFO = 16384

_DATE_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,12})?(Z|[+-][0-9:]{4,5})?")


class Info(NamedTuple):
    btid: str
    lifetime: str
    expires: float


def date_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def build_info(btid: str, expires: float) -> bytes:
    """Our B-TID is base64 and a DNS name, so it needs no escaping."""
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<BootstrappingInfo xmlns="uri:3gpp-gba">\n'
        f"<btid>{btid}</btid>\n<lifetime>{date_time(expires)}</lifetime>\n</BootstrappingInfo>\n"
    ).encode()


def parse_info(body: bytes) -> Info:
    """Read the document, with any namespace prefix and any extensions. A time without a zone is taken as UTC."""
    if len(body) > MAX_INFO:
        raise ProtocolError(f"the BSF's answer is longer than {MAX_INFO} bytes")
    found = _children(body)
    btid, lifetime = found.get("btid", "").strip(), found.get("lifetime", "").strip()
    if not is_btid(btid):
        raise ProtocolError("the BSF's answer has no B-TID of the form name@domain")
    try:
        end = datetime.fromisoformat(lifetime if _DATE_TIME.fullmatch(lifetime) else "")
        return Info(btid, lifetime, end.replace(tzinfo=end.tzinfo or UTC).timestamp())
    except ValueError:
        raise ProtocolError("the lifetime in the BSF's answer is missing, or is no date and time") from None


def _children(body: bytes) -> dict[str, str]:
    path: list[str] = []
    found: dict[str, str] = {}

    def start(tag: str, _: object) -> None:
        path.append(tag.rpartition(":")[2])
        if path[0] != "BootstrappingInfo":
            raise ProtocolError("the BSF's answer is XML or HTML, but no BootstrappingInfo")
        if path[1:] in (["btid"], ["lifetime"]):
            if path[1] in found:
                raise ProtocolError(f"the BSF's answer has more than one {path[1]}")
            found[path[1]] = ""

    def text(data: str) -> None:
        if len(path) == 2 and path[1] in found:
            found[path[1]] += data

    def doctype(*_: object) -> None:
        raise ProtocolError("the BSF's answer has a DOCTYPE, which could declare entities")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, doctype
    try:
        parser.Parse(body.lstrip(), True)
    except (expat.ExpatError, LookupError, ValueError):  # The last two are about its encoding.
        raise ProtocolError("the BSF's answer is not well-formed XML") from None
    return found

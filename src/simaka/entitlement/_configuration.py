"""The configuration document, in XML and in JSON. Both forms are read into the same nested dictionaries."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self
from xml.parsers import expat

from attrs import field, frozen

from simaka._base import ProtocolError, UsageError, octets
from simaka._net import MAX_BODY
from simaka.entitlement._messages import listed

MAX_DEPTH = 32

_ROOT = "wap-provisioningdoc"
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#[0-9]{1,8}|#x[0-9a-fA-F]{1,8});)")
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_TOO_DEEP = f"the configuration is nested more than {MAX_DEPTH} deep"

Tree = dict[str, Any]


@frozen
class Configuration:
    """What an entitlement server answers. A value is a string, a dictionary, or a list where a name is repeated.

    Attributes:
        applications: The parameters of each application, by its identifier. They may hold tokens of their own, so the
            `repr` leaves them out.
        version: The configuration's version, which the next request gives as `vers`. None if it is not stated.
        validity: Seconds for which the configuration holds, if that is stated.
        token: The secret that replaces EAP in later requests, if the server gave one.
        token_validity: Seconds for which the token holds, if that is stated.
        other: Everything else in the document, by its name.
    """

    applications: Mapping[str, Mapping[str, Any]] = field(repr=False)
    version: int | None = field(default=1, kw_only=True)
    validity: int | None = field(default=None, kw_only=True)
    token: str | None = field(default=None, kw_only=True, repr=False)
    token_validity: int | None = field(default=None, kw_only=True)
    other: Mapping[str, Any] = field(factory=dict, kw_only=True, repr=False)

    @classmethod
    def parse(cls, body: bytes) -> Self:
        """Read a document, and tell XML from JSON by its first character.

        Args:
            body: The document. It may have up to 1 MiB, and be nested up to 32 deep.

        Returns:
            The configuration, which is the same for both forms.

        Raises:
            ProtocolError: The document is not a configuration, is too large, or declares XML entities.
            UsageError: `body` is not bytes.
        """
        if len(body := octets("the document", body)) > MAX_BODY:
            raise ProtocolError(f"the configuration is longer than {MAX_BODY} bytes")
        body = body.removeprefix(b"\xef\xbb\xbf").lstrip()
        if body[:1] not in (b"<", b"{"):
            raise ProtocolError("the configuration is " + ("neither XML nor JSON" if body else "empty"))
        applications, other = _from_xml(body) if body[:1] == b"<" else _from_json(body)
        version, validity = _take(other, "VERS", "version", "validity")
        token, token_validity = _take(other, "TOKEN", "token", "validity")
        if not applications and version is None and token is None:
            raise ProtocolError("the document has no version, no token and no application")
        if token and not token.isprintable():
            raise ProtocolError("the token is not printable text")
        return cls(
            applications,
            version=_number("version", version),
            validity=_number("validity", validity),
            token=token or None,
            token_validity=_number("token's validity", token_validity),
            other=other,
        )

    def to_xml(self) -> bytes:
        """Write the document as `text/vnd.wap.connectivity-xml`.

        Returns:
            The document in UTF-8.

        Raises:
            UsageError: A name or a value has a character that XML cannot hold.
        """
        applications = [{"AppID": name, **values} for name, values in self.applications.items()]
        lines = [line for tree in (self._head("VERS", "TOKEN"), {"APPLICATION": applications}) for line in _xml(tree)]
        lines = ['<?xml version="1.0"?>', f'<{_ROOT} version="1.1">', *lines, *_xml(self.other), f"</{_ROOT}>\n"]
        return "\n".join(lines).encode()

    def to_json(self) -> bytes:
        """Write the document as `application/json`.

        Returns:
            The document in ASCII.
        """
        tree = {**self._head("Vers", "Token"), **self.applications}
        for name, value in self.other.items():
            tree[name] = {**value, **tree[name]} if name in tree and isinstance(value, Mapping) else value
        return json.dumps(tree, default=dict).encode()

    def _head(self, vers: str, token: str) -> Tree:
        parts: dict[str, Tree] = {
            vers: {"version": self.version, "validity": self.validity},
            token: {"token": self.token, "validity": self.token_validity},
        }
        stated = {name: {key: str(v) for key, v in part.items() if v is not None} for name, part in parts.items()}
        return {name: part for name, part in stated.items() if part}


def _add(tree: Tree, name: str, value: Any) -> None:
    """Store a value. A repeated name becomes a list, so that nothing is lost."""
    if name not in tree:
        tree[name] = value
    elif isinstance(tree[name], list):
        tree[name].append(value)
    else:
        tree[name] = [tree[name], value]


def _tree(items: Iterable[tuple[str, Any]]) -> Tree:
    tree: Tree = {}
    for name, value in items:
        _add(tree, name, value)
    return tree


def _sort(top: Iterable[tuple[str | None, str, Any]]) -> tuple[dict[str, Tree], Tree]:
    """Separate the applications from the rest. An entry is (application identifier or None, name, value)."""
    applications: dict[str, Tree] = {}
    other: Tree = {}
    for identifier, name, value in top:
        if identifier is None:
            _add(other, name, value)
            continue
        merged = applications.setdefault(identifier, {})
        for key, each in value.items():
            _add(merged, key, each)
    return applications, other


def _from_xml(body: bytes) -> tuple[dict[str, Tree], Tree]:
    stack: list[Tree] = [{}]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_DEPTH:
            raise ProtocolError(_TOO_DEEP)
        if len(stack) == 1 and tag != _ROOT:
            raise ProtocolError(f"the answer is XML or HTML, but no {_ROOT}")
        stack.append({} if tag in (_ROOT, "parm", "characteristic") else dict(attributes))
        if tag == "parm":
            _add(stack[-2], attributes.get("name", ""), attributes.get("value", ""))
        else:
            _add(stack[-2], attributes.get("type", "") if tag == "characteristic" else tag, stack[-1])

    def text(data: str) -> None:
        if data.strip():
            _add(stack[-1], "#text", data.strip())

    def doctype(name: str, system: str | None, public: str | None, has_declarations: int) -> None:
        if has_declarations:
            raise ProtocolError("the configuration has XML declarations of its own, like entities")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda tag: stack.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, doctype
    try:
        # Workaround: Android accepts a bare ampersand in a value, so a server may send one in a URL.
        parser.Parse(_BARE_AMPERSAND.sub(b"&amp;", body), True)
    except expat.ExpatError as error:
        raise ProtocolError(f"the configuration is not well-formed XML: {error}") from None
    except (LookupError, ValueError):
        raise ProtocolError("the configuration's XML has an encoding that cannot be read") from None

    def identifier(name: str, value: Any) -> str | None:
        named = name.upper() == "APPLICATION" and isinstance(value, dict) and isinstance(value.get("AppID"), str)
        return value.pop("AppID") if named else None

    top = stack[0][_ROOT].items()
    return _sort((identifier(name, each), name, each) for name, value in top for each in listed(value))


def _from_json(body: bytes) -> tuple[dict[str, Tree], Tree]:
    try:
        document = json.loads(body, object_pairs_hook=_tree, parse_int=str, parse_float=str, parse_constant=str)
    except RecursionError:
        raise ProtocolError(_TOO_DEEP) from None
    except ValueError:
        raise ProtocolError("the configuration is not well-formed JSON") from None
    return _sort(
        (name if isinstance(each, dict) and re.fullmatch(r"ap[0-9]+", name) else None, name, each)
        for name, value in _as_text(document, 1).items()
        for each in listed(value) or [value]
    )


def _as_text(value: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise ProtocolError(_TOO_DEEP)
    if isinstance(value, dict):
        return {name: _as_text(each, depth + 1) for name, each in value.items()}
    if isinstance(value, list):
        return [_as_text(each, depth + 1) for each in value]
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _take(other: Tree, section: str, *names: str) -> list[str | None]:
    """Remove the named parameters from a section, in any case. Whatever else the section has stays where it is."""
    found: dict[str, str] = {}
    for title in [title for title in other if title.upper() == section]:
        for part in listed(other[title]):
            if not isinstance(part, dict):
                raise ProtocolError(f"{section} must hold named parameters")
            for key in [key for key in part if key.lower() in names]:
                if key.lower() in found or not isinstance(part[key], str):
                    raise ProtocolError(f"{section} must have only one {key.lower()}")
                found[key.lower()] = part.pop(key)
        if not any(listed(other[title])):
            del other[title]
    return [found.get(name) for name in names]


def _number(name: str, text: str | None) -> int | None:
    if text and not re.fullmatch(r"-?[0-9]{1,19}", text.strip()):
        raise ProtocolError(f"the {name} in the configuration is not a whole number")
    return int(text) if text else None


def _xml(tree: Mapping[str, Any], indent: str = "  ") -> Iterator[str]:
    for name, value in tree.items():
        for each in listed(value):
            if isinstance(each, Mapping):
                yield f'{indent}<characteristic type="{_escaped(name)}">'
                yield from _xml(each, indent + "  ")
                yield f"{indent}</characteristic>"
            else:
                yield f'{indent}<parm name="{_escaped(name)}" value="{_escaped(str(each))}"/>'


def _escaped(text: str) -> str:
    if _NOT_XML.search(text):
        raise UsageError("the configuration has a control character that XML cannot hold")
    return re.sub('[<>"\t\n\r]', lambda found: f"&#{ord(found[0])};", text.replace("&", "&amp;"))

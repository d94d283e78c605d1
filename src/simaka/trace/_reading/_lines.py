"""Takes off a line what a terminal, a web page or a log collector has put on it."""

import json
import re

_COLOUR = re.compile(r"(?:\x1b|\\u001[bB]|#033|\^\[)\[[0-9;]{0,40}[mK]")
"""As a terminal gets it, and as JSON, syslog and `cat -v` print it."""
_OTHER_SPACE = re.compile("&nbsp;|[\xa0\u2007\u2009\u202f]")
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_TEXT_COLUMN = re.compile(r"\s*(?:0x[0-9a-fA-F]{2},?\s*+)++(?=/\*)")
"""The bytes of a row of a C array, where Wireshark repeats them as text in a comment."""


def plain_lines(line: str) -> list[str]:
    """Return the line as its program printed it. A line of JSON may hold several such lines."""
    line = _OTHER_SPACE.sub(" ", _COLOUR.sub("", line)).rstrip()
    if row := _TEXT_COLUMN.match(line):
        return [row[0].rstrip()]
    if "\\" in line and line.lstrip().startswith(("{", '["', '"')):
        return [each.rstrip() for each in _JSON_STRING.sub(_unquoted, line).split("\n")]
    return [line]


def _unquoted(string: re.Match[str]) -> str:
    """Open a JSON string that hides line breaks or the backslashes of a literal. Leave any other as it is."""
    if "\\n" not in string[0] and "\\\\" not in string[0]:
        return string[0]
    try:
        text: str = json.loads(string[0])
    except ValueError:
        return string[0]
    return f" {text.rstrip()} "

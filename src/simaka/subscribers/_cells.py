"""One subscriber, from the text of its cells."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from simaka._base import MAX_SQN, UsageError, checked_imsi, checked_methods, from_hex, integer, is_imsi, sqn_from_text
from simaka.algorithms._internal import canonical_algorithm, derive_opc, operator_key_size, subscriber_key_sizes
from simaka.subscribers._profile import MAX_LIMIT, MAX_TIMEOUT, MAX_VLAN, parse_apns, parse_methods
from simaka.subscribers._subscriber import FIELDS, NO_KEYS, Subscriber, as_row

FORMAT_COLUMN, FORMAT_VERSION = "simaka_format", 1

_AS_NUMBER = re.compile(r"[0-9]++[.,]?[0-9]*+e\+?[0-9]+|[0-9]+([.,' \xa0\u202f][0-9]+)+", re.IGNORECASE)
_TRUTH = {"1": True, "yes": True, "true": True, "0": False, "no": False, "false": False}


def parse_subscriber(cells: Mapping[str, str], *, base: Subscriber | None = None) -> Subscriber:
    """Make a subscriber from text, as a line of a CSV file or a form gives it.

    Args:
        cells: The text of each value that is given, under the name of its field in `Subscriber`. `op` may stand in
            for `opc`. An empty text is a value that is not given.
        base: A subscriber whose values hold for the names that `cells` lacks.

    Returns:
        The subscriber, with every value checked.

    Raises:
        UsageError: A name is unknown, or a value is missing or wrong. The message never repeats a value.
    """
    if cells.keys() - {*FIELDS, "op", FORMAT_COLUMN}:
        raise UsageError(f"a cell's name is none of {', '.join(FIELDS)} and op")
    if base is not None:
        kept = as_cells(base)
        if "op" in cells:
            kept.pop("opc", None)
        cells = {**kept, **cells}
    return from_cells(cells)


def from_cells(cells: Mapping[str, str]) -> Subscriber:
    """Make a subscriber from the cells that it needs. A file's reader accounts for any others."""
    cells = {name: text for name, text in cells.items() if text}
    if cells.get(FORMAT_COLUMN, str(FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise UsageError(f"the export is not of version {FORMAT_VERSION}: a newer simaka may have written it")
    values = {name: _OPTIONAL[name](text) for name, text in cells.items() if name in _OPTIONAL}
    imsi, algorithm = _imsi(cells.get("imsi", "")), cells.get("algorithm", "milenage")
    if ("gsm_algorithm" in values) != ("gsm_k" in values):
        raise UsageError("gsm_algorithm and gsm_k must come together")
    if algorithm.lower() == NO_KEYS:
        if "k" in cells or "gsm_k" in cells:
            raise UsageError(f"there is a key, but the algorithm is {NO_KEYS}")
        return Subscriber(imsi, algorithm=NO_KEYS, **values)
    algorithm = canonical_algorithm(algorithm)
    k = from_hex("K", cells.get("k", ""), *subscriber_key_sizes(algorithm))
    opc = _opc(algorithm, k, cells.get("op"), cells.get("opc"))
    return Subscriber(imsi, algorithm=algorithm, k=k, opc=opc, **values)


def as_cells(subscriber: Subscriber) -> dict[str, str]:
    """Return the text of each value that is given, in the form that `parse_subscriber` reads."""
    values = dict(zip(FIELDS, as_row(subscriber), strict=True)) | {"sqn": f"0x{subscriber.sqn:012x}"}
    return {
        name: each.hex() if isinstance(each, bytes) else str(each) for name, each in values.items() if each is not None
    }


def checked_subscriber(subscriber: Subscriber) -> Subscriber:
    """Hold a subscriber that a program made to the same rules as one from a file."""
    checked_imsi(subscriber.imsi)
    integer("sqn", subscriber.sqn, 0, MAX_SQN)
    if subscriber.methods is not None:
        checked_methods(subscriber.methods)
    if subscriber.apns is not None and (isinstance(subscriber.apns, str) or not subscriber.apns):
        raise UsageError("apns must be a tuple of at least one name")
    return from_cells(as_cells(subscriber))


def _opc(algorithm: str, k: bytes, op: str | None, opc: str | None) -> bytes | None:
    size = operator_key_size(algorithm)
    if not size:
        return None
    if op is None:
        return from_hex("OPc", opc or "", size)
    derived = derive_opc(algorithm, k=k, op=from_hex("OP", op, size))
    if opc is not None and from_hex("OPc", opc, size) != derived:
        raise UsageError("OPc is not the one that K and OP give")
    return derived


def _imsi(cell: str) -> str:
    if not is_imsi(cell) and _AS_NUMBER.fullmatch(cell):
        raise UsageError("a spreadsheet has turned the IMSI into a number: format the column as text, and fill it anew")
    if not cell:
        raise UsageError("the IMSI is missing")
    if len(checked_imsi(cell)) < 14 and cell[0] != "0":  # Those of test networks open with 00, and lose both.
        raise UsageError(f"the IMSI has only {len(cell)} digits: has a spreadsheet dropped its leading zeros?")
    return cell


def _number(name: str, lowest: int, highest: int) -> Callable[[str], int]:
    return lambda text: integer(name, int(text) if re.fullmatch(r"[0-9]{1,10}", text) else None, lowest, highest)


def _barred(text: str) -> bool:
    if text.lower() not in _TRUTH:
        raise UsageError("barred must be yes or no")
    return _TRUTH[text.lower()]


def _gsm_algorithm(text: str) -> str:
    if operator_key_size(text):
        raise UsageError("gsm_algorithm must be one that needs no OPc")
    return canonical_algorithm(text)


_OPTIONAL: dict[str, Callable[[str], Any]] = {
    "gsm_algorithm": _gsm_algorithm,
    "gsm_k": lambda text: from_hex("gsm_k", text, 16),
    "sqn": sqn_from_text,
    "amf": lambda text: from_hex("AMF", "0000" if text == "0" else text, 2),  # As a spreadsheet leaves it
    "ind_bits": _number("ind_bits", 0, 10),
    "barred": _barred,
    "methods": parse_methods,
    "apns": parse_apns,
    "max_sessions": _number("max_sessions", 0, MAX_LIMIT),
    "max_tunnels": _number("max_tunnels", 0, MAX_LIMIT),
    "session_timeout": _number("session_timeout", 1, MAX_TIMEOUT),
    "vlan": _number("vlan", 0, MAX_VLAN),
}

"""Checks on what a caller passes in. No error repeats a value, because it may be a secret."""

import re
from collections.abc import Callable, Iterable

from simaka._base._errors import UsageError
from simaka._base._method import Method

MAX_SQN = (1 << 48) - 1
MAX_NAME = 253
"""The longest identity or network name that we send: what one RADIUS attribute holds (RFC 7542 2.3)."""


def octets(name: str, value: object, *sizes: int) -> bytes:
    """Return `value` as bytes. If any `sizes` are given, it must have one of them."""
    if type(value) is not bytes:
        if not isinstance(value, bytes | bytearray | memoryview):
            hint = "; use bytes.fromhex() for hex" if isinstance(value, str) else ""
            raise UsageError(f"{name} must be bytes, not {type(value).__name__}{hint}")
        value = bytes(value)
    if sizes and len(value) not in sizes:
        raise UsageError(f"{name} must be {one_of(sizes)} bytes, not {len(value)}")
    return value


def integer(name: str, value: object, lowest: int, highest: int) -> int:
    if not isinstance(value, int) or not lowest <= value <= highest:
        raise UsageError(f"{name} must be an integer from {lowest} to {highest}")
    return value + 0  # Not a bool


def utf8(value: str | bytes) -> bytes:
    if not isinstance(value, str):
        return octets("a name", value)
    try:
        return value.encode()
    except UnicodeEncodeError:
        raise UsageError("a name must be valid Unicode") from None


def short_name(name: str, value: str | bytes) -> bytes:
    """Check an identity or a network name, and return it as it goes on the wire."""
    encoded = utf8(value)
    if not 0 < len(encoded) <= MAX_NAME:
        raise UsageError(f"{name} must be 1 to {MAX_NAME} bytes long")
    return encoded


is_imsi: Callable[[str], object] = re.compile(r"[0-9]{6,15}").fullmatch  # TS 23.003 2.2


def checked_imsi(value: object) -> str:
    if not isinstance(value, str):
        raise UsageError("an IMSI must be a string of digits, because a number loses its leading zeros")
    if not is_imsi(value):
        raise UsageError("an IMSI must be 6 to 15 digits")
    return value


def checked_methods(values: Iterable[Method]) -> tuple[Method, ...]:
    chosen = tuple(dict.fromkeys(values)) if isinstance(values, Iterable) else ()
    if not chosen or not all(isinstance(method, Method) for method in chosen):
        raise UsageError("methods must list at least one of Method.SIM, Method.AKA and Method.AKA_PRIME")
    return chosen


def one_of(sizes: Iterable[int]) -> str:
    *others, last = map(str, sizes)
    return f"{', '.join(others)} or {last}" if others else last

"""The rules of the message format, which are the same for both roles. Each is tried in several messages."""

from collections.abc import Callable
from typing import Any, Protocol

from simaka import codec as c
from simaka._base import Method
from simaka.testing._probe._case import AKA, ALL, Level, Suite
from simaka.testing._probe._draft import SKIPPABLE, UNKNOWN, Draft, raw


class _Actor(Protocol):
    def accepts(self, message: Draft | bytes, /) -> None: ...

    def refuses(self, message: Draft | bytes, /) -> None: ...


_Rule = Callable[[_Actor, Draft], None]
_ERRORS = "errors"
"""Stands for the clause that lists a role's errors."""

_STAGES = {"identity": "the identity round", "challenge": "the Challenge round", "fast": "a fast re-authentication"}
_PROTECTED = ("challenge", "fast")
_RULES: list[tuple[_Rule, str, str | None, tuple[str, ...], Level]] = []


def _rule(
    clause: str, stages: tuple[str, ...] = tuple(_STAGES), *, sim: str | None = None, level: Level = Level.MUST
) -> Callable[[_Rule], None]:
    return lambda rule: _RULES.append((rule, clause, sim, stages, level))


def add_format_cases(suite: Suite[Any], errors: str) -> None:
    """Add a case for each rule and stage. The actor has a method `at_` for each stage."""
    for rule, clause, sim, stages, level in _RULES:
        for stage in stages:

            def script(actor: Any, rule: _Rule = rule, stage: str = stage) -> None:
                rule(actor, getattr(actor, f"at_{stage}")())

            script.__name__ = f"{rule.__name__}_in_{stage}"
            script.__doc__ = f"In {_STAGES[stage]}, {rule.__doc__}"
            # The Start messages of EAP-SIM may not be extended (RFC 4186 8.2).
            methods: tuple[Method, ...] = AKA if script.__name__ == "skippable_attribute_in_identity" else ALL
            runs = 2 if stage == "fast" else 1
            suite.add(script, level, errors if clause == _ERRORS else clause, methods, sim=sim, runs=runs)


@_rule("8.1")
def unknown_attribute(actor: _Actor, message: Draft) -> None:
    """an unknown attribute below 128 is refused."""
    actor.refuses(message.adding(UNKNOWN))


@_rule("8.1")
def skippable_attribute(actor: _Actor, message: Draft) -> None:
    """an unknown attribute above 127 is passed over."""
    actor.accepts(message.but(attributes=(SKIPPABLE, *message.attributes)))


@_rule(_ERRORS)
def zero_length(actor: _Actor, message: Draft) -> None:
    """an attribute of length 0 is refused."""
    actor.refuses(message.ending_with(bytes((SKIPPABLE[0], 0, 0, 0))))


@_rule(_ERRORS)
def attribute_overrun(actor: _Actor, message: Draft) -> None:
    """an attribute that runs past the end of the packet is refused."""
    actor.refuses(message.ending_with(SKIPPABLE[:4]))


@_rule(_ERRORS, ("challenge",))
def stray_byte(actor: _Actor, message: Draft) -> None:
    """a single byte after the last attribute is refused."""
    actor.refuses(message.ending_with(SKIPPABLE[:1]))


@_rule(_ERRORS)
def repeated_attribute(actor: _Actor, message: Draft) -> None:
    """an attribute that comes twice is refused."""
    actor.refuses(message.hiding(message.hidden[0]) if message.hidden else message.adding(message.attributes[0]))


@_rule(_ERRORS)
def misplaced_attribute(actor: _Actor, message: Draft) -> None:
    """AT_CLIENT_ERROR_CODE, which belongs in another message, is refused."""
    actor.refuses(message.adding(c.AT_CLIENT_ERROR_CODE(0)))


@_rule(_ERRORS, ("identity", "challenge"))
def unknown_subtype(actor: _Actor, message: Draft) -> None:
    """an unknown subtype is refused."""
    actor.refuses(message.but(subtype=99))


@_rule("8.1", _PROTECTED, level=Level.SHOULD)
def reversed_order(actor: _Actor, message: Draft) -> None:
    """the attributes are accepted in the reverse order."""
    actor.accepts(message.sealed().but(attributes=message.sealed().attributes[::-1]))


@_rule("10.15", _PROTECTED, sim="10.14")
def reserved_bytes(actor: _Actor, message: Draft) -> None:
    """reserved bytes of AT_MAC that are not zero are ignored, and covered by the MAC as they came."""
    actor.accepts(message.sealed().replacing(raw(c.AT_MAC, b"\xff\xff" + bytes(16))))


@_rule("10.15", _PROTECTED, sim="10.14")
def mac_wrong(actor: _Actor, message: Draft) -> None:
    """an AT_MAC with one wrong bit is refused."""
    actor.refuses(message.with_wrong_mac())


@_rule(_ERRORS, _PROTECTED)
def mac_missing(actor: _Actor, message: Draft) -> None:
    """a message without AT_MAC is refused."""
    actor.refuses(message.without(c.AT_MAC))


@_rule(_ERRORS, _PROTECTED)
def mac_short(actor: _Actor, message: Draft) -> None:
    """an AT_MAC that holds only the first 12 bytes of the MAC is refused."""
    actor.refuses(message.sealed().replacing(raw(c.AT_MAC, bytes(14))))


@_rule("10.12", _PROTECTED)
def iv_missing(actor: _Actor, message: Draft) -> None:
    """AT_ENCR_DATA without AT_IV is refused."""
    actor.refuses(message.hiding(SKIPPABLE).sealed().without(c.AT_IV))


@_rule("10.12", _PROTECTED)
def encrypted_data_missing(actor: _Actor, message: Draft) -> None:
    """AT_IV without AT_ENCR_DATA is refused."""
    actor.refuses(message.hiding(SKIPPABLE).sealed().without(c.AT_ENCR_DATA))


@_rule("8.1", _PROTECTED)
def encrypted_skippable_attribute(actor: _Actor, message: Draft) -> None:
    """an unknown attribute above 127 inside AT_ENCR_DATA is passed over."""
    actor.accepts(message.hiding(SKIPPABLE))


# A receiver may leave AT_ENCR_DATA unread in the Challenge round, so its content is spoilt only in a fast run.


@_rule("8.1", ("fast",))
def encrypted_unknown_attribute(actor: _Actor, message: Draft) -> None:
    """an unknown attribute below 128 inside AT_ENCR_DATA is refused."""
    actor.refuses(message.hiding(UNKNOWN))


@_rule(_ERRORS, ("fast",))
def encrypted_zero_length(actor: _Actor, message: Draft) -> None:
    """an attribute of length 0 inside AT_ENCR_DATA is refused."""
    actor.refuses(message.hiding(bytes((SKIPPABLE[0], 0, 0, 0))))


@_rule(_ERRORS, ("fast",))
def encrypted_part_of_a_block(actor: _Actor, message: Draft) -> None:
    """an AT_ENCR_DATA that does not hold whole blocks is refused."""
    sealed = message.sealed()
    actor.refuses(sealed.replacing(raw(c.AT_ENCR_DATA, sealed.find(c.AT_ENCR_DATA)[2:] + bytes(4))))


@_rule("10.12", ("fast",))
def padding_not_zero(actor: _Actor, message: Draft) -> None:
    """an AT_PADDING that is not all zero is refused."""
    aligned = message if len(b"".join(message.hidden)) % 16 else message.hiding(SKIPPABLE)
    size = -len(b"".join(aligned.hidden)) % 16
    actor.refuses(aligned.hiding(raw(c.AT_PADDING, bytes(size - 3) + b"\1")))


@_rule("10.12", ("fast",), level=Level.SHOULD)
def padding_too_long(actor: _Actor, message: Draft) -> None:
    """an AT_PADDING of more than 12 bytes is refused."""
    size = 16 + -len(b"".join(message.hidden)) % 16
    actor.refuses(message.hiding(raw(c.AT_PADDING, bytes(size - 2))))


@_rule(_ERRORS, ("fast",))
def counter_missing(actor: _Actor, message: Draft) -> None:
    """a message without AT_COUNTER is refused."""
    actor.refuses(message.without(c.AT_COUNTER).hiding(SKIPPABLE))


@_rule("10.16", ("fast",), sim="10.15")
def counter_in_clear(actor: _Actor, message: Draft) -> None:
    """an AT_COUNTER outside AT_ENCR_DATA is refused."""
    actor.refuses(message.without(c.AT_COUNTER).hiding(SKIPPABLE).adding(message.find(c.AT_COUNTER)))

"""What a case is, and how a file of cases declares them."""

from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import Any, Generic, TypeVar

from attrs import field, frozen

from simaka._base import Method

Actor = TypeVar("Actor")
Script = Callable[[Actor], None]

ALL = tuple(Method)
SIM = (Method.SIM,)
AKA = (Method.AKA, Method.AKA_PRIME)
PLAIN_AKA = (Method.AKA,)
PRIME = (Method.AKA_PRIME,)


class Level(StrEnum):
    """How firmly the RFC asks for what a case expects."""

    MUST = "MUST"
    SHOULD = "SHOULD"


@frozen(kw_only=True)
class Case:
    """One way of being unusual or wrong, in one method.

    Attributes:
        name: A stable name, like `res-wrong`.
        method: The method that it runs in.
        clause: The standard and its clause, like `RFC 4187 10.8`.
        level: Whether that clause is a MUST or a SHOULD.
        expected: What the other side is to do, as a sentence.
        carrier: `radius` or `diameter` for a rule of that carrier, `direct` for a case that no carrier can deliver,
            and None for a case that runs over any.
        policy: The local policy that the case tries, or None. Such a case runs only if the probe is told of the policy.
        conversations: How many EAP conversations it takes at most.
    """

    name: str
    method: Method
    clause: str
    level: Level
    expected: str
    carrier: str | None
    policy: str | None
    conversations: int
    _script: Script[Any] = field(repr=False, eq=False)


class Failed(Exception):
    """The other side did not do what the case expects. The message says what it did.

    `breach` is set if it took or gave keys, or a success, that it should not have.
    """

    def __init__(self, came: str, *, breach: bool = False) -> None:
        super().__init__(came)
        self.breach = breach


class NotApplicable(Exception):
    """The other side lacks the feature that the case is about. The message names it."""


def require(condition: object, otherwise: str) -> None:
    """Fail the case unless the condition holds."""
    if not condition:
        raise Failed(otherwise)


def needs(condition: object, otherwise: str) -> None:
    """End the case as not applicable unless the condition holds."""
    if not condition:
        raise NotApplicable(otherwise)


class Suite(Generic[Actor]):
    """The cases for one role.

    The decorators take a clause. `6.3.2` is that of RFC 4187, and of RFC 4186 too unless `sim` gives another number.
    `3748 4.1` names its RFC, and `TS 33.234 6.1` stands as it is. The function's name becomes the case's, and its
    docstring says what is expected.
    """

    def __init__(self) -> None:
        self.cases: list[Case] = []

    def must(self, clause: str, only: Iterable[Method] = ALL, **options: Any) -> Callable[[Script[Actor]], None]:
        return lambda script: self.add(script, Level.MUST, clause, only, **options)

    def should(self, clause: str, only: Iterable[Method] = ALL, **options: Any) -> Callable[[Script[Actor]], None]:
        return lambda script: self.add(script, Level.SHOULD, clause, only, **options)

    def add(
        self,
        script: Script[Actor],
        level: Level,
        clause: str,
        only: Iterable[Method],
        *,
        sim: str | None = None,
        carrier: str | None = None,
        policy: str | None = None,
        runs: int = 1,
    ) -> None:
        for method in only:
            own = f"4186 {sim or clause}" if method == Method.SIM else f"4187 {clause}"
            case = Case(
                name=script.__name__.replace("_", "-"),
                method=method,
                clause=clause if clause.startswith("TS ") else f"RFC {clause if ' ' in clause else own}",
                level=level,
                expected=" ".join((script.__doc__ or "").partition("\n\n")[0].split()),
                carrier=carrier,
                policy=policy,
                conversations=runs,
                script=script,
            )
            self.cases.append(case)

"""The results of a probe, as text, as JSON and as JUnit XML."""

from enum import StrEnum
from typing import Any
from xml.etree import ElementTree

from attrs import frozen

from simaka._base import OPTION_OF, Method
from simaka.testing._probe._case import Case, Level


class Verdict(StrEnum):
    """How a case ended."""

    PASS = "pass"
    FAIL = "fail"
    NOT_APPLICABLE = "not-applicable"


_MARKS = {Verdict.PASS: "pass", Verdict.FAIL: "FAIL", Verdict.NOT_APPLICABLE: "n/a"}


@frozen(kw_only=True)
class CaseResult:
    """What one case found. `str(result)` gives its lines in the text report.

    Attributes:
        case: The case.
        verdict: Whether it passed, failed or does not apply.
        came: What the other side did, or the feature that it lacks. It begins with `silence` if nothing came.
        breach: Whether a peer took keys or a success that it should not have, or a server gave such a success.
        seconds: How long the case took.
    """

    case: Case
    verdict: Verdict
    came: str
    breach: bool = False
    seconds: float = 0.0

    def __str__(self) -> str:
        case = self.case
        line = f"{_MARKS[self.verdict]:<4}  {case.name:<45} {case.level:<6} {case.clause}"
        if self.verdict is Verdict.FAIL:
            return f"{line}\n      expected: {case.expected}\n      came: {self.came}"
        return line if self.verdict is Verdict.PASS else f"{line}: {self.came}"


@frozen(kw_only=True)
class ProbeReport:
    """The results of one run. `str(report)` gives the text report.

    Attributes:
        role: What was probed: `server` or `peer`.
        method: The method.
        results: One for each case that was run, in their order.
        not_run: The cases that were left, because a plain authentication no longer worked.
    """

    role: str
    method: Method
    results: tuple[CaseResult, ...]
    not_run: tuple[Case, ...] = ()

    @property
    def failures(self) -> list[CaseResult]:
        """The results of the cases that failed, at either level."""
        return [each for each in self.results if each.verdict is Verdict.FAIL]

    @property
    def ok(self) -> bool:
        """Whether every case was run, and no MUST failed."""
        return not self.not_run and all(each.case.level is Level.SHOULD for each in self.failures)

    @property
    def summary(self) -> str:
        """The closing lines of the text report: the counts, and whether there was a breach."""
        passed, failed, skipped = self._counts().values()
        musts = sum(each.case.level is Level.MUST for each in self.failures)
        lines = [
            f"{self.method} {self.role}: {passed} passed, {failed} failed ({musts} MUST, {failed - musts} SHOULD), "
            f"{skipped} not applicable."
        ]
        if self.not_run:
            lines.append(f"{len(self.not_run)} cases were not run, because the {self.role} stopped working.")
        deed = "took keys or a success" if self.role == "peer" else "gave a success"
        if breaches := [each.case.name for each in self.results if each.breach]:
            lines.append(f"The {self.role} {deed} that it should not have, in: {', '.join(breaches)}.")
        else:
            lines.append(f"No case showed that the {self.role} {deed} that it should not have.")
        return "\n".join(lines)

    def __str__(self) -> str:
        return "\n".join([*map(str, self.results), "", self.summary])

    def as_json(self) -> dict[str, Any]:
        """Return the report as a document for `json.dumps`, in version 1 of its format."""
        cases = [
            described(each.case) | {"verdict": each.verdict.value, "came": each.came, "breach": each.breach}
            for each in self.results
        ]
        return {
            "version": 1,
            "ok": self.ok,
            "role": self.role,
            "method": OPTION_OF[self.method],
            **self._counts(),
            "breaches": [each.case.name for each in self.results if each.breach],
            "not_run": [case.name for case in self.not_run],
            "cases": cases,
        }

    def as_junit(self) -> str:
        """Return the report as JUnit XML. A failed SHOULD counts as skipped, and a case not run as an error."""
        name = f"simaka.probe.{self.role}.{OPTION_OF[self.method]}"
        root = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(root, "testsuite", name=name)
        for each in self.results:
            case = each.case
            test = ElementTree.SubElement(suite, "testcase", classname=name, name=case.name, time=f"{each.seconds:.3f}")
            if each.verdict is Verdict.NOT_APPLICABLE:
                ElementTree.SubElement(test, "skipped", message=f"not applicable: {each.came}")
            elif each.verdict is Verdict.FAIL:
                tag = "failure" if case.level is Level.MUST else "skipped"
                ElementTree.SubElement(test, tag, message=f"{case.level} of {case.clause} failed").text = str(each)
        for case in self.not_run:
            test = ElementTree.SubElement(suite, "testcase", classname=name, name=case.name)
            ElementTree.SubElement(test, "error", message=f"not run, because the {self.role} stopped working")
        suite.set("tests", str(len(suite)))
        for attribute, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
            suite.set(attribute, str(len(suite.findall(f"testcase/{tag}"))))
        ElementTree.indent(root)
        return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"

    def _counts(self) -> dict[str, int]:
        names = {"passed": Verdict.PASS, "failed": Verdict.FAIL, "not_applicable": Verdict.NOT_APPLICABLE}
        return {name: sum(each.verdict is verdict for each in self.results) for name, verdict in names.items()}


def described(case: Case) -> dict[str, Any]:
    return {"name": case.name, "clause": case.clause, "level": case.level.value, "expected": case.expected}

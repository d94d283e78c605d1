"""The checks of a challenge that comes without EAP: in Digest AKA, in a card trace, or as two bare values."""

from collections.abc import Iterator
from contextlib import suppress
from hmac import compare_digest

from simaka._base import Method, Reason
from simaka.algorithms import AkaAlgorithm, Authenticated, GsmAlgorithm, UnknownRandError
from simaka.trace._checking import _challenge, _mistakes
from simaka.trace._checking._challenge import Derived
from simaka.trace._checking._findings import Findings
from simaka.trace._checking._knowledge import Knowledge
from simaka.trace._checking._mistakes import Slip
from simaka.trace._model import Conversation, Diagnosis, Mistake, Shown, Side

_VALUES_SWAPPED = Slip(
    Mistake.RAND_AUTN_SWAPPED, "gave AUTN in place of RAND, and RAND in place of AUTN", "RAND comes first."
)


class BareChallenge:
    """Checks AUTN at once, and then whatever answers it."""

    def __init__(
        self, findings: Findings, shown: Shown, algorithm: GsmAlgorithm | None, rand: bytes, autn: bytes
    ) -> None:
        self._findings, self._given, self._rand = findings, algorithm, rand
        self.derived = Derived(Method.AKA, name=rand + autn)
        if isinstance(algorithm, AkaAlgorithm) and autn:
            if any(each.open_autn(autn, rand) for each, _ in self._aka_algorithms()):
                findings.check(shown, "AUTN", False, Reason.AUTN_INVALID, "it verifies only with the mistake below")
                findings.slip(_VALUES_SWAPPED, Side.SERVER)
            else:
                _challenge.check_autn(algorithm, findings, shown, self.derived)
            for slip in self.derived.slips:
                findings.slip(slip, Side.SERVER)

    def answers(self) -> Iterator[tuple[Authenticated, Slip | None]]:
        """Yield what a card would answer, first with the keys that were given and then with each mistake."""
        for algorithm, slip in self._aka_algorithms():
            res, ck, ik, _ = algorithm.f2345(self._rand)
            yield Authenticated(res=res, ck=ck, ik=ik), slip

    def check_answer(self, shown: Shown, name: str, fitting: list[Slip | None]) -> None:
        """`fitting` has the slips of those answers that match."""
        if self._given is not None:
            self._findings.check(
                shown,
                name,
                None in fitting,
                Reason.RES_INVALID,
                "it verifies only with the mistake below" * (bool(fitting) and None not in fitting),
            )
            if fitting and fitting[0] is not None:
                self._findings.slip(fitting[0], Side.PEER)

    def check_sres(self, shown: Shown, sres: bytes) -> None:
        choices = _mistakes.algorithms(self._given) if self._given else ()
        with suppress(UnknownRandError):
            self.check_answer(
                shown, "SRES", [slip for each, slip in choices if compare_digest(each.triplet(self._rand).sres, sres)]
            )

    def check_auts(self, shown: Shown, auts: bytes) -> None:
        self._findings.refusal(Reason.OUT_OF_SYNC, final=False)
        _challenge.check_auts(self._findings, shown, auts, self.derived)

    def _aka_algorithms(self) -> Iterator[tuple[AkaAlgorithm, Slip | None]]:
        for algorithm, slip in _mistakes.algorithms(self._given) if self._given else ():
            if isinstance(algorithm, AkaAlgorithm):
                yield algorithm, slip


def algorithm_for(
    knowledge: Knowledge, conversation: Conversation, findings: Findings, method: Method
) -> GsmAlgorithm | None:
    algorithm = knowledge.algorithm_for(conversation.imsi, method)
    if algorithm is None and knowledge.ck_ik is None and knowledge.has_keys:
        findings.note("There is no key for this subscriber." if conversation.imsi else "The IMSI is not known.")
    return algorithm


def check_autn(algorithm: AkaAlgorithm, rand: bytes, autn: bytes) -> tuple[int | None, list[Diagnosis]]:
    """Return the SQN if AUTN verifies in any way, and the mistakes that it needs in order to."""
    conversation = Conversation("")
    findings = Findings(conversation)
    sqn = BareChallenge(findings, Shown(Side.SERVER, b"", ""), algorithm, rand, autn).derived.sqn
    findings.conclude()
    return sqn, conversation.diagnoses

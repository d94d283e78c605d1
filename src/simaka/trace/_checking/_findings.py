"""Collects what the checks find, and draws the conclusion once the conversation is over."""

from simaka._base import Reason
from simaka.trace._checking._mistakes import Slip
from simaka.trace._model import Check, Conversation, Diagnosis, Shown, Side

_INVISIBLE = {
    Side.PEER: "All that the server sent verifies, and the peer refused it. A refusal carries no MAC, so the peer's "
    "own keys and expectations cannot be checked.",
    Side.SERVER: "All that the peer sent verifies, and the server refused it. What the server expected, and its "
    "policy, are not on the wire.",
}


class Findings:
    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._failed: Reason | None = None
        self._refusal: tuple[Reason, Side | None, bool] | None = None
        self._slips: dict[Slip, tuple[Side, bool]] = {}
        self._verified = False

    def check(self, shown: Shown | None, name: str, passed: bool, reason: Reason, detail: str = "") -> bool:
        (self._conversation if shown is None else shown).checks.append(Check(name, passed, detail))
        self._verified |= passed and name == "AT_MAC"
        if not passed:
            self._failed = self._failed or reason
        return passed

    def slip(self, slip: Slip, side: Side, *, harmless_if_accepted: bool = False) -> None:
        if self._slips.get(slip, (side,))[0] != side:
            side = Side.BOTH
        self._slips[slip] = side, harmless_if_accepted

    def diagnose(self, diagnosis: Diagnosis) -> None:
        self._conversation.diagnoses.append(diagnosis)

    def withdraw_harmless(self) -> None:
        """Forget the slips that a conversation can recover from, because this one has gone on."""
        self._slips = {slip: found for slip, found in self._slips.items() if not found[1]}

    def refusal(self, reason: Reason, *, by: Side | None = None, final: bool = True) -> None:
        """The first final refusal is the one that counts."""
        if self._refusal is not None and not self._refusal[2] and reason is Reason.REJECTED:
            self._refusal = self._refusal[0], None, True  # The server gives up on what the peer asked for.
        elif self._refusal is None or not self._refusal[2]:
            self._refusal = reason, by, final

    def goes_on(self) -> None:
        if self._refusal is not None and not self._refusal[2]:
            self._refusal = None

    def note(self, text: str) -> None:
        if text not in self._conversation.notes:
            self._conversation.notes.append(text)

    def conclude(self) -> None:
        conversation = self._conversation
        refused, by, final = self._refusal or (Reason.REJECTED, Side.SERVER, False)
        failed = conversation.accepted is False or (final and not conversation.accepted)
        # A packet that a log has cut is no one's fault. Where it stands alone, its length field may be.
        malformed = any(
            each.faults and (not each.cut or len(conversation.packets) == 1) for each in conversation.packets
        )
        conversation.reason = self._failed or (Reason.MALFORMED if malformed else refused if failed else None)
        conversation.diagnoses += [
            slip.by(side) for slip, (side, harmless) in self._slips.items() if failed or not harmless
        ]
        if conversation.diagnoses or malformed:
            return
        if self._failed is not None:
            self.note("No known mistake makes the bytes verify.")
        elif failed and self._verified and by is not None and refused not in (Reason.BARRED, Reason.NOT_SUBSCRIBED):
            self.note(f"No known mistake shows. {_INVISIBLE[by]}")

"""The peer's side of negotiating a key derivation function: AT_KDF (RFC 9048 3.2) and AT_KDF_FS (RFC 9678 6.2)."""

from collections.abc import Sequence

from simaka._base import ProtocolError, Reason
from simaka.peer._refusals import RejectChallenge


class KdfChoice:
    """Follows the server's lists across the Challenges of one run."""

    __slots__ = ("_expected", "_name", "_supported", "chosen")

    def __init__(self, name: str, supported: Sequence[int]) -> None:
        self._name, self._supported = name, supported
        self._expected: list[int] | None = None
        self.chosen: int | None = None
        """None if the server offers nothing that we have."""

    def note(self, offered: list[int]) -> None:
        """Hold the server to its first list, also while another attribute is being negotiated."""
        if self._expected is None:
            if len(set(offered)) != len(offered):
                raise RejectChallenge(f"the server's {self._name} list has a value twice", Reason.KDF_UNSUPPORTED)
            self._expected = offered
            self.chosen = next((kdf for kdf in offered if kdf in self._supported), None)
        elif offered != self._expected:
            raise ProtocolError(f"the server changed its {self._name} list other than as we asked", Reason.KDF_CHANGED)

    def needs_change(self, offered: list[int]) -> bool:
        """Return whether to ask for `chosen` instead of the first function."""
        self.note(offered)
        if self.chosen is None or self.chosen == offered[0]:
            return False
        self._expected = [self.chosen, *offered]
        return True

"""Sequence numbers that are not time-based: SQN = SEQ || IND (TS 33.102 Annex C, profile 2)."""

from attrs import Factory, field, frozen

from simaka._base import MAX_SQN, UsageError, integer


def _ind_bits(bits: int) -> int:
    return integer("ind_bits", bits, 0, 10)


@frozen(kw_only=True)
class SqnScheme:
    """How a card and its AuC handle sequence numbers. The defaults are those of TS 33.102 C.3.2.

    An SQN is a counter, SEQ, followed by an index, IND. The card keeps the highest SEQ for each index.

    Attributes:
        ind_bits: The length of IND, from 0 to 10.
        indices: The values of IND that the AuC uses. The default is all of them. Narrow it to share cards with other
            domains (TS 33.234 Annex D).
        max_jump: How far SEQ may run ahead of the card's highest. Clause C.2.1 calls it delta.
        age_limit: The card refuses a SEQ that is this far behind its highest, or further. Clause C.2.2 calls it L.

    Raises:
        UsageError: A value is out of range.
    """

    ind_bits: int = field(default=5, converter=_ind_bits)
    indices: range = Factory(lambda self: range(1 << self.ind_bits), takes_self=True)
    max_jump: int = 1 << 28
    age_limit: int | None = None

    def __attrs_post_init__(self) -> None:
        indices, slots = self.indices, 1 << self.ind_bits
        if not isinstance(indices, range) or indices.step != 1 or not 0 <= indices.start < indices.stop <= slots:
            raise UsageError(f"indices must be a range within range({slots}), and not empty")
        integer("max_jump", self.max_jump, 1, MAX_SQN)
        if self.age_limit is not None:
            integer("age_limit", self.age_limit, 1, MAX_SQN)

    def split(self, sqn: int) -> tuple[int, int]:
        """Take a sequence number apart.

        Args:
            sqn: The sequence number.

        Returns:
            SEQ and IND.
        """
        return divmod(sqn, 1 << self.ind_bits)

    def after(self, sqn: int) -> int | None:
        """Advance an AuC's counter. SEQ rises by one, and IND cycles (TS 33.102 C.1.1.2, C.3.4).

        Args:
            sqn: The last sequence number that was issued.

        Returns:
            The one to issue next, or None if SEQ has run out.
        """
        seq, ind = divmod(sqn, 1 << self.ind_bits)
        ind = ind + 1 if ind + 1 in self.indices else self.indices.start
        following = (seq + 1) << self.ind_bits | ind
        return following if following <= MAX_SQN else None

    def resynchronised(self, *, auc_sqn: int, card_sqn: int) -> int:
        """Choose an AuC's counter after a valid AUTS (TS 33.102 6.3.5).

        Args:
            auc_sqn: The last sequence number that the AuC issued.
            card_sqn: The one that the card reports.

        Returns:
            `auc_sqn` if the card will accept the number after it, and otherwise `card_sqn`.
        """
        lead = self.split(auc_sqn)[0] + 1 - self.split(card_sqn)[0]
        return auc_sqn if 0 < lead <= self.max_jump and self.after(auc_sqn) is not None else card_sqn


class SqnArray:
    """A card's record of the sequence numbers that it has accepted (C.2)."""

    __slots__ = ("_scheme", "highest", "slots")

    def __init__(self, scheme: SqnScheme, highest: int) -> None:
        self._scheme = scheme
        self.highest = integer("sqn", highest, 0, MAX_SQN)
        self.slots = [scheme.split(highest)[0]] * (1 << scheme.ind_bits)

    def accept(self, sqn: int) -> bool:
        """Record `sqn` if it is fresh, and say whether it was."""
        scheme = self._scheme
        seq, ind = scheme.split(sqn)
        lead = seq - scheme.split(self.highest)[0]
        too_old = scheme.age_limit is not None and -lead >= scheme.age_limit
        if lead > scheme.max_jump or too_old or seq <= self.slots[ind]:
            return False
        self.slots[ind] = seq
        self.highest = max(self.highest, sqn)
        return True

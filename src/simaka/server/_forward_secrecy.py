"""The server's side of RFC 9678, across the Challenges of one run."""

from collections.abc import Callable

from simaka._base import PUBLIC_SIZES, Group, KeyPair, ProtocolError, Random, Reason
from simaka.auc._internal import Answer
from simaka.codec import AT_KDF_FS, AT_PUB_ECDHE, Message
from simaka.kdf import KeySet


class Offer:
    __slots__ = ("_changed", "_derive", "_groups", "_pair", "vector")

    def __init__(self, groups: tuple[Group, ...]) -> None:
        self._groups, self._changed = groups, False

    def make(self, vector: Answer, derive: Callable[[bytes], KeySet], random: Random) -> bytes:
        """The attributes for a Challenge. `derive` gives the keys for a shared secret."""
        self.vector, self._derive, self._pair = vector, derive, KeyPair.generate(self._groups[0], random)
        return b"".join(map(AT_KDF_FS, self._groups)) + AT_PUB_ECDHE(self._pair.public)

    def change(self, wanted: list[int]) -> None:  # 6.2
        if self._changed or len(wanted) != 1 or wanted[0] not in self._groups[1:]:
            raise ProtocolError("the peer asks for a change of AT_KDF_FS that we did not offer", Reason.KDF_UNSUPPORTED)
        self._groups, self._changed = (Group(wanted[0]), *self._groups), True

    def keys(self, response: Message) -> KeySet | None:
        """None if the peer does not take part."""
        public = response.get(AT_PUB_ECDHE)
        return None if public is None else self._derive(self._pair.exchange(public[: PUBLIC_SIZES[self._pair.group]]))

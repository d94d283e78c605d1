"""The server's side of RFC 9678, across the Challenges of one run."""

from simaka._base import PUBLIC_SIZES, Group, KeyPair, ProtocolError, Random, Reason
from simaka.algorithms import Vector
from simaka.auc import Answer, PrimedVector
from simaka.codec import AT_KDF_FS, AT_PUB_ECDHE, Message
from simaka.kdf import KeySet, aka_prime_keys
from simaka.server._challenge import primed_keys


class Offer:
    __slots__ = ("changed", "groups", "pair", "vector")

    def __init__(self, groups: tuple[Group, ...]) -> None:
        self.groups, self.changed = groups, False
        self.vector: Answer | None = None
        self.pair: KeyPair | None = None

    def make(self, vector: Answer, random: Random) -> bytes:
        """Return the attributes for a Challenge that is made from this vector."""
        self.vector, self.pair = vector, KeyPair.generate(self.groups[0], random)
        return b"".join(map(AT_KDF_FS, self.groups)) + AT_PUB_ECDHE(self.pair.public)

    def change(self, wanted: list[int]) -> None:  # 6.2
        if self.changed or len(wanted) != 1 or wanted[0] not in self.groups[1:]:
            raise ProtocolError("the peer asks for a change of AT_KDF_FS that we did not offer", Reason.KDF_UNSUPPORTED)
        self.groups, self.changed = (Group(wanted[0]), *self.groups), True

    def keys(self, response: Message, identity: bytes, network_name: str) -> KeySet | None:
        """Return the forward-secret keys, or None if the peer does not take part."""
        public = response.get(AT_PUB_ECDHE)
        if public is None:
            return None
        assert self.pair is not None
        assert isinstance(self.vector, Vector | PrimedVector)
        secret = self.pair.exchange(public[: PUBLIC_SIZES[self.pair.group]])
        ck_prime, ik_prime = primed_keys(self.vector, network_name)
        return aka_prime_keys(identity, ck_prime=ck_prime, ik_prime=ik_prime, shared_secret=secret)

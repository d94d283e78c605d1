"""The replies that a duplicate request gets again (RFC 5080 2.2.2)."""

from simaka.radius._packet import RadiusPacket

GENERATION_SECONDS = 15.0


class ReplyCache:
    """Holds two generations of replies and drops the older one whole, so that a reply needs no timestamp.

    A reply lasts for 15 to 30 seconds, or until at least `limit / 2` newer ones have come. It is filed under a hash of
    the request's source and identifier. A hash is small, and it is enough, because a duplicate must also have the same
    authenticator.
    """

    __slots__ = ("_generation_size", "_old", "_turns_at", "_under_way", "_young")

    def __init__(self, limit: int) -> None:
        self._generation_size = max(1, limit // 2)
        self._under_way: dict[int, bytes] = {}
        self._young: dict[int, bytes] = {}
        self._old: dict[int, bytes] = {}
        self._turns_at = float("-inf")

    def __len__(self) -> int:
        return len(self._young) + len(self._old)

    def begin(self, request: RadiusPacket, source: object, now: float) -> bytes | None:
        """Return None for a new request, which is then under way until `end` is called.

        For a duplicate, return its reply, which is empty while the request is under way.
        """
        if now >= self._turns_at:
            self.expire(now)
        slot, authenticator = hash((source, request.identifier)), request.authenticator
        if self._under_way.get(slot) == authenticator:
            return b""
        cached = self._young.get(slot) or self._old.get(slot)
        if cached and cached[:16] == authenticator:
            return cached[16:]
        self._under_way[slot] = authenticator
        return None

    def end(self, request: RadiusPacket, source: object, reply: bytes, now: float) -> None:
        """Keep the reply to a request. If the reply is empty, a duplicate will count as a new request."""
        slot = hash((source, request.identifier))
        if self._under_way.get(slot) != request.authenticator:  # A newer request has taken its identifier.
            return
        del self._under_way[slot]
        if now >= self._turns_at:
            self.expire(now)
        if reply:
            if len(self._young) >= self._generation_size:
                self._old, self._young, self._turns_at = self._young, {}, now + GENERATION_SECONDS
            self._young[slot] = request.authenticator + reply

    def expire(self, now: float) -> None:
        if now >= self._turns_at + GENERATION_SECONDS:
            self._old, self._young, self._turns_at = {}, {}, now + GENERATION_SECONDS
        elif now >= self._turns_at:
            self._old, self._young, self._turns_at = self._young, {}, self._turns_at + GENERATION_SECONDS

"""The replies that a duplicate request gets again (RFC 5080 2.2.2)."""

GENERATION_SECONDS = 15.0


class ReplyCache:
    """It holds two generations and drops the older one whole, so a reply needs no time of its own.

    A reply lasts for 15 to 30 seconds, or until at least `limit / 2` newer ones have come.
    """

    __slots__ = ("_generation_size", "_old", "_turns_at", "_young")

    def __init__(self, limit: int) -> None:
        self._generation_size = max(1, limit // 2)
        self._young: dict[int, bytes] = {}
        self._old: dict[int, bytes] = {}
        self._turns_at = float("-inf")

    def __len__(self) -> int:
        return len(self._young) + len(self._old)

    def get(self, slot: int, authenticator: bytes, now: float) -> bytes | None:
        self.expire(now)
        cached = self._young.get(slot) or self._old.get(slot)
        return cached[16:] if cached and cached[:16] == authenticator else None

    def put(self, slot: int, authenticator: bytes, reply: bytes, now: float) -> None:
        self.expire(now)
        if len(self._young) >= self._generation_size:
            self._old, self._young, self._turns_at = self._young, {}, now + GENERATION_SECONDS
        self._young[slot] = authenticator + reply

    def expire(self, now: float) -> None:
        if now >= self._turns_at + GENERATION_SECONDS:
            self._old, self._young, self._turns_at = {}, {}, now + GENERATION_SECONDS
        elif now >= self._turns_at:
            self._old, self._young, self._turns_at = self._young, {}, self._turns_at + GENERATION_SECONDS

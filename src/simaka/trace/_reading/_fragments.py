"""Puts together the fragments of IP and CAPWAP, and the chunks of SCTP. They may come in any order, or twice."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator

from attrs import Factory, define

MAX_UNFINISHED = 1024
MAX_PARTS = 256
"""The most fragments of one packet, and the most chunks that wait in one direction of an association."""
MAX_ASSOCIATIONS = 4096
_REMEMBERED = 4096
_DATA, _FIRST, _LAST = 0, 2, 1


class Fragments:
    def __init__(self) -> None:
        self._parts: OrderedDict[Hashable, dict[int, tuple[bytes, bool]]] = OrderedDict()
        self._dropped = 0

    @property
    def lost(self) -> int:
        """How many packets still lack a fragment."""
        return self._dropped + len(self._parts)

    def add(self, key: Hashable, offset: int, data: bytes, is_last: bool) -> bytes | None:
        """Return the whole packet, once this fragment completes it."""
        parts = self._parts.setdefault(key, {})
        if len(parts) < MAX_PARTS:
            parts[offset] = data, is_last
        if len(self._parts) > MAX_UNFINISHED:
            self._parts.popitem(last=False)
            self._dropped += 1
        whole, size = [], 0
        for start in sorted(parts):
            if start > size:
                break
            part, last = parts[start]
            whole.append(part[size - start :])
            size += len(whole[-1])
            if last:
                self._parts.pop(key, None)
                return b"".join(whole)
        return None


@define
class _Direction:
    seen: dict[int, None] = Factory(dict)
    waiting: dict[int, tuple[int, bytes]] = Factory(dict)


class Associations:
    """RFC 9260 3.3.1 and 6.9. A direction is known by its ports and its tag, which hold on every path."""

    def __init__(self) -> None:
        self._directions: OrderedDict[bytes, _Direction] = OrderedDict()
        self._dropped = 0

    @property
    def lost(self) -> int:
        """How many chunks belong to messages that are incomplete."""
        return self._dropped + sum(len(each.waiting) for each in self._directions.values())

    def add(self, packet: bytes) -> Iterator[tuple[int, bytes]]:
        """Yield each message that this packet completes, behind its payload protocol identifier."""
        at = 12
        while (size := int.from_bytes(packet[at + 2 : at + 4])) >= 4 and at + size <= len(packet):
            if packet[at] == _DATA and size > 16:
                number, protocol = int.from_bytes(packet[at + 4 : at + 8]), int.from_bytes(packet[at + 12 : at + 16])
                if message := self._chunk(packet[:8], number, packet[at + 1], packet[at + 16 : at + size]):
                    yield protocol, message
            at += size + -size % 4

    def _chunk(self, key: bytes, number: int, flags: int, data: bytes) -> bytes | None:
        direction = self._directions.setdefault(key, _Direction())
        self._directions.move_to_end(key)
        if len(self._directions) > MAX_ASSOCIATIONS:
            self._dropped += len(self._directions.popitem(last=False)[1].waiting)
        seen, waiting = direction.seen, direction.waiting
        if number in seen:
            return None
        seen[number], waiting[number] = None, (flags, data)
        if len(seen) > 2 * _REMEMBERED:
            direction.seen = dict.fromkeys(list(seen)[_REMEMBERED:])
        if len(waiting) > MAX_PARTS:
            del waiting[next(iter(waiting))]
            self._dropped += 1
        first = last = number
        while first % 2**32 in waiting and not waiting[first % 2**32][0] & _FIRST:
            first -= 1
        while last % 2**32 in waiting and not waiting[last % 2**32][0] & _LAST:
            last += 1
        if first % 2**32 not in waiting or last % 2**32 not in waiting:
            return None
        return b"".join(waiting.pop(each % 2**32)[1] for each in range(first, last + 1))

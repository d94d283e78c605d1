"""Sorts EAP packets into conversations where the carrier has no name for each: pasted ones, NAS, HTTP and IKEv2."""

from collections.abc import Hashable

from simaka._base import ExpiringTable
from simaka.codec import Code, EapType
from simaka.trace._reading._threads import Thread, Threads


class BareThreader:
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._users: ExpiringTable[Hashable, tuple[bytes | None, str | None]] = ExpiringTable(20_000, 1)

    def announce(self, channel: Hashable, *, user: bytes | None = None, imsi: str | None = None) -> None:
        """Note who the next conversation on a channel is about."""
        self._users.put(channel, (user, imsi), 0)

    def add_pasted(self, eap: bytes) -> None:
        """Add a packet to the conversation that was last added to, whichever carrier that has."""
        self._add(eap, self._threads.latest(), None, "EAP")

    def add(self, eap: bytes, channel: Hashable, title: str) -> None:
        """Take a packet from a channel that carries one conversation at a time."""
        self._add(eap, self._threads.find(channel), channel, title)

    def add_shared(self, eap: bytes, channel: Hashable, title: str) -> None:
        """Take a packet from a channel that many share. Its identifier tells which conversation it goes on with."""
        threads, code, identifier = self._threads, eap[0], eap[1]
        if code == Code.RESPONSE:
            thread = threads.find((channel, Code.REQUEST, identifier))
        else:
            thread = threads.find((channel, Code.RESPONSE, (identifier - (code == Code.REQUEST)) % 256))
        last = threads.find(channel)
        if thread is None and last and not self._users.get(channel, 0):  # Not every server counts its identifiers up.
            its_turn = (last.conversation.packets[-1].data[0] == Code.RESPONSE) != (code == Code.RESPONSE)
            thread = last if its_turn and eap[4:5] != bytes((EapType.IDENTITY,)) else None
        self._add(eap, thread or threads.find((channel, code, identifier)), channel, title, (channel, code, identifier))

    def _add(self, eap: bytes, thread: Thread | None, channel: Hashable, title: str, *keys: Hashable) -> None:
        threads = self._threads
        if thread is not None and eap[4:5] == bytes((EapType.IDENTITY,)) and thread.conversation.method is not None:
            threads.end(thread)
            thread = None
        if thread is None:
            user, imsi = self._users.get(channel, 0) or (None, None)
            self._users.remove(channel)
            thread = threads.begin(title, user)
            thread.conversation.imsi = imsi or thread.conversation.imsi
        for key in (channel, *keys):
            threads.file(thread, key)
        threads.add(thread, eap)

"""Sorts EAP packets from EAPOL (IEEE 802.1X) into conversations."""

from simaka.codec import Code, EapType
from simaka.trace._reading._threads import Thread, Threads

_UNADDRESSED = "asked"


def eap_in_eapol(data: bytes) -> bytes | None:
    size = int.from_bytes(data[2:4])
    return data[4 : 4 + size] if len(data) > 4 and 1 <= data[0] <= 3 and data[1] == 0 else None


class EapolThreader:
    """A conversation is known by its supplicant's address. Where a frame does not show that, by its identifier."""

    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._last_supplicant = b""

    def add(self, eap: bytes, source: bytes, destination: bytes) -> None:
        threads, identifier = self._threads, eap[1] if len(eap) > 1 else 0
        code = eap[0] if eap else 0
        if code == Code.RESPONSE:
            supplicant = self._last_supplicant = source
            thread = threads.find(("eapol", source)) or threads.find((_UNADDRESSED, identifier))
        elif destination and not destination[0] & 1:
            supplicant, thread = destination, threads.find(("eapol", destination))
        else:
            answers = (identifier - (code == Code.REQUEST)) % 256
            supplicant, opens = b"", source and eap[4:5] == bytes((EapType.IDENTITY,))
            thread = threads.find(("answered", answers)) or threads.find((_UNADDRESSED, identifier))
            thread = thread or (None if opens else threads.find(("eapol", self._last_supplicant)))
        if thread is not None and _starts_anew(thread, eap):
            threads.end(thread)
            thread = None
        if thread is None:
            if code in (Code.SUCCESS, Code.FAILURE) and source and self._last_supplicant:
                return  # A retransmission
            thread = threads.begin("EAPOL" if source else "EAP")
        if supplicant:
            thread.conversation.carrier = f"EAPOL with {supplicant.hex(':')}"
        if supplicant or not source:
            threads.file(thread, ("eapol", supplicant))
        if code == Code.RESPONSE:
            threads.unfile((_UNADDRESSED, identifier))
            threads.file(thread, ("answered", identifier))
        elif not supplicant:
            threads.file(thread, (_UNADDRESSED, identifier))
        threads.add(thread, eap)


def _starts_anew(thread: Thread, eap: bytes) -> bool:
    return eap[4:5] == bytes((EapType.IDENTITY,)) and thread.conversation.method is not None

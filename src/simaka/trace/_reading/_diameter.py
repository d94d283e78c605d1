"""Sorts Diameter-EAP messages into conversations, by their session."""

from simaka._base import ExpiringTable, ProtocolError, endpoint, printable
from simaka.diameter._internal import Application, Command, Message, Result, avp, result_name
from simaka.trace._reading._frames import Address
from simaka.trace._reading._threads import Threads

MAX_RECENT = 8192
"""Last messages of conversations, kept to recognise them behind a relay."""

_NAMES: dict[int, str] = {Application.SWM: "SWm", Application.STA: "STa or SWa"}


class DiameterThreader:
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._recent: ExpiringTable[tuple[str, int], bool] = ExpiringTable(MAX_RECENT, 1)

    def add(self, message: Message, source: Address, destination: Address) -> bool:
        """Take a message, and return False if it is malformed."""
        if message.command != Command.DIAMETER_EAP:
            return True
        try:
            session, user = message.name(avp.SESSION_ID), message.get(avp.USER_NAME)
            eap = message.get(avp.EAP_PAYLOAD) or message.get(avp.EAP_REISSUED_PAYLOAD)
            result = Result.MULTI_ROUND_AUTH if message.is_request else message.result
            msk = message.get(avp.EAP_MASTER_SESSION_KEY)
        except ProtocolError:
            return False
        if self._recent.get((session, message.end_to_end), 0):
            return True
        threads, (client, server) = self._threads, (source, destination)[:: 1 if message.is_request else -1]
        ends = f" from {endpoint(*client)} to {endpoint(*server)}" if client[1] else ""
        title = f"Diameter {_NAMES.get(message.application, 'EAP')}{ends}, session {printable(session)}"
        thread = threads.find(session) or threads.begin(title, user)
        threads.file(thread, session)
        if result != Result.MULTI_ROUND_AUTH:
            self._recent.put((session, message.end_to_end), True, 0)
            thread.msk = msk if result == Result.SUCCESS else None
            if result == Result.SUCCESS and msk is None:
                thread.findings.note("The answer has no EAP-Master-Session-Key.")
            if result != Result.SUCCESS:
                thread.findings.note(f"The answer is {result_name(result)}.")
        threads.add(thread, eap, None if result == Result.MULTI_ROUND_AUTH else result == Result.SUCCESS)
        return True

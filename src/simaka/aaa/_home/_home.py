"""What the service asks of the home network, and the two simple answers: there is none, or it is an HLR."""

import hashlib
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from simaka._base import endpoint
from simaka.aaa._config._settings import Settings
from simaka.aaa._sessions._rules import Profiles, Verdict
from simaka.auc import VectorRequest
from simaka.auc._internal import UNKNOWN_SUBSCRIBER, Answer
from simaka.diameter._internal import Avps
from simaka.gsup import GsupSource
from simaka.server import Applicant
from simaka.store._internal import Place, Tables, Worker
from simaka.subscribers import Profile

Rule = Callable[[Tables, Applicant, Place, Profiles, float], Verdict]
"""One of the rules that admit a device."""


class Home:
    """The home of a server that stands alone: whoever is not in the store is unknown."""

    follows_attempts = False
    """Whether it must be told of each attempt, by `began` and `ended`."""

    def __init__(self, default: Profile, worker: Worker, *, remote: bool = False) -> None:
        self.profiles, self._worker = Profiles(default, remote), worker

    def fetch(self, request: VectorRequest, attempt: "Asker") -> Answer | Awaitable[Answer]:
        """Return a vector for a subscriber whose keys are not in the store."""
        return UNKNOWN_SUBSCRIBER

    def admit(self, applicant: Applicant, attempt: "Asker", rule: Rule) -> Verdict | Awaitable[Verdict]:
        """Apply the rule to a subscriber who has just authenticated, with the profile that holds for it."""
        verdict: Verdict | Awaitable[Verdict] = self._worker.run(
            rule, applicant, attempt.place, self.profiles, time.time()
        )
        return verdict

    async def known(self, imsi: str) -> Profiles | None:
        """Return the profiles that hold for a subscriber, or None if it is not registered."""
        return self.profiles

    def began(self, imsi: str) -> None:
        """Take note that an attempt deals with this subscriber."""

    def ended(self, imsi: str, *, abandoned: bool) -> None:
        """Take note that an attempt no longer deals with this subscriber."""

    async def close(self) -> None:
        """Stop what runs in the background."""


class Asker(Protocol):
    """What a home may want to know of an attempt, and tell it."""

    for_hss: Avps
    """AVPs from the gateway that requests to an HSS pass on."""
    asked_home: bool
    """Whether its vector came from the home."""
    user_data: bytes

    @property
    def place(self) -> Place: ...


class Hlr(Home):
    """An HLR gives vectors, and has no say in profiles."""

    def __init__(self, default: Profile, worker: Worker, source: GsupSource) -> None:
        super().__init__(default, worker, remote=True)
        self._source = source

    def fetch(self, request: VectorRequest, attempt: Asker) -> Awaitable[Answer]:
        return self._source.fetch(request)

    async def close(self) -> None:
        await self._source.close()


def hlr_name(settings: Settings) -> str:
    """Return this node's name at the HLR.

    OsmoHLR keeps an IND for good for each name, so the default comes from what stays the same across restarts and
    differs between nodes. PyHSS wants `sgsn` or `msc` in it.
    """
    if settings.hlr_name is not None:
        return settings.hlr_name
    machine = ""
    with suppress(OSError, ValueError):
        machine = Path("/etc/machine-id").read_text()
    diameter = settings.diameter
    addresses = [
        *settings.listen,
        *settings.radsec,
        *((*diameter.listen, *diameter.listen_tls, *diameter.listen_sctp) if diameter else ()),
    ]
    facts = [machine.strip(), socket.gethostname(), *(endpoint(*each) for each in sorted(addresses))]
    return f"simaka-sgsn-{hashlib.sha256(' '.join(facts).encode()).hexdigest()[:8]}"

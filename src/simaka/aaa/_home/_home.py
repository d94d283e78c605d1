"""What the service asks of the home network, and the two simple answers: there is none, or it is an HLR."""

from collections.abc import Awaitable, Sequence
from typing import Protocol

from simaka.aaa._sessions._rules import Profiles
from simaka.auc import Refusal, VectorRequest
from simaka.auc._internal import UNKNOWN_SUBSCRIBER, Answer
from simaka.gsup import GsupSource
from simaka.server import Applicant
from simaka.store._internal import Place
from simaka.subscribers import Profile


class Home:
    """The home of a server that stands alone: whoever is not in the store is unknown."""

    def __init__(self, default: Profile, *, remote: bool = False) -> None:
        self.profiles = Profiles(default, remote)

    def fetch(self, request: VectorRequest, attempt: "Asker") -> Answer | Awaitable[Answer]:
        """Return a vector for a subscriber whose keys are not in the store."""
        return UNKNOWN_SUBSCRIBER

    def register(self, applicant: Applicant, place: Place) -> Profiles | Refusal | Awaitable[Profiles | Refusal]:
        """Return the profiles that hold for a subscriber who has just authenticated."""
        return self.profiles

    async def known(self, imsi: str) -> Profiles | None:
        """Return the same without asking anyone, or None if the subscriber is not registered."""
        return self.profiles

    def failed(self, imsi: str) -> None:
        """Take note that a subscriber who got a vector from here did not authenticate."""

    async def close(self) -> None:
        """Stop what runs in the background."""


class Asker(Protocol):
    """What a home may want to know of the attempt that needs a vector."""

    @property
    def place(self) -> Place: ...

    @property
    def for_hss(self) -> Sequence[bytes]:
        """AVPs from the gateway that the request to an HSS passes on."""


class Hlr(Home):
    """An HLR gives vectors, and has no say in profiles."""

    def __init__(self, default: Profile, source: GsupSource) -> None:
        super().__init__(default, remote=True)
        self._source = source

    def fetch(self, request: VectorRequest, attempt: Asker) -> Awaitable[Answer]:
        return self._source.fetch(request)

    async def close(self) -> None:
        await self._source.close()

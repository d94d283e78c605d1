"""What a run asks of the outside. It yields a query, and its conversation resumes it with the answer."""

from collections.abc import Awaitable, Callable, Generator
from typing import Any, Protocol, TypeAlias, TypeVar

from attrs import define, field, frozen

from simaka._base import Method
from simaka._session import ReauthContext
from simaka.auc import AsyncVectorSource, Refusal, VectorRequest, VectorSource
from simaka.auc._internal import Answer
from simaka.codec import AT_IPMS_IND, MobilityOffer, MobilityProtocol
from simaka.server._reauth import AsyncReauthStore, ReauthStore

T = TypeVar("T")


@frozen(kw_only=True)
class Applicant:
    """A peer that has just authenticated itself, and is yet to be admitted."""

    imsi: str
    method: Method
    fast: bool
    extensions: bytes = field(default=b"", repr=False)
    """As in `Success`."""
    mobility: MobilityOffer | None = None
    """The mobility protocols that it offers, if it also takes the result indication that carries our choice."""


Decision: TypeAlias = Refusal | MobilityProtocol | None
"""A mobility protocol admits the peer as None does, and is sent to it as AT_IPMS_RES."""

Authorize = Callable[[Applicant], Decision]
AsyncAuthorize = Callable[[Applicant], Awaitable[Decision] | Decision]

_OFFERS: dict[int | None, MobilityOffer] = {each.value: each for each in MobilityOffer}


class Backend(Protocol):
    """What answers one conversation's queries. Each answer may be an awaitable."""

    def take(self, username: str) -> Awaitable[ReauthContext | None] | ReauthContext | None: ...

    def put(self, username: str, context: ReauthContext) -> Awaitable[None] | None: ...

    def fetch(self, request: VectorRequest) -> Awaitable[Answer] | Answer: ...

    def authorize(self, applicant: Applicant) -> Awaitable[Decision] | Decision: ...


@frozen
class PlainBackend:
    source: VectorSource | AsyncVectorSource
    store: ReauthStore | AsyncReauthStore
    check: AsyncAuthorize | None

    def take(self, username: str) -> Awaitable[ReauthContext | None] | ReauthContext | None:
        return self.store.take(username)

    def put(self, username: str, context: ReauthContext) -> Awaitable[None] | None:
        return self.store.put(username, context)

    def fetch(self, request: VectorRequest) -> Awaitable[Answer] | Answer:
        return self.source.fetch(request)

    def authorize(self, applicant: Applicant) -> Awaitable[Decision] | Decision:
        return None if self.check is None else self.check(applicant)


class Query(Protocol):
    def ask(self, backend: Backend) -> object:
        """The answer, or an awaitable of it."""


Asking = Generator[Query, Any, T]
"""A piece of a run that may ask queries before it returns."""


@define
class FetchVector:
    request: VectorRequest

    def ask(self, backend: Backend) -> object:
        return backend.fetch(self.request)


@define
class TakeContext:
    username: str

    def ask(self, backend: Backend) -> object:
        return backend.take(self.username)


@define
class PutContext:
    username: str
    context: ReauthContext

    def ask(self, backend: Backend) -> object:
        return backend.put(self.username, self.context)


@define
class Admit:
    imsi: str
    method: Method
    fast: bool
    extensions: bytes
    confirms: bool
    """Whether both sides use result indications."""

    def ask(self, backend: Backend) -> object:
        offer = None
        if self.extensions and self.confirms and self.method != Method.SIM:  # TS 24.302 6.3.3.1.1
            offer = _OFFERS.get(AT_IPMS_IND.first_sound(self.extensions))  # A reserved value is ignored.
        return backend.authorize(
            Applicant(imsi=self.imsi, method=self.method, fast=self.fast, extensions=self.extensions, mobility=offer)
        )

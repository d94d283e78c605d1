"""What a run asks of the outside. It yields a query, and its conversation resumes it with the answer."""

from collections.abc import Awaitable, Callable, Generator
from functools import partial
from operator import methodcaller
from typing import Any, Protocol, TypeAlias, TypeVar

from attrs import field, frozen

from simaka._base import Method, UsageError, then
from simaka._session import ReauthContext
from simaka.auc import Answer, AsyncVectorSource, Refusal, VectorRequest, VectorSource
from simaka.codec import AT_IPMS_IND, MobilityOffer, MobilityProtocol
from simaka.server._reauth import AsyncReauthStore, ReauthStore

T = TypeVar("T")


@frozen(kw_only=True)
class Applicant:
    """A peer that has just authenticated itself, and that `authorize` is asked to admit.

    Attributes:
        imsi: The subscriber's IMSI.
        method: The method that was run.
        fast: Whether this was a fast re-authentication, for which the vector source was not asked.
        extensions: The peer's authenticated extension attributes, as in `Success`.
        mobility: The mobility protocols that the peer offers. It is None unless the peer also takes the result
            indication, which carries the server's choice.
    """

    imsi: str
    method: Method
    fast: bool
    extensions: bytes = field(default=b"", repr=False)
    mobility: MobilityOffer | None = None


Decision: TypeAlias = Refusal | MobilityProtocol | None
"""A mobility protocol admits the peer as None does, and is sent to it as AT_IPMS_RES."""

Authorize = Callable[[Applicant], Decision]
AsyncAuthorize = Callable[[Applicant], Awaitable[Decision] | Decision]

_OFFERS: dict[int | None, MobilityOffer] = {each.value: each for each in MobilityOffer}


class Backend(Protocol):
    """What answers one conversation's queries. Each answer may be an awaitable.

    It also needs `put` as `PlainBackend` has it, unless its `authorize` takes the context and stores that.
    """

    def take(self, username: str) -> Awaitable[ReauthContext | None] | ReauthContext | None: ...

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
        return None if self.check is None else then(self.check(applicant), _checked)


def _checked(decision: Any) -> Any:
    if decision is not None and not isinstance(decision, MobilityProtocol) and not hasattr(decision, "reason"):
        raise UsageError(f"authorize must return None to admit the peer, or a Refusal, not {type(decision).__name__}")
    return decision


Query = Callable[[Backend], object]
"""It takes the backend, and returns the answer or an awaitable of it."""

Asking = Generator[Query, Any, T]
"""A piece of a run that may ask queries before it returns."""

fetch_vector: Callable[[VectorRequest], Query] = partial(methodcaller, "fetch")
take_context: Callable[[str], Query] = partial(methodcaller, "take")
put_context: Callable[[str, ReauthContext], Query] = partial(methodcaller, "put")
authorize: Callable[[Applicant], Query] = partial(methodcaller, "authorize")


def mobility_offer(extensions: bytes) -> MobilityOffer | None:
    """Return what the peer offers in AT_IPMS_IND. A reserved value is ignored (TS 24.302 6.3.3.1.1)."""
    return _OFFERS.get(AT_IPMS_IND.first_sound(extensions))

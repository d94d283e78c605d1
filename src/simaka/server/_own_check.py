"""A server's own `authorize`, for a carrier that adds a check to it instead of replacing it."""

from typing import Any

from simaka._base import then
from simaka.codec import MobilityProtocol
from simaka.server._queries import Applicant, AsyncAuthorize
from simaka.server._server import AsyncServer, Server


def own_check(server: Server | AsyncServer) -> AsyncAuthorize | None:
    """Return the `authorize` function that the server was made with, if any. It gives only None or a refusal."""
    check = server._backend.check
    if check is None:
        return None

    def refusal_of(applicant: Applicant) -> Any:
        decision: Any = check(applicant)
        return then(decision, lambda found: None if isinstance(found, MobilityProtocol) else found)

    return refusal_of

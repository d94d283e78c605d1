"""A server's own `authorize`, for a carrier that adds a check to it instead of replacing it."""

from simaka.server._queries import AsyncAuthorize
from simaka.server._server import AsyncServer, Server


def own_check(server: Server | AsyncServer) -> AsyncAuthorize | None:
    """Return the `authorize` function that the server was made with, if any."""
    return server._backend.check

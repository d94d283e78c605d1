"""The loop that runs several HTTP requests behind one call of httpx. Entitlement and GBA both use it."""

from collections.abc import AsyncGenerator, Generator
from typing import TYPE_CHECKING, NamedTuple

from simaka._base import ProtocolError, SimakaError
from simaka._net import SingleHop, aread_body, read_body
from simaka.entitlement._messages import HttpResponse

if TYPE_CHECKING:
    import httpx


class Answer(NamedTuple):
    """A response, with its body and what `AuthFlow._note_connection` learnt before the body was read."""

    response: "httpx.Response"
    body: bytes
    note: bytes = b""

    @property
    def plain(self) -> HttpResponse:
        """The response as the machines without I/O take it."""
        return HttpResponse(self.response.status_code, self.response.headers.multi_items(), self.body)


Flow = Generator["httpx.Request | None", Answer, None]
"""It yields each request and is sent the answer. It yields None when the last answer is the caller's response."""


class AuthFlow:
    """Gives an `httpx.Auth` both its flows. They limit each body, and stop httpx from following a redirect.

    It does not derive from `httpx.Auth` itself, so that it can be imported without httpx.
    """

    def sync_auth_flow(self, request: "httpx.Request") -> Generator["httpx.Request", "httpx.Response", None]:
        """Authenticate one request of an `httpx.Client`. Only httpx calls this.

        Args:
            request: The request that the program made.

        Yields:
            Each request to send.
        """
        request.read()
        flow = self._flow(request)
        sent = next(flow)
        while sent is not None:
            hop = SingleHop(sent, asynchronous=False)
            response = yield sent
            hop.check(response)
            note = self._note_connection(response)
            try:
                sent = flow.send(Answer(response, read_body(response), note))
            except ProtocolError as error:
                raise self._error(error, response.status_code) from None

    async def async_auth_flow(self, request: "httpx.Request") -> AsyncGenerator["httpx.Request", "httpx.Response"]:
        """Authenticate one request of an `httpx.AsyncClient`. Only httpx calls this.

        The card is used in the event loop's thread, so a slow reader holds up other tasks.

        Args:
            request: The request that the program made.

        Yields:
            Each request to send.
        """
        await request.aread()
        flow = self._flow(request)
        sent = next(flow)
        while sent is not None:
            hop = SingleHop(sent, asynchronous=True)
            response = yield sent
            hop.check(response)
            note = self._note_connection(response)
            try:
                sent = flow.send(Answer(response, await aread_body(response), note))
            except ProtocolError as error:
                raise self._error(error, response.status_code) from None

    def _flow(self, request: "httpx.Request") -> Flow:
        raise NotImplementedError

    def _error(self, error: ProtocolError, status: int) -> SimakaError:
        """Return the exception that the caller gets for a response that cannot be used."""
        raise NotImplementedError

    def _note_connection(self, response: "httpx.Response") -> bytes:
        """Return what the flow must know about the connection, which may close once the body has been read."""
        return b""

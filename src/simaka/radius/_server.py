"""An EAP server behind RADIUS, with one policy for all its clients."""

from collections.abc import Callable, Hashable, Mapping
from typing import Self

from attrs import define

from simaka._base import Failure, ProtocolError, Reason, Success
from simaka.radius._clients import ClientTable
from simaka.radius._listener import Listener
from simaka.radius._packet import RadiusPacket
from simaka.radius._responder import RadiusAttempt, Source
from simaka.radius._secret import SharedSecret
from simaka.server import AsyncServer, Server
from simaka.server._internal import Conversation, unwrap

OnResult = Callable[[Success | Failure, str], None]


class RadiusServer:
    """Serves an EAP server to access points.

    Args:
        clients: Secrets by address, or by network like `192.0.2.0/24`. Packets from elsewhere are dropped.
        max_conversations: Past this many unfinished ones, new ones get no answer. It bounds the duplicate cache too.
        timeout: Seconds after which a silent conversation is forgotten, and a slow source is given up.
        on_result: Called with each outcome, and the client's address.
    """

    def __init__(
        self,
        server: Server | AsyncServer,
        clients: Mapping[str, str | bytes],
        *,
        max_conversations: int = 100_000,
        timeout: float = 60.0,
        on_result: OnResult | None = None,
    ) -> None:
        table = {network: PlainClient(SharedSecret(secret), server, on_result) for network, secret in clients.items()}
        self._listener = Listener(ClientTable(table.items()).find, max_conversations, timeout)

    async def listen(self, host: str = "127.0.0.1", port: int = 1812) -> tuple[str, int]:
        """Start to serve on one more address, and return it. Port 0 picks a free one."""
        return await self._listener.listen(host, port)

    async def close(self) -> None:
        """Stop listening, and abandon what is under way."""
        await self._listener.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


@define
class PlainClient:
    secret: SharedSecret
    server: Server | AsyncServer
    on_result: OnResult | None = None
    name: Hashable = None

    def open(self) -> RadiusAttempt:
        return _PlainAttempt(unwrap(self.server.conversation()), self.on_result)

    async def account(self, request: RadiusPacket, source: Source) -> None:
        raise ProtocolError("accounting is not served here", Reason.UNEXPECTED)


class _PlainAttempt(RadiusAttempt):
    def __init__(self, conversation: Conversation, on_result: OnResult | None) -> None:
        self.conversation, self._on_result = conversation, on_result

    def ended(self, outcome: Success | Failure) -> None:
        if self._on_result is not None:
            self._on_result(outcome, self.host)

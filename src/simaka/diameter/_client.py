"""A blocking client that plays the gateway. It runs the asyncio client in an event loop of its own."""

import asyncio
from contextlib import suppress
from ssl import SSLContext
from typing import Self

from simaka._base import Supplicant, Tap, UsageError
from simaka.diameter._async_client import AsyncDiameterClient, Interface
from simaka.diameter._codes import MobilityFeature
from simaka.diameter._exchange import DiameterResult


class DiameterClient:
    """Plays the ePDG, the access network or the home agent between a peer and an AAA server.

    It connects when it is first used. Use `with`, or call `close`, to end its sessions.

    Args:
        host: The name or address of the AAA server, or of a relay.
        port: Its port.
        interface: `swm`, `sta`, `swa`, `s6b` or `eap`.
        origin_host: Our Diameter identity.
        origin_realm: The default is `origin_host` without its first label.
        destination_realm: The default is that of the node at `host`.
        apn: The APN to ask for.
        network_name: The ANID. STa's default is WLAN, and SWa sends none unless it is given.
        tls: The context with which to connect over TLS.
        timeout: Seconds to wait for the connection, and for each answer.
        tap: Called with the bytes of each read and write, their source and their destination.
        sctp: Whether to connect over SCTP instead of TCP.
        mobility: The mobility protocols that the gateway supports. Without it, the server chooses none. It is not for
            S6b, where the client is a DSMIPv6 home agent.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        host: str,
        port: int = 3868,
        *,
        interface: Interface | str,
        origin_host: str,
        origin_realm: str | None = None,
        destination_realm: str | None = None,
        apn: str | None = None,
        network_name: str | None = None,
        tls: SSLContext | None = None,
        timeout: float = 10.0,
        tap: Tap | None = None,
        sctp: bool = False,
        mobility: MobilityFeature | None = None,
    ) -> None:
        self._client = AsyncDiameterClient(
            host,
            port,
            interface=interface,
            origin_host=origin_host,
            origin_realm=origin_realm,
            destination_realm=destination_realm,
            apn=apn,
            network_name=network_name,
            tls=tls,
            timeout=timeout,
            tap=tap,
            sctp=sctp,
            mobility=mobility,
        )
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._closed = False

    def authenticate(self, conversation: Supplicant) -> DiameterResult:
        """Run a new conversation to its end, after connecting if there is no connection.

        Args:
            conversation: What `Peer.conversation` returns.

        Returns:
            The outcome, and what the server granted.

        Raises:
            UnreachableError: The server does not answer, or the connection is lost.
            UsageError: The client is closed, or this is called in an event loop. Use `AsyncDiameterClient` there.
        """
        if self._closed or _in_event_loop():
            raise UsageError("the client is closed, or is called in an event loop: it blocks, so use a thread there")
        return self._runner.run(self._authenticate(conversation))

    def close(self) -> None:
        """End the sessions, and disconnect."""
        with suppress(RuntimeError):  # It is closed already.
            self._runner.get_loop().run_until_complete(self._client.close())
        self._runner.close()
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def _authenticate(self, conversation: Supplicant) -> DiameterResult:
        await asyncio.sleep(0.001)  # What came while no one was calling is read now.
        return await self._client.authenticate(conversation)


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True

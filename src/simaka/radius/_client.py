"""A blocking RADIUS client over UDP."""

import os
from collections.abc import Iterable

from simaka._base import Supplicant, Tap, UnreachableError, UsageError, integer
from simaka.radius._exchange import Exchange, RadiusResult
from simaka.radius._packet import Pair, RadiusAttribute
from simaka.radius._secret import SharedSecret
from simaka.radius._udp import UdpLink

_NAS_NAMES = (RadiusAttribute.NAS_IDENTIFIER, RadiusAttribute.NAS_IP_ADDRESS, RadiusAttribute.NAS_IPV6_ADDRESS)


class RadiusClient:
    """Plays the access point between a peer and a RADIUS server.

    `timeout` is how long each request is retransmitted for. `attributes` go into every request. `tap` is called with
    each datagram, its source and its destination.
    """

    def __init__(
        self,
        host: str,
        port: int = 1812,
        *,
        secret: str | bytes,
        timeout: float = 10.0,
        attributes: Iterable[Pair] = (),
        tap: Tap | None = None,
    ) -> None:
        self._tap = tap
        if not 0 < timeout <= 3600:
            raise UsageError("timeout must be more than 0 seconds, and at most 3600")
        self._address = host, integer("port", port, 1, 0xFFFF)
        self._secret = SharedSecret(secret)
        self._timeout = timeout
        self._attributes = list(attributes)
        if not any(type_ in _NAS_NAMES for type_, _ in self._attributes):  # RFC 3579 3
            self._attributes.append((RadiusAttribute.NAS_IDENTIFIER, b"simaka"))

    def authenticate(self, conversation: Supplicant) -> RadiusResult:
        """Run a new conversation to its end. Raises `UnreachableError` if the server does not answer."""
        exchange = Exchange(conversation, self._secret, self._attributes, os.urandom)
        try:
            with UdpLink(*self._address, self._tap) as link:
                while (result := link.ask(exchange.request, exchange.receive, self._timeout)) is None:
                    pass
        except UnreachableError:
            if conversation.failure is None:
                raise
            return RadiusResult(conversation.failure, None)
        return result

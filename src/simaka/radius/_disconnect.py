"""Disconnect-Request (RFC 5176)."""

import asyncio
import os
import socket
import time
from collections.abc import Callable, Iterable
from typing import Any

from simaka._base import ProtocolError, Reason, UnreachableError, endpoint
from simaka._net import cause
from simaka.radius._packet import Pair, RadiusAttribute, RadiusCode, RadiusPacket
from simaka.radius._secret import SharedSecret
from simaka.radius._udp import waits

ANSWERS = (RadiusCode.DISCONNECT_ACK, RadiusCode.DISCONNECT_NAK)

_SESSION_NOT_FOUND = 503


class Disconnection(asyncio.DatagramProtocol):
    """One request, and the wait for its answer."""

    def __init__(self, secret: SharedSecret, identifier: int, attributes: Iterable[Pair]) -> None:
        stamp = RadiusAttribute.EVENT_TIMESTAMP, int(time.time()).to_bytes(4)  # 6.3
        self._request = secret.hashed_request(RadiusCode.DISCONNECT_REQUEST, identifier, [*attributes, stamp])
        self._secret = secret
        self._answer: asyncio.Future[RadiusPacket] = asyncio.get_running_loop().create_future()

    def datagram_received(self, data: bytes, addr: Any = None) -> None:
        try:
            reply = RadiusPacket(data)
            self._secret.verify_reply(reply, self._request[4:20])
        except ProtocolError:
            return
        if reply.code in ANSWERS and reply.identifier == self._request[1] and not self._answer.done():
            self._answer.set_result(reply)

    async def run(self, send: Callable[[bytes], object], pauses: Iterable[float]) -> bool:
        """Return whether the client had the session. A refusal raises `ProtocolError`, silence `UnreachableError`."""
        for pause in pauses:
            send(self._request)
            if (await asyncio.wait([self._answer], timeout=pause))[0]:
                break
        else:
            raise UnreachableError("the Disconnect-Request got no answer")
        reply = self._answer.result()
        error_cause = int.from_bytes((reply.get(RadiusAttribute.ERROR_CAUSE) or b"")[:4])
        if reply.code == RadiusCode.DISCONNECT_NAK and error_cause != _SESSION_NOT_FOUND:
            raise ProtocolError(f"the answer is Disconnect-NAK with Error-Cause {error_cause}", Reason.REJECTED)
        return reply.code == RadiusCode.DISCONNECT_ACK


async def disconnect(
    address: tuple[str, int], sources: Iterable[str], secret: SharedSecret, attributes: Iterable[Pair], timeout: float
) -> None:
    """Send a Disconnect-Request over UDP, from the first of the addresses in `sources` that can reach the client.

    A client takes it only from the address under which it knows us.
    """
    disconnection, loop = Disconnection(secret, os.urandom(1)[0], attributes), asyncio.get_running_loop()
    for source in (*filter(is_own_address, sources), None):
        try:
            transport, _ = await loop.create_datagram_endpoint(
                lambda: disconnection,
                local_addr=(_unmapped(source), 0) if source else None,
                remote_addr=(_unmapped(address[0]), address[1]),
            )
            break
        except (OSError, ValueError) as error:
            problem = cause(error)
    else:
        raise UnreachableError(f"cannot reach {endpoint(*address)}: {problem}")
    try:
        await disconnection.run(transport.sendto, waits(timeout))
    finally:
        transport.close()


def is_own_address(host: str) -> bool:
    """Return whether this is one particular address of this machine."""
    host = _unmapped(host)
    if host in ("", "0.0.0.0", "::"):
        return False
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
    except OSError:
        return False
    return True


def _unmapped(host: str) -> str:
    """Remove the prefix with which an IPv6 socket shows an IPv4 address."""
    return host.removeprefix("::ffff:") if "." in host else host

"""Mobile IPv4 over UDP: a blocking call for the mobile node, and an asyncio server for each agent."""

import asyncio
import logging
import socket
import time
from collections import Counter
from typing import Protocol, Self

from simaka._base import Discard, SimakaError, Tap, UnreachableError, UsageError, endpoint, integer
from simaka._net import Tasks, Warnings, cause, listening
from simaka.mip._v4._foreign_agent import ForeignAgent
from simaka.mip._v4._home_agent import HomeAgent, HomeKeyQuery
from simaka.mip._v4._messages import MAX_MESSAGE, PORT, is_acceptance
from simaka.mip._v4._node import Mipv4Node
from simaka.mip._v4._values import (
    Address,
    AgentDatagram,
    MobilityKey,
    Registration,
    RegistrationDenial,
    checked_timeout,
)

MIN_INTERVAL = 1.0
"""The least time between two requests of a node (RFC 5944 3.6.3)."""
MAX_REPAIRS = 3
MAX_KEY_QUERIES = 256
_SWEEP_SECONDS = 1.0

_log = logging.getLogger("simaka.mip")


def register_mipv4(
    node: Mipv4Node, *, deregister: bool = False, port: int = PORT, timeout: float = 15.0, tap: Tap | None = None
) -> Registration | RegistrationDenial:
    """Register a node at its `destination`, and block until it is accepted or denied.

    A request is sent again after 1, 2, 4 and more seconds. Up to three denials that the node can repair are followed
    by a new request.

    Args:
        node: A node whose `attach` has been called.
        deregister: Whether to end the registration instead.
        port: The agent's UDP port.
        timeout: Seconds to wait for each reply, over all its retransmissions.
        tap: Called with each datagram, its source and its destination.

    Returns:
        The registration, or the last denial.

    Raises:
        UnreachableError: No valid reply came. The message says what was wrong with the last one that did come.
        UsageError: An argument is not valid, or the node is not attached.
    """
    integer("port", port, 1, 0xFFFF)
    checked_timeout(timeout)
    repairs = 0
    while True:
        agent = str(node.destination), port
        try:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
                link.connect(agent)
                outcome = _exchange(node, link, deregister, time.monotonic() + timeout, tap)
        except OSError as error:
            raise UnreachableError(f"cannot register at {endpoint(*agent)}: {cause(error)}") from None
        if isinstance(outcome, Registration) or not outcome.repaired or repairs == MAX_REPAIRS:
            return outcome
        repairs += 1
        time.sleep(MIN_INTERVAL)


def _exchange(
    node: Mipv4Node, link: socket.socket, deregister: bool, deadline: float, tap: Tap | None
) -> Registration | RegistrationDenial:
    interval, problem = MIN_INTERVAL, "no reply came in time"
    while time.monotonic() < deadline:
        link.send(request := node.request(deregister=deregister))
        if tap is not None:
            tap(request, link.getsockname(), link.getpeername())
        again, interval = min(deadline, time.monotonic() + interval), interval * 2
        while (left := again - time.monotonic()) > 0:
            link.settimeout(left)
            try:
                data = link.recv(MAX_MESSAGE + 1)
            except TimeoutError:
                break
            if tap is not None:
                tap(data, link.getpeername(), link.getsockname())
            if not isinstance(step := node.receive(data), Discard):
                return step
            problem = step.message
    raise TimeoutError(problem)


class HomeKeySource(Protocol):
    """Where a `HomeAgentServer` gets MN-HA. `S6bKeySource` is one."""

    async def key(self, query: HomeKeyQuery) -> MobilityKey | None:
        """Fetch a key.

        Args:
            query: Which key the home agent needs.

        Returns:
            The key, or None if it is refused.

        Raises:
            SimakaError: There is no answer. The request is then dropped, and the node sends it again.
        """

    async def release(self, nai: str, apn: str) -> None:
        """End whatever was kept for a PDN connection, because the home agent no longer needs its keys.

        Args:
            nai: The node.
            apn: The APN, or an empty string for the default PDN connection.
        """


class _AgentServer:
    """The socket, the timer and the log that both agents need."""

    def __init__(self, host: str, port: int, tap: Tap | None) -> None:
        self._address, self._tap = (host, integer("port", port, 0, 0xFFFF)), tap
        self._transport: asyncio.DatagramTransport | None = None
        self._tasks, self._warn = Tasks(), Warnings(_log)
        self._counts = Counter[str]()

    @property
    def address(self) -> tuple[str, int]:
        """The address and the port. After `start`, the port is the one that was bound."""
        return self._address

    @property
    def counts(self) -> dict[str, int]:
        """How many messages were `relayed`, `accepted`, `denied` and `discarded`."""
        return dict(self._counts)

    async def start(self) -> None:
        """Bind the socket, and start to answer.

        Raises:
            UsageError: The server runs already, or cannot listen there.
        """
        if self._transport is not None:
            raise UsageError("the server runs already")
        with listening(*self._address):
            self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: _Endpoint(self), local_addr=self._address, family=socket.AF_INET
            )
        self._address = self._transport.get_extra_info("sockname")
        self._tasks.supervise("Mobile IPv4 timers", self._sweep_regularly)

    async def close(self) -> None:
        """Stop answering, and close the socket."""
        if self._transport is not None:
            self._transport.close()
            self._transport = None
        await self._tasks.cancel()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _receive(self, data: bytes, source: Address) -> None:
        raise NotImplementedError

    def _sweep(self) -> None:
        raise NotImplementedError

    async def _sweep_regularly(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            self._sweep()

    def _carry_out(self, step: AgentDatagram | Discard) -> None:
        if isinstance(step, Discard):
            self._drop(step.message)
            return
        outcome = "relayed" if step.code is None else "accepted" if is_acceptance(step.code) else "denied"
        self._counts[outcome] += 1
        if outcome == "denied":
            self._warn(step.message)
        else:
            _log.info("%s", step.message)
        if self._transport is not None:
            if self._tap is not None:
                self._tap(step.packet, self._address, step.destination)
            self._transport.sendto(step.packet, step.destination)

    def _drop(self, why: str) -> None:
        self._counts["discarded"] += 1
        self._warn(f"a message is discarded: {why}")


class _Endpoint(asyncio.DatagramProtocol):
    def __init__(self, server: _AgentServer) -> None:
        self._server = server

    def datagram_received(self, data: bytes, addr: Address) -> None:
        if self._server._tap is not None:
            self._server._tap(data, addr, self._server.address)
        self._server._receive(data, addr)

    def error_received(self, exc: Exception) -> None:
        self._server._warn(f"a message could not be sent: {cause(exc)}")


class ForeignAgentServer(_AgentServer):
    """Runs a `ForeignAgent` on one UDP socket, for nodes and home agents alike. Use `async with`.

    Args:
        agent: The foreign agent.
        host: The address to listen on.
        port: The port. With 0, the system chooses one.
        tap: Called with each datagram, its source and its destination.

    Raises:
        UsageError: The port is not valid.
    """

    def __init__(
        self, agent: ForeignAgent, *, host: str = "127.0.0.1", port: int = PORT, tap: Tap | None = None
    ) -> None:
        super().__init__(host, port, tap)
        self._agent = agent

    def _receive(self, data: bytes, source: Address) -> None:
        self._carry_out(self._agent.receive(data, source))

    def _sweep(self) -> None:
        for step in self._agent.expire():
            self._carry_out(step)


class HomeAgentServer(_AgentServer):
    """Runs a `HomeAgent` on a UDP socket. Use `async with`.

    Args:
        agent: The home agent.
        keys: Where MN-HA comes from. At most 256 requests wait for it at once.
        host: The address to listen on.
        port: The port. With 0, the system chooses one.
        tap: Called with each datagram, its source and its destination.

    Raises:
        UsageError: The port is not valid.
    """

    def __init__(
        self,
        agent: HomeAgent,
        keys: HomeKeySource,
        *,
        host: str = "127.0.0.1",
        port: int = PORT,
        tap: Tap | None = None,
    ) -> None:
        super().__init__(host, port, tap)
        self._agent, self._keys = agent, keys
        self._waiting = Counter[tuple[str, str]]()

    def _receive(self, data: bytes, source: Address) -> None:
        step = self._agent.receive(data, source)
        if not isinstance(step, HomeKeyQuery):
            self._carry_out(step)
        elif self._waiting.total() >= MAX_KEY_QUERIES:
            self._drop(f"{MAX_KEY_QUERIES} requests wait for their keys already")
        else:
            self._waiting[step.nai, step.apn] += 1
            self._tasks.spawn(self._fetch(step))

    async def _fetch(self, query: HomeKeyQuery) -> None:
        step: AgentDatagram | HomeKeyQuery | Discard = query
        try:
            while isinstance(step, HomeKeyQuery):
                step = self._agent.resume(step, await self._keys.key(step))
            self._carry_out(step)
        except SimakaError as error:
            self._drop(f"there is no key for {query.nai}: {error}")
        finally:
            self._waiting -= Counter([(query.nai, query.apn)])
        await self._release(query.nai, query.apn)

    def _sweep(self) -> None:
        for nai, apn in self._agent.expire():
            self._tasks.spawn(self._release(nai, apn))

    async def _release(self, nai: str, apn: str) -> None:
        """End the connection's session, unless it is registered or another of its requests is under way."""
        if (nai, apn) not in self._waiting and not self._agent._holds(nai, apn):
            try:
                await self._keys.release(nai, apn)
            except SimakaError as error:
                self._warn(f"the session of {nai} could not be ended: {error}")

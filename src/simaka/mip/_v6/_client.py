"""A `Dsmipv6Node` on sockets."""

import math
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from typing import Any, Self

from simaka._base import Failure, Reason, SimakaError, Supplicant, UnreachableError, UsageError
from simaka.ike import Datagram, GatewayTrust, TunnelError, TunnelState
from simaka.ike._internal import resolved, source_address
from simaka.mip._v6._node import NO_UDP, Dsmipv6Node, HomeBinding

MAX_REDIRECTS, REDIRECT_SECONDS = 5, 300.0
"""At most this many redirections are followed in this time, so that a loop ends."""
_ROUTE_SECONDS = 1.0
_ETHERTYPE_IPV6 = 0x86DD
_ROUTING_HEADER = b"\x2b"


class Dsmipv6Client:
    """Bootstraps with a home agent and registers. Leaving it as a context manager deregisters.

    Over IPv4, or with `force_udp`, it needs no privilege. Over IPv6 it needs Linux and CAP_NET_RAW.

    Args:
        conversation: The EAP peer's conversation.
        home_agent: An address or a name. Of a name's addresses, the first to which there is a route is used.
        trust: What the home agent's certificate must lead to.
        renew: Makes a further conversation, as `Peer.conversation` does. Without it, no redirection is followed.
        **options: The other arguments of `Dsmipv6Node`, apart from `local`.

    Attributes:
        binding: The latest binding that the home agent accepted.

    Raises:
        TunnelError: The authentication failed, or the home agent refused.
        UnreachableError: The home agent does not answer.
        UsageError: An argument is wrong, or the privilege is missing.
    """

    binding: HomeBinding

    def __init__(
        self,
        conversation: Supplicant,
        home_agent: str,
        trust: GatewayTrust | None,
        *,
        renew: Callable[[], Supplicant] | None = None,
        **options: Any,
    ) -> None:
        self._trust, self._renew, self._options = trust, renew, options
        self._checked, self._closed, self._sockets = time.monotonic(), False, ExitStack()
        self._redirected_at = deque([-math.inf] * MAX_REDIRECTS, maxlen=MAX_REDIRECTS)
        with self._sockets:
            self._begin(conversation, home_agent)
            while self._node.state is not TunnelState.UP:
                self._raise_if_closed()
                self._turn(math.inf)
            self._sockets = self._sockets.pop_all()

    def hold(self, seconds: float | None = None) -> None:
        """Refresh the binding, rekey, and follow a change of our address. None of this happens between calls.

        Args:
            seconds: How long to do so. The default is until the binding is lost.

        Raises:
            TunnelError: The home agent has ended the binding, or it was closed.
            UnreachableError: The home agent has stopped answering.
        """
        until = math.inf if seconds is None else time.monotonic() + seconds
        while True:
            self._raise_if_closed()
            self._turn(until)
            if time.monotonic() >= until:
                return self._raise_if_closed()

    def close(self) -> None:
        """Deregister, delete the IKE SA, and close the sockets. A further call does nothing.

        Raises:
            TunnelError: The home agent refused the deregistration.
            UnreachableError: The home agent did not answer, so the binding may last until its lifetime ends.
        """
        was_open, self._closed = not self._closed and self._node.state is not TunnelState.CLOSED, True
        with self._sockets:
            if was_open:
                self._node.close(time.monotonic())
                while self._node.state is not TunnelState.CLOSED:
                    self._turn(math.inf)
        if was_open and self._node.failure is not None:
            self._raise_if_closed()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with suppress(*([SimakaError] if kind else [])):  # An earlier exception says more.
            self.close()

    def _begin(self, conversation: Supplicant, home_agent: str) -> None:
        self._host, self._local = _route(home_agent)
        self._udp = self._open(socket.AF_INET6 if ":" in self._host else socket.AF_INET, socket.SOCK_DGRAM, 0)
        self._udp.bind(("", 0))  # With no address of its own, the socket follows a move.
        self._readers, local = [self._udp], (self._local, self._udp.getsockname()[1])
        self._raw: socket.socket | None = None
        self._node = Dsmipv6Node(conversation, self._host, self._trust, local=local, **self._options)
        if ":" in self._host and not self._options.get("force_udp"):  # Fail before the card is used.
            self._open_raw()

    def _follow(self, target: str, now: float) -> None:  # TS 33.402 9.2.2.2.1, step 14
        if self._renew is not None and now >= self._redirected_at[0] + REDIRECT_SECONDS:
            self._redirected_at.append(now)
            self._sockets.close()
            self._options |= {"redirected_from": self._host, "home_agent_ipv6": None}
            try:
                self._begin(self._renew(), target)
            except SimakaError:
                self._closed = True
                raise

    def _open(self, family: int, kind: int, protocol: int) -> socket.socket:
        return self._sockets.enter_context(socket.socket(family, kind, protocol))

    def _open_raw(self) -> socket.socket:
        """Open the sockets for updates outside UDP, and return the one to send on.

        We read at the link layer, because the kernel drops a type 2 routing header for which it has no state.
        """
        try:
            self._readers.append(self._open(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETHERTYPE_IPV6)))
            self._raw = self._open(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_RAW)
        except (OSError, AttributeError):
            raise UsageError(
                "updates over IPv6 need Linux and CAP_NET_RAW. Use the home agent's IPv4 address, or --force-udp"
            ) from None
        return self._raw

    def _turn(self, until: float) -> None:
        node, now = self._node, time.monotonic()
        if now >= self._checked + _ROUTE_SECONDS:
            self._checked = now
            with suppress(OSError):  # During a move, the host may have no address.
                if (local := source_address(self._host)) != self._local:
                    self._local = local
                    node.moved(local, now)
        node.tick(now)
        self._flush()
        wait = 0 if node.state is TunnelState.CLOSED else min(until, node.deadline, now + _ROUTE_SECONDS) - now
        for link in select.select(self._readers, [], [], max(0, wait))[0]:
            with suppress(OSError):
                self._read(link)
        self._flush()
        if node.binding is not None:
            self.binding = node.binding
        if node.state is TunnelState.CLOSED and node.redirect is not None and not self._closed:
            self._follow(node.redirect, time.monotonic())

    def _read(self, link: socket.socket) -> None:
        data, sender = link.recvfrom(0xFFFF)
        if link is self._udp:
            if sender[0] == self._host:
                self._node.receive(Datagram(data, sender[1]), time.monotonic())
        elif data[6:7] == _ROUTING_HEADER and data[24:40] == ip_address(self._local).packed:
            self._node.receive(Datagram(data, NO_UDP), time.monotonic())

    def _flush(self) -> None:
        for data, port in self._node.take_output():
            link = self._udp if port != NO_UDP else self._raw or self._open_raw()
            with suppress(OSError):  # The node retransmits, as after a loss on the way.
                link.sendto(data, (self._host if port != NO_UDP else str(ip_address(data[24:40])), port))

    def _raise_if_closed(self) -> None:
        if self._node.state is TunnelState.CLOSED or self._closed:
            failure = self._node.failure or Failure(Reason.UNEXPECTED, "the binding is closed")
            if self._node.redirect is not None and not self._closed:
                why = "there have been too many redirections" if self._renew else "following it needs renew"
                message = f"the home agent redirects us to {self._node.redirect}, but {why}"
                failure = Failure(Reason.GATEWAY_REFUSED, message)
            if failure.reason is Reason.GATEWAY_SILENT:
                raise UnreachableError(failure.message)
            raise TunnelError(failure, self._node.refusal)


def _route(name: str) -> tuple[str, str]:
    """Return the home agent's address, and ours on the way to it."""
    for host in resolved(name):
        with suppress(OSError):
            return host, source_address(host)
    raise UnreachableError(f"cannot reach {name}: there is no route to it")

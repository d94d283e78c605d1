"""The UE of DSMIPv6 without I/O: it bootstraps through IKEv2, and keeps a binding under ESP (TS 33.402 9.2.2)."""

import math
import os
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address
from typing import Any

from attrs import frozen

from simaka._base import Failure, ProtocolError, Random, Reason, Success, Supplicant, UsageError
from simaka.ike import Datagram, GatewayRefusal, GatewayTrust, TunnelState
from simaka.ike._internal import HomeInitiator
from simaka.mip._v6._binding import DUPLICATE_ADDRESS, NOT_HOME_AGENT, REJECTED, BindingEntry, refusal_of
from simaka.mip._v6._mobility_header import (
    UNIT,
    Acknowledgement,
    Flag,
    encode_update,
    parse_acknowledgement,
    unwrap,
    wrap,
)

NO_UDP = 0
"""The port of a `Datagram` that is a whole IPv6 packet, outside UDP."""
MAX_ADDRESSES = 3
"""We try this many home addresses in a prefix."""


@frozen(kw_only=True)
class HomeBinding:
    """A binding that the home agent has accepted.

    Attributes:
        authentication: The result of EAP.
        home_address: Our IPv6 home address.
        home_prefix: The prefix in which we chose that address, or None if the home agent assigned it.
        ipv4_home_address: Our IPv4 home address, if we asked for one and got it.
        ipv4_refusal: Why we got none, if we asked.
        home_agent: The home agent's IPv6 address.
        care_of_address: The address at which we are reached.
        lifetime: The seconds for which the home agent granted the binding.
        nat: Whether the home agent wants UDP encapsulation, because it saw a NAT or by its policy.
        dns: The name servers of the home network.
        ike_suite: The algorithms of the IKE SA.
        esp_suite: The algorithms that protect the binding.
    """

    authentication: Success
    home_address: IPv6Address
    home_prefix: IPv6Network | None
    ipv4_home_address: IPv4Address | None
    ipv4_refusal: str | None
    home_agent: IPv6Address
    care_of_address: IPv4Address | IPv6Address
    lifetime: int
    nat: bool
    dns: tuple[IPv4Address | IPv6Address, ...]
    ike_suite: str
    esp_suite: str


class Dsmipv6Node:
    """Bootstraps with a home agent and keeps one binding there, without a socket or a clock.

    Call `tick` to begin, and again at each `deadline`. Pass each datagram from the home agent to `receive`. After
    every call, send what `take_output` returns.

    A datagram's port is the home agent's UDP port. Port 0 marks a whole IPv6 packet, which is sent or was received
    outside UDP. Nothing that the home agent sends makes a method raise: the state becomes `CLOSED`, and `failure` says
    why.

    Args:
        conversation: The EAP peer's conversation.
        home_agent: The home agent's address, of either version of IP.
        trust: What the home agent's certificate must lead to, as for `simaka.ike.Initiator`.
        local: Our care-of address, of the same version, and the UDP port that we send from.
        home_agent_ipv6: The home agent's IPv6 address. The default is `home_agent` if that is an IPv6 address, and
            otherwise the one that IKE gives.
        redirected_from: The address of the home agent that redirected us to this one.
        lifetime: The seconds to ask for the binding, from 4 to 262,140.
        ipv4_home_address: Whether to ask for an IPv4 home address too.
        force_udp: Whether to ask for UDP encapsulation even without a NAT. Updates then go in UDP over IPv6 too.
        port: The home agent's UDP port for updates.
        timeout: The seconds for which a request is repeated. A refresh is also repeated until the binding runs out.
        random: The source of random bytes.
        **options: The other arguments of `simaka.ike.Initiator`, apart from `mobike`, `versions` and `addresses`.

    Attributes:
        binding: The latest binding that was accepted, or None before the first.

    Raises:
        UsageError: An argument is wrong.
    """

    def __init__(
        self,
        conversation: Supplicant,
        home_agent: str,
        trust: GatewayTrust | None,
        *,
        local: tuple[str, int],
        home_agent_ipv6: str | None = None,
        redirected_from: str | None = None,
        lifetime: int = 600,
        ipv4_home_address: bool = False,
        force_udp: bool = False,
        port: int = 4191,
        timeout: float = 20.0,
        random: Random = os.urandom,
        **options: Any,
    ) -> None:
        outer = _address(home_agent, "the home agent")
        inner = outer if home_agent_ipv6 is None else _address(home_agent_ipv6, "the home agent's IPv6 address", 6)
        care_of = _address(local[0], "the care-of address", outer.version)
        if not UNIT <= lifetime <= 0xFFFF * UNIT:
            raise UsageError(f"a binding's lifetime must be from {UNIT} to {0xFFFF * UNIT} seconds")
        if not (0 < port <= 0xFFFF and 0 < local[1] <= 0xFFFF):
            raise UsageError("a port must be from 1 to 65535")
        if stray := sorted(options.keys() & {"mobike", "versions", "addresses"}):
            raise UsageError(f"{stray[0]} is for a tunnel to an ePDG")
        agent = inner if isinstance(inner, IPv6Address) else None
        earlier = None if redirected_from is None else _address(redirected_from, "redirected_from")
        self._ike = HomeInitiator(
            conversation,
            home_agent,
            trust,
            (care_of, local[1]),
            agent,
            earlier,
            timeout=timeout,
            random=random,
            **options,
        )
        flags = Flag.ACKNOWLEDGE | Flag.HOME_REGISTRATION | Flag.KEY_MOBILITY | Flag(Flag.FORCE_UDP * force_udp)
        self._entry = BindingEntry(care_of, flags, ipv4_home_address, timeout, int.from_bytes(random(2)))
        self._lifetime, self._port = int(lifetime), port
        self._prefix_expires: float | None = None
        self._addresses, self._dropped = 1, 0
        self._refusal: GatewayRefusal | None = None
        self._output: list[Datagram] = []
        self.binding: HomeBinding | None = None

    @property
    def state(self) -> TunnelState:
        """The node's state. It is `UP` from the first accepted update, and `CLOSING` during the deregistration."""
        if self._ike.state is not TunnelState.UP:
            return self._ike.state
        if self._entry.leaving:
            return TunnelState.CLOSING
        return TunnelState.UP if self.binding else TunnelState.OPENING

    @property
    def failure(self) -> Failure | None:
        """Why the state is `CLOSED`, unless `close` brought that about without a fault."""
        return self._ike.failure

    @property
    def refusal(self) -> GatewayRefusal | None:
        """The error of IKE or the status of the acknowledgement, if `failure` is a refusal."""
        return self._refusal or self._ike.refusal

    @property
    def redirect(self) -> str | None:
        """The address or name of the home agent to begin again with, if this one has redirected us.

        The node then deregisters and closes by itself.
        """
        return self._ike.redirect

    @property
    def dropped(self) -> int:
        """How many packets were replayed, altered, unprotected or out of place."""
        return self._dropped + self._ike.dropped

    @property
    def deadline(self) -> float:
        """When to call `tick`."""
        return min(self._ike.deadline, *((self._entry.due, self._entry.gives_up) if self._ike.ready else (math.inf,)))

    def take_output(self) -> list[Datagram]:
        """Return the datagrams to send to the home agent, each only once."""
        output, self._output = self._output + self._ike.take_output(), []
        return output

    def tick(self, now: float) -> None:
        """Send whatever is due, or give up waiting.

        Args:
            now: The time in seconds, on a clock that never goes back.
        """
        if now >= self._ike.deadline:
            self._ike.tick(now)
        if self._ike.ready and now >= self._entry.gives_up:
            what = "deregistration" if self._entry.leaving else "Binding Update"
            self._ike.give_up(Failure(Reason.GATEWAY_SILENT, f"the home agent did not acknowledge our {what}"), now)
        elif self._ike.ready and now >= self._entry.due:
            self._send_update(now)

    def receive(self, datagram: Datagram, now: float) -> None:
        """Take a datagram from the home agent.

        Args:
            datagram: Its bytes, and the port that it came from.
            now: The time in seconds, on the same clock as for `tick`.
        """
        if datagram.port not in (self._port, NO_UDP):
            self._dropped += self._ike.receive(datagram, now) is not None
            if self.redirect is not None:
                self.close(now)
            return
        if not self._ike.ready:  # There is no SA for bindings.
            self._dropped += 1
            return
        try:
            ends = self._ike.home.address, self._ike.home.agent
            answer = parse_acknowledgement(self._ike.unprotect(unwrap(datagram.data, *ends)), *ends)
            if self._entry.receive(answer, now):
                self._on_answer(answer, now)
        except ProtocolError:
            self._dropped += 1

    def moved(self, care_of_address: str, now: float) -> None:
        """Register a new care-of address.

        Args:
            care_of_address: Our new address, of the same version of IP as before.
            now: The time in seconds, on the same clock as for `tick`.

        Raises:
            UsageError: The address is not a unicast address of that version.
        """
        self._entry.care_of = _address(care_of_address, "the care-of address", self._entry.care_of.version)
        self._entry.restart(now)
        self.tick(now)

    def close(self, now: float) -> None:
        """Deregister, and then delete the IKE SA.

        Args:
            now: The time in seconds, on the same clock as for `tick`.
        """
        if not self._ike.ready:
            self._ike.close(now)
        elif not self._entry.leaving:
            self._entry.leaving = True
            self._entry.restart(now)
            self.tick(now)

    def _send_update(self, now: float) -> None:
        home, entry = self._ike.home, self._entry
        if self._prefix_expires is None:
            self._prefix_expires = now + home.lifetime
            if home.prefix is not None:  # In 3GPP, this flag keeps the whole prefix for the UE (TS 24.303 A.3.1).
                entry.flags |= Flag.MOBILE_ROUTER
        lifetime = int(min(self._lifetime, self._prefix_expires - now))  # RFC 6275 11.7.1
        if lifetime < UNIT and not entry.leaving:
            self._ike.give_up(Failure(Reason.GATEWAY_REFUSED, "the lifetime of the home prefix has run out"), now)
            return
        esp = self._ike.protect(encode_update(entry.transmit(lifetime, now), home.address, home.agent))
        if isinstance(entry.care_of, IPv6Address) and Flag.FORCE_UDP not in entry.flags:
            self._output.append(Datagram(wrap(esp, home.address, home.agent, entry.care_of), NO_UDP))
        else:
            self._output.append(Datagram(wrap(esp, home.address, home.agent, None), self._port))

    def _on_answer(self, answer: Acknowledgement, now: float) -> None:
        home, entry, status = self._ike.home, self._entry, answer.status
        # To a deregistration, NOT_HOME_AGENT means that the binding is gone already.
        if entry.leaving and (status < REJECTED or status == NOT_HOME_AGENT):
            self._ike.close(now)
        elif status == DUPLICATE_ADDRESS and home.prefix and self._addresses < MAX_ADDRESSES and not entry.leaving:
            self._addresses += 1
            self._ike.choose_another_address(home.prefix, now)
        elif status >= REJECTED:
            self._refusal = refusal_of(status)
            message = f"the home agent rejects our Binding Update: {self._refusal.meaning} ({status})"
            self._ike.give_up(Failure(Reason.GATEWAY_REFUSED, message), now)
        elif not entry.lifetime:
            self._ike.give_up(Failure(Reason.GATEWAY_REFUSED, "the home agent grants the binding no lifetime"), now)
        else:
            self._on_accepted(answer, now)

    def _on_accepted(self, answer: Acknowledgement, now: float) -> None:
        home, entry, before, suites = self._ike.home, self._entry, self.binding, self._ike.suites
        self.binding = HomeBinding(
            authentication=self._ike.authentication,
            home_address=home.address,
            home_prefix=home.prefix,
            ipv4_home_address=entry.ipv4_home,
            ipv4_refusal=entry.ipv4_refusal,
            home_agent=home.agent,
            care_of_address=entry.care_of,
            lifetime=entry.lifetime,
            nat=answer.wants_udp,
            dns=home.dns,
            ike_suite=suites[0],
            esp_suite=suites[1],
        )
        if before is not None and before.care_of_address != entry.care_of:
            self._ike.moved(now)


def _address(text: str, what: str, version: int | None = None) -> IPv4Address | IPv6Address:
    try:
        address = ip_address(text)
    except ValueError:
        address = None
    if address is None or version not in (None, address.version) or address.is_unspecified or address.is_multicast:
        raise UsageError(f"{what} must be a unicast {f'IPv{version}' if version else 'IP'} address")
    return address

"""IKEv2 with a home agent: the home address, and the SA that protects bindings (RFC 4877, RFC 5026 5.3)."""

import math
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address
from typing import Any, NamedTuple

from simaka._base import Failure, ProtocolError, Random, Reason, Success, Supplicant
from simaka.ike._esp import MOBILITY_HEADER, ChildSa, TransportSa
from simaka.ike._initiator import Initiator
from simaka.ike._notify import Notify, refusal
from simaka.ike._redirect import Redirected, offer, target_in
from simaka.ike._rekey import create_child
from simaka.ike._sa_init import Opened, SaInit
from simaka.ike._setup import EVERYWHERE, Exchanges, IkeAuth, Selectors
from simaka.ike._state import Datagram, TunnelState
from simaka.ike._trust import GatewayTrust
from simaka.ike._wire import Exchange, Kind, Payloads, Selector, parse_attributes, typed

_CFG_REQUEST = 1
_IP4_DNS, _IP6_ADDRESS, _IP6_DNS, _HOME_PREFIX, _HOME_AGENT_ADDRESS = 3, 8, 10, 16, 19
_UPDATE, _ACKNOWLEDGEMENT = 5, 6


class Home(NamedTuple):
    """What the home agent has configured."""

    address: IPv6Address
    agent: IPv6Address
    prefix: IPv6Network | None
    """It is None if the home agent assigned the address, so that we may not choose another."""
    lifetime: float
    """The seconds for which the prefix is valid."""
    dns: tuple[IPv4Address | IPv6Address, ...]


class HomeInitiator(Initiator):
    """An initiator whose one child SA is in transport mode. Its ESP packets are the caller's to carry.

    Args:
        local: Our address and UDP port. NAT detection is honest here, since a home agent that sees a NAT may put IKE's
            addresses in the selectors (RFC 7296 2.23.1).
        agent: The home agent's IPv6 address, if it is known.
        earlier: The home agent that redirected us to this one.
    """

    authentication: Success
    home: Home

    def __init__(
        self,
        conversation: Supplicant,
        gateway: str,
        trust: GatewayTrust | None,
        local: tuple[IPv4Address | IPv6Address, int],
        agent: IPv6Address | None,
        earlier: IPv4Address | IPv6Address | None,
        **options: Any,
    ) -> None:
        super().__init__(conversation, gateway, trust, mobike=False, **options)
        self._settings = self._settings._replace(local=local, redirects=offer(earlier))
        self._init, self._agent, self._nat_traversal = SaInit(self._settings), agent, True
        self._needs_child = False
        self.redirect: str | None = None
        """Where the home agent has told us to go."""

    @property
    def ready(self) -> bool:
        """Whether there is an SA for the present home address."""
        return self.state is TunnelState.UP and not self._needs_child

    @property
    def suites(self) -> tuple[str, str]:
        """The suites of IKE and of ESP."""
        return str(self._sas.ike[-1].suite), str(self._sas.children[0].suite)

    def protect(self, message: bytes) -> bytes:
        """Return the ESP packet for a Mobility Header."""
        return self._sas.children[0].seal(message) or b""

    def unprotect(self, packet: bytes) -> bytes:
        """Return the Mobility Header in an ESP packet, or raise `ProtocolError`."""
        return self._sas.open_esp(packet)

    def choose_another_address(self, prefix: IPv6Network, now: float) -> None:
        """Make a new home address, and ask for an SA for it (RFC 5026 5.3.2)."""
        self._now, self._needs_child = now, True
        self.home = self.home._replace(address=_pick(prefix, self._settings.random))
        self._next()

    def moved(self, now: float) -> None:
        """Let the home agent see our new address, in an empty request (RFC 5555 5.1)."""
        self._heard = -math.inf
        self.tick(now)

    def _authenticate(self, opened: Opened) -> None:
        self._nat_traversal = opened.nat_traversal
        self._add_ike(opened.sa)
        self._drive(Exchange.IKE_AUTH, self._bootstrap(opened), lambda _: None, None)

    def _bootstrap(self, opened: Opened) -> Exchanges[None]:  # TS 33.402 9.2.2.2.1
        auth, proposed = IkeAuth(self._settings, opened, self._conversation), _selectors(None, self._agent)
        wanted = _HOME_PREFIX, _IP6_ADDRESS, _IP6_DNS, _IP4_DNS, *[_HOME_AGENT_ADDRESS] * (self._agent is None)
        configuration = typed(Kind.CP, _CFG_REQUEST, b"".join(kind.to_bytes(2) + bytes(2) for kind in wanted))
        self.authentication, answer, spi = yield from auth.authenticate(configuration, proposed, TransportSa)
        # Without the home address, a home agent may be unable to grant an SA yet.
        harmless = {Notify.USE_ASSIGNED_HOA, Notify.TS_UNACCEPTABLE} if Kind.CP in answer else set()
        if not answer.errors <= harmless:
            raise refusal(answer.notifies, "the request for a home address")
        child = auth.child(answer, spi, proposed, TransportSa) if Kind.SA in answer else None
        self.home = read_home(answer, child, self._agent, self._settings.random)
        if child is not None:
            self._sas.add_child(child, self._now)
        local, remote = _selectors(self.home.address, self.home.agent)
        fits = child is not None and local[0].lies_within(child.local) and remote[0].lies_within(child.remote)
        if child is not None and fits and (self.home.prefix is None or _only_host(child.local)):
            self.state = TunnelState.UP
        else:
            self._needs_child = True

    def _next(self) -> None:
        if self._needs_child and self._request is None and self.state in (TunnelState.OPENING, TunnelState.UP):
            selectors = _selectors(self.home.address, self.home.agent)
            flow = create_child(self._settings, self._sas.ike[-1], selectors, TransportSa)
            self._drive(Exchange.CREATE_CHILD_SA, flow, self._on_child, None)
        super()._next()

    def _on_child(self, child: ChildSa) -> None:
        sas, child.nonces = self._sas, ()
        sas.doomed, sas.children = [*sas.doomed, *sas.children], []
        sas.add_child(child, self._now)
        self._needs_child = False
        if self.state is TunnelState.OPENING:
            self.state = TunnelState.UP

    def _on_error(self, exchange: Exchange, error: ProtocolError) -> None:
        if self._needs_child and self._rekeying is None:
            self._fail(error)
        else:
            super()._on_error(exchange, error)

    def _on_ike(self, data: bytes, port: int) -> None:
        super()._on_ike(data, port)
        if not self._sas.ike and isinstance(self._init.error, Redirected):
            self._fail(self._init.error)

    def _noting(self, payloads: Payloads) -> Payloads:
        if self.state is TunnelState.UP:
            self.redirect = target_in(payloads) or self.redirect
        return super()._noting(payloads)

    def _fail(self, error: ProtocolError) -> None:
        if isinstance(error, Redirected):
            self.redirect = error.target
        super()._fail(error)

    def give_up(self, failure: Failure, now: float) -> None:
        """End with a failure of the binding, and tell the home agent once that the IKE SA is gone."""
        self._now = now
        self._give_up(Failure(Reason.GATEWAY_REFUSED, failure.message))
        self.failure = failure

    # A home agent without NAT traversal stays on its first port, and gets no keep-alives.

    def _ike_in(self, datagram: Datagram) -> bytes | None:
        return super()._ike_in(datagram) if self._nat_traversal else datagram.data

    def _emit_ike(self, packets: list[bytes]) -> None:
        if self._nat_traversal:
            super()._emit_ike(packets)
        else:
            self._output += [Datagram(each, self._settings.ports[0]) for each in packets]

    def _emit(self, data: bytes) -> None:
        self._spoke = self._now
        if self._nat_traversal:
            super()._emit(data)


def read_home(answer: Payloads, child: ChildSa | None, agent: IPv6Address | None, random: Random) -> Home:
    """Read the last response of IKE_AUTH, or raise `ProtocolError`. An assigned address wins over a prefix."""
    given = [each for body in answer.all(Kind.CP) for each in parse_attributes(body[4:])]

    def values(kind: int, *sizes: int) -> list[bytes]:
        return [value for each, value in given if each == kind and len(value) in sizes and any(value[:16])]

    prefix, lifetime = None, math.inf
    if assigned := values(_IP6_ADDRESS, 17):
        address = IPv6Address(assigned[0][:16])
    elif (prefixes := values(_HOME_PREFIX, 21)) and Notify.USE_ASSIGNED_HOA not in answer.errors:  # RFC 5026 8.2
        seconds, network, length = int.from_bytes(prefixes[0][:4]), prefixes[0][4:20], prefixes[0][20]
        if not (1 <= length <= 126 and seconds):
            raise ProtocolError(f"the home prefix is unusable: its length is {length}, and its lifetime {seconds} s")
        prefix, lifetime = IPv6Network((network, length), strict=False), math.inf if seconds == 0xFFFFFFFF else seconds
        only = _only_host(child.local) if child else None
        address = only if only is not None and only in prefix else _pick(prefix, random)
    else:
        raise ProtocolError("the home agent gave us neither a home address nor a home prefix", Reason.GATEWAY_REFUSED)
    named = (IPv6Address(each[:16]) for each in values(_HOME_AGENT_ADDRESS, 16, 20))  # TS 24.302 8.2.4.1
    agent = agent or (_only_host(child.remote) if child else None) or next(named, None)
    if agent is None:
        raise ProtocolError("the home agent does not tell its IPv6 address. Give it with --home-agent-ipv6")
    dns = tuple(map(ip_address, values(_IP6_DNS, 16) + values(_IP4_DNS, 4)))
    return Home(address, agent, prefix, lifetime, dns)


def _selectors(home: IPv6Address | None, agent: IPv6Address | None) -> Selectors:
    """The message's type takes the upper byte of the port (RFC 4877 7.2.1, RFC 7296 3.13.1)."""

    def one(address: IPv6Address | None, kind: int) -> list[Selector]:
        addresses = EVERYWHERE[6] if address is None else Selector(address, address)
        return [addresses._replace(protocol=MOBILITY_HEADER, ports=(kind << 8, kind << 8))]

    return one(home, _UPDATE), one(agent, _ACKNOWLEDGEMENT)


def _only_host(selectors: list[Selector]) -> IPv6Address | None:
    ends = {address for each in selectors for address in (each.first, each.last)}
    return IPv6Address(ends.pop().packed) if len(ends) == 1 else None


def _pick(prefix: IPv6Network, random: Random) -> IPv6Address:
    """The first address of a prefix is left out, because it is the routers' anycast address."""
    return prefix[1 + int.from_bytes(random(8)) % min(prefix.num_addresses - 1, 2**64 - 1)]

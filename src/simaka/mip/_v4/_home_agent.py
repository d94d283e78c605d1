"""The home agent's part in a registration, without I/O (RFC 5944 3.8 and 5.7.1, RFC 4433 5.3, TS 33.402 9.2.1.2.2)."""

import math
import time
from collections.abc import Callable, Mapping
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from attrs import Factory, define, evolve, field, frozen

from simaka._base import Clock, Discard, ProtocolError, Reason, UsageError, integer
from simaka.kdf import MipExtension
from simaka.mip._v4._messages import (
    ALL_ZERO_ONE,
    FOREVER,
    UNSET,
    RegistrationFlag,
    RegistrationReply,
    RegistrationRequest,
    code_name,
    is_unicast,
    read_request,
    unicast,
)
from simaka.mip._v4._messages import RegistrationCode as Code
from simaka.mip._v4._values import (
    LOW_32,
    SECOND,
    Address,
    AgentDatagram,
    MobilityKey,
    Registration,
    ahead,
    by_address,
    end_of,
    registration_of,
    signed,
    timestamp,
    verifies,
)

MAX_BINDINGS_OF_A_NODE = 4
MAX_RETIRED_KEYS = 8
KEY_WAIT_SECONDS = 30.0
"""A request whose key takes longer than this to come is discarded."""


class _Held(NamedTuple):
    mn_ha: MobilityKey
    expires: float


@frozen
class _Arrival:
    """A request, with the keys that have been fetched for it so far."""

    data: bytes
    source: Address
    request: RegistrationRequest
    spi: int
    time: float
    fetched: Mapping[IPv4Address, _Held | None]


@frozen(kw_only=True)
class HomeKeyQuery:
    """The home agent needs an MN-HA key from the AAA server. Pass the answer to `HomeAgent.resume`.

    Attributes:
        nai: The node that the request names. It is not yet authenticated.
        apn: The APN, or an empty string for the default PDN connection.
        spi: The SPI of the request's Mobile-Home authenticator.
        home_agent: The address that the key is derived from. For RRQ-MN-HA-KEY it is 0.0.0.0 or 255.255.255.255.
    """

    nai: str
    apn: str
    spi: int
    home_agent: IPv4Address
    _arrival: _Arrival = field(repr=False, eq=False, alias="arrival")


@define
class _Connection:
    """What is known of one PDN connection. It outlasts its bindings for as long as a request could be replayed."""

    home_address: IPv4Address
    key: _Held | None = None
    identification: int = 0
    accepted: float = 0.0
    retired: list[int] = Factory(list)
    bindings: dict[IPv4Address, Registration] = Factory(dict)


class HomeAgent:
    """Checks registrations, gives out home addresses, and keeps the bindings. It carries no user traffic.

    Args:
        address: The home agent's own address.
        pool: The network from which home addresses are given, such as `10.45.0.0/16`.
        foreign_agent_keys: The keys for the Foreign-Home authenticator, by the foreign agent's address.
        redirect: Called with each authentic request that asks for a home agent to be assigned. It returns the address
            of another home agent to send the node to, or None to serve the node here.
        max_lifetime: The longest lifetime that is granted, in seconds.
        max_connections: How many PDN connections it holds at once.
        replay_window: By how many seconds a request's timestamp may differ from the clock, up to 3,600.
        clock: Returns the seconds since 1970.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        address: str | IPv4Address,
        *,
        pool: str | IPv4Network,
        foreign_agent_keys: Mapping[str, MobilityKey] | None = None,
        redirect: Callable[[RegistrationRequest], str | IPv4Address | None] | None = None,
        max_lifetime: int = 1800,
        max_connections: int = 65_536,
        replay_window: int = 7,
        clock: Clock = time.time,
    ) -> None:
        self._address = unicast("address", address)
        try:
            network = IPv4Network(pool)
        except ValueError as error:
            raise UsageError(f"pool must be an IPv4 network: {error}") from None
        edge = int(network.num_addresses > 2)  # The network's own address and its broadcast address
        self._pool = range(int(unicast("pool", network[0])) + edge, int(network[-1]) + 1 - edge)
        self._fa_ha, self._redirect, self._clock = by_address(foreign_agent_keys), redirect, clock
        self._max_lifetime = integer("max_lifetime", max_lifetime, 1, FOREVER)
        self._max_connections = integer("max_connections", max_connections, 1, 1 << 32)
        self._window = integer("replay_window", replay_window, 1, 3600)
        self._connections: dict[tuple[str, str], _Connection] = {}
        self._taken, self._next = {self._address}, 0

    @property
    def registrations(self) -> list[Registration]:
        """The bindings that hold now."""
        now = self._clock()
        return [each for held in self._connections.values() for each in held.bindings.values() if now < each.expires]

    def receive(self, data: bytes, source: Address) -> AgentDatagram | HomeKeyQuery | Discard:
        """Check a Registration Request. Nothing that the other side sends makes this raise.

        Args:
            data: The UDP payload.
            source: The address and the port that it came from.

        Returns:
            The reply, a query for a key, or why nothing is sent.
        """
        try:
            request, found = read_request(data)
        except ProtocolError as error:
            return Discard(error.reason, str(error))
        if not request.nai or MipExtension.MOBILE_HOME not in found:
            return Discard(Reason.MALFORMED, "the request lacks an NAI or a Mobile-Home authenticator")
        if MipExtension.FOREIGN_HOME in found and source[0] not in self._fa_ha:  # 3.8.2.1 d
            return Discard(Reason.MAC_INVALID, f"the request has a Foreign-Home authenticator, and {source[0]} no key")
        return self._check(_Arrival(data, source, request, found[MipExtension.MOBILE_HOME].spi, self._clock(), {}))

    def resume(self, query: HomeKeyQuery, key: MobilityKey | None) -> AgentDatagram | HomeKeyQuery | Discard:
        """Go on with the request that needed a key. Other requests may be received in the meantime.

        Args:
            query: What `receive` or `resume` returned.
            key: The key, or None if the AAA server refuses it.

        Returns:
            The reply, a query for the second key of a dynamic assignment, or why nothing is sent.

        Raises:
            UsageError: The key has another SPI than the query.
        """
        if key is not None and key.spi != query.spi:
            raise UsageError("the key has another SPI than the query")
        arrival, now = query._arrival, self._clock()
        if now - arrival.time > KEY_WAIT_SECONDS:
            return Discard(Reason.ABANDONED, f"the key of {query.nai} took more than {KEY_WAIT_SECONDS:g} seconds")
        held = None if key is None else _Held(key, now + key.lifetime)
        return self._check(evolve(arrival, fetched={**arrival.fetched, query.home_agent: held}))

    def revoke(self, nai: str, apn: str) -> None:
        """End a PDN connection's bindings and drop its key, as when the AAA server aborts its session.

        Args:
            nai: The node. One that is not registered is no error.
            apn: The APN, or an empty string for the default PDN connection.
        """
        if (connection := self._connections.get((nai, apn))) is not None:
            connection.key, connection.bindings = None, {}

    def expire(self) -> list[tuple[str, str]]:
        """Forget the bindings that have run out, and free their addresses. Call this about once a second.

        Returns:
            The NAI and the APN of each PDN connection whose key was dropped, because it has no binding left.
        """
        now, ended = self._clock(), []
        for name, connection in list(self._connections.items()):
            if any(now < each.expires for each in connection.bindings.values()):
                continue
            if connection.key is not None:
                ended.append(name)
                self.revoke(*name)
            if now - connection.accepted > 2 * self._window + KEY_WAIT_SECONDS:
                self._taken.discard(self._connections.pop(name).home_address)
        return ended

    def _holds(self, nai: str, apn: str) -> bool:
        """Return whether the agent has a key for a PDN connection, and so needs its session at the AAA server."""
        connection = self._connections.get((nai, apn))
        return connection is not None and connection.key is not None

    def _check(self, arrival: _Arrival) -> AgentDatagram | HomeKeyQuery | Discard:
        """Authenticate the request (3.8.2.1). A request changes nothing until it is accepted."""
        request = arrival.request
        connection = self._connections.get((request.nai, request.apn))
        current = connection.key if connection and connection.key and self._clock() < connection.key.expires else None
        if connection is not None and arrival.spi in connection.retired:
            return self._not_authentic(arrival, current, "a re-authentication has replaced its key")
        keys = dict(arrival.fetched)
        if current is not None and current.mn_ha.spi == arrival.spi:  # Another SPI means a re-authentication.
            keys.setdefault(self._address, current)
        # A dynamic request is verified first, so that a forged one never names us to the AAA server as the gateway.
        for address in (request.home_agent, self._address) if request.home_agent in ALL_ZERO_ONE else (self._address,):
            if address not in keys:
                return HomeKeyQuery(
                    nai=request.nai, apn=request.apn, spi=arrival.spi, home_agent=address, arrival=arrival
                )
            if (key := keys[address]) is None:
                return self._not_authentic(arrival, current, "the AAA server gives no key for its SPI")
            if address == request.home_agent and not verifies(arrival.data, MipExtension.MOBILE_HOME, key.mn_ha):
                return self._not_authentic(arrival, current or keys.get(self._address), "MN-HA is wrong")
        assert key is not None
        return self._decide(arrival, key, connection)

    def _decide(self, arrival: _Arrival, key: _Held, connection: _Connection | None) -> AgentDatagram:
        request = arrival.request
        dynamic = request.home_agent in ALL_ZERO_ONE
        if not dynamic and request.home_agent != self._address:  # 3.8.3.2. Its key is another agent's.
            return self._reply(arrival, key, Code.HA_UNKNOWN_HOME_AGENT, f"it names {request.home_agent}")
        if (why := self._replay_fault(arrival, connection)) is not None:
            ours = timestamp(self._clock()) & ~LOW_32 | request.identification & LOW_32
            return self._reply(arrival, key, Code.HA_IDENTIFICATION_MISMATCH, why, identification=ours)
        fa_ha = self._fa_ha_for(arrival)
        if fa_ha is not None and not verifies(arrival.data, MipExtension.FOREIGN_HOME, fa_ha):
            return self._reply(arrival, key, Code.HA_FOREIGN_AGENT_FAILED_AUTHENTICATION, "FA-HA is missing or wrong")
        if request.requested_home_agent not in (None, self._address):  # RFC 4433 5.3
            return self._reply(arrival, key, Code.HA_UNKNOWN_HOME_AGENT, f"it asks for {request.requested_home_agent}")
        if request.lifetime and not is_unicast(request.care_of_address):
            return self._reply(arrival, key, Code.HA_POORLY_FORMED_REQUEST, "the care-of address is not unicast")
        if dynamic and self._redirect is not None and (other := self._redirect(request)) is not None:
            target = unicast("what redirect returns", other)
            if target != self._address:
                return self._reply(arrival, key, Code.HA_REDIRECT, f"it is sent to {target}", redirected=target)
        if connection is None:
            return self._open(arrival, key)
        if request.home_address not in (UNSET, connection.home_address):
            return self._reply(arrival, key, Code.HA_PROHIBITED, f"its home address is {connection.home_address}")
        return self._accept(arrival, key, connection)

    def _replay_fault(self, arrival: _Arrival, connection: _Connection | None) -> str | None:  # 5.7.1
        identification = arrival.request.identification
        if abs(ahead(identification, timestamp(arrival.time))) > self._window * SECOND:
            return f"its timestamp is more than {self._window} seconds from our clock"
        if connection is not None and ahead(identification, connection.identification) <= 0:
            return "its timestamp is not later than the last one that was accepted"
        return None

    def _open(self, arrival: _Arrival, key: _Held) -> AgentDatagram:
        request = arrival.request
        wanted = request.home_address
        if wanted != UNSET and (int(wanted) not in self._pool or wanted in self._taken):  # 3.8.3.2
            return self._reply(arrival, key, Code.HA_PROHIBITED, f"{wanted} is not a free address of the pool")
        address = self._free_address() if wanted == UNSET else wanted
        if address is None or len(self._connections) >= self._max_connections:
            return self._reply(arrival, key, Code.HA_INSUFFICIENT_RESOURCES, "there is no address or no room left")
        self._taken.add(address)
        connection = self._connections[request.nai, request.apn] = _Connection(address)
        return self._accept(arrival, key, connection)

    def _free_address(self) -> IPv4Address | None:
        """Go round the pool, so that an address rests for as long as possible before another node gets it."""
        for _ in range(min(len(self._pool), len(self._taken) + 1)):
            address, self._next = IPv4Address(self._pool[self._next]), (self._next + 1) % len(self._pool)
            if address not in self._taken:
                return address
        return None

    def _accept(self, arrival: _Arrival, key: _Held, connection: _Connection) -> AgentDatagram:  # 3.8.2.2
        request, now = arrival.request, self._clock()
        end = request.care_of_address
        keeps_others = (
            RegistrationFlag.SIMULTANEOUS in request.flags if request.lifetime else end != request.home_address
        )
        bindings = {
            at: each for at, each in connection.bindings.items() if keeps_others and at != end and now < each.expires
        }
        lifetime = math.ceil(max(0, min(request.lifetime, self._max_lifetime, key.expires - now)))
        if lifetime and len(bindings) >= MAX_BINDINGS_OF_A_NODE:
            return self._reply(arrival, key, Code.HA_TOO_MANY_BINDINGS, f"it has {len(bindings)} care-of addresses")
        if lifetime:
            expires = min(end_of(lifetime, now), key.expires)
            bindings[end] = registration_of(request, connection.home_address, self._address, lifetime, expires)
        if connection.key is not None and connection.key.mn_ha.spi != arrival.spi:
            connection.retired = [*connection.retired, connection.key.mn_ha.spi][-MAX_RETIRED_KEYS:]
        connection.key, connection.bindings = key, bindings
        connection.identification, connection.accepted = request.identification, now
        why = f"{connection.home_address} is at {end} for {lifetime} seconds"
        return self._reply(arrival, key, Code.ACCEPTED, why, lifetime=lifetime, home_address=connection.home_address)

    def _not_authentic(self, arrival: _Arrival, key: _Held | None, why: str) -> AgentDatagram | Discard:
        if key is None:  # 3.8.2.1 a: no reply goes without a Mobile-Home authenticator.
            return Discard(Reason.MAC_INVALID, f"the request of {arrival.request.nai} is not authentic: {why}")
        return self._reply(arrival, key, Code.HA_NODE_FAILED_AUTHENTICATION, why)

    def _fa_ha_for(self, arrival: _Arrival) -> MobilityKey | None:
        return self._fa_ha.get(arrival.source[0]) if arrival.request.lifetime else None  # 3.5.4

    def _reply(
        self,
        arrival: _Arrival,
        key: _Held,
        code: Code,
        why: str,
        *,
        lifetime: int = 0,
        home_address: IPv4Address | None = None,
        identification: int | None = None,
        redirected: IPv4Address | None = None,
    ) -> AgentDatagram:
        request = arrival.request
        reply = RegistrationReply(
            code=code,
            lifetime=lifetime,
            home_address=home_address or request.home_address,
            home_agent=self._address,
            identification=request.identification if identification is None else identification,
            nai=request.nai,
            apn=request.apn,
            redirected_home_agent=redirected,
        )
        packet = signed(bytes(reply), MipExtension.MOBILE_HOME, key.mn_ha)
        return AgentDatagram(
            packet=signed(packet, MipExtension.FOREIGN_HOME, self._fa_ha_for(arrival)),
            destination=arrival.source,
            code=code,
            message=f"{request.nai} is answered with {code_name(code)}: {why}",
        )

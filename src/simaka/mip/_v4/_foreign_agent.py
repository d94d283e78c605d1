"""The foreign agent's part in a registration, without I/O (RFC 5944 3.7, RFC 2794 3, RFC 4433 5.2)."""

import time
from collections.abc import Mapping
from ipaddress import IPv4Address
from typing import NamedTuple

from attrs import Factory, define

from simaka._base import Clock, Discard, ExpiringTable, ProtocolError, Reason, UsageError, integer, octets
from simaka.kdf import MipExtension, mn_fa_key
from simaka.mip._v4._messages import (
    ALL_ZERO_ONE,
    FOREVER,
    PORT,
    REPLY,
    UNSET,
    Authenticators,
    RegistrationFlag,
    RegistrationReply,
    RegistrationRequest,
    checked_text,
    code_name,
    is_acceptance,
    is_from_foreign_agent,
    is_unicast,
    read_reply,
    read_request,
    unicast,
)
from simaka.mip._v4._messages import RegistrationCode as Code
from simaka.mip._v4._values import (
    LOW_32,
    Address,
    AgentDatagram,
    MobilityKey,
    Registration,
    by_address,
    checked_key,
    end_of,
    registration_of,
    signed,
    verifies,
)

PENDING_SECONDS = 7.0  # 3.7.1
MAX_PENDING = 1024
MAX_PENDING_OF_A_NODE = 5
MAX_CONNECTIONS_OF_A_NODE = 16
_MAX_DENIED = 4096
_ENCAPSULATIONS = RegistrationFlag.MINIMAL | RegistrationFlag.GRE

_Refusal = tuple[Code, str]


class _Root(NamedTuple):
    fa_rk: MobilityKey
    expires: float


@define
class _Visitor:
    roots: list[_Root]
    """The latest FA-RK comes last. The one before it stays until the node has registered under the latest."""
    home_agent: IPv4Address | None
    registrations: dict[str, Registration] = Factory(dict)


class _Pending(NamedTuple):
    request: RegistrationRequest
    source: Address
    mn_fa: MobilityKey | None
    since: float


class ForeignAgent:
    """Checks and relays registrations, and keeps the visitor list. It carries no user traffic.

    Args:
        address: The address at which nodes reach it. MN-FA is derived from it.
        care_of_address: The care-of address that it offers. The default is `address`.
        home_agent: Where a request goes that asks for a home agent to be assigned.
        home_agent_port: The UDP port of the home agents.
        home_agent_keys: The keys for the Foreign-Home authenticator, by the home agent's address.
        require_mn_fa: With False, a request may lack the Mobile-Foreign authenticator, and anyone on the link can
            then have requests relayed in an admitted node's name.
        encapsulations: Which of `MINIMAL` and `GRE` a node may ask for.
        max_lifetime: The longest lifetime that a node may ask for, in seconds.
        max_visitors: How many nodes may be admitted at once.
        clock: Returns the time in seconds.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        address: str | IPv4Address,
        *,
        care_of_address: str | IPv4Address | None = None,
        home_agent: str | IPv4Address | None = None,
        home_agent_port: int = PORT,
        home_agent_keys: Mapping[str, MobilityKey] | None = None,
        require_mn_fa: bool = True,
        encapsulations: RegistrationFlag = RegistrationFlag.NONE,
        max_lifetime: int = 1800,
        max_visitors: int = 65_536,
        clock: Clock = time.time,
    ) -> None:
        self._address = unicast("address", address)
        self._care_of_address = unicast("care_of_address", care_of_address or address)
        self._home_agent = None if home_agent is None else unicast("home_agent", home_agent)
        self._port, self._fa_ha = integer("home_agent_port", home_agent_port, 1, 0xFFFF), by_address(home_agent_keys)
        self._require_mn_fa, self._encapsulations, self._clock = require_mn_fa, encapsulations, clock
        self._max_lifetime = integer("max_lifetime", max_lifetime, 1, FOREVER)
        self._max_visitors = integer("max_visitors", max_visitors, 1, 1 << 32)
        self._visitors: dict[str, _Visitor] = {}
        self._pending: dict[tuple[str, int, str], _Pending] = {}  # By home agent, low 32 bits and NAI
        self._denied: ExpiringTable[tuple[str, str], bool] = ExpiringTable(_MAX_DENIED, 1.0)

    @property
    def registrations(self) -> list[Registration]:
        """The visitor list, which has the registrations that hold now."""
        now = self._clock()
        return [each for node in self._visitors.values() for each in node.registrations.values() if now < each.expires]

    def admit(self, nai: str, fa_rk: MobilityKey, *, home_agent: str | IPv4Address | None = None) -> None:
        """Let a node register. Call this after its access authentication, and after each re-authentication.

        Args:
            nai: The Mobile-Node-Identifier of the AAA server's answer.
            fa_rk: The key, SPI and lifetime from that answer: MIP-FA-RK, MIP-FA-RK-SPI and Session-Timeout.
            home_agent: The home agent to assign to this node, in place of the agent's default.

        Raises:
            UsageError: An argument is not valid, or `max_visitors` nodes are admitted already.
        """
        octets("FA-RK", checked_key("fa_rk", fa_rk).key, 20)
        chosen = None if home_agent is None else unicast("home_agent", home_agent)
        if checked_text("the NAI", nai) not in self._visitors and len(self._visitors) >= self._max_visitors:
            raise UsageError(f"the foreign agent has its limit of {self._max_visitors} visitors")
        visitor = self._visitors.setdefault(nai, _Visitor([], None))
        older = [each for each in visitor.roots if each.fa_rk.spi != fa_rk.spi][-1:]
        visitor.roots, visitor.home_agent = [*older, _Root(fa_rk, self._clock() + fa_rk.lifetime)], chosen

    def dismiss(self, nai: str) -> None:
        """Forget a node whose access session has ended, with its keys and registrations.

        Args:
            nai: The node. One that is not admitted is no error.
        """
        self._visitors.pop(nai, None)
        self._pending = {key: each for key, each in self._pending.items() if each.request.nai != nai}

    def receive(self, data: bytes, source: Address) -> AgentDatagram | Discard:
        """Check a node's request or a home agent's reply. Nothing that the other side sends makes this raise.

        Args:
            data: The UDP payload.
            source: The address and the port that it came from.

        Returns:
            The message to relay, a denial for the node, or why nothing is sent.
        """
        try:
            if data[:1] == bytes([REPLY]):
                return self._on_reply(data, source, *read_reply(data))
            return self._on_request(data, source, *read_request(data))
        except ProtocolError as error:
            return Discard(error.reason, str(error))

    def expire(self) -> list[AgentDatagram | Discard]:
        """Forget the keys and registrations that have run out. Call this about once a second.

        Returns:
            A denial for each request that its home agent has not answered in 7 seconds. It is a `Discard` instead if
            the node has had a denial in the last second.
        """
        now = self._clock()
        for nai, visitor in list(self._visitors.items()):
            visitor.roots = [each for each in visitor.roots if now < each.expires]
            visitor.registrations = {apn: each for apn, each in visitor.registrations.items() if now < each.expires}
            if not visitor.roots and not visitor.registrations:
                del self._visitors[nai]
        late = [key for key, each in self._pending.items() if now - each.since > PENDING_SECONDS]
        return [self._deny(self._pending.pop(key), Code.FA_TIMEOUT, f"{key[0]} does not answer") for key in late]

    def _on_request(
        self, data: bytes, source: Address, request: RegistrationRequest, found: Authenticators
    ) -> AgentDatagram | Discard:
        pending = _Pending(request, source, None, self._clock())
        if not request.nai:
            return self._deny(pending, Code.FA_MISSING_NAI, "the request has no NAI")
        visitor = self._visitors.get(request.nai)
        keys = [self._mn_fa(each, request) for each in visitor.roots if pending.since < each.expires] if visitor else []
        if visitor is None or not keys:
            return self._deny(pending, Code.FA_PROHIBITED, "the node has no access authentication")
        if self._require_mn_fa or MipExtension.MOBILE_FOREIGN in found:  # 3.7.2.1; TS 33.402 9.2.1.2.1 step 3
            mn_fa = next((key for key in keys if verifies(data, MipExtension.MOBILE_FOREIGN, key)), None)
            pending = pending._replace(mn_fa=mn_fa or keys[-1])
            if mn_fa is None:
                return self._deny(pending, Code.FA_NODE_FAILED_AUTHENTICATION, "MN-FA is missing or wrong")
        target = request.home_agent
        if target in ALL_ZERO_ONE:  # RFC 4433 5.2
            target = request.requested_home_agent or visitor.home_agent or self._home_agent or UNSET
        key = str(target), request.identification & LOW_32, request.nai
        if key in self._pending:  # A copy from another port must not draw the reply away.
            return Discard(Reason.UNEXPECTED, f"this request of {request.nai} has been relayed already")
        if refusal := self._request_fault(request, found, target) or self._lack_of_room(request, visitor):
            return self._deny(pending, *refusal)
        self._pending[key] = pending
        relayed = data[: found[MipExtension.MOBILE_HOME].end]  # 3.7.2.2
        return AgentDatagram(
            packet=signed(relayed, MipExtension.FOREIGN_HOME, self._fa_ha.get(key[0]) if request.lifetime else None),
            destination=(key[0], self._port),
            code=None,
            message=f"the request of {request.nai} is relayed to {target}",
        )

    def _request_fault(
        self, request: RegistrationRequest, found: Authenticators, target: IPv4Address
    ) -> _Refusal | None:
        if MipExtension.MOBILE_HOME not in found:
            return Code.FA_POORLY_FORMED_REQUEST, "the request has no Mobile-Home authenticator"
        if request.lifetime and RegistrationFlag.DECAPSULATION not in request.flags:
            if request.care_of_address != self._care_of_address:
                return Code.FA_INVALID_CARE_OF_ADDRESS, f"{request.care_of_address} is not our care-of address"
            if request.flags & _ENCAPSULATIONS & ~self._encapsulations:
                return Code.FA_ENCAPSULATION_UNAVAILABLE, "the encapsulation is not offered"
        if request.lifetime > self._max_lifetime:
            return Code.FA_LIFETIME_TOO_LONG, f"the lifetime is more than {self._max_lifetime} seconds"
        if request.home_agent in ALL_ZERO_ONE and not is_unicast(target):
            return Code.FA_NONZERO_HOME_AGENT_REQUIRED, "there is no home agent to assign"
        if not is_unicast(target) or target in (self._address, self._care_of_address):  # 3.7.2
            return Code.FA_INVALID_HOME_AGENT, f"{target} cannot be the home agent"
        return None

    def _lack_of_room(self, request: RegistrationRequest, visitor: _Visitor) -> _Refusal | None:
        waiting = [each.request.apn for each in self._pending.values() if each.request.nai == request.nai]
        if len(self._pending) >= MAX_PENDING or len(waiting) >= MAX_PENDING_OF_A_NODE:
            return Code.FA_INSUFFICIENT_RESOURCES, "too many requests wait for a home agent"
        if len({*visitor.registrations, *waiting, request.apn}) > MAX_CONNECTIONS_OF_A_NODE:
            return Code.FA_INSUFFICIENT_RESOURCES, f"the node has {MAX_CONNECTIONS_OF_A_NODE} PDN connections"
        return None

    def _on_reply(
        self, data: bytes, source: Address, reply: RegistrationReply, found: Authenticators
    ) -> AgentDatagram | Discard:
        key = source[0], reply.identification & LOW_32, reply.nai
        if not reply.nai:
            key = next((each for each in self._pending if each[:2] == key[:2]), key)
        pending = self._pending.get(key)
        if pending is None or pending.request.home_address not in (UNSET, reply.home_address):  # 3.7.3.1
            return Discard(Reason.UNEXPECTED, "the reply answers no pending request")
        del self._pending[key]
        fa_ha = self._fa_ha.get(source[0]) if pending.request.lifetime else None  # 3.5.4
        if fa_ha is not None and not verifies(data, MipExtension.FOREIGN_HOME, fa_ha):
            return self._deny(pending, Code.FA_HOME_AGENT_FAILED_AUTHENTICATION, "FA-HA is missing or wrong")
        if refusal := _reply_fault(pending.request, reply, found):
            return self._deny(pending, *refusal)
        if is_acceptance(reply.code) and (visitor := self._visitors.get(reply.nai)) is not None:
            self._record(visitor, pending, reply)
        return AgentDatagram(
            packet=signed(data[: found[MipExtension.MOBILE_HOME].end], MipExtension.MOBILE_FOREIGN, pending.mn_fa),
            destination=pending.source,
            code=reply.code,
            message=f"{source[0]} answers {reply.nai} with {code_name(reply.code)}",
        )

    def _record(self, visitor: _Visitor, pending: _Pending, reply: RegistrationReply) -> None:
        """Update the visitor list (3.7.3.2), and drop an old FA-RK once the new one has worked."""
        request = pending.request
        if pending.mn_fa is not None and visitor.roots and pending.mn_fa.spi == visitor.roots[-1].fa_rk.spi:
            del visitor.roots[:-1]
        if lifetime := min(request.lifetime, reply.lifetime):
            ends = reply.home_address, reply.home_agent
            visitor.registrations[request.apn] = registration_of(
                request, *ends, lifetime, end_of(lifetime, self._clock())
            )
            return
        held = visitor.registrations.get(request.apn)  # A node may also deregister its address at another agent.
        if held is not None and request.care_of_address in (held.care_of_address, held.home_address):
            del visitor.registrations[request.apn]

    def _deny(self, pending: _Pending, code: Code, why: str) -> AgentDatagram | Discard:
        request, now = pending.request, self._clock()
        message = f"{request.nai or 'a node'} is denied with {code_name(code)}: {why}"
        if self._denied.get(node := (pending.source[0], request.nai), now):  # 3.7.2
            return Discard(Reason.REJECTED, f"{message}; no reply is sent, because one was in the last second")
        self._denied.put(node, True, now)
        reply = RegistrationReply(  # 3.7.2.3
            code=code,
            lifetime=self._max_lifetime if code == Code.FA_LIFETIME_TOO_LONG else request.lifetime,
            home_address=request.home_address,
            home_agent=request.home_agent,
            identification=request.identification,
            nai=request.nai,
        )
        packet = signed(bytes(reply), MipExtension.MOBILE_FOREIGN, pending.mn_fa)
        return AgentDatagram(packet=packet, destination=pending.source, code=code, message=message)

    def _mn_fa(self, root: _Root, request: RegistrationRequest) -> MobilityKey:
        key = mn_fa_key(root.fa_rk.key, foreign_agent=self._address, nai=request.nai, apn=request.apn)
        return MobilityKey(spi=root.fa_rk.spi, key=key)


def _reply_fault(request: RegistrationRequest, reply: RegistrationReply, found: Authenticators) -> _Refusal | None:
    if MipExtension.MOBILE_HOME not in found or is_from_foreign_agent(reply.code):
        return Code.FA_POORLY_FORMED_REPLY, "the reply has no Mobile-Home authenticator, or a foreign agent's code"
    if not reply.nai:  # RFC 2794 3
        return Code.FA_MISSING_NAI, "the reply has no NAI"
    if is_acceptance(reply.code) and reply.home_agent == UNSET:
        return Code.FA_MISSING_HOME_AGENT, "the reply names no home agent"
    if is_acceptance(reply.code) and request.lifetime and reply.home_address == UNSET:
        return Code.FA_MISSING_HOME_ADDRESS, "the reply gives no home address"
    return None

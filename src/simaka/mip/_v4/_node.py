"""The mobile node, without I/O (RFC 5944 3.6 and 5.7.1, RFC 4433 5.1, TS 33.402 9.2.1.2)."""

import os
import time
from ipaddress import IPv4Address
from typing import NamedTuple

from simaka._base import Clock, Discard, ProtocolError, Random, Reason, UsageError, integer
from simaka.kdf import MipExtension, MipKeys, mn_fa_key
from simaka.mip._v4._messages import (
    ALL_ZERO_ONE,
    FOREVER,
    UNSET,
    RegistrationCode,
    RegistrationFlag,
    RegistrationReply,
    RegistrationRequest,
    checked_text,
    code_name,
    ipv4,
    is_acceptance,
    is_from_foreign_agent,
    is_unicast,
    read_reply,
    unicast,
)
from simaka.mip._v4._values import (
    LOW_32,
    SECOND,
    MobilityKey,
    Registration,
    RegistrationDenial,
    ahead,
    end_of,
    registration_of,
    signed,
    timestamp,
    verifies,
    wrapped,
)

_RANDOM_BYTES = 2  # The part of a timestamp that is finer than 15 microseconds (5.7.1)


class _Generation(NamedTuple):
    """The keys of one EAP authentication."""

    keys: MipKeys
    home_spi: int
    foreign_spi: int


class Mipv4Node:
    """The mobile node of one PDN connection. Call `attach`, send `request()` to `destination`, and pass on the reply.

    Args:
        keys: The keys from the EMSK of the access authentication.
        nai: The permanent identity, as IMSI@realm without a leading digit for the method.
        apn: The APN. Leave it out for the default PDN connection.
        access_apn: The APN of the access authentication, if it was not the default. MN-FA's SPI follows from it.
        home_agent: The home agent's address. 0.0.0.0 or 255.255.255.255 asks for one to be assigned.
        requested_home_agent: The home agent that the node would like to be assigned.
        home_address: The node's address. 0.0.0.0 asks for one.
        lifetime: The seconds to ask for, up to 65,535, which stands for infinity.
        flags: What to ask of the tunnel. The node sets `DECAPSULATION` itself.
        clock: Returns the seconds since 1970.
        random: Returns unpredictable bytes.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        keys: MipKeys,
        *,
        nai: str,
        apn: str = "",
        access_apn: str = "",
        home_agent: str | IPv4Address = "0.0.0.0",
        requested_home_agent: str | IPv4Address | None = None,
        home_address: str | IPv4Address = "0.0.0.0",
        lifetime: int = 1800,
        flags: RegistrationFlag = RegistrationFlag.REVERSE_TUNNEL,
        clock: Clock = time.time,
        random: Random = os.urandom,
    ) -> None:
        self._nai, self._apn = checked_text("the NAI", nai), apn and checked_text("the APN", apn)
        self._access_apn = access_apn
        self._home_agent, self._home_address = ipv4(home_agent), ipv4(home_address)
        self._requested: IPv4Address | None = None
        if self._home_agent not in ALL_ZERO_ONE:
            unicast("home_agent", home_agent)
        if self._home_address != UNSET:
            unicast("home_address", home_address)
        if requested_home_agent is not None:
            if self._home_agent not in ALL_ZERO_ONE:
                raise UsageError("give home_agent or requested_home_agent, not both")
            self._requested = unicast("requested_home_agent", requested_home_agent)
        self._lifetime = integer("lifetime", lifetime, 1, FOREVER)
        self._flags = flags & ~RegistrationFlag.DECAPSULATION
        self._clock, self._random = clock, random
        self._current = self._generation(keys, ())
        self._confirmed: _Generation | None = None
        self._care_of_address: IPv4Address | None = None
        self._foreign_agent: IPv4Address | None = None
        self._uses_mn_fa, self._agents_limit = False, FOREVER
        self._pending: tuple[RegistrationRequest, float] | None = None
        self._registration: Registration | None = None
        self._clock_offset = 0
        self._last_sent: int | None = None
        self._last_accepted: int | None = None

    @property
    def registration(self) -> Registration | None:
        """The registration that holds now, or None. Send a new request before it expires."""
        held = self._registration
        return held if held is not None and self._clock() < held.expires else None

    @property
    def destination(self) -> IPv4Address:
        """Where the next request goes: to the foreign agent, or to the home agent if there is none.

        Raises:
            UsageError: The node knows neither.
        """
        address = self._foreign_agent or self._requested or self._home_agent
        if address in ALL_ZERO_ONE:
            raise UsageError("the node needs a foreign agent, a home agent or a requested home agent")
        return address

    def attach(
        self,
        *,
        foreign_agent: str | IPv4Address | None = None,
        care_of_address: str | IPv4Address | None = None,
        mn_fa: bool = True,
    ) -> None:
        """Say where the node is, at first and after each move.

        Args:
            foreign_agent: The agent to register through. Without one, the node registers with its home agent directly.
            care_of_address: The default is the foreign agent's address. Without an agent, give the node's own.
            mn_fa: Whether messages to and from the foreign agent carry the Mobile-Foreign authenticator.

        Raises:
            UsageError: Neither address is given, or one is not a unicast IPv4 address.
        """
        end = care_of_address or foreign_agent
        if end is None:
            raise UsageError("give foreign_agent, care_of_address or both")
        agent = None if foreign_agent is None else unicast("foreign_agent", foreign_agent)
        self._care_of_address, self._foreign_agent = unicast("care_of_address", end), agent
        self._uses_mn_fa, self._agents_limit, self._pending = mn_fa, FOREVER, None

    def rekey(self, keys: MipKeys) -> None:
        """Use the keys of a re-authentication from the next request on.

        The old keys still verify denials, until a registration is accepted under the new ones.

        Args:
            keys: The keys from the new EMSK.

        Raises:
            UsageError: `keys` is not a `MipKeys`.
        """
        old = self._current
        self._current, self._pending = self._generation(keys, (old.home_spi, old.foreign_spi)), None

    def request(self, *, deregister: bool = False) -> bytes:
        """Make a Registration Request. Call this again for each retransmission, because each needs a new timestamp.

        Args:
            deregister: Whether to end the registration of the present care-of address.

        Returns:
            The UDP payload. Only a reply to the latest request is taken.

        Raises:
            UsageError: `attach` has not been called, or there is no home agent to deregister from.
        """
        if self._care_of_address is None:
            raise UsageError("call attach first")
        if deregister and self._home_agent in ALL_ZERO_ONE:
            raise UsageError("the node cannot deregister, because no home agent has been assigned")
        now = self._clock()
        request = RegistrationRequest(
            flags=self._flags if self._foreign_agent else self._flags | RegistrationFlag.DECAPSULATION,
            lifetime=0 if deregister else min(self._lifetime, self._agents_limit),
            home_address=self._home_address,
            home_agent=self._home_agent,
            care_of_address=self._care_of_address,
            identification=self._next_identification(now),
            nai=self._nai,
            apn=self._apn,
            requested_home_agent=self._requested,
        )
        self._pending = request, now
        data = signed(bytes(request), MipExtension.MOBILE_HOME, self._mn_ha(self._current, self._home_agent))
        return signed(data, MipExtension.MOBILE_FOREIGN, self._mn_fa(self._current))

    def receive(self, data: bytes) -> Registration | RegistrationDenial | Discard:
        """Check a Registration Reply. Nothing that the other side sends makes this raise.

        Args:
            data: The UDP payload.

        Returns:
            The registration if it is accepted, the denial if it is refused, and a `Discard` if the node still waits.
        """
        try:
            reply, _ = read_reply(data)
        except ProtocolError as error:
            return Discard(error.reason, str(error))
        if self._pending is None or (self._pending[0].identification ^ reply.identification) & LOW_32:  # 3.6.2.1
            return Discard(Reason.UNEXPECTED, "the reply does not answer the latest request")
        if (fault := self._authentication_fault(data, reply)) is not None:
            return Discard(Reason.MAC_INVALID, f"the reply with {code_name(reply.code)} has no valid {fault}")
        request, sent = self._pending
        if is_acceptance(reply.code):
            return self._on_acceptance(request, reply, sent)
        self._pending = None
        message = f"the registration is denied with {code_name(reply.code)}"
        return RegistrationDenial(code=reply.code, message=message, repaired=self._repair(request, reply))

    def _authentication_fault(self, data: bytes, reply: RegistrationReply) -> str | None:
        generations = [self._current]
        if self._confirmed is not None and not is_acceptance(reply.code):  # 3.8.2.1: an agent may lack the new keys.
            generations.append(self._confirmed)
        mn_fa = [key for each in generations if (key := self._mn_fa(each)) is not None]
        if mn_fa and not any(verifies(data, MipExtension.MOBILE_FOREIGN, key) for key in mn_fa):
            return "Mobile-Foreign authenticator"
        if self._foreign_agent is not None and is_from_foreign_agent(reply.code):
            return None
        if not any(verifies(data, MipExtension.MOBILE_HOME, self._mn_ha(g, reply.home_agent)) for g in generations):
            return "Mobile-Home authenticator"
        return None

    def _on_acceptance(
        self, request: RegistrationRequest, reply: RegistrationReply, sent: float
    ) -> Registration | Discard:
        if reply.identification != request.identification or reply.nai not in ("", self._nai):
            return Discard(Reason.UNEXPECTED, "the reply accepts another request")
        if not is_unicast(reply.home_agent) or request.home_agent not in (*ALL_ZERO_ONE, reply.home_agent):
            return Discard(Reason.UNEXPECTED, f"the reply names the wrong home agent, {reply.home_agent}")
        if request.lifetime and not (
            is_unicast(reply.home_address) and request.home_address in (UNSET, reply.home_address)
        ):
            return Discard(Reason.UNEXPECTED, f"the reply names the wrong home address, {reply.home_address}")
        lifetime = min(request.lifetime, reply.lifetime)  # 3.4
        expires = end_of(lifetime, sent)  # 3.6.2.2
        self._registration = registration_of(request, reply.home_address, reply.home_agent, lifetime, expires)
        self._home_agent, self._home_address, self._requested = reply.home_agent, reply.home_address, None
        self._confirmed, self._last_accepted, self._pending = self._current, request.identification, None
        return self._registration

    def _repair(self, request: RegistrationRequest, reply: RegistrationReply) -> bool:
        """Correct what a denial says is wrong, and return whether that was possible (3.6.2.3, RFC 4433 5.1)."""
        unassigned, other = self._home_agent in ALL_ZERO_ONE, reply.redirected_home_agent
        match reply.code:
            case RegistrationCode.FA_LIFETIME_TOO_LONG if 0 < reply.lifetime < request.lifetime:
                self._agents_limit = reply.lifetime
            case RegistrationCode.HA_IDENTIFICATION_MISMATCH:
                theirs = reply.identification & ~LOW_32 | SECOND // 2  # Only the seconds are the home agent's.
                self._clock_offset, self._last_sent = ahead(theirs, timestamp(self._clock())), self._last_accepted
            case RegistrationCode.HA_REDIRECT if unassigned and other is not None and is_unicast(other):
                self._requested = other
            case RegistrationCode.HA_UNKNOWN_HOME_AGENT if (
                self.registration is None and is_unicast(reply.home_agent) and reply.home_agent != self._home_agent
            ):
                self._home_agent, self._requested = reply.home_agent, None
            case _:
                return False
        return True

    def _next_identification(self, now: float) -> int:
        value = wrapped(timestamp(now) + self._clock_offset + int.from_bytes(self._random(_RANDOM_BYTES)))
        if self._last_sent is not None and ahead(value, self._last_sent) <= 0:  # The clock stands, or was set back.
            value = wrapped(self._last_sent + 1)
        self._last_sent = value
        return value

    def _generation(self, keys: MipKeys, active: tuple[int, ...]) -> _Generation:
        if not isinstance(keys, MipKeys):
            raise UsageError("keys must be a MipKeys, which is made from the EMSK")
        return _Generation(keys, keys.spi(apn=self._apn, active=active), keys.spi(apn=self._access_apn, active=active))

    def _mn_ha(self, generation: _Generation, home_agent: IPv4Address) -> MobilityKey:
        key = generation.keys.mn_ha(home_agent=home_agent, nai=self._nai, apn=self._apn)
        return MobilityKey(spi=generation.home_spi, key=key)

    def _mn_fa(self, generation: _Generation) -> MobilityKey | None:
        if self._foreign_agent is None or not self._uses_mn_fa:
            return None
        key = mn_fa_key(generation.keys.fa_rk, foreign_agent=self._foreign_agent, nai=self._nai, apn=self._apn)
        return MobilityKey(spi=generation.foreign_spi, key=key)

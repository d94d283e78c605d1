"""The initiator without I/O: it carries the exchanges, answers the gateway, and keeps the tunnel alive."""

import math
import os
import re
from collections.abc import Callable, Generator, Iterable
from enum import StrEnum
from ipaddress import ip_address
from typing import Any, NamedTuple

from attrs import define

from simaka._base import Failure, ProtocolError, Random, Reason, SimakaError, Supplicant, UsageError
from simaka.ike import _setup, _wire
from simaka.ike._esp import MAX_SEQUENCE, ChildSa
from simaka.ike._key_table import table_line
from simaka.ike._notify import Notify, refusal
from simaka.ike._rekey import rekey
from simaka.ike._sa import IkeSa
from simaka.ike._setup import Settings, TunnelInfo
from simaka.ike._suites import DEFAULT_SUITES, parse_offers
from simaka.ike._trust import GatewayTrust
from simaka.ike._wire import ESP, IKE, RESPONSE, Exchange, Header, Kind, Payload, Payloads, notify

KEEPALIVE_SECONDS = 20.0  # RFC 3948 4
FIRST_WAIT, LONGEST_WAIT = 0.5, 4.0
MAX_SAS = 4
"""Of each kind, while the gateway has not deleted those that it replaced."""

_NOT_ESP, _KEEPALIVE = bytes(4), b"\xff"  # RFC 3948 2


class TunnelState(StrEnum):
    OPENING = "opening"
    UP = "up"
    CLOSING = "closing"
    CLOSED = "closed"


class Datagram(NamedTuple):
    data: bytes
    port: int
    """The gateway's."""


@define
class _Request:
    exchange: Exchange
    packets: list[bytes]
    then: Callable[[Any], object]
    gives_up: float | None = None
    """Set by the next `tick`, because the card, its owner or OCSP may have taken long since the last."""
    again: float = 0.0
    wait: float = FIRST_WAIT / 2


class Initiator:
    """One tunnel. After each call, send `take_output()`. Call `tick` at `deadline`, the first time to begin.

    Nothing that the gateway sends makes a method raise: the state becomes `CLOSED`, and `failure` says why.

    Args:
        gateway: Its address. `ports` are its two, for IKE and for NAT traversal.
        trust: None only with `eap_only`, which lets the gateway prove itself through EAP alone (RFC 5998).
        versions: Those of IP to ask addresses for.
        suites, esp_suites: Like `aes128-sha256-modp2048`. ESP's default is `suites`.
        timeout: Seconds for which a request is repeated. `liveness` is the silence after which we ask.
        key_log: Is given the keys of each IKE SA, as a line of Wireshark's IKEv2 decryption table.
    """

    def __init__(
        self,
        conversation: Supplicant,
        gateway: str,
        trust: GatewayTrust | None,
        *,
        apn: str | None = None,
        eap_only: bool = False,
        versions: Iterable[int] = (4, 6),
        suites: Iterable[str] = DEFAULT_SUITES,
        esp_suites: Iterable[str] | None = None,
        ports: tuple[int, int] = (500, 4500),
        timeout: float = 20.0,
        liveness: float = 30.0,
        random: Random = os.urandom,
        key_log: Callable[[str], object] | None = None,
    ) -> None:
        versions, suites = tuple(dict.fromkeys(versions)), [suites] if isinstance(suites, str) else list(suites)
        if trust is None and not eap_only:
            raise UsageError("give the CA that the gateway must lead to, or choose EAP-only authentication")
        if not versions or not set(versions) <= {4, 6} or not (timeout > 0 and liveness > 0):
            raise UsageError("versions must be among 4 and 6, and the times more than 0 seconds")
        if apn is not None and not re.fullmatch(r"[A-Za-z0-9._-]{1,253}", apn):
            raise UsageError("an APN must be a name of letters, digits, dots and hyphens")
        try:
            address = ip_address(gateway)
        except ValueError:
            raise UsageError("the gateway must be an IP address") from None
        offers = parse_offers(suites, IKE), parse_offers(suites if esp_suites is None else esp_suites, ESP)
        self._settings = Settings(address, ports, trust, eap_only, apn, versions, *offers, random)
        self.state = TunnelState.OPENING
        self.info: TunnelInfo | None = None
        self.failure: Failure | None = None
        self.dropped = 0
        """Packets from the gateway's side that were replayed, altered or out of place."""
        self._conversation, self._timeout, self._liveness = conversation, timeout, liveness
        self._spi, self._output = _setup.new_spi(random, 8), list[Datagram]()
        self._sas: list[IkeSa] = []
        """The one in use is the last."""
        self._children: list[ChildSa] = []
        """We send on the first."""
        self._request: _Request | None = None
        self._now = self._heard = self._spoke = 0.0
        self._begun = self._moved = False
        self._key_log = key_log

    @property
    def deadline(self) -> float:
        if self._request is not None:
            return self._now if self._request.gives_up is None else min(self._request.again, self._request.gives_up)
        if self.state is TunnelState.CLOSED:
            return math.inf
        return min(self._heard + self._liveness, self._spoke + KEEPALIVE_SECONDS) if self._begun else -math.inf

    def take_output(self) -> list[Datagram]:
        output, self._output = self._output, []
        return output

    def tick(self, now: float) -> None:
        self._now, request = now, self._request
        if not self._begun:
            self._begun = True
            self._drive(_setup.ike_sa_init(self._settings, self._spi), None)
        elif request is not None and request.gives_up is None:
            request.gives_up, request.again = now + self._timeout, now + request.wait
        elif request is not None and now >= (request.gives_up or 0):
            message = f"the gateway did not answer {request.exchange.name} in {self._timeout:g} s"
            self._end(None if self.state is TunnelState.CLOSING else Failure(Reason.GATEWAY_SILENT, message))
        elif request is not None and now >= request.again:
            self._transmit(request)
        elif request is None and self.state is TunnelState.UP:
            self._keep_up()

    def receive(self, datagram: Datagram, now: float) -> bytes | None:
        """The IP packet that came through the tunnel, if this was one."""
        self._now, (data, port) = now, datagram
        try:
            if self.state is TunnelState.CLOSED or data == _KEEPALIVE:
                return None
            if port != self._settings.ports[1] or data[:4] == _NOT_ESP:
                self._on_ike(data[4:] if port == self._settings.ports[1] else data)
                return None
            return self._on_esp(data)
        except ProtocolError:
            self.dropped += 1
            return None

    def send(self, packet: bytes, now: float) -> bool:
        """Put an IP packet into the tunnel. False if that is not up, or its selectors do not cover the packet."""
        self._now = now
        if self.state is TunnelState.UP and self._children[0].sent == MAX_SEQUENCE:  # RFC 4303 3.3.3
            self._give_up(
                Failure(Reason.COUNTER_INVALID, "the gateway has not rekeyed, and the sequence numbers have run out")
            )
        sealed = self._children[0].seal(packet) if self.state is TunnelState.UP else None
        if sealed is not None:
            self._emit(sealed)
        return sealed is not None

    def moved(self, now: float) -> None:
        """Our address has changed (RFC 4555 3.5)."""
        self._now, self._moved = now, self.info is None or self.info.mobike
        if self._request is not None:
            self._request.gives_up, self._request.again = now + self._timeout, now
        self.tick(now)

    def close(self, now: float) -> None:
        self._now = now
        if self.state is TunnelState.OPENING:
            self._end(None)
        elif self.state is TunnelState.UP:
            self.state = TunnelState.CLOSING
            self._next()

    # Our requests

    def _drive(self, flow: Generator[Any, Any, Any], response: object) -> None:
        try:
            request = flow.send(response)
        except StopIteration as end:
            if isinstance(end.value, _setup.Opened):
                self._add_sa(end.value.sa)
                return self._drive(_setup.ike_auth(self._settings, end.value, self._conversation), None)
            self.info, self._children, self.state = end.value[0], [end.value[1]], TunnelState.UP
        except ProtocolError as error:
            self._fail(error)
        except SimakaError as error:
            self._give_up(Failure(Reason.CLIENT_ERROR, str(error)))
            raise
        else:
            self._ask(
                Exchange.IKE_AUTH if self._sas else Exchange.IKE_SA_INIT,
                request,
                lambda answer: self._drive(flow, answer),
            )
        return None

    def _add_sa(self, sa: IkeSa) -> None:
        self._sas = [*self._sas[1 - MAX_SAS :], sa]
        if self._key_log is not None:
            self._key_log(table_line(sa))

    def _ask(self, exchange: Exchange, request: Any, then: Callable[[Any], object]) -> None:
        packets = self._sas[-1].seal(exchange, False, self._sas[-1].our_next, request) if self._sas else [request]
        self._request = _Request(exchange, packets, then)
        self._transmit(self._request)

    def _transmit(self, request: _Request) -> None:
        request.wait = min(2 * request.wait, LONGEST_WAIT)
        request.again = self._now + request.wait
        self._emit_ike(request.packets)

    def _next(self) -> None:
        """There is one request at a time (RFC 7296 2.3)."""
        if self._request is None and self.state is TunnelState.CLOSING:
            self._ask(Exchange.INFORMATIONAL, [_wire.delete(IKE, [])], lambda _: self._end(None))
        elif self._request is None and self.state is TunnelState.UP and self._moved:
            self._moved, cookie = False, self._settings.random(16)
            detection = _setup.nat_detection(self._settings, self._sas[-1].spis, self._settings.ports[1])
            update = [notify(Notify.UPDATE_SA_ADDRESSES), *detection, notify(Notify.COOKIE2, cookie)]
            self._ask(Exchange.INFORMATIONAL, update, lambda answer: self._on_updated(answer, cookie))

    def _on_updated(self, answer: Payloads, cookie: bytes) -> None:
        if answer.error is not None:
            self._fail(refusal(answer.error, "our new address"))
        elif answer.notifies.get(Notify.COOKIE2) != (b"", cookie):  # RFC 4555 3.7
            self._fail(ProtocolError("the gateway did not echo COOKIE2"))

    def _keep_up(self) -> None:
        silent = self._now >= self._heard + self._liveness  # RFC 7296 2.4
        self._moved |= silent and self.info is not None and self.info.mobike  # A NAT may have moved us (RFC 4555 3.8).
        self._next()
        if self._request is None and silent:
            self._ask(Exchange.INFORMATIONAL, [], lambda _: None)
        elif self._now >= self._spoke + KEEPALIVE_SECONDS:
            self._emit(_KEEPALIVE)

    # What arrives

    def _on_esp(self, data: bytes) -> bytes:
        child = next((each for each in self._children if each.our_spi == data[:4]), None)
        if child is None:
            raise ProtocolError("no SA has this SPI")
        packet, self._heard = child.open(data), self._now
        if child is self._children[-1] and not child.sent:  # The gateway has the new SA in place (RFC 7296 2.8).
            self._children.insert(0, self._children.pop())
        return packet

    def _on_ike(self, data: bytes) -> None:
        header, request = Header.parse(data), self._request
        if not self._sas:
            expected = self._spi, Exchange.IKE_SA_INIT, 0, RESPONSE
            if (
                request is None
                or (header.spi_i, header.exchange, header.message_id, header.flags & RESPONSE) != expected
            ):
                raise ProtocolError("this does not answer our IKE_SA_INIT")
            Payloads(header.first, data[_wire.HEADER.size :])  # Anyone can send junk, so that must not end the wait.
            self._request = None
            request.then(data)
            return
        sa = next((each for each in self._sas if each.spis == header[:2]), None)
        if sa is None:
            raise ProtocolError("no SA has these SPIs")
        if not header.flags & RESPONSE:
            self._on_request(sa, header, data)
        elif request is not None and sa is self._sas[-1]:
            self._on_response(sa, request, header, data)
        self._next()

    def _on_response(self, sa: IkeSa, request: _Request, header: Header, data: bytes) -> None:
        if (header.exchange, header.message_id) == (request.exchange, sa.our_next) and (
            opened := sa.open(header, data)
        ):
            self._request, self._heard, sa.our_next = None, self._now, sa.our_next + 1
            try:
                request.then(Payloads(*opened))
            except ProtocolError as error:
                self._fail(error)

    def _on_request(self, sa: IkeSa, header: Header, data: bytes) -> None:
        if header.message_id not in (sa.their_next, sa.their_next - 1) or not (opened := sa.open(header, data)):
            return
        ending = None
        if header.message_id == sa.their_next:
            try:
                response, ending = self._answer(sa, header.exchange, Payloads(*opened))
            except ProtocolError:
                response = [notify(Notify.INVALID_SYNTAX)]
            sa.last_response = sa.seal(header.exchange, True, header.message_id, response)
            sa.their_next, self._heard = sa.their_next + 1, self._now
        self._emit_ike(sa.last_response)
        if ending is not None and sa is self._sas[-1]:
            self._end(None if self.state is TunnelState.CLOSING else ending)
        elif self.state is TunnelState.UP and not self._children:
            self._give_up(Failure(Reason.GATEWAY_REFUSED, "the gateway deleted the tunnel's ESP SA"))

    def _answer(self, sa: IkeSa, exchange: int, request: Payloads) -> tuple[list[Payload], Failure | None]:
        """The response, and why the SA ends with it if it does."""
        if request.unsupported is not None:
            return [notify(Notify.UNSUPPORTED_CRITICAL_PAYLOAD, bytes((request.unsupported,)))], None
        if exchange == Exchange.CREATE_CHILD_SA:
            return self._on_rekey(sa, request), None
        deletes = request.all(Kind.DELETE)
        if any(each[:1] == bytes((IKE,)) for each in deletes):
            return [], Failure(Reason.GATEWAY_REFUSED, "the gateway deleted the tunnel")
        if request.error in (Notify.AUTHENTICATION_FAILED, Notify.INVALID_SYNTAX):  # RFC 7296 2.21
            return [], Failure(Reason.GATEWAY_REFUSED, str(refusal(request.error or 0, "the set-up")))
        spis = [each[at : at + 4] for each in deletes for at in range(4, len(each), 4)]
        gone = [each.our_spi for each in self._children if each.their_spi in spis]
        self._children = [each for each in self._children if each.our_spi not in gone]
        response = [_wire.delete(ESP, gone)] if gone else []
        if Notify.NAT_DETECTION_SOURCE_IP in request.notifies:
            response += _setup.nat_detection(self._settings, sa.spis, self._settings.ports[1])
        if Notify.COOKIE2 in request.notifies:
            response.append(notify(Notify.COOKIE2, request.notifies[Notify.COOKIE2][1]))
        return response, None

    def _on_rekey(self, sa: IkeSa, request: Payloads) -> list[Payload]:
        if self.state is not TunnelState.UP or sa is not self._sas[-1] or len(self._children) >= MAX_SAS:
            return [notify(Notify.TEMPORARY_FAILURE)]
        response, new = rekey(self._settings, sa, self._children, request)
        if isinstance(new, IkeSa) and self._request is not None:  # RFC 7296 2.25: ours would be left on the old SA.
            return [notify(Notify.TEMPORARY_FAILURE)]
        if isinstance(new, IkeSa):
            self._add_sa(new)
        elif new is not None:
            self._children.append(new)
        return response

    # The end

    def _fail(self, error: ProtocolError) -> None:
        ours = self._conversation.failure if self.state is TunnelState.OPENING else None
        if ours is not None and error.reason is not Reason.REJECTED and ours.reason is Reason.REJECTED:
            ours = None  # The gateway's notify says more.
        self._give_up(ours or Failure(error.reason, str(error)))

    def _give_up(self, failure: Failure) -> None:
        """Tell the gateway once, and wait for no answer."""
        if self._sas and self._request is None:
            untrusted = failure.reason.startswith("gateway") and failure.reason is not Reason.GATEWAY_REFUSED
            farewell = notify(Notify.AUTHENTICATION_FAILED) if untrusted else _wire.delete(IKE, [])
            self._ask(Exchange.INFORMATIONAL, [farewell], lambda _: None)
        self._end(failure)

    def _end(self, failure: Failure | None) -> None:
        self.state, self.failure = TunnelState.CLOSED, failure
        self._request, self._children, self._begun = None, [], True

    def _emit_ike(self, packets: list[bytes]) -> None:
        for packet in packets:
            if self._sas:
                self._emit(_NOT_ESP + packet)
            else:
                self._output.append(Datagram(packet, self._settings.ports[0]))

    def _emit(self, data: bytes) -> None:
        self._spoke = self._now
        self._output.append(Datagram(data, self._settings.ports[1]))

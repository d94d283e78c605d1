"""The initiator without I/O: it carries the exchanges, answers the gateway, and keeps the tunnel alive."""

import math
import os
from collections.abc import Callable, Iterable
from functools import partial
from ipaddress import IPv4Interface, IPv6Interface
from typing import Any

from attrs import evolve

from simaka._base import Failure, ProtocolError, Random, Reason, SimakaError, Supplicant, UsageError
from simaka.ike import _suites, _wire
from simaka.ike._configuration import TunnelInfo
from simaka.ike._esp import MAX_SEQUENCE, ChildSa
from simaka.ike._informational import answer_informational
from simaka.ike._key_table import table_line
from simaka.ike._notify import GatewayRefusal, Notify, Refused, backoff_in, refusal
from simaka.ike._rekey import rekey, rekey_child, rekey_ike
from simaka.ike._sa import IkeSa
from simaka.ike._sa_init import Opened, SaInit
from simaka.ike._sas import MAX_SAS, Sas
from simaka.ike._settings import Settings, gateway_address, nat_detection
from simaka.ike._setup import Exchanges, IkeAuth
from simaka.ike._state import FIRST_WAIT, LONGEST_WAIT, Datagram, Request, TunnelState
from simaka.ike._suites import DEFAULT_SUITES, parse_offers
from simaka.ike._trust import GatewayTrust
from simaka.ike._wire import ESP, IKE, RESPONSE, Exchange, Header, Payload, Payloads, notify

KEEPALIVE_SECONDS = 20.0  # RFC 3948 4
_NOT_ESP, _KEEPALIVE = bytes(4), b"\xff"  # RFC 3948 2


class Initiator:
    """The UE's side of one IKEv2 tunnel, without a socket or a clock. Most programs want `Tunnel`.

    Call `tick` to begin, and again at each `deadline`. Pass each datagram from the gateway to `receive`. After every
    call, send the datagrams that `take_output` returns. Nothing that the gateway sends makes a method raise: the state
    becomes `CLOSED`, and `failure` says why.

    Args:
        conversation: The EAP conversation, such as `peer.conversation()`.
        gateway: The gateway's IP address.
        trust: The certificate that the gateway must present. It may be None with `eap_only` or `assume_eap_only`.
        apn: The APN to ask for, which is sent as IDr.
        eap_only: Whether to let the gateway prove itself through EAP alone (RFC 5998).
        versions: The IP versions to ask addresses for.
        suites: The IKE suites to offer, such as `aes128-sha256-modp2048`.
        esp_suites: The ESP suites to offer. The default is `suites`.
        ports: The gateway's UDP ports for IKE and for NAT traversal.
        timeout: The seconds for which a request is repeated.
        liveness: The seconds of silence before a liveness check, unless the gateway sets them.
        random: A function that returns that many random bytes.
        key_log: A function that is given the keys of each IKE SA, as a line of Wireshark's IKEv2 decryption table.
        assume_eap_only: Like `eap_only`, but without the notify of RFC 5998, which some gateways refuse.
        rekey: The seconds after which to rekey both SAs, or 0 for never. The default is 3,000 for ESP and 10,000 for
            IKE.
        imei: The IMEI of 15 digits or the IMEISV of 16, for a gateway that asks.
        mobike: Whether to offer MOBIKE.
        initial_contact: Whether to tell the gateway that it may delete our earlier tunnels to this APN.
        addresses: The inner addresses to ask for, such as those of an earlier tunnel.

    Raises:
        UsageError: An argument is not valid.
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
        assume_eap_only: bool = False,
        rekey: float | None = None,
        imei: str | None = None,
        mobike: bool = True,
        initial_contact: bool = True,
        addresses: Iterable[IPv4Interface | IPv6Interface] = (),
    ) -> None:
        suites = [suites] if isinstance(suites, str) else list(suites)
        esp = _suites.without_groups(parse_offers(suites, ESP)) if esp_suites is None else parse_offers(esp_suites, ESP)
        self._settings = Settings(
            gateway_address(gateway), ports, trust, eap_only and not assume_eap_only, apn,
            tuple(dict.fromkeys(versions)), parse_offers(suites, IKE), esp, random, assume_eap_only, imei, mobike,
            initial_contact, tuple(addresses),
        ).checked()  # fmt: skip
        if not (timeout > 0 and liveness > 0 and (rekey is None or rekey >= 0)):
            raise UsageError("timeout and liveness must be more than 0 seconds, and rekey cannot be negative")
        self.state = TunnelState.OPENING
        """The stage that the tunnel has reached."""
        self.info: TunnelInfo | None = None
        """What the gateway granted, once the tunnel is up."""
        self.failure: Failure | None = None
        """Why the tunnel closed, unless `close` ended it."""
        self.dropped = 0
        """The number of incoming packets that were replayed, altered or out of place."""
        self.refusal: GatewayRefusal | None = None
        """The gateway's error, if `failure` is one."""
        self.backoff: float | None = None
        """The seconds for which the gateway, in refusing or deleting the tunnel, asked us to stay away."""
        self.reauthenticate_at = math.inf
        """When to begin a new tunnel in place of this one, because it runs out (RFC 4478) or cannot be rekeyed."""
        self._conversation, self._timeout, self._liveness = conversation, timeout, liveness
        self._init, self._sas, self._output = SaInit(self._settings), Sas(rekey, random), list[Datagram]()
        self._request: Request | None = None
        self._rekeying: IkeSa | ChildSa | None = None
        self._now = self._heard = self._spoke = 0.0
        self._begun = self._moved = self._asked_for_imei = False
        self._key_log = key_log

    @property
    def deadline(self) -> float:
        """The time at which `tick` must next be called."""
        if self._request is not None:
            return self._now if self._request.gives_up is None else min(self._request.again, self._request.gives_up)
        if self.state is TunnelState.CLOSED or not self._begun:
            return math.inf if self._begun else -math.inf
        return min(
            self._heard + self._liveness, self._spoke + KEEPALIVE_SECONDS, self._sas.ike_due, self._sas.child_due
        )

    def take_output(self) -> list[Datagram]:
        """Return the datagrams to send to the gateway. Each is returned once."""
        output, self._output = self._output, []
        return output

    def tick(self, now: float) -> None:
        """Do what is due: begin, repeat a request, rekey, check liveness or send a keep-alive.

        Args:
            now: The time in seconds, on a monotonic clock.
        """
        self._now, request = now, self._request
        if not self._begun:
            self._begun, self._request = True, Request(Exchange.IKE_SA_INIT, None, [], self._authenticate)
            self._transmit(self._request)
        elif request is not None and request.gives_up is None:
            request.gives_up, request.again = now + self._timeout, now + request.wait
        elif request is not None and now >= (request.gives_up or 0):
            self._on_silence(request)
        elif request is not None and now >= request.again:
            self._transmit(request)
        elif request is None and self.state is TunnelState.UP:
            self._keep_up()

    def _owns(self, datagram: Datagram) -> bool:
        """Return whether a datagram has one of this tunnel's SPIs, so that several tunnels can share a socket."""
        message = self._ike_in(datagram)
        if message is None:
            return self._sas.child_for(datagram.data[:4]) is not None
        return self._init.owns(message[:8]) or any(b"".join(each.spis) == message[:16] for each in self._sas.ike)

    def receive(self, datagram: Datagram, now: float) -> bytes | None:
        """Take a datagram from the gateway.

        Args:
            datagram: The payload, with the port that it came from.
            now: The time in seconds, on a monotonic clock.

        Returns:
            The IP packet that came through the tunnel, or None if the datagram held none.

        Raises:
            SimakaError: The card failed during EAP. The tunnel is then closed.
        """
        self._now = now
        try:
            if self.state is TunnelState.CLOSED or datagram.data == _KEEPALIVE:
                return None
            if (message := self._ike_in(datagram)) is not None:
                self._on_ike(message, datagram.port)
                return None
            packet, self._heard = self._sas.open_esp(datagram.data), now
        except ProtocolError:
            self.dropped += 1
            return None
        return packet

    def send(self, packet: bytes, now: float) -> bool:
        """Put an IP packet into the tunnel.

        Args:
            packet: A whole IPv4 or IPv6 packet.
            now: The time in seconds, on a monotonic clock.

        Returns:
            False if the tunnel is not up, or its traffic selectors do not cover the packet.

        Raises:
            UsageError: The packet is longer than 65,000 bytes.
        """
        self._now = now
        if self.state is TunnelState.UP and self._sas.children[0].sent == MAX_SEQUENCE:  # RFC 4303 3.3.3
            self._give_up(
                Failure(Reason.COUNTER_INVALID, "the gateway does not rekey, and the sequence numbers have run out")
            )
        sealed = self._sas.children[0].seal(packet) if self.state is TunnelState.UP else None
        if sealed is not None:
            self._sas.note_sent(now)
            self._emit(sealed)
        return sealed is not None

    def moved(self, now: float) -> None:
        """Report that our outer address has changed. With MOBIKE, the gateway is told (RFC 4555 3.5).

        Args:
            now: The time in seconds, on a monotonic clock.
        """
        self._now, self._moved = now, self.info is None or self.info.mobike
        if self._request is not None:
            self._request.gives_up, self._request.again = now + self._timeout, now
        self.tick(now)

    def close(self, now: float) -> None:
        """Begin to delete the tunnel. Keep calling `tick` and `receive` until the state is `CLOSED`.

        Args:
            now: The time in seconds, on a monotonic clock.
        """
        self._now = now
        if self.state is TunnelState.OPENING:
            self._end(None)
        elif self.state is TunnelState.UP:
            self.state = TunnelState.CLOSING
            self._next()

    # Our requests

    def _authenticate(self, opened: Opened) -> None:
        self._add_ike(opened.sa)
        self._drive(Exchange.IKE_AUTH, IkeAuth(self._settings, opened, self._conversation).run(), self._on_up, None)

    def _on_up(self, result: tuple[TunnelInfo, ChildSa]) -> None:
        self.info, self.state = result[0], TunnelState.UP
        self._liveness, self._moved = self.info.liveness or self._liveness, self._moved and self.info.mobike
        self._sas.add_child(result[1], self._now)

    def _drive(self, exchange: Exchange, flow: Exchanges[Any], done: Callable[[Any], None], response: Any) -> None:
        try:
            request = flow.send(response)
        except StopIteration as end:
            done(end.value)
        except ProtocolError as error:
            self._on_error(exchange, error)
        except SimakaError as error:
            self._give_up(Failure(Reason.CLIENT_ERROR, str(error)))
            raise
        else:
            self._ask(exchange, request, partial(self._drive, exchange, flow, done))

    def _on_error(self, exchange: Exchange, error: ProtocolError) -> None:
        if (
            exchange != Exchange.CREATE_CHILD_SA
            or not isinstance(error, Refused)
            or error.refusal.code == Notify.INVALID_SYNTAX
        ):
            return self._fail(error)
        old, self._rekeying, code = self._rekeying, None, error.refusal.code
        if code == Notify.CHILD_SA_NOT_FOUND and self._sas.children == [old]:  # RFC 7296 2.25
            return self._fail(error)
        if code == Notify.NO_ADDITIONAL_SAS:  # RFC 7296 4: this gateway cannot rekey, so we need a new tunnel.
            self.reauthenticate_at = self._now
        return self._sas.postpone(
            isinstance(old, IkeSa), code in (Notify.TEMPORARY_FAILURE, Notify.CHILD_SA_NOT_FOUND), self._now
        )

    def _on_rekeyed(self, new: IkeSa | ChildSa) -> None:
        old, self._rekeying = self._rekeying, None
        if isinstance(new, IkeSa):  # The request that deletes the old SA is the last one in it.
            self._ask(Exchange.INFORMATIONAL, [_wire.delete(IKE, [])], lambda _: None)
            self._add_ike(new)
        elif isinstance(old, ChildSa):
            self._sas.replace_child(old, new, self._now)

    def _add_ike(self, sa: IkeSa) -> None:
        self._sas.add_ike(sa, self._now)
        if self._key_log is not None:
            self._key_log(table_line(sa))

    def _ask(self, exchange: Exchange, request: list[Payload], then: Callable[[Any], object]) -> None:
        sa = self._sas.ike[-1]
        self._request = Request(exchange, sa, sa.seal(exchange, False, sa.our_next, request), then)
        self._transmit(self._request)

    def _transmit(self, request: Request) -> None:
        request.wait = min(2 * request.wait, LONGEST_WAIT)
        request.again = self._now + request.wait
        self._emit_ike(request.packets if request.sa else self._init.transmit(only_new=False))

    def _on_silence(self, request: Request) -> None:
        if request.sa is None and self._init.error is not None:
            self._fail(self._init.error)
        elif request.sa is not None and request.sa is not self._sas.ike[-1]:
            self._request = None  # The gateway has deleted that SA, and cannot answer.
        else:
            message = f"the gateway did not answer {request.exchange.name} in {self._timeout:g} s"
            self._end(None if self.state is TunnelState.CLOSING else Failure(Reason.GATEWAY_SILENT, message))

    def _next(self) -> None:
        """Begin the next request that is due, unless one is outstanding (RFC 7296 2.3)."""
        sas, settings = self._sas, self._settings
        if self._request is not None or self.state not in (TunnelState.UP, TunnelState.CLOSING):
            return
        if self.state is TunnelState.CLOSING:
            self._ask(Exchange.INFORMATIONAL, [_wire.delete(IKE, [])], lambda _: self._end(None))
        elif self._moved:
            self._moved, cookie = False, settings.random(16)
            update = [
                notify(Notify.UPDATE_SA_ADDRESSES),
                *nat_detection(settings, sas.ike[-1].spis, settings.ports[1]),
                notify(Notify.COOKIE2, cookie),
            ]
            self._ask(Exchange.INFORMATIONAL, update, lambda answer: self._on_updated(answer, cookie))
        elif doomed := list(sas.doomed):
            self._ask(
                Exchange.INFORMATIONAL,
                [_wire.delete(ESP, [each.our_spi for each in doomed])],
                lambda _: sas.retire(doomed),
            )
        elif self._now >= sas.ike_due and sas.ike_due <= sas.child_due:
            self._rekeying = sas.ike[-1]
            self._drive(Exchange.CREATE_CHILD_SA, rekey_ike(settings, sas.ike[-1]), self._on_rekeyed, None)
        elif self._now >= sas.child_due:
            # The gateway should have deleted the older ones by now.
            sas.doomed, sas.children = sas.children[:-1], sas.children[-1:]
            self._rekeying = sas.children[0]
            self._drive(
                Exchange.CREATE_CHILD_SA, rekey_child(settings, sas.ike[-1], sas.children[0]), self._on_rekeyed, None
            )

    def _on_updated(self, answer: Payloads, cookie: bytes) -> None:
        if answer.error is not None:
            self._fail(refusal(answer.notifies, "our new address"))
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

    def _ike_in(self, datagram: Datagram) -> bytes | None:
        """A NAT may change the gateway's port, so after IKE_SA_INIT any other port counts as its second (2.23)."""
        (data, port), (first, second) = datagram, self._settings.ports
        if port != second and (port == first or not self._sas.ike):
            return data
        return data[4:] if data[:4] == _NOT_ESP else None

    def _on_ike(self, data: bytes, port: int) -> None:
        header, request = Header.parse(data), self._request
        if request is not None and request.sa is None:
            if opened := self._init.receive(header, data):
                self._request = None
                self._authenticate(opened)
            elif changed := self._init.transmit(only_new=True):
                self._request = Request(
                    request.exchange, None, [], request.then, None, self._now + FIRST_WAIT, FIRST_WAIT
                )
                self._emit_ike(changed)
            return
        sa = next((each for each in self._sas.ike if each.spis == header[:2]), None)
        if sa is None:
            raise ProtocolError("no SA has these SPIs")
        if not header.flags & RESPONSE:
            self._on_request(sa, header, data, port)
        elif request and (sa, header.exchange, header.message_id) == (request.sa, request.exchange, sa.our_next):
            self._on_response(sa, request, header, data)
        else:
            raise ProtocolError("this answers no request of ours")
        self._next()

    def _on_response(self, sa: IkeSa, request: Request, header: Header, data: bytes) -> None:
        if opened := sa.open(header, data):
            self._request, self._heard, sa.our_next = None, self._now, sa.our_next + 1
            try:
                request.then(self._noting(Payloads(*opened)))
            except ProtocolError as error:
                self._fail(error)

    def _noting(self, payloads: Payloads) -> Payloads:
        """Take note of what any protected message may say."""
        if len(lifetime := payloads.notifies.get(Notify.AUTH_LIFETIME, (b"", b""))[1]) == 4:
            seconds = max(1, int.from_bytes(lifetime))
            self.reauthenticate_at = self._now + seconds - min(seconds / 2, max(seconds / 10, 60))
        self._asked_for_imei |= Notify.DEVICE_IDENTITY in payloads.notifies
        self.backoff = backoff_in(payloads.notifies) or self.backoff
        return payloads

    def _on_request(self, sa: IkeSa, header: Header, data: bytes, port: int) -> None:
        if header.message_id not in (sa.their_next, sa.their_next - 1):
            raise ProtocolError("the request is outside the window")
        if not (opened := sa.open(header, data)):
            return
        ending: ProtocolError | None = None
        if header.message_id == sa.their_next:
            try:
                request = self._noting(Payloads(*opened))
                if header.exchange == Exchange.CREATE_CHILD_SA and request.unsupported is None:
                    response = self._on_rekey(sa, request)
                else:
                    response, ending = answer_informational(self._settings, sa, self._sas, request)
            except ProtocolError as error:  # RFC 7296 2.21.3: this ends the SA on both sides.
                response, ending = [notify(Notify.INVALID_SYNTAX)], error
            sa.last_response = sa.seal(header.exchange, True, header.message_id, response)
            sa.their_next, self._heard = sa.their_next + 1, self._now
        marker = b"" if port == self._settings.ports[0] else _NOT_ESP
        self._output += [Datagram(marker + each, port) for each in sa.last_response]  # RFC 7296 2.11
        if ending is not None and sa is self._sas.ike[-1]:
            self.refusal = ending.refusal if isinstance(ending, Refused) else None
            self._end(None if self.state is TunnelState.CLOSING else Failure(ending.reason, str(ending)))
        elif self.state is TunnelState.UP and not self._sas.children:
            self._give_up(Failure(Reason.GATEWAY_REFUSED, "the gateway deleted the tunnel's ESP SA"))

    def _on_rekey(self, sa: IkeSa, request: Payloads) -> list[Payload]:  # RFC 7296 2.25
        sas, replaced = self._sas, request.notifies.get(Notify.REKEY_SA, (b"", b""))[0]
        busy = isinstance(self._rekeying, IkeSa) or any(each.their_spi == replaced for each in sas.doomed)
        if self.state is not TunnelState.UP or sa is not sas.ike[-1] or len(sas.children) >= MAX_SAS or busy:
            return [notify(Notify.TEMPORARY_FAILURE)]
        response, new = rekey(self._settings, sa, sas.children, request)
        if isinstance(new, IkeSa) and self._request is not None and self._request.sa is sa:
            return [notify(Notify.TEMPORARY_FAILURE)]  # Our own request would be left on the old SA.
        if isinstance(new, IkeSa):
            self._add_ike(new)
        elif new is not None:
            sas.add_child(new, self._now)
        return response

    # The end

    def _fail(self, error: ProtocolError) -> None:
        ours = self._conversation.failure if self.state is TunnelState.OPENING else None
        self.refusal = error.refusal if isinstance(error, Refused) else None
        if ours is not None and error.reason is not Reason.REJECTED and ours.reason is Reason.REJECTED:
            ours = None  # The gateway's notify says more.
        elif ours is not None and self.refusal is not None and self.refusal.code != Notify.AUTHENTICATION_FAILED:
            ours = evolve(ours, message=f"{ours.message}; {error}")
        self._give_up(ours or Failure(error.reason, str(error)))

    def _give_up(self, failure: Failure) -> None:
        """Tell the gateway once, and wait for no answer."""
        if self._sas.ike and self._request is None:
            untrusted = failure.reason.startswith("gateway") and failure.reason is not Reason.GATEWAY_REFUSED
            farewell = notify(Notify.AUTHENTICATION_FAILED) if untrusted else _wire.delete(IKE, [])
            self._ask(Exchange.INFORMATIONAL, [farewell], lambda _: None)
        self._end(failure)

    def _end(self, failure: Failure | None) -> None:
        if failure is not None and self._asked_for_imei and self._settings.imei is None:
            failure = evolve(
                failure, message=f"{failure.message}. The gateway had asked for the IMEI, which --imei gives"
            )
        self.state, self.failure = TunnelState.CLOSED, failure
        self._request, self._sas.children, self._begun = None, [], True

    def _emit_ike(self, packets: list[bytes]) -> None:
        for packet in packets:
            if self._sas.ike:
                self._emit(_NOT_ESP + packet)
            else:
                self._output.append(Datagram(packet, self._settings.ports[0]))

    def _emit(self, data: bytes) -> None:
        self._spoke = self._now
        self._output.append(Datagram(data, self._settings.ports[1]))

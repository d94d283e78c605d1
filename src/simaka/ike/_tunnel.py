"""An `Initiator` on a UDP socket. It needs no privilege."""

import math
import random
import select
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Self
from weakref import WeakSet

from simaka._base import Failure, Reason, SimakaError, Supplicant, UnreachableError, UsageError
from simaka.identity import home_realm
from simaka.ike import _outer
from simaka.ike._configuration import TunnelInfo
from simaka.ike._initiator import Initiator
from simaka.ike._notify import FOR_GOOD, GatewayRefusal
from simaka.ike._state import Datagram, TunnelState
from simaka.ike._trust import GatewayTrust

CLOSE_SECONDS = 2.0
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 300.0
_ROUTE_SECONDS = 1.0
_TUNNELS: "WeakSet[Tunnel]" = WeakSet()
"""Every tunnel of this process."""


class TunnelError(SimakaError):
    """The tunnel did not come up, or has ended.

    Attributes:
        failure: The reason and its explanation.
        refusal: The gateway's error with its meaning and back-off timer, or None if it sent none.
    """

    def __init__(self, failure: Failure, refusal: GatewayRefusal | None = None) -> None:
        super().__init__(failure.message)
        self.failure = failure
        self.refusal = refusal


def epdg_name(imsi: str, *, mnc_length: int) -> str:
    """Derive the DNS name of the home network's ePDG (TS 23.003 19.4.2.9.2).

    Args:
        imsi: The subscriber's IMSI.
        mnc_length: The number of digits in the MNC, 2 or 3.

    Returns:
        A name like `epdg.epc.mnc001.mcc001.pub.3gppnetwork.org`.

    Raises:
        UsageError: The IMSI or the length is not valid.
    """
    plmn = home_realm(imsi, mnc_length=mnc_length).split(".")[1:3]
    return ".".join(["epdg", "epc", *plmn, "pub", "3gppnetwork", "org"])


class Tunnel:
    """An IKEv2 tunnel on a UDP socket, which needs no privilege. The constructor returns once the tunnel is up.

    Call `receive` regularly: keep-alives, rekeying, renewal and changes of our address are handled only while it runs.
    A process that may open raw sockets also receives ESP that the gateway sends outside UDP.

    Args:
        conversation: The EAP conversation, such as `peer.conversation()`.
        gateway: An address or a name. The addresses of a name are tried in turn, until one accepts IKE_SA_INIT.
        trust: The certificate that the gateway must present. It may be None with `eap_only` or `assume_eap_only`.
        renew: A function that makes a new conversation, such as `peer.conversation`. With it, the tunnel authenticates
            again before the lifetime that the gateway sets has run out (RFC 4478).
        reconnect: Whether to come back after a loss, with pauses that double, and never before the gateway's back-off
            timer. It needs `renew`. A refusal that is about the subscription still ends the tunnel.
        on_event: A function that is given a sentence whenever the tunnel is lost or replaced. `info` may have changed
            then.
        **options: The keyword arguments of `Initiator`.

    Raises:
        TunnelError: The gateway refused, was not trusted, or the authentication failed.
        UnreachableError: The name does not resolve, or the gateway does not answer.
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        conversation: Supplicant,
        gateway: str,
        trust: GatewayTrust | None,
        *,
        renew: Callable[[], Supplicant] | None = None,
        reconnect: bool = False,
        on_event: Callable[[str], object] = lambda text: None,
        **options: Any,
    ) -> None:
        if reconnect and renew is None:
            raise UsageError("reconnect needs renew")
        self._name, self._trust, self._options, self._renew = gateway, trust, options, renew
        self._reconnect, self._on_event = reconnect, on_event
        self._hosts, self._sockets = resolved(gateway), dict[int, socket.socket]()
        self._bare: socket.socket | None = None
        """It receives the gateway's ESP outside UDP."""
        self._ike: Initiator | None = None
        """The initiator that carries packets."""
        self._opening: Initiator | None = None
        self._all: dict[Initiator, str] = {}
        """`_ike`, `_opening` and any initiator that is closing, each with the address of its gateway."""
        self._error: SimakaError | None = None
        self._not_before, self._pause, self._up_since = 0.0, FIRST_PAUSE, 0.0
        self._local, self._checked, self._dropped = "", 0.0, 0
        self._destination = gateway, options.get("apn")
        _TUNNELS.add(self)
        try:
            self._open(conversation, self._hosts)
            while self._ike is None:
                self._raise_if_closed()
                self._turn(math.inf, ())
        except BaseException:
            self._close_sockets()
            raise

    @property
    def gateway(self) -> str:
        """The IP address of the gateway that answered."""
        return self._host

    @property
    def dropped(self) -> int:
        """The number of incoming packets that were dropped as replayed, altered, out of place or congested."""
        return self._dropped + sum(each.dropped for each in self._all)

    def send(self, packet: bytes) -> bool:
        """Send an IP packet through the tunnel.

        Args:
            packet: A whole IPv4 or IPv6 packet, from one of `info.addresses`.

        Returns:
            False if the traffic selectors do not cover the packet, or the tunnel is waiting to reconnect.

        Raises:
            TunnelError: The tunnel has ended or was closed.
            UnreachableError: The gateway has stopped answering.
            UsageError: The packet is longer than 65,000 bytes.
        """
        self._raise_if_closed()
        sent = self._ike is not None and self._ike.send(packet, time.monotonic())
        self._flush(_outer.ecn_of(packet) if sent else _outer.NOT_ECT)
        return sent

    def receive(self, timeout: float | None = None, *, wake: Sequence[Any] = ()) -> bytes | None:
        """Wait for the next IP packet, and keep the tunnel up meanwhile.

        Args:
            timeout: The most seconds to wait. The default is no limit.
            wake: Files or sockets that end the wait as soon as one can be read.

        Returns:
            The packet, or None if the wait ended without one.

        Raises:
            TunnelError: The tunnel has ended or was closed.
            UnreachableError: The gateway has stopped answering.
        """
        until = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            self._raise_if_closed()
            packet, woken = self._turn(until, wake)
            if packet is not None or woken or time.monotonic() >= until:
                return packet

    def close(self) -> None:
        """Delete the tunnel, wait up to two seconds for the gateway to confirm that, and close the sockets."""
        until = time.monotonic() + CLOSE_SECONDS
        self._error = self._error or TunnelError(Failure(Reason.UNEXPECTED, "the tunnel is closed"))
        self._ike = self._opening = None
        for each in self._all:
            each.close(time.monotonic())
        while self._all and self._sockets and time.monotonic() < until:
            self._turn(until, ())
        self._close_sockets()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _retry_at(self) -> float:
        """The time at which to begin the next tunnel."""
        if self._renew is None or self._error is not None or self._opening is not None:
            return math.inf
        return max(self._not_before, self._ike.reauthenticate_at if self._ike else 0)

    def _open(self, conversation: Supplicant, hosts: list[str]) -> None:
        options: dict[str, Any] = self._options | ({"addresses": self.info.addresses} if hasattr(self, "info") else {})
        if any(each._ike is not None and each._destination == self._destination for each in list(_TUNNELS)):
            options["initial_contact"] = False  # It would be untrue, and the gateway would delete the other tunnel.
        self._opening = Initiator(conversation, hosts[0], self._trust, **options)
        self._all[self._opening], self._conversation, self._untried = hosts[0], conversation, hosts[1:]
        try:
            local = source_address(hosts[0])
            if _outer.family(hosts[0]) not in self._sockets:
                self._sockets[_outer.family(hosts[0])] = _outer.udp_socket(hosts[0])
            self._local = local if self._ike is None else self._local
        except OSError as error:
            self._opening._end(Failure(Reason.GATEWAY_SILENT, f"cannot reach {self._name}: {error.strerror}"))

    def _turn(self, until: float, wake: Sequence[Any]) -> tuple[bytes | None, bool]:
        """Wait once for input. Return the IP packet if one came, and whether a file in `wake` can be read.

        This runs for every packet. So while one initiator is up alone, the upkeep is skipped until it is due.
        """
        now, ike = time.monotonic(), self._ike
        due = now
        if ike is not None and len(self._all) == 1 and ike.state is TunnelState.UP:
            due = min(ike.deadline, self._checked + _ROUTE_SECONDS, self._retry_at)
        if unsettled := now >= due:
            due = self._keep_up(now)
        links = [*self._sockets.values(), self._bare] if self._bare else [*self._sockets.values()]
        ready = select.select([*links, *wake], [], [], max(0, min(until, due) - now))[0]
        packet, woken = None, False
        for each in ready:
            if each not in links:
                woken = True
            elif packet is None:  # A turn returns one packet, so any other waits in its socket.
                packet = self._read(each)
                unsettled |= packet is None  # ESP causes no answer and no change of state, but IKE may.
        if unsettled:
            self._settle()
        return packet, woken

    def _keep_up(self, now: float) -> float:
        """Run the timers that are due, and return the time at which to do so again."""
        self._follow_address(now)
        if self._renew and now >= self._retry_at:
            if self._ike is None:
                with suppress(UnreachableError):  # The name server may have been behind the tunnel.
                    self._hosts = resolved(self._name)
            self._open(self._renew(), [self._host] if self._ike else self._hosts)
        for each in self._all:
            if now >= each.deadline:
                each.tick(now)
        if self._settle():
            return now
        return min(now + _ROUTE_SECONDS, self._retry_at, *(each.deadline for each in self._all))

    def _read(self, link: socket.socket) -> bytes | None:
        try:
            data, host, port, ecn = _outer.read(link)
        except OSError as error:  # Both stand for an ICMP error, which anyone can forge.
            if link is self._bare or isinstance(error, ConnectionError):
                return None
            raise
        packet = self._deliver_bare(data) if link is self._bare else self._deliver(Datagram(data, port), host)
        if packet is not None and (packet := _outer.with_outer_ecn(packet, ecn)) is None:
            self._dropped += 1
        return packet

    def _deliver_bare(self, data: bytes) -> bytes | None:
        """The socket also sees the ESP of other programs, which is not ours to count as dropped."""
        owner = next((each for each in self._all if each._sas.child_for(data[:4])), None)
        return owner.receive(Datagram(data, owner._settings.ports[1]), time.monotonic()) if owner else None

    def _listen_for_bare_esp(self) -> None:
        """The socket is tied to the gateway's address and to ours, so it is opened anew when either changes."""
        if self._bare is not None:
            self._bare.close()
        self._bare = _outer.esp_socket(self._host)

    def _deliver(self, datagram: Datagram, host: str) -> bytes | None:
        there = [each for each, its_host in self._all.items() if its_host == host]
        owner = next((each for each in there[1:] if each._owns(datagram)), there[0] if there else None)
        return owner.receive(datagram, time.monotonic()) if owner else None

    def _settle(self) -> bool:
        """Send what is to be sent, and act on initiators that have come up or ended. Return whether any has."""
        self._flush()
        now, opening, ended = (
            time.monotonic(),
            self._opening,
            [each for each in self._all if each.state is TunnelState.CLOSED],
        )
        if opening is not None and opening.info is not None:
            old, self._ike, self._opening, self._host = self._ike, opening, None, self._all[opening]
            is_first, self._up_since = not hasattr(self, "info"), now
            self.info: TunnelInfo = opening.info
            """What the gateway granted. It is replaced when the tunnel is."""
            self._listen_for_bare_esp()
            if old is not None:
                old.close(now)
            if not is_first:
                self._on_event("the tunnel has authenticated again" if old else "the tunnel is up again")
        for each in ended:
            self._dropped += each.dropped
            del self._all[each]
            if each is self._ike or each is self._opening:
                self._on_end(each, now)
        return bool(ended) or opening is not self._opening

    def _on_end(self, ended: Initiator, now: float) -> None:
        failure = ended.failure or Failure(Reason.UNEXPECTED, "the tunnel is closed")
        if ended is self._ike:
            self._ike = None
            if self._opening is not None:  # Its successor is on the way.
                return
        else:
            self._opening = None
            if self._untried and not ended._sas.ike:
                self._open(self._conversation, self._untried)
                return
        hopeless = ended.backoff == math.inf or (
            ended.backoff is None and ended.refusal is not None and ended.refusal.code in FOR_GOOD
        )
        if self._ike is None and (hopeless or not self._reconnect or not hasattr(self, "info")):
            silent = failure.reason is Reason.GATEWAY_SILENT
            self._error = UnreachableError(failure.message) if silent else TunnelError(failure, ended.refusal)
            return
        if ended.info is not None and now - self._up_since > LONGEST_PAUSE / 10:
            self._pause = FIRST_PAUSE
        pause = max(self._pause * random.uniform(1, 1.25), min(ended.backoff or 0, 1e9))
        self._not_before, self._pause = now + pause, min(2 * self._pause, LONGEST_PAUSE)
        self._on_event(f"{failure.message}. The next attempt is in {pause:.0f} s")

    def _follow_address(self, now: float) -> None:
        if self._ike is not None and now >= self._checked + _ROUTE_SECONDS:
            self._checked = now
            with suppress(OSError):  # Between two addresses, there is none.
                if (local := source_address(self._host)) != self._local:
                    self._local = local
                    self._listen_for_bare_esp()
                    self._ike.moved(now)

    def _flush(self, ecn: int = _outer.NOT_ECT) -> None:
        for each, host in self._all.items():
            for data, port in each.take_output():
                with suppress(OSError):  # It is as good as lost.
                    _outer.write(self._sockets[_outer.family(host)], data, (host, port), ecn)

    def _close_sockets(self) -> None:
        if self._bare is not None:
            self._bare.close()
        while self._sockets:
            self._sockets.popitem()[1].close()

    def _raise_if_closed(self) -> None:
        if self._error is not None:
            raise self._error


def resolved(gateway: str) -> list[str]:
    try:
        return list(
            dict.fromkeys(str(each[4][0]) for each in socket.getaddrinfo(gateway, None, type=socket.SOCK_DGRAM))
        )
    except (OSError, UnicodeError) as error:
        raise UnreachableError(f"cannot reach {gateway}: {getattr(error, 'strerror', None) or error}") from None


def source_address(host: str) -> str:
    with socket.socket(_outer.family(host), socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))  # This only consults the routes.
        return str(probe.getsockname()[0])

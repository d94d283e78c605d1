"""An `Initiator` on a UDP socket. It needs no privilege."""

import math
import select
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

from simaka._base import Failure, Reason, SimakaError, Supplicant, UnreachableError
from simaka.identity import home_realm
from simaka.ike._initiator import Datagram, Initiator, TunnelState
from simaka.ike._setup import TunnelInfo
from simaka.ike._trust import GatewayTrust

CLOSE_SECONDS = 2.0
_ROUTE_SECONDS = 1.0


class TunnelError(SimakaError):
    """The tunnel did not come up, or has ended."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.message)
        self.failure = failure


def epdg_name(imsi: str, *, mnc_length: int) -> str:
    """That of the home network (TS 23.003 19.4.2.9.2)."""
    plmn = home_realm(imsi, mnc_length=mnc_length).split(".")[1:3]
    return ".".join(["epdg", "epc", *plmn, "pub", "3gppnetwork", "org"])


class Tunnel:
    """Brings a tunnel up, or raises `TunnelError` or `UnreachableError`. The options are those of `Initiator`.

    `gateway` may be a name. The tunnel is kept alive, and follows a change of our address, only while `receive` runs.
    """

    def __init__(self, conversation: Supplicant, gateway: str, trust: GatewayTrust | None, **options: Any) -> None:
        try:
            found = socket.getaddrinfo(gateway, None, type=socket.SOCK_DGRAM)[0]
            self._family, self._host = found[0], str(found[4][0])
            self._ike = Initiator(conversation, self._host, trust, **options)
            self._local, self._checked = self._source_address(), time.monotonic()
        except (OSError, UnicodeError) as error:
            raise UnreachableError(f"cannot reach {gateway}: {getattr(error, 'strerror', None) or error}") from None
        self._socket = socket.socket(self._family, socket.SOCK_DGRAM)
        try:
            while self._ike.info is None:
                self._raise_if_closed()
                self._turn(math.inf, ())
        except BaseException:
            self._socket.close()
            raise
        self.info: TunnelInfo = self._ike.info

    @property
    def gateway(self) -> str:
        """Its address."""
        return self._host

    @property
    def dropped(self) -> int:
        return self._ike.dropped

    def send(self, packet: bytes) -> bool:
        """False if the selectors do not cover this IP packet."""
        self._raise_if_closed()
        sent = self._ike.send(packet, time.monotonic())
        self._flush()
        return sent

    def receive(self, timeout: float | None = None, *, wake: Sequence[Any] = ()) -> bytes | None:
        """The next IP packet. None after `timeout`, or once one of the files in `wake` can be read."""
        until = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            self._raise_if_closed()
            packet, woken = self._turn(until, wake)
            if packet is not None or woken or time.monotonic() >= until:
                return packet

    def close(self) -> None:
        until = time.monotonic() + CLOSE_SECONDS
        self._ike.close(time.monotonic())
        while self._ike.state is not TunnelState.CLOSED and time.monotonic() < until and self._socket.fileno() >= 0:
            self._turn(until, ())
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _turn(self, until: float, wake: Sequence[Any]) -> tuple[bytes | None, bool]:
        ike, now, packet = self._ike, time.monotonic(), None
        if now >= self._checked + _ROUTE_SECONDS:
            self._checked = now
            with suppress(OSError):  # Between two addresses, there is none.
                if (local := self._source_address()) != self._local:
                    self._local = local
                    ike.moved(now)
        if now >= ike.deadline:
            ike.tick(now)
        self._flush()
        wait = 0 if ike.state is TunnelState.CLOSED else max(0, min(until, ike.deadline, now + _ROUTE_SECONDS) - now)
        ready = select.select([self._socket, *wake], [], [], wait)[0]
        if self._socket in ready:
            with suppress(ConnectionError):
                data, (host, port, *_) = self._socket.recvfrom(0xFFFF)
                packet = ike.receive(Datagram(data, port), time.monotonic()) if host == self._host else None
            self._flush()
        return packet, any(each in ready for each in wake)

    def _flush(self) -> None:
        for data, port in self._ike.take_output():
            with suppress(OSError):  # As good as lost
                self._socket.sendto(data, (self._host, port))

    def _source_address(self) -> str:
        with socket.socket(self._family, socket.SOCK_DGRAM) as probe:
            probe.connect((self._host, 9))  # This only consults the routes.
            return str(probe.getsockname()[0])

    def _raise_if_closed(self) -> None:
        if self._ike.state in (TunnelState.CLOSING, TunnelState.CLOSED):
            failure = self._ike.failure or Failure(Reason.UNEXPECTED, "the tunnel is closed")
            raise UnreachableError(failure.message) if failure.reason is Reason.GATEWAY_SILENT else TunnelError(failure)

"""One connection without I/O: framing, capabilities exchange, watchdog and disconnect (RFC 6733 5, RFC 3539 3.4).

After each call, the caller sends `take_output()`, and closes the connection if `closed` is set.
"""

import re
from collections.abc import Callable, Iterable
from itertools import count

from attrs import frozen

from simaka._base import Random, UsageError, printable
from simaka.diameter import _avps as avp
from simaka.diameter._codes import TGPP, Application, Command, DiameterError, Result, result_name
from simaka.diameter._message import ERROR, REQUEST, Message, build, framed_size

OPENING_SECONDS = 10.0
_REBOOTING = 0


def checked_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,254}", name):
        raise UsageError("a Diameter host or realm must be a domain name")
    return name


@frozen
class Identity:
    host: str
    realm: str
    applications: frozenset[int]

    @classmethod
    def of(cls, host: str, realm: str | None, applications: Iterable[int]) -> "Identity":
        """The default realm is the host without its first label."""
        return cls(checked_name(host), checked_name(realm or host.partition(".")[2] or host), frozenset(applications))

    @property
    def origin(self) -> bytes:
        return avp.ORIGIN_HOST(self.host) + avp.ORIGIN_REALM(self.realm)


class Link:
    """The state of one connection.

    `admit` is given the other side's Origin-Host, and raises `DiameterError` to refuse it.
    """

    def __init__(
        self, local: Identity, address: str, admit: Callable[[str], None], watchdog: float, now: float, random: Random
    ) -> None:
        self.remote: Identity | None = None
        """Set once the connection is open."""
        self.closed: str | None = None
        self._local, self._address, self._admit = local, address, admit
        self._watchdog = watchdog * (0.95 + random(1)[0] / 2550)  # With jitter
        self._buffer, self._output = bytearray(), list[bytes]()
        self._numbers = count(int.from_bytes(random(4)))
        self._deadline, self._asked, self._initiator = now + OPENING_SECONDS, False, False

    def next_number(self) -> int:
        return next(self._numbers) & 0xFFFFFFFF

    def open(self) -> None:
        """Begin the capabilities exchange. Only the side that connected calls this."""
        self._initiator = True
        self._request(Command.CAPABILITIES_EXCHANGE, self._capabilities())

    def disconnect(self) -> None:
        self._request(Command.DISCONNECT_PEER, [avp.DISCONNECT_CAUSE(_REBOOTING)])

    def take_output(self) -> list[bytes]:
        """Return the messages to send. Over SCTP, each must be sent by itself."""
        output, self._output = self._output, []
        return output

    def tick(self, now: float) -> None:
        if now < self._deadline:
            return
        if self.remote is None or self._asked:
            self.closed = "the watchdog got no answer" if self.remote else "the capabilities exchange did not come"
        else:
            self._request(Command.DEVICE_WATCHDOG, [])
            self._deadline, self._asked = now + self._watchdog, True

    def receive(self, data: bytes, now: float) -> list[Message]:
        """Take bytes from the connection, handle the base protocol, and return the messages for applications."""
        buffer, messages = self._buffer, []
        buffer += data
        try:
            while self.closed is None and len(buffer) >= 4 and len(buffer) >= (size := framed_size(buffer)):
                message = Message(bytes(buffer[:size]))
                del buffer[:size]
                if self.remote is None:
                    self._on_opening(message)
                elif message.command in (
                    Command.CAPABILITIES_EXCHANGE,
                    Command.DEVICE_WATCHDOG,
                    Command.DISCONNECT_PEER,
                ):
                    self._on_base(message)
                else:
                    messages.append(message)
                self._deadline, self._asked = now + self._watchdog, False
        except DiameterError as error:  # Where the next message begins is no longer known.
            self.closed = str(error)
        return messages

    def _on_opening(self, message: Message) -> None:
        if message.command != Command.CAPABILITIES_EXCHANGE or message.is_request == self._initiator:
            self.closed = "a message came before the capabilities exchange"
            return
        try:
            if not message.is_request and message.result != Result.SUCCESS:
                self.closed = f"it refuses {self._local.host}: {result_name(message.result)}"
                return
            self.remote = self._checked_remote(message)
        except DiameterError as error:
            self.closed = str(error)
            if message.is_request:
                self._output.append(message.error(self._local.origin, error, self._capabilities()))
        else:
            self._on_base(message)

    def _checked_remote(self, message: Message) -> Identity:
        if message.fault is not None or message.flags & ERROR:
            raise message.fault or DiameterError(Result.INVALID_HDR_BITS, "the E bit is set")
        host = message.name(avp.ORIGIN_HOST)
        self._admit(host)
        if message.is_request:
            message.refuse_unsupported()
        if 0 not in (message.all(avp.INBAND_SECURITY_ID) or [0]):
            raise DiameterError(
                Result.NO_COMMON_SECURITY, "TLS must begin with the connection, not after this exchange"
            )
        runs = [message, *message.groups(avp.VENDOR_SPECIFIC_APPLICATION_ID)]
        offered = {
            each
            for run in runs
            for kind in (avp.AUTH_APPLICATION_ID, avp.ACCT_APPLICATION_ID)
            for each in run.all(kind)
        }
        if not offered & {Application.RELAY, *self._local.applications}:
            raise DiameterError(Result.NO_COMMON_APPLICATION, f"{printable(host)} has none of our applications")
        return Identity(host, message.name(avp.ORIGIN_REALM), frozenset(offered))

    def _on_base(self, message: Message) -> None:
        if message.is_request:
            more = self._capabilities() if message.command == Command.CAPABILITIES_EXCHANGE else []
            self._output.append(message.answer(self._local.origin, Result.SUCCESS, more))
        if message.command == Command.DISCONNECT_PEER:
            self.closed = "it disconnected" if message.is_request else "we disconnected"

    def _capabilities(self) -> list[bytes]:
        avps = [
            avp.HOST_IP_ADDRESS(self._address),
            avp.VENDOR_ID(0),
            avp.PRODUCT_NAME("simaka"),
            avp.SUPPORTED_VENDOR_ID(TGPP),
        ]
        applications = sorted(self._local.applications)
        return [
            *avps,
            *map(avp.AUTH_APPLICATION_ID, applications),
            *(vendor_application(each) for each in applications if each >> 24),
        ]

    def _request(self, command: Command, avps: list[bytes]) -> None:
        number = self.next_number()
        self._output.append(build(REQUEST, command, Application.BASE, number, number, [self._local.origin, *avps]))


def vendor_application(application: int) -> bytes:
    return avp.VENDOR_SPECIFIC_APPLICATION_ID.of(avp.VENDOR_ID(TGPP), avp.AUTH_APPLICATION_ID(application))

"""The way to a peer over RADIUS: the probe is the server, and the peer is behind an access point."""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Self

from simaka._base import ProtocolError, Tap, UsageError, endpoint, integer
from simaka.codec import Code, EapType, Packet
from simaka.radius import RadiusAttribute, RadiusCode, RadiusPacket, SharedSecret, eap_attributes
from simaka.radius._internal import Pair
from simaka.testing._probe._case import NotApplicable
from simaka.testing._probe._links import Conclusion, PeerLink
from simaka.testing._probe._radius_target import checked_waits

_MAX_DATAGRAM = 4096
_MAX_OUTPUT = 1 << 24
_MAX_REPLIES = 64
_POLL = 0.02
_GRACE = 2.0

_Request = tuple[RadiusPacket, tuple[str, int]]


class _Command:
    """One run of the program that plays the peer."""

    def __init__(self, words: Sequence[str], success_text: str | None, conversations: int) -> None:
        self._success_text, self.successes = success_text, 0
        self._output: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115  # `stop` closes it.
        filled = [word.replace("{reauths}", str(conversations - 1)) for word in words]
        try:
            self._child = subprocess.Popen(filled, stdin=subprocess.DEVNULL, stdout=self._output, stderr=self._output)
        except OSError as error:
            self._output.close()
            raise UsageError(f"cannot run {words[0]}: {error.strerror}") from None

    @property
    def ended(self) -> bool:
        return self._child.poll() is not None

    def succeeded(self, wait: float) -> bool:
        """Stop the program after `wait` seconds at the latest, and return whether its last run was a success."""
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(wait)
        by_itself = self.ended
        self._terminate()
        if self._success_text is None:
            return by_itself and self._child.returncode == 0
        self._output.seek(0)
        return self._output.read(_MAX_OUTPUT).count(self._success_text.encode()) > self.successes

    def stop(self) -> None:
        self._terminate()
        self._output.close()

    def _terminate(self) -> None:
        self._child.terminate()
        try:
            self._child.wait(_GRACE)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()


class RadiusListener(PeerLink):
    """A RADIUS server through which a peer is probed. Use `with`, or call `close`.

    Without `command`, the peer must begin one authentication after another by itself. The wire does not show whether
    a peer takes an EAP-Success, so the cases about that need `command`.

    Args:
        host: The local address.
        port: The UDP port. 0 picks a free one.
        secret: The secret that is shared with the access point.
        command: A program and its arguments, which is started for each case and ended after it. It authenticates
            once, and then `{reauths}` more times. `{port}` stands for the port. It exits with 0 only if the peer took
            the last EAP-Success.
        success_text: What the program prints each time that the peer takes an EAP-Success. It replaces the exit status.
        timeout: Seconds to wait for a response that is due.
        silence: Seconds to wait where the peer may stay silent.
        patience: Seconds to wait for a peer that begins its authentications by itself.
        tap: Called with each datagram of a case, its source and its destination.

    Attributes:
        address: The host and the port that it listens on.

    Raises:
        UsageError: An argument is not valid, or the address cannot be bound.
    """

    _carrier = "radius"

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 1812,
        *,
        secret: str | bytes,
        command: Sequence[str] = (),
        success_text: str | None = None,
        timeout: float = 5.0,
        silence: float = 0.5,
        patience: float = 120.0,
        tap: Tap | None = None,
    ) -> None:
        self._timeout, self._silence = checked_waits(timeout, silence)
        if isinstance(command, str) or (success_text is not None and not (command and success_text)):
            raise UsageError("the command is a list of words, and a success text needs a command and must not be empty")
        self._secret, self._success_text, self._tap = SharedSecret(secret), success_text, tap
        self._patience = self._timeout if command else patience
        self._socket = _bound(host, integer("port", port, 0, 0xFFFF))
        self.address: tuple[str, int] = self._socket.getsockname()[:2]
        self._words = [word.replace("{port}", str(self.address[1])) for word in command]
        self._command: _Command | None = None
        self._left, self._state, self._rejected = 0, b"", False
        self._asked: _Request | None = None
        """The request that awaits our reply."""
        self._early: _Request | None = None
        """The first request of a conversation that began before the last one had ended."""
        self._replies: dict[bytes, bytes] = {}

    def close(self) -> None:
        """End the program if it is running, and close the socket."""
        self._end()
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _begin(self, conversations: int, recording: bool) -> None:
        super()._begin(conversations, recording)
        self._left, self._rejected = conversations, False
        if self._words:
            self._command = _Command(self._words, self._success_text, conversations)

    def _end(self) -> None:
        if self._asked is not None:
            self._reject(bytes(Packet(Code.FAILURE, (self._asked[0].eap or b"").ljust(2, b"\0")[1])))
        if self._command is not None:
            self._command.stop()
            self._command = self._early = None
            self._socket.setblocking(False)
            with suppress(OSError):  # What the program sent last must not pass for a request of the next one.
                while self._socket.recv(_MAX_DATAGRAM):
                    pass

    def _open(self) -> bytes:
        self._left, self._state = self._left - 1, b""
        eap = self._receive(self._patience)
        if self._asked is None and self._rejected and self._command is not None and self._command.ended:
            raise NotApplicable("the program ends after a failure, and the case needs the same peer once more")
        self._state = os.urandom(16)
        if self._asked is not None and not eap:  # RFC 3579 2.1: EAP-Start
            return self._send(bytes(Packet(Code.REQUEST, 1, EapType.IDENTITY)), False)
        return eap

    def _send(self, eap: bytes, ignorable: bool) -> bytes:
        self._reply(RadiusCode.ACCESS_CHALLENGE, [*eap_attributes(eap), (RadiusAttribute.STATE, self._state)])
        return self._receive(self._silence if ignorable else self._timeout)

    def _accept(self, eap: bytes, msk: bytes | None, ignorable: bool) -> Conclusion:
        if self._asked is None:
            return Conclusion(False)
        keys = [] if msk is None else self._secret.hide_msk(msk, self._asked[0].authenticator)
        self._reply(RadiusCode.ACCESS_ACCEPT, [*eap_attributes(eap), *keys])
        if self._command is None:
            return Conclusion(None)
        if self._left:
            self._command.successes += 1
            return Conclusion(None)
        return Conclusion(self._command.succeeded(self._silence if ignorable else self._timeout))

    def _reject(self, eap: bytes) -> None:
        self._rejected = True
        self._reply(RadiusCode.ACCESS_REJECT, eap_attributes(eap))

    def _reply(self, code: int, attributes: list[Pair]) -> None:
        if self._asked is None:
            return
        (request, source), self._asked = self._asked, None
        if len(self._replies) == _MAX_REPLIES:
            del self._replies[next(iter(self._replies))]
        self._replies[request.authenticator] = self._secret.reply(request, code, attributes)
        self._transmit(self._replies[request.authenticator], source)

    def _transmit(self, datagram: bytes, destination: tuple[str, int]) -> None:
        self._record(datagram, self.address, destination[:2])
        with suppress(OSError):  # A reply that is lost shows as silence.
            self._socket.sendto(datagram, destination)

    def _receive(self, wait: float) -> bytes:
        """Return the next EAP packet of this conversation, or the first of a new one if we have given no State."""
        deadline = time.monotonic() + wait
        while (found := self._early or self._next_request(deadline)) is not None:
            request, self._early = found[0], None
            state = request.get(RadiusAttribute.STATE) or b""
            if state == self._state:
                self._asked = found
                self._record(bytes(request), found[1][:2], self.address)
                return request.eap or b""
            if not state:
                self._early = found
                break
        return b""

    def _next_request(self, deadline: float) -> _Request | None:
        """Wait for an authentic Access-Request with EAP, and answer duplicates meanwhile."""
        while (left := deadline - time.monotonic()) > 0:
            ended = self._command is not None and self._command.ended
            self._socket.settimeout(min(left, _POLL))
            try:
                data, source = self._socket.recvfrom(_MAX_DATAGRAM)
                request = RadiusPacket(data)
                self._secret.verify_request(request)
            except (TimeoutError, ConnectionError):
                if ended:
                    break
            except ProtocolError as error:
                self._problem = f"we dropped a request, because {error}"
            else:
                if request.authenticator in self._replies:
                    self._transmit(self._replies[request.authenticator], source)
                elif request.code == RadiusCode.ACCESS_REQUEST and request.eap is not None:
                    return request, source
        return None


def _bound(host: str, port: int) -> socket.socket:
    link = None
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        link = socket.socket(family, kind, protocol)
        link.bind(address)
    except (OSError, UnicodeError) as error:
        if link is not None:
            link.close()
        cause = getattr(error, "strerror", None) or error
        raise UsageError(f"cannot listen on {endpoint(host, port)}: {cause}") from None
    return link

"""The way to a server over RADIUS."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from hashlib import md5
from hmac import compare_digest
from itertools import count
from typing import Self

from simaka._base import ProtocolError, Tap, UnreachableError, UsageError, integer, utf8
from simaka.radius import RadiusAttribute, RadiusCode, RadiusPacket, SharedSecret
from simaka.radius._internal import Pair, UdpLink
from simaka.testing._probe._links import Kind, Reply, ServerLink

_MAX_VALUE = 253
_KINDS = {
    RadiusCode.ACCESS_ACCEPT.value: (Kind.ACCEPT, "Access-Accept"),
    RadiusCode.ACCESS_REJECT.value: (Kind.REJECT, "Access-Reject"),
    RadiusCode.ACCESS_CHALLENGE.value: (Kind.REQUEST, "Access-Challenge"),
}


def checked_waits(timeout: float, silence: float) -> tuple[float, float]:
    """Return the wait for an answer that is due, and the wait for one that is not, which is never longer."""
    if not (0 < timeout <= 3600 and silence > 0):
        raise UsageError("timeout and silence must be more than 0 seconds, and timeout at most 3600")
    return timeout, min(silence, timeout)


class RadiusTarget(ServerLink):
    """A RADIUS server to probe. Use `with`, or call `close`.

    Args:
        host: The server's name or address.
        port: Its UDP port.
        secret: The secret that is shared with it.
        timeout: Seconds to wait for an answer that is due.
        silence: Seconds to wait where the server may stay silent.
        attributes: Pairs of a type and bytes, which go into every request.
        tap: Called with each datagram of a case, its source and its destination.

    Raises:
        UsageError: An argument is not valid.
        UnreachableError: The host is unknown.
    """

    _carrier = "radius"

    def __init__(
        self,
        host: str,
        port: int = 1812,
        *,
        secret: str | bytes,
        timeout: float = 5.0,
        silence: float = 0.5,
        attributes: Iterable[Pair] = (),
        tap: Tap | None = None,
    ) -> None:
        self._timeout, self._silence = checked_waits(timeout, silence)
        self._secret, self._attributes, self._tap = SharedSecret(secret), list(attributes), tap
        self._plain_secret = utf8(secret)
        self._address = host, integer("port", port, 1, 0xFFFF)
        self._identifiers = count()
        self._resources = ExitStack()
        self._udp = self._resources.enter_context(UdpLink(*self._address, self._record))
        self._open(b"")

    def close(self) -> None:
        """Close the socket."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _begin(self, conversations: int, recording: bool) -> None:
        """Take a new source port, so that no identifier is used again while the server still remembers it."""
        super()._begin(conversations, recording)
        fresh = UdpLink(*self._address, self._record)
        self._resources.close()
        self._udp = self._resources.enter_context(fresh)

    def _open(self, identity: bytes) -> None:
        self._user_name, self._eap = identity[:_MAX_VALUE], b""
        self._state: bytes | None = None
        self._last: RadiusPacket | None = None

    def _send(self, eap: bytes, ignorable: bool) -> Reply:
        return self._post(self._request(eap), ignorable)

    def _request(
        self, eap: bytes, more: Iterable[Pair] = (), *, state: bytes | None = None, fragment: int = _MAX_VALUE
    ) -> bytes:
        """Return the next Access-Request of the conversation. Its first attribute is Message-Authenticator."""
        attributes: list[Pair] = [
            (RadiusAttribute.USER_NAME, self._user_name),
            (RadiusAttribute.NAS_IDENTIFIER, b"simaka-probe"),
            (RadiusAttribute.EAP_KEY_NAME, b"\0"),
            *self._attributes,
            *((RadiusAttribute.EAP_MESSAGE, eap[at : at + fragment]) for at in range(0, len(eap), fragment)),
            (RadiusAttribute.STATE, state or self._state or b""),
            *more,
        ]
        present = [(type_, value) for type_, value in attributes if value]
        return self._secret.request(next(self._identifiers) % 256, os.urandom(16), present)

    def _is_bare_reject(self, reply: RadiusPacket, authenticator: bytes) -> bool:
        """An Access-Reject without EAP needs no Message-Authenticator (RFC 3579 3.2), and must not pass for silence."""
        data = bytes(reply)
        proof = md5(data[:4] + authenticator + data[20:] + self._plain_secret).digest()
        return reply.code == RadiusCode.ACCESS_REJECT and reply.eap is None and compare_digest(proof, data[4:20])

    def _post(self, datagram: bytes, ignorable: bool) -> Reply:
        authenticator = datagram[4:20]

        def verified(data: bytes) -> RadiusPacket:
            reply = RadiusPacket(data)
            if reply.identifier != datagram[1] or reply.code not in _KINDS:
                raise ProtocolError("it does not answer our request")
            if not self._is_bare_reject(reply, authenticator):
                self._secret.verify_reply(reply, authenticator)
            return reply

        self._last = None
        try:
            self._last = reply = self._udp.ask(datagram, verified, self._silence if ignorable else self._timeout)
        except UnreachableError as error:
            return Reply(Kind.SILENCE, note="" if ignorable else str(error))
        (kind, name), eap = _KINDS[reply.code], reply.eap or b""
        if kind is Kind.ACCEPT:
            msk = self._secret.reveal_msk(reply, authenticator)
            return Reply(kind, eap, name, msk, reply.get(RadiusAttribute.EAP_KEY_NAME))
        if kind is Kind.REQUEST:
            kind = Kind.REPEAT if eap == self._eap else kind  # RFC 3579 2.2
            self._state, self._eap = reply.get(RadiusAttribute.STATE), eap
        return Reply(kind, eap, name)

"""All that is computed from a shared secret: both authenticators, and the MPPE keys."""

import os
from collections.abc import Iterable
from hmac import compare_digest

from simaka._base import Hmac, ProtocolError, Random, Reason, UsageError, integer, octets, utf8, xor
from simaka.radius._packet import (
    HEADER_SIZE,
    MAX_PACKET,
    Pair,
    RadiusAttribute,
    RadiusCode,
    RadiusPacket,
    encode_attributes,
)

try:  # For inputs this short, CPython's own is twice as fast as OpenSSL's.
    from _md5 import md5  # type: ignore[import-not-found]
except ImportError:
    from hashlib import md5

_ZEROS = bytes(16)
_SIGNATURE, _PROXY_STATE = int(RadiusAttribute.MESSAGE_AUTHENTICATOR), int(RadiusAttribute.PROXY_STATE)
_SIGNATURE_HEADER = bytes([_SIGNATURE, 18])
_ACCOUNTING_REQUEST = int(RadiusCode.ACCOUNTING_REQUEST)
_HASHED_REQUESTS = {_ACCOUNTING_REQUEST, int(RadiusCode.DISCONNECT_REQUEST)}
_SIGNATURE_OPTIONAL = (
    RadiusCode.ACCOUNTING_REQUEST,
    RadiusCode.ACCOUNTING_RESPONSE,
    RadiusCode.DISCONNECT_REQUEST,
    RadiusCode.DISCONNECT_ACK,
    RadiusCode.DISCONNECT_NAK,
)
_MICROSOFT = 311
_MPPE_SEND_KEY, _MPPE_RECV_KEY = 16, 17


class SharedSecret:
    """Signs and verifies packets.

    Every Access packet that it builds has Message-Authenticator as its first attribute, and it verifies none that lacks
    one. That is the defence against the forgery of CVE-2024-3596. Accounting and Disconnect packets need none, because
    their request is itself authenticated.
    """

    __slots__ = ("_hmac", "_secret")

    def __init__(self, secret: str | bytes) -> None:
        self._secret = utf8(secret)
        if not self._secret:  # RFC 2865 3
            raise UsageError("a RADIUS secret must not be empty")
        self._hmac = Hmac(self._secret, md5)

    def __repr__(self) -> str:
        return "SharedSecret(...)"

    def request(self, identifier: int, authenticator: bytes, attributes: Iterable[Pair]) -> bytes:
        """An Access-Request. `authenticator` must be 16 unpredictable bytes."""
        integer("a RADIUS identifier", identifier, 0, 255)
        authenticator = octets("the Request Authenticator", authenticator, 16)
        return self._signed(RadiusCode.ACCESS_REQUEST, identifier, authenticator, attributes)

    def hashed_request(self, code: int, identifier: int, attributes: Iterable[Pair]) -> bytes:
        """An Accounting-Request or a Disconnect-Request, whose authenticator is a hash (RFC 2866 3, RFC 5176 2.3)."""
        return self._hashed(self._signed(code, integer("a RADIUS identifier", identifier, 0, 255), _ZEROS, attributes))

    def reply(self, request: RadiusPacket, code: int, attributes: Iterable[Pair]) -> bytes:
        """The answer to a request. Its Proxy-State attributes are copied (RFC 2865 5.33)."""
        if _PROXY_STATE in request._values:
            attributes = [*attributes, *((_PROXY_STATE, value) for value in request.all(_PROXY_STATE))]
        if request.code != _ACCOUNTING_REQUEST:
            return self._hashed(self._signed(code, request.identifier, request.authenticator, attributes))
        body = encode_attributes(attributes)  # No RFC says how Message-Authenticator is computed here.
        return self._hashed(_head(code, request.identifier, len(body)) + request.authenticator + body)

    def verify_request(self, request: RadiusPacket) -> None:
        """Raise `ProtocolError` unless the request was made with this secret (RFC 3579 3.2)."""
        if request.code in _HASHED_REQUESTS:
            self._verify_hashed(request, _ZEROS, "Request")
        else:
            self._verify_signature(request, request._data)

    def verify_reply(self, reply: RadiusPacket, request_authenticator: bytes) -> None:
        """Raise `ProtocolError` unless the Response Authenticator and Message-Authenticator are both right."""
        self._verify_hashed(reply, request_authenticator, "Response")

    def hide_msk(self, msk: bytes, request_authenticator: bytes, random: Random = os.urandom) -> list[Pair]:
        """MS-MPPE-Recv-Key and MS-MPPE-Send-Key, which hold the halves of the MSK (RFC 2548 2.4, RFC 4187 7)."""
        msk = octets("MSK", msk, 64)
        salt = int.from_bytes(random(2)) | 0x8000
        return [
            self._hide_key(_MPPE_RECV_KEY, msk[:32], request_authenticator, salt.to_bytes(2)),
            self._hide_key(_MPPE_SEND_KEY, msk[32:], request_authenticator, (salt ^ 1).to_bytes(2)),
        ]

    def reveal_msk(self, reply: RadiusPacket, request_authenticator: bytes) -> bytes | None:
        """The MSK in a verified Access-Accept, or None if it lacks an MPPE key. Raises `ProtocolError`."""
        recv, send = reply.vendor(_MICROSOFT, _MPPE_RECV_KEY), reply.vendor(_MICROSOFT, _MPPE_SEND_KEY)
        if recv is None or send is None:
            return None
        return self._reveal_key(recv, request_authenticator) + self._reveal_key(send, request_authenticator)

    def _signed(self, code: int, identifier: int, authenticator: bytes, attributes: Iterable[Pair]) -> bytes:
        body = encode_attributes(attributes)
        head = _head(code, identifier, 18 + len(body)) + authenticator + _SIGNATURE_HEADER
        return head + self._hmac(head + _ZEROS + body) + body

    def _hashed(self, packet: bytes) -> bytes:
        authenticator: bytes = md5(packet + self._secret).digest()
        return packet[:4] + authenticator + packet[HEADER_SIZE:]

    def _verify_hashed(self, packet: RadiusPacket, authenticator: bytes, name: str) -> None:
        data = bytes(packet)[:4] + authenticator + bytes(packet)[HEADER_SIZE:]
        if not compare_digest(packet.authenticator, md5(data + self._secret).digest()):
            raise ProtocolError(f"the {name} Authenticator is wrong: do the secrets differ?", Reason.MAC_INVALID)
        if packet.code not in _SIGNATURE_OPTIONAL or packet.get(RadiusAttribute.MESSAGE_AUTHENTICATOR) is not None:
            self._verify_signature(packet, data)

    def _verify_signature(self, packet: RadiusPacket, data: bytes) -> None:
        signatures = packet._values.get(_SIGNATURE, ())
        if len(signatures) != 1 or len(signatures[0]) != 16:
            raise ProtocolError("the packet must have one Message-Authenticator", Reason.MAC_INVALID)
        at = HEADER_SIZE
        while data[at] != _SIGNATURE:
            at += data[at + 1]
        if not compare_digest(signatures[0], self._hmac(data[: at + 2] + _ZEROS + data[at + 18 :])):
            raise ProtocolError("Message-Authenticator is wrong: do the secrets differ?", Reason.MAC_INVALID)

    def _hide_key(self, vendor_type: int, key: bytes, authenticator: bytes, salt: bytes) -> Pair:
        plaintext = (bytes([len(key)]) + key).ljust(48, b"\0")
        hidden, block = salt, authenticator + salt
        for at in (0, 16, 32):
            block = xor(plaintext[at : at + 16], md5(self._secret + block).digest())
            hidden += block
        return RadiusAttribute.VENDOR_SPECIFIC, _MICROSOFT.to_bytes(4) + bytes([vendor_type, 2 + len(hidden)]) + hidden

    def _reveal_key(self, value: bytes, authenticator: bytes) -> bytes:
        if len(value) < 18 or len(value) % 16 != 2:
            raise ProtocolError("an MPPE key is not a salt followed by whole blocks")
        plaintext, block = b"", authenticator + value[:2]
        for at in range(2, len(value), 16):
            plaintext += xor(value[at : at + 16], md5(self._secret + block).digest())
            block = value[at : at + 16]
        if plaintext[0] >= len(plaintext):
            raise ProtocolError("an MPPE key is shorter than its stated length")
        return plaintext[1 : 1 + plaintext[0]]


def is_mppe_key(type_: int, value: bytes) -> bool:
    """Return whether an attribute is MS-MPPE-Send-Key or MS-MPPE-Recv-Key."""
    heads = (_MICROSOFT.to_bytes(4) + bytes([each]) for each in (_MPPE_SEND_KEY, _MPPE_RECV_KEY))
    return type_ == RadiusAttribute.VENDOR_SPECIFIC and value[:5] in heads


def _head(code: int, identifier: int, body_size: int) -> bytes:
    length = HEADER_SIZE + body_size
    if length > MAX_PACKET:
        raise UsageError(f"a RADIUS packet is at most {MAX_PACKET} bytes long, and this would be {length}")
    return (code << 24 | identifier << 16 | length).to_bytes(4)

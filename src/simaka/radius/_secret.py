"""All that is computed from a shared secret: both authenticators, and the MPPE keys."""

import os
import struct
from collections.abc import Iterable
from hmac import compare_digest

from simaka._base import ProtocolError, Random, Reason, UsageError, hmac_pads, integer, octets, utf8, xor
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
_BLOCK = (1 << 128) - 1
_HEAD = struct.Struct(">BBH").pack
_SIGNATURE = int(RadiusAttribute.MESSAGE_AUTHENTICATOR)
_SIGNATURE_HEADER = bytes([_SIGNATURE, 18])
_EMPTY_SIGNATURE = _SIGNATURE_HEADER + _ZEROS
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
_SEND_KEY_HEAD, _RECV_KEY_HEAD = (
    _MICROSOFT.to_bytes(4) + bytes([each, 52]) for each in (_MPPE_SEND_KEY, _MPPE_RECV_KEY)
)
_VENDOR_SPECIFIC: int = RadiusAttribute.VENDOR_SPECIFIC


class SharedSecret:
    """Signs and verifies packets.

    Every Access packet that it builds has Message-Authenticator as its first attribute, and it verifies none that lacks
    one. That is the defence against the forgery of CVE-2024-3596. Accounting and Disconnect packets need none, because
    their request is itself authenticated.

    Args:
        secret: The secret that a client and a server share. Text is encoded as UTF-8.

    Raises:
        UsageError: The secret is empty.
    """

    __slots__ = ("_inner", "_outer", "_secret")

    def __init__(self, secret: str | bytes) -> None:
        self._secret = utf8(secret)
        if not self._secret:  # RFC 2865 3
            raise UsageError("a RADIUS secret must not be empty")
        self._inner, self._outer = hmac_pads(self._secret, md5)

    def __repr__(self) -> str:
        return "SharedSecret(...)"

    def request(self, identifier: int, authenticator: bytes, attributes: Iterable[Pair]) -> bytes:
        """Return the bytes of an Access-Request.

        Args:
            identifier: A number from 0 to 255, which the reply repeats.
            authenticator: 16 unpredictable bytes. Keep them, because the reply is verified with them.
            attributes: Pairs of a type and bytes. Message-Authenticator is put in front of them.

        Raises:
            UsageError: An argument is not valid, or the packet would be longer than 4,096 bytes.
        """
        integer("a RADIUS identifier", identifier, 0, 255)
        authenticator = octets("the Request Authenticator", authenticator, 16)
        return self._build(
            RadiusCode.ACCESS_REQUEST, identifier, authenticator, encode_attributes(attributes), hashed=False
        )

    def hashed_request(self, code: int, identifier: int, attributes: Iterable[Pair]) -> bytes:
        """Return the bytes of a request whose authenticator is a hash of the packet (RFC 2866 3, RFC 5176 2.3).

        Args:
            code: `RadiusCode.ACCOUNTING_REQUEST` or `RadiusCode.DISCONNECT_REQUEST`.
            identifier: A number from 0 to 255, which the reply repeats.
            attributes: Pairs of a type and bytes. Message-Authenticator is put in front of them.

        Raises:
            UsageError: An argument is not valid, or the packet would be longer than 4,096 bytes.
        """
        integer("a RADIUS identifier", identifier, 0, 255)
        integer("a RADIUS code", code, 0, 255)
        return self._build(code, identifier, _ZEROS, encode_attributes(attributes))

    def reply(self, request: RadiusPacket, code: int, attributes: Iterable[Pair]) -> bytes:
        """Return the bytes of the reply to a request.

        Args:
            request: The request. Its Proxy-State attributes are copied into the reply (RFC 2865 5.33).
            code: The kind of reply, such as `RadiusCode.ACCESS_ACCEPT`.
            attributes: Pairs of a type and bytes.

        Raises:
            UsageError: An argument is not valid, or the packet would be longer than 4,096 bytes.
        """
        integer("a RADIUS code", code, 0, 255)
        body = encode_attributes(attributes) + request._proxy_states
        signed = request.code != _ACCOUNTING_REQUEST  # No RFC says how Message-Authenticator is computed for that.
        return self._build(code, request.identifier, request.authenticator, body, signed)

    def verify_request(self, request: RadiusPacket) -> None:
        """Check that a request was made with this secret (RFC 3579 3.2).

        Args:
            request: The request.

        Raises:
            ProtocolError: An authenticator is wrong, or a Message-Authenticator that is needed is missing.
        """
        if request.code in _HASHED_REQUESTS:
            self._verify_hashed(request, _ZEROS, "Request")
        else:
            self._verify_signature(request, request._data)

    def verify_reply(self, reply: RadiusPacket, request_authenticator: bytes) -> None:
        """Check that a reply was made with this secret, and answers our request.

        Args:
            reply: The reply.
            request_authenticator: The authenticator of the request.

        Raises:
            ProtocolError: An authenticator is wrong, or a Message-Authenticator that is needed is missing.
        """
        self._verify_hashed(reply, request_authenticator, "Response")

    def hide_msk(self, msk: bytes, request_authenticator: bytes, random: Random = os.urandom) -> list[Pair]:
        """Return MS-MPPE-Recv-Key and MS-MPPE-Send-Key, which carry the MSK's halves (RFC 2548 2.4, RFC 4187 7).

        Args:
            msk: The 64 bytes of the MSK.
            request_authenticator: The authenticator of the Access-Request that is being answered.
            random: The source of the salt.

        Raises:
            UsageError: The MSK is not 64 bytes long.
        """
        msk, salt, attributes = octets("MSK", msk, 64), int.from_bytes(random(2)) | 0x8000, []
        for head, key, own_salt in ((_RECV_KEY_HEAD, msk[:32], salt), (_SEND_KEY_HEAD, msk[32:], salt ^ 1)):
            # The key's length, the key and 15 bytes of padding fill three blocks. They are one number here, for speed.
            plaintext = int.from_bytes(b"\x20" + key) << 120
            hidden = own_salt.to_bytes(2)
            block = request_authenticator + hidden
            for shift in (256, 128, 0):
                block = (plaintext >> shift & _BLOCK ^ int.from_bytes(md5(self._secret + block).digest())).to_bytes(16)
                hidden += block
            attributes.append((_VENDOR_SPECIFIC, head + hidden))
        return attributes

    def reveal_msk(self, reply: RadiusPacket, request_authenticator: bytes) -> bytes | None:
        """Return the MSK in an Access-Accept, or None if the packet lacks an MPPE key.

        Args:
            reply: An Access-Accept that `verify_reply` has passed.
            request_authenticator: The authenticator of the request that it answers.

        Raises:
            ProtocolError: An MPPE key is malformed.
        """
        recv, send = reply.vendor(_MICROSOFT, _MPPE_RECV_KEY), reply.vendor(_MICROSOFT, _MPPE_SEND_KEY)
        if recv is None or send is None:
            return None
        return self._reveal_key(recv, request_authenticator) + self._reveal_key(send, request_authenticator)

    def _build(
        self, code: int, identifier: int, authenticator: bytes, body: bytes, signed: bool = True, hashed: bool = True
    ) -> bytes:
        """`signed` adds Message-Authenticator, and `hashed` replaces the authenticator with the packet's hash."""
        length = HEADER_SIZE + 18 * signed + len(body)
        if length > MAX_PACKET:
            raise UsageError(f"a RADIUS packet is at most {MAX_PACKET} bytes long, and this would be {length}")
        head = _HEAD(code, identifier, length)
        if signed:
            inner = md5(self._inner + head + authenticator + _EMPTY_SIGNATURE + body).digest()
            body = _SIGNATURE_HEADER + md5(self._outer + inner).digest() + body
        if hashed:
            authenticator = md5(head + authenticator + body + self._secret).digest()
        return head + authenticator + body

    def _verify_hashed(self, packet: RadiusPacket, authenticator: bytes, name: str) -> None:
        data = bytes(packet)[:4] + authenticator + bytes(packet)[HEADER_SIZE:]
        if not compare_digest(packet.authenticator, md5(data + self._secret).digest()):
            raise ProtocolError(f"the {name} Authenticator is wrong: do the secrets differ?", Reason.MAC_INVALID)
        if packet.code not in _SIGNATURE_OPTIONAL or packet.get(RadiusAttribute.MESSAGE_AUTHENTICATOR) is not None:
            self._verify_signature(packet, data)

    def _verify_signature(self, packet: RadiusPacket, data: bytes) -> None:
        signature = packet._first.get(_SIGNATURE, b"")
        if len(signature) != 16 or packet._types.count(_SIGNATURE) > 1:
            raise ProtocolError("the packet must have one Message-Authenticator", Reason.MAC_INVALID)
        at = HEADER_SIZE
        while data[at] != _SIGNATURE:
            at += data[at + 1]
        inner = md5(self._inner + data[:at] + _EMPTY_SIGNATURE + data[at + 18 :]).digest()
        if not compare_digest(signature, md5(self._outer + inner).digest()):
            raise ProtocolError("Message-Authenticator is wrong: do the secrets differ?", Reason.MAC_INVALID)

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
    return type_ == _VENDOR_SPECIFIC and value[:5] in (_SEND_KEY_HEAD[:5], _RECV_KEY_HEAD[:5])

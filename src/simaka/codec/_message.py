"""Messages of the three methods, with their protection: AT_MAC, AT_ENCR_DATA and AT_CHECKCODE."""

import struct
from collections.abc import Iterable
from hashlib import sha1, sha256
from hmac import compare_digest
from typing import Any, TypeVar, overload

from attrs import field, frozen

from simaka._base import SIM_VERSION, Method, ProtocolError, Reason, UsageError, aes_cbc, hmac_once, octets
from simaka.codec._attributes import (
    AT_ENCR_DATA,
    AT_IV,
    AT_MAC,
    AT_NOTIFICATION,
    AT_PADDING,
    AT_RAND,
    AT_VERSION_LIST,
    IDENTITY_REQUESTS,
    PHASE_BIT,
    SUCCESS_BIT,
    Attribute,
    AttributeType,
    FlagType,
)
from simaka.codec._eap import Code, header, split
from simaka.codec._parser import Attributes
from simaka.codec._table import MESSAGE_KINDS, Rules, Subtype

T = TypeVar("T")

_HASHES = {Method.SIM: sha1, Method.AKA: sha1, Method.AKA_PRIME: sha256}  # RFC 9048 3.4
_ZERO_MAC = bytes(16)
_EMPTY_AT_MAC = AT_MAC(_ZERO_MAC)
_HEADER_SIZE = 8
_HEADER = struct.Struct(">BBHBBxx").pack
_MAX_PLAINTEXT = 1008
_PADDINGS = {0: b"", 4: AT_PADDING(12), 8: AT_PADDING(8), 12: AT_PADDING(4)}
"""By the size of the last, incomplete block."""
_NOTHING = Attributes(b"", 0, Rules({}, frozenset(), frozenset(), frozenset(), frozenset()))
_WITH_EXTRA = (Subtype.SIM_CHALLENGE, Subtype.REAUTHENTICATION)


@frozen(kw_only=True)
class MessageKeys:
    """What protects the messages of one run. A conversation's `keys` has them, if `key_log` was given.

    Attributes:
        k_aut: The key of AT_MAC.
        k_encr: The key of AT_ENCR_DATA.
        request_extra: What AT_MAC covers after the Challenge of EAP-SIM, which is NONCE_MT.
        response_extra: What AT_MAC covers after the response: the SRES values in EAP-SIM, and NONCE_S in a fast run.
    """

    k_aut: bytes = field(repr=False)
    k_encr: bytes = field(repr=False)
    request_extra: bytes = field(default=b"", repr=False)
    response_extra: bytes = field(default=b"", repr=False)


class Message(Attributes):
    """A parsed EAP-SIM, EAP-AKA or EAP-AKA' packet. `bytes(message)` gives the bytes received, up to the EAP length.

    Args:
        packet: The whole EAP packet.
        strict: Also refuses a skippable attribute that is out of place, or that is malformed and protects nothing. By
            default these are passed over, because deployed equipment sends them.

    Attributes:
        code: Whether this is a request or a response.
        identifier: The EAP identifier.
        method: The method.
        subtype: The kind of message.

    Raises:
        ProtocolError: The packet is of another method, or breaks its RFC.
    """

    __slots__ = ("_kind", "_strict", "code", "identifier", "method", "subtype")

    def __init__(self, packet: bytes, *, strict: bool = False) -> None:
        self._strict, data = strict, packet
        if type(data) is not bytes or len(data) < _HEADER_SIZE or len(data) != data[2] << 8 | data[3]:
            data = split(packet)[3]
        kind = MESSAGE_KINDS.get((data[0], data[4], data[5])) if len(data) >= _HEADER_SIZE else None
        if kind is None:
            raise _unknown_kind(data)
        self._kind, self.identifier = kind, data[1]
        self.code, self.method, self.subtype = kind.code, kind.method, kind.subtype
        try:
            is_request = data[0] == 1
            skip_unknown = is_request and self._has_other_versions(data)
            Attributes.__init__(self, data, _HEADER_SIZE, kind.clear, skip_unknown, strict)
            if (AT_IV.number in self._contents) != (AT_ENCR_DATA.number in self._contents):  # RFC 4187 10.12
                raise ProtocolError("AT_IV and AT_ENCR_DATA must come together")
            if is_request:
                self._check_request()
        except ProtocolError as error:
            raise ProtocolError(f"{kind.name}: {error}", offset=error.offset) from None

    @property
    def name(self) -> str:
        """The message's name as the RFCs write it, like EAP-Request/AKA'-Challenge."""
        return self._kind.name

    @property
    def identity_request(self) -> FlagType | None:
        """AT_ANY_ID_REQ, AT_FULLAUTH_ID_REQ or AT_PERMANENT_ID_REQ, whichever is present."""
        return next((request for request in IDENTITY_REQUESTS if request in self), None)

    def verify(self, k_aut: bytes, extra: bytes = b"") -> None:
        """Check AT_MAC against the bytes that were received.

        Args:
            k_aut: The run's K_aut.
            extra: What the MAC covers after the packet. `MessageKeys` says what that is for each message.

        Raises:
            ProtocolError: AT_MAC is missing or wrong.
        """
        received, data, at = self._contents.get(AT_MAC.number) or self[AT_MAC], self._data, self._mac_at
        expected = hmac_once(k_aut, data[:at] + _ZERO_MAC + data[at + 16 :] + extra, _HASHES[self.method])
        if not compare_digest(received, expected[:16]):
            raise ProtocolError(f"AT_MAC in {self.name} is wrong", Reason.MAC_INVALID, at - 4)

    def decrypt(self, k_encr: bytes) -> Attributes:
        """Read the attributes inside AT_ENCR_DATA. Call `verify` first.

        Args:
            k_encr: The run's K_encr, 16 bytes.

        Returns:
            The attributes. There are none if the message has no AT_ENCR_DATA.

        Raises:
            ProtocolError: The plaintext breaks the RFC, which is also what a wrong key leads to.
            UsageError: The key has the wrong length.
        """
        ciphertext = self._contents.get(AT_ENCR_DATA.number)
        if ciphertext is None:
            return _NOTHING
        plaintext = aes_cbc(octets("K_encr", k_encr, 16), self[AT_IV]).decryptor().update(ciphertext)
        try:
            return Attributes(plaintext, 0, self._kind.encrypted, False, self._strict)
        except ProtocolError as error:
            raise ProtocolError(f"AT_ENCR_DATA in {self.name}: {error}") from None

    @overload
    def replace(self, kind: AttributeType[T], content: T | None, keys: MessageKeys | None = None) -> bytes: ...

    @overload
    def replace(self, kind: int, content: bytes | None, keys: MessageKeys | None = None) -> bytes: ...

    def replace(self, kind: AttributeType[Any] | int, content: Any, keys: MessageKeys | None = None) -> bytes:
        """Return the packet with one attribute changed, added or removed, and signed again. It is meant for tests.

        All else stays as it was received. An attribute that belongs inside AT_ENCR_DATA is changed there, under the
        same IV. A changed AT_MAC is left as it was given.

        Args:
            kind: The attribute, like `AT_RES`. With its number instead, `content` is the raw value that follows the
                type and length bytes, which may be malformed.
            content: What takes the place of every attribute of this kind. None removes them.
            keys: They are needed if the message has AT_MAC.

        Raises:
            UsageError: The keys are missing, or the content does not fit the attribute.
        """
        number = kind if isinstance(kind, int) else kind.number
        new = b"" if content is None else bytes(Attribute(kind, content)) if isinstance(kind, int) else kind(content)
        if AT_MAC not in self or number == AT_MAC.number:
            return self._with_body(b"".join(_replaced(self, number, new)))
        if keys is None:
            raise UsageError(f"{self.name} has AT_MAC, so signing it again needs the keys")
        if number in self._kind.encrypted.allowed and AT_IV in self:
            hidden = [each for each in self.decrypt(keys.k_encr) if each.type != AT_PADDING.number]
            sealed = encrypt(_replaced(hidden, number, new), k_encr=keys.k_encr, iv=self[AT_IV])
            number, new = AT_ENCR_DATA.number, sealed[20:]  # AT_IV is there already.
        parts = [_EMPTY_AT_MAC if each[0] == AT_MAC.number else each for each in _replaced(self, number, new)]
        packet, at = self._with_body(b"".join(parts)), _HEADER_SIZE + len(b"".join(parts[: parts.index(_EMPTY_AT_MAC)]))
        extra = keys.request_extra if self.code == Code.REQUEST else keys.response_extra
        mac = compute_mac(self.method, keys.k_aut, packet + extra if self.subtype in _WITH_EXTRA else packet)
        return packet[: at + 4] + mac + packet[at + 20 :]

    def _with_body(self, body: bytes) -> bytes:
        return header(self.code, self.identifier, 4 + len(body)) + self._data[4:_HEADER_SIZE] + body

    def __bytes__(self) -> bytes:
        return self._data

    def __repr__(self) -> str:
        return f"<{self.name} {self.identifier}: {super().__repr__()[1:]}"

    def _has_other_versions(self, data: bytes) -> bool:
        """Return whether this Start offers other versions, whose attributes a peer ignores (RFC 4186 8.2)."""
        if self.subtype != Subtype.SIM_START:
            return False
        return set(Attributes(data, _HEADER_SIZE, self._kind.clear, True)[AT_VERSION_LIST]) != {SIM_VERSION}

    def _check_request(self) -> None:
        """Check the rules that the table cannot show."""
        subtype = self.subtype
        if subtype in (Subtype.AKA_IDENTITY, Subtype.SIM_START):  # RFC 4186 9.1, RFC 4187 9.1
            requests = sum(request in self for request in IDENTITY_REQUESTS)
            if requests > 1 or (requests == 0 and subtype == Subtype.AKA_IDENTITY):
                raise ProtocolError(f"there are {requests} identity requests instead of one")
        elif subtype == Subtype.AKA_CHALLENGE and len(self[AT_RAND]) != 16:  # RFC 4187 10.6
            raise ProtocolError("AT_RAND must hold one RAND")
        elif subtype == Subtype.NOTIFICATION:  # RFC 4187 6.1, 9.10
            code = self[AT_NOTIFICATION]
            if code & PHASE_BIT and code & SUCCESS_BIT:
                raise ProtocolError("a notification before authentication cannot be a success")
            if bool(code & PHASE_BIT) == (AT_MAC in self):
                raise ProtocolError("AT_MAC must be present if the P bit is clear, and only then")


def _unknown_kind(packet: bytes) -> ProtocolError:
    code, _, type_, data = split(packet)
    if type_ not in _HASHES:
        return ProtocolError("this is not a packet of EAP-SIM, EAP-AKA or EAP-AKA'", offset=4)
    if len(data) < _HEADER_SIZE:
        return ProtocolError("the packet ends before its attributes begin", offset=5)
    return ProtocolError(f"{Method(data[4])} has no {code.name.lower()} of subtype {data[5]}", offset=5)


def _replaced(attributes: Iterable[Attribute], number: int, new: bytes) -> list[bytes]:
    """Put `new` where the first attribute of that number is. If there is none, it goes before a closing AT_MAC."""
    old = list(attributes)
    types = [each.type for each in old]
    end = len(old) - 1 if types[-1:] == [AT_MAC.number] else len(old)
    kept = [bytes(each) for each in old if each.type != number]
    if new:
        kept.insert(types.index(number) if number in types else end, new)
    return kept


def build_message(
    code: Code,
    identifier: int,
    method: Method,
    subtype: Subtype,
    attributes: Iterable[bytes] = (),
    *,
    k_aut: bytes | None = None,
    extra: bytes = b"",
) -> bytes:
    """Build a packet of one of the three methods. Any attributes are accepted, so that a test can break the rules.

    Args:
        code: Whether it is a request or a response.
        identifier: The EAP identifier.
        method: The method.
        subtype: The kind of message.
        attributes: Encoded attributes, in their order on the wire.
        k_aut: If it is given, AT_MAC is computed with it and added at the end.
        extra: What AT_MAC covers after the packet.

    Returns:
        The whole EAP packet.

    Raises:
        UsageError: The identifier is not 0 to 255, or the packet would exceed 65,535 bytes.
    """
    body = b"".join(attributes) if k_aut is None else b"".join(attributes) + _EMPTY_AT_MAC
    try:
        packet = _HEADER(code, identifier, _HEADER_SIZE + len(body), method, subtype) + body
    except struct.error:
        raise UsageError("an EAP identifier is 0 to 255, and a packet at most 65535 bytes long") from None
    return packet if k_aut is None else packet[:-16] + hmac_once(k_aut, packet + extra, _HASHES[method])[:16]


def encrypt(attributes: Iterable[bytes], *, k_encr: bytes, iv: bytes) -> bytes:
    """Encrypt attributes for a message.

    Args:
        attributes: Encoded attributes. AT_PADDING is added as needed.
        k_encr: The run's K_encr, 16 bytes.
        iv: 16 random bytes. Never use an IV twice.

    Returns:
        AT_IV followed by AT_ENCR_DATA.

    Raises:
        UsageError: The attributes are not whole or exceed 1,008 bytes, or the key or the IV has the wrong length.
    """
    plaintext = b"".join(attributes)
    if len(plaintext) % 4 or len(plaintext) > _MAX_PLAINTEXT:
        raise UsageError(f"AT_ENCR_DATA holds whole attributes, of at most {_MAX_PLAINTEXT} bytes in all")
    head, padded = AT_IV(iv), plaintext + _PADDINGS[len(plaintext) % 16]
    return head + AT_ENCR_DATA(aes_cbc(octets("K_encr", k_encr, 16), iv).encryptor().update(padded))


def checkcode(method: Method, identity_packets: bytes) -> bytes:
    """Compute the content of AT_CHECKCODE (RFC 4187 10.13).

    Args:
        method: EAP-AKA or EAP-AKA'. It selects the hash.
        identity_packets: The AKA-Identity requests and responses, joined in the order in which they were sent.

    Returns:
        Their hash, or no bytes if there were no such packets.
    """
    return _HASHES[method](identity_packets).digest() if identity_packets else b""


def compute_mac(method: Method, k_aut: bytes, data: bytes) -> bytes:
    return hmac_once(k_aut, data, _HASHES[method])[:16]

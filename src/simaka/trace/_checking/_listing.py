"""Packets taken apart without keys. Unlike the codec, this reads on past a fault."""

from collections.abc import Iterator
from contextlib import suppress
from hmac import compare_digest
from typing import Any, TypeVar

from simaka._base import Method, ProtocolError, printable
from simaka.codec import (
    AT_MAC,
    Attribute,
    AttributeType,
    ClientError,
    Code,
    EapType,
    Message,
    MobilityOffer,
    MobilityProtocol,
    Notification,
    Packet,
    Trust,
)
from simaka.codec._internal import (
    EXTENSIONS,
    FIRST_SKIPPABLE,
    KNOWN,
    MESSAGE_KINDS,
    BadShape,
    compute_mac,
    decode_value,
    explain,
)
from simaka.trace._model import Fault, Field, Shown, Side

T = TypeVar("T")

_METHODS = {int(method): method for method in Method}
_TEXTS = ("AT_IDENTITY", "AT_KDF_INPUT", "AT_NEXT_PSEUDONYM", "AT_NEXT_REAUTH_ID")
_CODES = {
    "AT_NOTIFICATION": Notification,
    "AT_CLIENT_ERROR_CODE": ClientError,
    "AT_IPMS_IND": MobilityOffer,
    "AT_IPMS_RES": MobilityProtocol,
    "AT_TRUST_IND": Trust,
}
_MEANINGS = {
    "AT_RAND": "the challenge",
    "AT_AUTN": "SQN xor AK, AMF and MAC: the network's proof",
    "AT_RES": "the card's answer",
    "AT_AUTS": "the card's SQN, for resynchronisation",
    "AT_PADDING": "fills the cipher block",
    "AT_NONCE_MT": "the peer's nonce",
    "AT_PERMANENT_ID_REQ": "asks for the IMSI",
    "AT_MAC": "protects the packet",
    "AT_NOTIFICATION": "the server's verdict",
    "AT_ANY_ID_REQ": "asks for any identity",
    "AT_IDENTITY": "enters the keys, if it is the last",
    "AT_VERSION_LIST": "the versions on offer",
    "AT_SELECTED_VERSION": "the peer's choice",
    "AT_FULLAUTH_ID_REQ": "asks for a pseudonym or the IMSI",
    "AT_COUNTER": "counts fast re-authentications",
    "AT_COUNTER_TOO_SMALL": "the peer has seen this counter",
    "AT_NONCE_S": "the server's nonce",
    "AT_CLIENT_ERROR_CODE": "why the peer gives up",
    "AT_KDF_INPUT": "the network name in the keys",
    "AT_KDF": "a key derivation function",
    "AT_IV": "for AT_ENCR_DATA",
    "AT_ENCR_DATA": "encrypted attributes",
    "AT_NEXT_PSEUDONYM": "for the next full authentication",
    "AT_NEXT_REAUTH_ID": "for the next fast one",
    "AT_CHECKCODE": "a hash of the identity round",
    "AT_RESULT_IND": "wants a protected result",
    "AT_BIDDING": "whether the server prefers EAP-AKA'",
    "AT_IPMS_IND": "the peer's mobility protocols",
    "AT_IPMS_RES": "the mobility protocol that the network chose",
    "AT_TRUST_IND": "whether the access is trusted",
    "AT_SHORT_NAME_FOR_NETWORK": "the operator's short name",
    "AT_FULL_NAME_FOR_NETWORK": "the operator's full name",
    "AT_TWAN_CONN_MODE": "a message on the connection mode of trusted Wi-Fi",
    "AT_DEVICE_IDENTITY": "1 is an IMEI, and 2 an IMEISV; without digits it asks for one",
    "AT_VIRTUAL_NETWORK_ID": "the APN",
    "AT_VIRTUAL_NETWORK_REQ": "one PDN connection or several, and the IP version",
    "AT_CONNECTIVITY_TYPE": "1 is offload, and 2 the EPC",
    "AT_HANDOVER_INDICATION": "1 hands a session over",
    "AT_HANDOVER_SESSION_ID": "the earlier access technology and session",
    "AT_MN_SERIAL_ID": "the device's serial number, or a request for it",
    "AT_PUB_ECDHE": "a public key for forward secrecy",
    "AT_KDF_FS": "a group for forward secrecy: 1 is X25519, and 2 is P-256",
}


class Listing:
    """A run of attributes, as far as their lengths lead."""

    def __init__(self, data: bytes, start: int) -> None:
        self.data = data
        self.attributes = list(_walk(data, start))
        self.faults: list[Fault] = []
        self._contents: dict[int, Any] = {}
        self.fields = [self._field(attribute) for attribute in self.attributes]

    def __contains__(self, kind: AttributeType[Any]) -> bool:
        return self.raw(kind) is not None

    def get(self, kind: AttributeType[T]) -> T | None:
        """Return an attribute's content, or None if it is missing or malformed."""
        return self._contents.get(kind.number)

    def raw(self, kind: AttributeType[Any]) -> Attribute | None:
        return next((attribute for attribute in self.attributes if attribute.type == kind.number), None)

    def mac_verifies(self, method: Method, k_aut: bytes, extra: bytes = b"") -> bool:
        attribute, received = self.raw(AT_MAC), self.get(AT_MAC)
        if attribute is None or received is None:
            return False
        blanked = self.data[: attribute.offset + 4] + bytes(16) + self.data[attribute.offset + 20 :]
        return compare_digest(received, compute_mac(method, k_aut, blanked + extra))

    def _field(self, attribute: Attribute) -> Field:
        kind = KNOWN.get(attribute.type) or EXTENSIONS.get(attribute.type)
        name = attribute.name
        value = attribute.value.hex()
        meaning = _MEANINGS.get(name) or ("unknown, and skippable" if attribute.type >= FIRST_SKIPPABLE else "unknown")
        if kind is not None:
            try:
                content = decode_value(kind, attribute.value)
            except BadShape as fault:
                self.faults.append(Fault(attribute.offset, f"{name} {fault}"))
            else:
                self._contents.setdefault(attribute.type, content)
                value = _as_text(name, content)
        return Field(attribute.type, name, attribute.offset, 2 + len(attribute.value), value, meaning)


def show(data: bytes, frame: int | None) -> tuple[Shown, Listing | None]:
    """Describe an EAP packet. The listing is None unless it is a packet of EAP-SIM, EAP-AKA or EAP-AKA'."""
    shown = Shown(Side.PEER if data[:1] == b"\x02" else Side.SERVER, data, "EAP", frame)
    try:
        packet = Packet.parse(data)
    except ProtocolError as error:
        stated = int.from_bytes(data[2:4])
        shown.cut = 4 < len(data) < stated
        shown.faults.append(
            Fault(2, f"only {len(data)} of its {stated} bytes are here")
            if shown.cut
            else Fault(error.offset, str(error))
        )
        if len(data) < 5 or data[0] not in (Code.REQUEST, Code.RESPONSE):
            return shown, None
        packet = Packet(Code(data[0]), data[1], data[4], data[5:])
    shown.name, shown.data = f"EAP-{packet.code.name.title()}", data[: 4 + (packet.type is not None) + len(packet.data)]
    if packet.type in _METHODS:
        return shown, _list_method(shown, packet)
    if packet.type in (EapType.IDENTITY, EapType.NOTIFICATION):
        shown.name, shown.text = f"{shown.name}/{EapType(packet.type).name.title()}", printable(packet.data)
    elif packet.wanted is not None:
        wanted = ", ".join(str(_METHODS.get(each, f"type {each}")) for each in packet.wanted)
        shown.name, shown.text = f"{shown.name}/Nak", f"wants {wanted or 'nothing else'}"
    elif packet.type is not None:
        shown.name += f" of type {packet.type}"
    return shown, None


def _list_method(shown: Shown, packet: Packet) -> Listing:
    data, listing = shown.data, Listing(shown.data, 8)
    kind = MESSAGE_KINDS.get((data[0], data[4], data[5])) if packet.data else None
    shown.name = kind.name if kind else f"{shown.name}/{_METHODS[data[4]]}"
    shown.fields, shown.faults = listing.fields, shown.faults + listing.faults
    try:
        Message(data, strict=True)
    except ProtocolError as error:
        if error.offset not in [fault.offset for fault in shown.faults]:
            shown.faults.append(Fault(error.offset, str(error).removeprefix(f"{shown.name}: ")))
    return listing


def _walk(data: bytes, start: int) -> Iterator[Attribute]:
    with suppress(IndexError):
        while start < (end := start + 4 * data[start + 1]) <= len(data):
            yield Attribute(data[start], data[start + 2 : end], start)
            start = end


def _as_text(name: str, content: object) -> str:
    if isinstance(content, bytes):
        return printable(content) if name in _TEXTS else content.hex()
    if isinstance(content, bool):
        return "yes" if content else "no"
    if isinstance(content, int) and name in _CODES:
        return explain(_CODES[name], content)
    return (
        ", ".join(_as_text(name, each) for each in content) if isinstance(content, tuple) else printable(str(content))
    )

"""An EAP client behind the interface of ETSI TS 102 310: packets in and out, a file of keys and a file of status."""

from contextlib import suppress
from enum import IntEnum
from typing import Protocol

from simaka._base import Failure, Keys, Success, Supplicant
from simaka.card._errors import CardError
from simaka.card._iso import _status
from simaka.card._iso._apdu import MAX_EXCHANGES, UICC_CLASS, Command, Ins, Transport
from simaka.card._iso._tlv import find, parse_tlvs, tlv

MAX_PACKET = 4096

NOT_STARTED, AUTHENTICATING, AUTHENTICATED, FAILED = b"\0", b"\1", b"\2", b"\3"
MSK_TAG, EMSK_TAG, PACKET_TAG = 0x80, 0x81, 0x53
IGNORED, MORE_EXPECTED, RESPONSE_READY, MORE_AVAILABLE = 0x6200, 0x63F1, 0x62F3, 0x62F1

_SPECIFIC_KEY = 0x80
_BLOCK = 255
_NO_KEYS = b"\xff" * 132
_REQUEST, _IDENTITY = 1, 1


class EapFile(IntEnum):
    KEYS = 0x4F01
    STATUS = 0x4F02


class Block(IntEnum):
    """P1 of AUTHENTICATE with the odd instruction (TS 102 221 11.1.16.2)."""

    FIRST = 0x80
    NEXT = 0x00
    FIRST_OF_RESPONSE = 0xA0
    NEXT_OF_RESPONSE = 0x20


class EapClient(Protocol):
    def exchange(self, packet: bytes) -> bytes:
        """Return the response to an EAP packet. If it is empty, EF_EAPSTATUS says why."""

    def read(self, file: EapFile) -> bytes: ...


class EapPeer(Protocol):
    """The part of `Peer` that is needed here. This package may not import the class itself."""

    def conversation(self) -> Supplicant: ...


class SoftEap:
    """A peer as an `EapClient`."""

    def __init__(self, peer: EapPeer) -> None:
        self._peer, self._last = peer, b""
        self._run: Supplicant | None = None
        self._files = {EapFile.STATUS: NOT_STARTED, EapFile.KEYS: _NO_KEYS}

    def exchange(self, packet: bytes) -> bytes:
        if packet[0] == _REQUEST and (self._run is None or (opens_run(packet) and packet != self._last)):
            self._run = self._peer.conversation()
            self._files = {EapFile.STATUS: AUTHENTICATING, EapFile.KEYS: _NO_KEYS}
        if self._run is None:
            return b""
        step, self._last = self._run.receive(packet), packet
        if isinstance(step, Success):
            keys = tlv(MSK_TAG, step.keys.msk) + tlv(EMSK_TAG, step.keys.emsk)
            self._run, self._files = None, {EapFile.STATUS: AUTHENTICATED, EapFile.KEYS: keys}
        elif isinstance(step, Failure):
            self._run, self._files[EapFile.STATUS] = None, FAILED
        return step.packet

    def read(self, file: EapFile) -> bytes:
        return self._files[file]


def read_keys(client: EapClient) -> Keys:
    """Return the keys of a run that has succeeded. The file holds no Session-Id."""
    file = client.read(EapFile.KEYS)
    msk, emsk = find(file, MSK_TAG) or b"", find(file, EMSK_TAG) or b""
    if len(msk) < 64:  # RFC 3748 7.10
        raise CardError("EF_EAPKEYS holds no MSK")
    return Keys(msk=msk, emsk=emsk, session_id=b"")


def is_for_peer(data: bytes) -> bool:
    """Whether this is one whole Request, Success or Failure. No data of the GSM or the UMTS context begins like it."""
    return 4 <= len(data) == int.from_bytes(data[2:4]) <= MAX_PACKET and data[0] in (1, 3, 4)


def opens_run(packet: bytes) -> bool:
    return packet[0:5:4] == bytes((_REQUEST, _IDENTITY))


def unwrapped(blocks: bytes) -> bytes | None:
    """Return the EAP packet in these blocks, or None while some are missing."""
    with suppress(CardError):
        return dict(parse_tlvs(blocks)).get(PACKET_TAG)
    return None


def authenticate(transport: Transport, packet: bytes) -> bytes:
    """Give a packet to the DF_EAP that is selected."""
    if len(packet) > _BLOCK:
        return _in_blocks(transport, tlv(PACKET_TAG, packet))
    response = transport.send(Command(UICC_CLASS, Ins.AUTHENTICATE, 0, _SPECIFIC_KEY, packet, 0))
    return b"" if response.status in (IGNORED, _status.BAD_MAC) else response.checked("run EAP")


def _in_blocks(transport: Transport, data: bytes) -> bytes:
    for at in range(0, len(data), _BLOCK):
        block = Block.NEXT if at else Block.FIRST
        response = transport.send(Command(UICC_CLASS, Ins.AUTHENTICATE_TLV, block, _SPECIFIC_KEY, data[at:][:_BLOCK]))
        if response.status not in (MORE_EXPECTED, RESPONSE_READY):
            response.checked("take a long EAP packet")
    received = b""
    for _ in range(MAX_EXCHANGES):
        block = Block.NEXT_OF_RESPONSE if received else Block.FIRST_OF_RESPONSE
        response = transport.send(Command(UICC_CLASS, Ins.AUTHENTICATE_TLV, block, _SPECIFIC_KEY, le=0))
        if response.status in (IGNORED, _status.BAD_MAC):
            return b""
        received += response.checked("run EAP")
        if (packet := unwrapped(received)) is not None:
            return packet
    raise CardError("the card's EAP response does not end")

"""A UICC or a SIM at the level of APDUs (TS 102 221 8 to 11, TS 51.011 6 and 9). Only EF_GBABP is writable."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from hmac import compare_digest
from typing import Literal

from attrs import define

from simaka.card._driver._commands import ABSOLUTE, BY_NAME, FIRST_PIN, NO_DATA, PATH_FROM_MF, RETURN_FCP
from simaka.card._driver._pin import padded
from simaka.card._emulator._files import Directory, ElementaryFile
from simaka.card._iso._apdu import EXTENDED_CLASS, GSM_CLASS, Command, Ins, Response
from simaka.card._iso._eap import (
    MAX_PACKET,
    MORE_AVAILABLE,
    MORE_EXPECTED,
    PACKET_TAG,
    RESPONSE_READY,
    Block,
    unwrapped,
)
from simaka.card._iso._files import Fid
from simaka.card._iso._status import OK
from simaka.card._iso._suci import NSWO_CONTEXT, SUCI_CONTEXT
from simaka.card._iso._tlv import tlv

EmulatorProfile = Literal["t0", "t1", "2g"]

PIN_TRIES = 3
CHANNELS = 20

ATRS = {"t0": "3b80801fc7d8", "t1": "3b8081b1fe451fc7d3", "2g": "3b00"}
_PATH_FROM_HERE, _PARENT = 0x09, 0x03
_IN_GSM_TERMS = {
    0x6981: 0x9408,
    0x6982: 0x9804,
    0x6983: 0x9840,
    0x6984: 0x9808,
    0x6985: 0x9804,
    0x6986: 0x9400,
    0x6A82: 0x9404,
    0x6A83: 0x9402,
    0x6A86: 0x6B00,
    0x6A88: 0x9802,
    0x63C0: 0x9840,
    0x63C1: 0x9804,
    0x63C2: 0x9804,
}


class _Refused(Exception):
    """Carries a status word."""


@define
class _Channel:
    directory: Directory
    application: Directory | None = None
    file: ElementaryFile | None = None
    waiting: bytes = b""
    blocks_in: bytes = b""
    blocks_out: bytes = b""


class Uicc:
    """Answers APDUs about the files under `master`. It is a `Link`."""

    def __init__(self, master: Directory, profile: EmulatorProfile, pin: str | None = None) -> None:
        self._master, self._profile = master, profile
        self._pin = None if pin is None else padded(pin)
        self._tries = PIN_TRIES
        self.reset()

    @property
    def atr(self) -> bytes:
        """The card's answer to reset."""
        return bytes.fromhex(ATRS[self._profile])

    @property
    def is_t0(self) -> bool:
        """Whether the card speaks T=0."""
        return self._profile != "t1"

    @property
    def tries_left(self) -> int:
        """The PIN tries that remain."""
        return self._tries

    def reset(self) -> None:
        """Reset the card as a loss of power does. The PIN is needed again, and its counter keeps its value."""
        self._verified = False
        self._channels = {0: _Channel(self._master)}

    def transaction(self) -> AbstractContextManager[object]:
        """Return a context manager that does nothing, because no other program shares this card."""
        return nullcontext()

    def close(self) -> None:
        """There is nothing to release."""

    def transmit(self, apdu: bytes) -> bytes:
        """Send one command to the card.

        Args:
            apdu: The encoded command.

        Returns:
            The card's answer, which ends with the two bytes of the status word. A bad command gets an error status.
        """
        command = Command.decode(apdu)
        try:
            if command is None:
                raise _Refused(0x6700)
            data, status = self._execute(self._channel(command.cla), command)
        except _Refused as refusal:
            data, status = b"", refusal.args[0]
        if apdu[:1] == bytes((GSM_CLASS,)):
            sw1, sw2 = divmod(status, 256)
            status = {0x61: 0x9F00 | sw2, 0x6C: 0x6700 | sw2}.get(sw1) or _IN_GSM_TERMS.get(status, status)
        return data + status.to_bytes(2)

    def _channel(self, cla: int) -> _Channel:  # 10.1.1
        if cla == GSM_CLASS:
            return self._channels[0]
        if self._profile == "2g" or cla & 0x70 not in (0x00, 0x40):
            raise _Refused(0x6E00)
        if not cla & 0x40 and cla & 0x0C:
            raise _Refused(0x6882)
        channel = self._channels.get((cla & 0x0F) + (4 if cla & 0x40 else 0))
        if channel is None:
            raise _Refused(0x6881)
        return channel

    def _execute(self, channel: _Channel, command: Command) -> Response:
        waiting, channel.waiting = channel.waiting, b""
        if command.ins == Ins.GET_RESPONSE:
            if not waiting:
                raise _Refused(0x6F00)
            channel.waiting = waiting
            size = (command.le or 256) if self.is_t0 else min(command.le or 256, len(waiting))
            if size > len(waiting):
                raise _Refused(0x6C00 | len(waiting))
            return self._hand_over(channel, waiting, size)
        if command.ins == Ins.AUTHENTICATE_TLV and channel.directory.is_eap:
            return self._authenticate_in_blocks(channel, command)
        handler = _HANDLERS.get(command.ins)
        if handler is None:
            raise _Refused(0x6D00)
        data = handler(self, channel, command)
        if data and command.data:  # 7.3.1.1.4
            return self._hand_over(channel, data, 0 if self.is_t0 or command.le is None else command.le or 256)
        if data and len(data) != (command.le or (256 if self.is_t0 else len(data))):  # 7.3.1.1.5
            raise _Refused(0x6C00 | len(data) & 0xFF)
        return Response(data, OK)

    def _hand_over(self, channel: _Channel, data: bytes, size: int) -> Response:
        channel.waiting = data[size:]
        return Response(data[:size], 0x6100 | min(len(channel.waiting), 256) & 0xFF if channel.waiting else OK)

    def _select(self, channel: _Channel, command: Command) -> bytes:
        if command.p2 not in ((0,) if command.cla == GSM_CLASS else (0, RETURN_FCP, NO_DATA)):
            raise _Refused(0x6A86)
        parent, found = self._find(channel, command)
        if isinstance(found, Directory):
            channel.directory, channel.file = found, None
            channel.application = found if found.aid else channel.application
        else:
            channel.directory, channel.file = parent, found
        return b"" if command.p2 == NO_DATA else self._describe(found, command)

    def _find(self, channel: _Channel, command: Command) -> tuple[Directory, Directory | ElementaryFile]:  # 8.4
        here, data = channel.directory, command.data
        found: Directory | ElementaryFile | None
        if command.cla == GSM_CLASS and command.p1:
            raise _Refused(0x6A86)
        if command.p1 == BY_NAME:
            named = (child for child in self._master.children if isinstance(child, Directory) and child.aid)
            found = next((child for child in named if data and child.aid.startswith(data)), None)
        elif command.p1 == _PARENT:
            found = here.parent
        elif len(data) % 2 or (command.p1 == 0 and len(data) > 2):
            raise _Refused(0x6700)
        elif command.p1 in (PATH_FROM_MF, _PATH_FROM_HERE):
            found = self._master if command.p1 == PATH_FROM_MF else here
            for fid in (int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)):
                if not isinstance(found, Directory):
                    raise _Refused(0x6A82)
                here, found = found, channel.application if fid == Fid.CURRENT_ADF else found.child(fid)
        elif command.p1 in (0, 1):
            fid = int.from_bytes(data) if data else Fid.MF
            near = [here.parent, *(here.parent.children if here.parent else ()), self._master]
            directories = (each for each in near if isinstance(each, Directory) and each.fid == fid)
            found = channel.application if fid == Fid.CURRENT_ADF else here.child(fid) or next(directories, None)
        else:
            raise _Refused(0x6A86)
        if found is None:
            raise _Refused(0x6A82)
        return here, found

    def _describe(self, file: Directory | ElementaryFile, command: Command) -> bytes:
        if isinstance(file, ElementaryFile):
            return file.gsm_description() if command.cla == GSM_CLASS else file.fcp()
        enabled = self._pin is not None
        return file.gsm_description(enabled, self._tries) if command.cla == GSM_CLASS else file.fcp(enabled)

    def _status(self, channel: _Channel, command: Command) -> bytes:
        if command.p2 == 1 and channel.application:
            return tlv(0x84, channel.application.aid)
        if command.p2 not in (0, NO_DATA):
            raise _Refused(0x6A86)
        return b"" if command.p2 else self._describe(channel.directory, command)

    def _read_binary(self, channel: _Channel, command: Command) -> bytes:
        offset = command.p1 << 8 | command.p2
        if command.p1 & 0x80:
            self._select_short(channel, command, command.p1 & 0x1F)
            offset = command.p2
        data = self._readable(channel, records=False).content[offset : offset + (command.le or 256)]
        if not data:
            raise _Refused(0x6B00)
        return data

    def _update_binary(self, channel: _Channel, command: Command) -> bytes:  # 11.1.4
        offset = command.p1 << 8 | command.p2
        if channel.file is None or channel.file.update is None or command.p1 & 0x80:
            raise _Refused(0x6D00)  # For every other file, the card has no command that writes.
        self._require_pin()
        content, end = channel.file.content, offset + len(command.data)
        if not command.data or end > len(content):
            raise _Refused(0x6B00 if offset >= len(content) else 0x6700)
        channel.file.update(content[:offset] + command.data + content[end:])
        return b""

    def _read_record(self, channel: _Channel, command: Command) -> bytes:
        if command.p2 >> 3:
            self._select_short(channel, command, command.p2 >> 3)
        file = self._readable(channel, records=True)
        if command.p2 & 7 != ABSOLUTE:
            raise _Refused(0x6A86)
        record = file.content[(command.p1 - 1) * file.record_length : command.p1 * file.record_length]
        if not record:
            raise _Refused(0x6A83)
        return record

    def _select_short(self, channel: _Channel, command: Command, short_id: int) -> None:  # 8.4.3
        files = (each for each in channel.directory.children if isinstance(each, ElementaryFile))
        found = next((each for each in files if each.short_id == short_id != 0), None)
        if found is None or command.cla == GSM_CLASS:
            raise _Refused(0x6A82)
        channel.file = found

    def _get_identity(self, channel: _Channel, command: Command) -> bytes:  # TS 31.102 7.5
        if command.cla == GSM_CLASS or not command.cla & EXTENDED_CLASS:
            raise _Refused(0x6E00)
        if command.p1 or command.p2 not in (SUCI_CONTEXT, NSWO_CONTEXT):
            raise _Refused(0x6A86)
        if channel.application is None or channel.application.get_identity is None:
            raise _Refused(0x6985)
        self._require_pin()
        return channel.application.get_identity(command.p2)

    def _readable(self, channel: _Channel, *, records: bool) -> ElementaryFile:
        file = channel.file
        if file is None:
            raise _Refused(0x6986)
        if bool(file.record_length) != records:
            raise _Refused(0x6981)
        if file.needs_pin:
            self._require_pin()
        return file

    def _verify(self, channel: _Channel, command: Command) -> bytes:
        if (command.p1, command.p2) != (0, FIRST_PIN):
            raise _Refused(0x6A86 if command.p1 else 0x6A88)
        if len(command.data) != 8 and (command.data or command.cla == GSM_CLASS):
            raise _Refused(0x6700)
        if not command.data:  # 11.1.9.1.2
            if not self._verified:
                raise _Refused(0x63C0 | self._tries)
            return b""
        if self._pin is None or not self._tries:
            raise _Refused(0x6984 if self._tries else 0x6983)
        self._verified = compare_digest(command.data, self._pin)
        self._tries = PIN_TRIES if self._verified else self._tries - 1
        if not self._verified:
            raise _Refused(0x63C0 | self._tries)
        return b""

    def _authenticate(self, channel: _Channel, command: Command) -> bytes:
        if channel.directory.authenticate is None:
            raise _Refused(0x6985)
        self._require_pin()
        data, status = channel.directory.authenticate(command)
        if status != OK:
            raise _Refused(status)
        return data

    def _authenticate_in_blocks(self, channel: _Channel, command: Command) -> Response:  # 11.1.16
        if command.p1 in (Block.FIRST, Block.NEXT):
            channel.blocks_in = (channel.blocks_in * (command.p1 == Block.NEXT) + command.data)[: MAX_PACKET + 4]
            return Response(b"", MORE_EXPECTED if unwrapped(channel.blocks_in) is None else RESPONSE_READY)
        if command.p1 == Block.FIRST_OF_RESPONSE and (packet := unwrapped(channel.blocks_in)):
            channel.blocks_in = channel.blocks_out = b""
            response = self._authenticate(channel, Command(command.cla, command.ins, 0, command.p2, packet))
            channel.blocks_out = tlv(PACKET_TAG, response)
        elif command.p1 != Block.NEXT_OF_RESPONSE or not channel.blocks_out:
            raise _Refused(0x6A86)
        size = command.le or 256
        block, channel.blocks_out = channel.blocks_out[:size], channel.blocks_out[size:]
        return Response(block, MORE_AVAILABLE if channel.blocks_out else OK)

    def _require_pin(self) -> None:
        if self._pin is not None and not self._verified:
            raise _Refused(0x6982)

    def _manage_channel(self, channel: _Channel, command: Command) -> bytes:  # 11.1.17
        if command.cla == GSM_CLASS:
            raise _Refused(0x6D00)
        if command.p1 == 0x80 and command.p2 and command.p2 in self._channels:
            del self._channels[command.p2]
            return b""
        if command.p1 or command.p2:
            raise _Refused(0x6A86)
        if self.is_t0 and command.le != 1:  # Before the channel opens, because the command will come again.
            raise _Refused(0x6C01)
        number = next((number for number in range(CHANNELS) if number not in self._channels), None)
        if number is None:
            raise _Refused(0x6A81)
        basic = channel is self._channels[0]
        self._channels[number] = _Channel(self._master) if basic else _Channel(channel.directory, channel.application)
        return bytes((number,))


_HANDLERS: dict[int, Callable[[Uicc, _Channel, Command], bytes]] = {
    Ins.SELECT: Uicc._select,
    Ins.STATUS: Uicc._status,
    Ins.READ_BINARY: Uicc._read_binary,
    Ins.READ_RECORD: Uicc._read_record,
    Ins.UPDATE_BINARY: Uicc._update_binary,
    Ins.VERIFY: Uicc._verify,
    Ins.GET_IDENTITY: Uicc._get_identity,
    Ins.AUTHENTICATE: Uicc._authenticate,
    Ins.MANAGE_CHANNEL: Uicc._manage_channel,
}

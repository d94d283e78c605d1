"""The commands that we send, in a UICC's form (TS 102 221 11.1) and a SIM's (TS 51.011 9.2). None writes a file."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from simaka.algorithms import Authenticated, BadAutn, Triplet
from simaka.algorithms._internal import RES_SIZES
from simaka.card._card import OutOfSync
from simaka.card._driver._pin import PinState
from simaka.card._errors import CardError
from simaka.card._iso import _status
from simaka.card._iso._apdu import EXTENDED_CLASS, GSM_CLASS, UICC_CLASS, Command, Ins, Transport
from simaka.card._iso._files import Fid
from simaka.card._iso._tlv import find, parse_tlvs, split_lengths, with_lengths

MAX_FILE = 0x7FFF
"""What READ BINARY can address."""

BY_NAME, RETURN_FCP, ABSOLUTE = 0x04, 0x04, 0x04
PATH_FROM_MF, NO_DATA = 0x08, 0x0C
GSM_CONTEXT, UMTS_CONTEXT = 0x80, 0x81
ACCEPTED, OUT_OF_SYNC = 0xDB, 0xDC
FCP, SIZE_TAG, DESCRIPTOR_TAG, PIN_TEMPLATE = 0x62, 0x80, 0x82, 0xC6
PIN_STATUS_TAG, USAGE_TAG, KEY_TAG = 0x90, 0x95, 0x83
FIRST_PIN, UNIVERSAL_PIN = 0x01, 0x11

_CHUNK = 0xFF
_CHV1_DISABLED = 0x80


class Commands(ABC):
    """The commands that a UICC and a 2G SIM have in common."""

    cla: int
    _describe: int
    """P2 of a SELECT that returns a description."""

    def __init__(self, transport: Transport) -> None:
        self._send = transport.send

    def select(self, fid: int) -> bytes:
        """Select a file, and return its description."""
        return self._send(Command(self.cla, Ins.SELECT, 0, self._describe, fid.to_bytes(2), 0)).checked(
            f"select {_name(fid)}"
        )

    def read(self, fid: int, *, secret: bool = False) -> bytes:
        size, content = min(self._size(self.select(fid)), MAX_FILE), b""
        while len(content) < size:
            command = Command(
                self.cla, Ins.READ_BINARY, *divmod(len(content), 256), le=min(size - len(content), _CHUNK)
            )
            part = self._send(command, secret_response=secret).checked(f"read {_name(fid)}")
            content += part
            if len(part) != command.le:
                break
        return content

    def verify(self, reference: int, padded_pin: bytes) -> int:
        return self._send(Command(self.cla, Ins.VERIFY, 0, reference, padded_pin)).status

    @abstractmethod
    def enter(self, aid: bytes) -> bytes:
        """Select an application, or a SIM's DF.GSM, and return its description."""

    @abstractmethod
    def pin_state(self, aid: bytes) -> PinState | None:
        """Ask the card whether an application is locked. Return None if its PIN is disabled or verified."""

    @abstractmethod
    def run_gsm(self, rand: bytes) -> Triplet: ...

    @abstractmethod
    def _size(self, description: bytes) -> int: ...


class UiccCommands(Commands):
    cla, _describe = UICC_CLASS, RETURN_FCP

    def enter(self, aid: bytes) -> bytes:
        doing = "select the application"
        try:
            return self._send(Command(self.cla, Ins.SELECT, BY_NAME, RETURN_FCP, aid, 0)).checked(doing)
        except CardError as error:
            # Workaround: some cards and modems select an application, and then withhold its FCP.
            without_fcp = Command(self.cla, Ins.SELECT, BY_NAME, NO_DATA, aid)
            if error.status in _status.NOT_FOUND or self._send(without_fcp).status != _status.OK:
                raise
            return b""

    def records(self, fid: int, warn: Callable[[str], None]) -> list[bytes]:
        """Return the records that can be read. It is an error only if none can."""
        descriptor = find(self.select(fid), FCP, DESCRIPTOR_TAG) or b""
        if len(descriptor) < 5:
            raise CardError(f"the card does not say how many records {_name(fid)} has")
        records, errors = [], []
        for number in range(1, descriptor[4] + 1):
            command = Command(self.cla, Ins.READ_RECORD, number, ABSOLUTE, le=descriptor[3])
            try:
                records.append(self._send(command).checked(f"read record {number} of {_name(fid)}"))
            except CardError as error:
                errors.append(error)
        if errors and not records:
            raise errors[0]
        for each in errors:
            warn(str(each))
        return records

    def pin_state(self, aid: bytes) -> PinState | None:
        """The PIN status template says whether a PIN is enabled, and VERIFY without data whether it is verified."""
        pins = self._pins(partial(self.enter, aid)) if aid else {}
        if not pins:  # The MF describes the same PIN, unless the application has one of its own.
            pins = self._pins(partial(self.select, Fid.MF))
            if aid:
                with suppress(CardError):
                    self.enter(aid)
        if pins and not any(pins.values()):
            return None
        reference = min((each for each, enabled in pins.items() if enabled), default=FIRST_PIN)
        status = self.verify(reference, b"")  # 11.1.9.1.2
        if status in (_status.OK, _status.PIN_DISABLED):
            return None
        tries = _status.tries_left(status)
        return PinState(reference, tries, certain=bool(pins) and tries is not None)

    def get_identity(self, context: int) -> bytes:
        return self._send(Command(EXTENDED_CLASS, Ins.GET_IDENTITY, 0, context, le=0)).checked("make a SUCI")

    def authenticate(self, rand: bytes, autn: bytes) -> Authenticated | OutOfSync | BadAutn:  # TS 31.102 7.1.2.1
        command = Command(self.cla, Ins.AUTHENTICATE, 0, UMTS_CONTEXT, with_lengths(rand, autn), 0)
        response = self._send(command, secret_response=True)
        if response.status == _status.BAD_MAC:
            return BadAutn()
        data = response.checked("authenticate")
        values = split_lengths(data[1:])
        sizes = [len(value) for value in values]
        if sizes[1:3] == [16, 16] and sizes[0] in RES_SIZES and data[0] == ACCEPTED:
            return Authenticated(res=values[0], ck=values[1], ik=values[2])
        if sizes[:1] == [14] and data[0] == OUT_OF_SYNC:
            return OutOfSync(values[0])
        raise CardError("the card's answer to AUTHENTICATE is neither RES, CK and IK nor an AUTS")

    def run_gsm(self, rand: bytes) -> Triplet:
        command = Command(self.cla, Ins.AUTHENTICATE, 0, GSM_CONTEXT, with_lengths(rand), 0)
        values = split_lengths(self._send(command, secret_response=True).checked("authenticate in GSM context"))
        if [len(value) for value in values[:2]] != [4, 8]:
            raise CardError("the card's answer in GSM context is not SRES and Kc")
        return Triplet(rand=rand, sres=values[0], kc=values[1])

    def select_in_application(self, fid: int) -> None:
        """Select a file by its path, because selecting the application again would reset it."""
        path = Fid.CURRENT_ADF.to_bytes(2) + fid.to_bytes(2)
        self._send(Command(self.cla, Ins.SELECT, PATH_FROM_MF, NO_DATA, path)).checked(f"select {_name(fid)}")

    def _pins(self, describe: Callable[[], bytes]) -> dict[int, bool]:
        try:
            return _user_pins(find(describe(), FCP, PIN_TEMPLATE) or b"")
        except CardError:
            return {}

    def _size(self, description: bytes) -> int:
        size = find(description, FCP, SIZE_TAG)
        if size is None:
            raise CardError("the card does not give the file's size")
        return int.from_bytes(size)


class SimCommands(Commands):
    cla, _describe = GSM_CLASS, 0

    def enter(self, aid: bytes) -> bytes:
        self.select(Fid.MF)
        return self.select(Fid.DF_GSM)

    def pin_state(self, aid: bytes) -> PinState | None:
        """A SIM describes its PIN with each directory (9.2.1). It does not say whether that PIN is verified."""
        try:
            description = self.enter(aid)
        except CardError:
            description = b""
        if len(description) > 13 and description[13] & _CHV1_DISABLED:
            return None
        return PinState(FIRST_PIN, description[18] & 15 if len(description) > 18 else None, certain=False)

    def run_gsm(self, rand: bytes) -> Triplet:
        response = self._send(Command(self.cla, Ins.AUTHENTICATE, data=rand, le=0), secret_response=True)
        data = response.checked("run the GSM algorithm")
        if len(data) != 12:
            raise CardError("the card's answer to RUN GSM ALGORITHM is not SRES and Kc")
        return Triplet(rand=rand, sres=data[:4], kc=data[4:])

    def _size(self, description: bytes) -> int:
        return int.from_bytes(description[2:4])


def _user_pins(template: bytes) -> dict[int, bool]:
    """Return whether each PIN that guards an application is enabled. The universal one may replace its own (9.5.2)."""
    enabled, usage, pins = "", b"", {}
    for tag, value in parse_tlvs(template):
        if tag == PIN_STATUS_TAG:
            enabled = "".join(f"{byte:08b}" for byte in value)
        elif tag == USAGE_TAG:
            usage = value
        elif tag == KEY_TAG:
            reference = int.from_bytes(value)
            if 1 <= reference <= 8 or (reference == UNIVERSAL_PIN and usage == b"\x08"):
                pins[reference] = enabled[:1] == "1"
            enabled, usage = enabled[1:], b""
    return pins


def _name(fid: int) -> str:
    return fid.name if isinstance(fid, Fid) else f"file {fid:04X}"

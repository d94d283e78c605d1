"""The commands of GBA_U (TS 31.102 5.2.20, 5.2.21). Each expects its application to be selected."""

from simaka._base import UsageError
from simaka.algorithms import BadAutn
from simaka.algorithms._internal import RES_SIZES
from simaka.card._card import OutOfSync
from simaka.card._driver._commands import ACCEPTED, OUT_OF_SYNC, UiccCommands
from simaka.card._errors import CardError
from simaka.card._iso import _gba, _status
from simaka.card._iso._apdu import UICC_CLASS, Command, Ins, Response, Transport
from simaka.card._iso._tlv import split_lengths, with_lengths


class GbaCommands:
    def __init__(self, transport: Transport, kind: str) -> None:
        self._send, self._uicc, self._kind = transport.send, UiccCommands(transport), kind
        self._file = _gba.FILES[kind][0]

    def bootstrap(self, rand: bytes, autn: bytes) -> bytes | OutOfSync | BadAutn:
        response = self._authenticate(_gba.BOOTSTRAP, rand, autn)
        if response.status == _status.BAD_MAC:
            return BadAutn()
        data = response.checked("bootstrap in its GBA context")
        value = next(iter(split_lengths(data[1:])), b"")
        if len(value) in RES_SIZES and data[0] == ACCEPTED:
            return value
        if len(value) == 14 and data[0] == OUT_OF_SYNC:
            return OutOfSync(value)
        raise CardError("the card's answer in its GBA context is neither RES nor an AUTS")

    def record(self, rand: bytes, btid: bytes, lifetime: bytes) -> None:
        room, data = len(self._read(rand)) - _gba.AFTER_RAND, _joined("the B-TID and the lifetime", btid, lifetime)
        if len(data) > room:
            raise CardError(f"EF_GBABP has room for {room} bytes, and the B-TID and the lifetime need {len(data)}")
        command = Command(UICC_CLASS, Ins.UPDATE_BINARY, 0, _gba.AFTER_RAND, data.ljust(min(room, 255), b"\xff"))
        self._send(command).checked("update EF_GBABP")

    def derive(self, rand: bytes, naf_id: bytes, impi: bytes) -> bytes:
        self._read(rand)
        names = (naf_id, impi) if self._kind == "usim" else (naf_id,)  # An ISIM knows its IMPI.
        data = self._authenticate(_gba.DERIVE, *names).checked("derive a NAF's key")
        key = next(iter(split_lengths(data[1:])), b"")
        if len(key) != 32 or data[0] != ACCEPTED:
            raise CardError("the card's answer in its GBA context is not Ks_ext_NAF")
        return key

    def _read(self, rand: bytes) -> bytes:
        """Read EF_GBABP. A card holds one Ks, so any program that bootstraps replaces ours."""
        content = self._uicc.read(self._file)
        if content[: _gba.AFTER_RAND] != with_lengths(rand):
            raise CardError("the card no longer holds the key of this bootstrapping: bootstrap again")
        return content

    def _authenticate(self, mode: int, *values: bytes) -> Response:
        data = bytes((mode,)) + _joined("the NAF's name and the IMPI", *values)
        return self._send(Command(UICC_CLASS, Ins.AUTHENTICATE, 0, _gba.CONTEXT, data, 0), secret_response=True)


def _joined(what: str, *values: bytes) -> bytes:
    if sum(len(value) + 1 for value in values) > 254:
        raise UsageError(f"{what} do not fit in one command to the card")
    return with_lengths(*values)

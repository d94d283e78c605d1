"""A phone's EAP client, reached by AT commands (TS 27.007 8.43 to 8.49)."""

import re
from contextlib import AbstractContextManager, nullcontext, suppress

from simaka._base import SimakaError
from simaka.card._driver._commands import UiccCommands
from simaka.card._errors import CardError
from simaka.card._iso._apdu import Ins, Response, Transport
from simaka.card._iso._eap import EapFile, authenticate
from simaka.card._iso._files import Application, decode_application
from simaka.card._iso._tlv import parse_tlvs, tlv
from simaka.card._links._at import AtPort, hex_argument, hex_result, open_channel

PARAMETERS = {EapFile.KEYS: 1, EapFile.STATUS: 2}
"""The number by which +CERP names each file."""


def discover(port: AtPort) -> Application:
    """Return the first application that runs EAP, or else the first USIM."""
    _, directory = _result(port, "AT+CUAD", 0)
    found = [
        each for each in (decode_application(tlv(*entry)) for entry in parse_tlvs(directory) if entry[0] < 256) if each
    ]
    return min(found, key=lambda each: (not each.eap, each.kind != "usim"), default=Application(b"", ""))


class CommandClient:
    """An `EapClient` that uses +CEAP and +CERP."""

    def __init__(self, port: AtPort, aid: bytes, method: int, fid: int | None) -> None:
        self._port, self._session = port, 0
        self._command = f'AT+CEAP="{aid.hex().upper()}","{int(method):02X}","{{}}"' + (f',"{fid:04X}"' if fid else "")

    def exchange(self, packet: bytes) -> bytes:
        (self._session,), response = _result(self._port, self._command.format(packet.hex().upper()), 1)
        return response

    def read(self, file: EapFile) -> bytes:
        return _result(self._port, f"AT+CERP={self._session},{PARAMETERS[file]}", 0)[1]


class ChannelClient:
    """An `EapClient` that uses a logical channel. It is also the `Link` for its own APDUs."""

    is_t0 = True

    def __init__(self, port: AtPort, aid: bytes, fid: int) -> None:
        self._port, self._fid, self._transport = port, fid, Transport(self)
        self._session = open_channel(port, aid)

    def exchange(self, packet: bytes) -> bytes:
        UiccCommands(self._transport).select_in_application(self._fid)
        return authenticate(self._transport, packet)

    def read(self, file: EapFile) -> bytes:
        command = f'AT+CRLA={self._session},{Ins.READ_BINARY:d},{file:d},0,0,0,,"7FFF{self._fid:04X}"'
        (sw1, sw2), content = _result(self._port, command, 2)
        return Response(content, sw1 << 8 | sw2).checked(f"read EF_EAP{file.name}")

    def transmit(self, apdu: bytes) -> bytes:
        return hex_result(self._port.command(f"AT+CGLA={self._session},{hex_argument(apdu)}"), "+CGLA")

    def transaction(self) -> AbstractContextManager[object]:
        return nullcontext()

    def close(self) -> None:
        with suppress(SimakaError):
            self._port.command(f"AT+CCHC={self._session}")
        self._port.close()


def _result(port: AtPort, command: str, numbers: int) -> tuple[list[int], bytes]:
    """Send a command. Return the leading `numbers` of its answer, and the hex string that may follow them."""
    name = command.partition("=")[0][2:]
    pattern = re.escape(name) + ":" + r"([0-9]{1,10}),?" * numbers + r'"?((?:[0-9A-Fa-f]{2})*)"?(?:,.*)?'
    for line in reversed(port.command(command)):
        if match := re.fullmatch(pattern, line.replace(" ", "")):
            return list(map(int, match.groups()[:-1])), bytes.fromhex(match.groups()[-1])
    raise CardError(f"the phone's answer to AT{name} holds no data")

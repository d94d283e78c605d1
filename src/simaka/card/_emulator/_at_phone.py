"""The AT port of a phone that runs EAP for a laptop (TS 33.234 4.2.4, 6.7).

No APDU from the laptop reaches the card. The laptop talks to a stand-in that holds nothing but the EAP clients, so it
cannot run the card's algorithms, read its files, try its PIN or reset it, and both terminations look the same.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial

from simaka._base import Method, SimakaError
from simaka.card._driver._commands import NO_DATA, PATH_FROM_MF, UiccCommands
from simaka.card._emulator._files import eap_only_file
from simaka.card._emulator._uicc import CHANNELS, Uicc
from simaka.card._iso._apdu import GSM_CLASS, Command, Ins, Transport
from simaka.card._iso._eap import (
    AUTHENTICATED,
    AUTHENTICATING,
    NOT_STARTED,
    EapClient,
    EapFile,
    is_for_peer,
    opens_run,
)
from simaka.card._iso._files import Fid, decode_application
from simaka.card._links._at import MAX_LINE, hex_argument
from simaka.card._links._phone import PARAMETERS

_NOT_ALLOWED, _SIM_FAILURE, _NO_SUCH_METHOD, _INCORRECT = 3, 13, 49, 50  # TS 27.007 9.2
_NO_RUN = {EapFile.STATUS: NOT_STARTED, EapFile.KEYS: b"\xff"}
_HEX, _NUMBER = r'"?((?:[0-9A-F]{2})*)"?', r"([0-9]{1,10})"
_THREE, _PATH = ",".join([_NUMBER] * 3), r'"?((?:[0-9A-F]{4}){1,8})"?'


class _Error(Exception):
    """Carries the number of a +CME ERROR."""


class _Consented:
    """A client that takes part in a run, and shows its result, only if the owner allowed that run."""

    def __init__(self, client: EapClient, ask: Callable[[], int]) -> None:
        self._client, self._ask, self.session = client, ask, 0
        self._files = _NO_RUN
        """Copies, because the card's own may come to hold the result of its owner's run."""

    def exchange(self, packet: bytes) -> bytes:
        if opens_run(packet) or not self.read(EapFile.STATUS) == self._status() == AUTHENTICATING:
            if packet[0] != 1:
                return b""
            self.session, self._files = 0, _NO_RUN
            self.session = self._ask()
        response, status = self._client.exchange(packet), self._status()
        if packet[0] == 3 and status == AUTHENTICATED:
            self._files = {EapFile.STATUS: status, EapFile.KEYS: self._client.read(EapFile.KEYS)}
        elif status != AUTHENTICATED:
            self._files = _NO_RUN | {EapFile.STATUS: status}
        return response

    def _status(self) -> bytes:
        return self._client.read(EapFile.STATUS)[:1]

    def read(self, file: EapFile) -> bytes:
        return self._files[file]


class AtPhone:
    """Answers the AT commands with which a laptop reaches these EAP clients. `consent` is asked before each run."""

    def __init__(self, clients: Mapping[Method, EapClient], consent: Callable[[Method], bool]) -> None:
        self._clients = {
            method: _Consented(client, partial(lambda each: self._new_session(consent(each)), method))
            for method, client in clients.items()
        }
        self._master = eap_only_file(self._clients)
        self._basic, self._channels = Uicc(self._master, "t0"), dict[int, Uicc]()
        self._directory = _commands(self._basic).records(Fid.EF_DIR, lambda _: None)[0]
        self._aid = getattr(decode_application(self._directory), "aid", b"")
        self._pending, self._sessions = b"", 0

    def receive(self, data: bytes) -> bytes:
        *lines, rest = re.split(rb"[\r\n]", self._pending + data)
        self._pending = rest[: MAX_LINE + 1]
        return "".join(f"\r\n{self._answer(line)}\r\n" for line in lines if line.strip()).encode()

    def _answer(self, line: bytes) -> str:
        text = line.upper().replace(b" ", b"").decode("latin-1")
        if re.fullmatch(r"AT(Z|E0|V1|Q0|\+CMEE=[012])?|AT\+C(UAD|EAP|ERP|SIM|CHO|CHC|GLA|RLA)=\?", text):
            return "OK"
        name, _, arguments = text.partition("=")
        if name not in _COMMANDS or len(line) > MAX_LINE:
            return "ERROR"
        pattern, handler = _COMMANDS[name]
        try:
            if (match := re.fullmatch(pattern, arguments)) is None:
                raise _Error(_INCORRECT)
            result = handler(self, *match.groups(""))
        except (_Error, SimakaError) as error:
            return f"+CME ERROR: {error.args[0] if isinstance(error, _Error) else _SIM_FAILURE}"
        return f"{name[2:]}: {result}\r\n\r\nOK" if result else "OK"

    def _new_session(self, allowed: bool) -> int:
        if not allowed:
            raise _Error(_NOT_ALLOWED)
        self._sessions = self._sessions % 0xFFFFFFFF + 1
        return self._sessions

    def _cuad(self, option: str) -> str:
        return _quoted(self._directory) + (f",2,{_quoted(self._aid)}" if option == "1" else "")

    def _ceap(self, aid: str, method: str, packet: str, _directory: str) -> str:
        client = next((each for type_, each in self._clients.items() if f"{type_.value:02X}" == method), None)
        if client is None:
            raise _Error(_NO_SUCH_METHOD)
        if not self._aid.startswith(bytes.fromhex(aid)) or not is_for_peer(bytes.fromhex(packet)):
            raise _Error(_INCORRECT)
        response = client.exchange(bytes.fromhex(packet))
        return f"{client.session},{_quoted(response)}"

    def _cerp(self, session: str, parameter: str) -> str:
        for client in self._clients.values():
            for file, number in PARAMETERS.items():
                if client.session == int(session) != 0 and number == int(parameter):
                    return _quoted(client.read(file))
        raise _Error(_INCORRECT)

    def _ccho(self, aid: str) -> str:
        channel = Uicc(self._master, "t0")
        if not aid or not self._aid.startswith(bytes.fromhex(aid)):
            raise _Error(_INCORRECT)
        _commands(channel).enter(self._aid)
        if len(self._channels) == CHANNELS:  # A laptop that crashed has left its own open.
            del self._channels[next(iter(self._channels))]
        self._channels[session := self._new_session(True)] = channel
        return str(session)

    def _cchc(self, session: str) -> str:
        self._channel(session)
        del self._channels[int(session)]
        return ""

    def _cgla(self, session: str, length: str, apdu: str) -> str:
        return _transmit(self._channel(session), length, apdu)

    def _csim(self, length: str, apdu: str) -> str:
        return _transmit(self._basic, length, apdu)

    def _crla(self, session: str, instruction: str, fid: str, p1: str, p2: str, p3: str, path: str) -> str:
        if int(instruction) not in (Ins.READ_BINARY, Ins.READ_RECORD):
            raise _Error(_NOT_ALLOWED)
        numbers = [int(each or 0) for each in (p1, p2, p3)]
        if int(fid) > 0xFFFF or max(numbers) > 0xFF:
            raise _Error(_INCORRECT)
        transport, where = Transport(self._channel(session)), bytes.fromhex(path.removeprefix("3F00"))
        how = PATH_FROM_MF if path else 0
        data, status = transport.send(Command(0, Ins.SELECT, how, NO_DATA, where + int(fid).to_bytes(2)))
        if status == 0x9000:
            data, status = transport.send(Command(0, int(instruction), numbers[0], numbers[1], le=numbers[2]))
        return f"{status >> 8},{status & 0xFF},{_quoted(data)}"

    def _channel(self, session: str) -> Uicc:
        if int(session) not in self._channels:
            raise _Error(_INCORRECT)
        return self._channels[int(session)]


def _transmit(channel: Uicc, length: str, text: str) -> str:
    apdu = bytes.fromhex(text)
    if int(length) != len(text) or len(apdu) < 4:
        raise _Error(_INCORRECT)
    command = Command.decode(apdu)
    if apdu[1] == Ins.AUTHENTICATE and (apdu[0] == GSM_CLASS or not (command and is_for_peer(command.data))):
        raise _Error(_NOT_ALLOWED)
    return hex_argument(channel.transmit(apdu))


def _commands(channel: Uicc) -> UiccCommands:
    return UiccCommands(Transport(channel))


def _quoted(data: bytes) -> str:
    return f'"{data.hex().upper()}"'


_COMMANDS: dict[str, tuple[str, Callable[..., str]]] = {
    "AT+CUAD": ("([01]?)", AtPhone._cuad),
    "AT+CEAP": (f"{_HEX},{_HEX},{_HEX}(?:,{_HEX})?", AtPhone._ceap),
    "AT+CERP": (f"{_NUMBER},{_NUMBER}", AtPhone._cerp),
    "AT+CCHO": (_HEX, AtPhone._ccho),
    "AT+CCHC": (_NUMBER, AtPhone._cchc),
    "AT+CGLA": (f"{_NUMBER},{_NUMBER},{_HEX}", AtPhone._cgla),
    "AT+CSIM": (f"{_NUMBER},{_HEX}", AtPhone._csim),
    "AT+CRLA": (f'{_THREE}(?:,{_THREE}(?:,(?:"")?(?:,{_PATH})?)?)?', AtPhone._crla),
}

"""The emulator's file system, and how its files describe themselves (TS 102 221 11.1.1.3, TS 51.011 9.2.1)."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

from attrs import Factory, define, field

from simaka._base import Method, to_bcd
from simaka.algorithms import Authenticated, BadAutn, UnknownRandError, c3
from simaka.card._card import Card
from simaka.card._driver import _commands
from simaka.card._emulator import _contents
from simaka.card._emulator._gba import RECORD_LENGTH, GbaContext
from simaka.card._iso import _files, _gba, _status, _suci
from simaka.card._iso._apdu import GSM_CLASS, Command, Response
from simaka.card._iso._eap import AUTHENTICATED, FAILED, IGNORED, EapClient, EapFile, is_for_peer
from simaka.card._iso._files import Fid
from simaka.card._iso._tlv import split_lengths, tlv, with_lengths
from simaka.identity import SuciPublicKey

_AID_TAIL = bytes.fromhex("ffffffff8900000100")
_DIR_RECORD = 64
_FIRST_DF_EAP, _DF_TELECOM, _DF_GSM_ACCESS, _EF_IMPU = 0x5F80, 0x7F10, 0x5F3B, 0x6F04
_USIM_SERVICES = (27, 38)  # GSM access, and the GSM security context


@define(eq=False)
class ElementaryFile:
    fid: int
    stored: bytes | Callable[[], bytes] = field(repr=False)
    needs_pin: bool = False
    record_length: int = 0
    """0 for a transparent file."""
    short_id: int = 0
    update: Callable[[bytes], None] | None = None
    """Takes the new content of a file that the PIN's holder may write."""

    @property
    def content(self) -> bytes:
        return self.stored() if callable(self.stored) else self.stored

    def fcp(self) -> bytes:
        count = len(self.content) // (self.record_length or 1)
        descriptor = bytes((0x42, 0x21, 0, self.record_length, count)) if self.record_length else b"\x41\x21"
        reading = b"\xa4\x06\x83\x01\x01\x95\x01\x08" if self.needs_pin else b"\x90\x00"
        return tlv(
            _commands.FCP,
            tlv(_commands.DESCRIPTOR_TAG, descriptor),
            tlv(0x83, self.fid.to_bytes(2)),
            tlv(0x8A, b"\x05"),  # Activated
            tlv(0xAB, b"\x80\x01\x03" if self.update else b"\x80\x01\x01", reading),
            tlv(_commands.SIZE_TAG, len(self.content).to_bytes(2)),
            tlv(0x88, bytes((self.short_id << 3,)) if self.short_id else b""),
        )

    def gsm_description(self) -> bytes:
        access = bytes((0x1F if self.needs_pin else 0x0F, 0xFF, 0xFF))
        head = bytes(2) + len(self.content).to_bytes(2) + self.fid.to_bytes(2) + b"\x04\x00"
        return head + access + bytes((1, 2, bool(self.record_length), self.record_length))


@define(eq=False)
class Directory:
    fid: int
    children: list["Directory | ElementaryFile"] = Factory(list)
    aid: bytes = b""
    authenticate: Callable[[Command], Response] | None = None
    is_eap: bool = False
    get_identity: Callable[[int], bytes] | None = None
    parent: "Directory | None" = field(default=None, repr=False)

    def add(self, child: "Directory") -> None:
        child.parent = self
        self.children.append(child)

    def child(self, fid: int) -> "Directory | ElementaryFile | None":
        return next((child for child in self.children if child.fid == fid != Fid.CURRENT_ADF), None)

    def fcp(self, pin_enabled: bool) -> bytes:
        pins = tlv(_commands.PIN_STATUS_TAG, b"\x80" if pin_enabled else b"\0") + tlv(_commands.KEY_TAG, b"\x01")
        return tlv(
            _commands.FCP,
            tlv(_commands.DESCRIPTOR_TAG, b"\x78\x21"),
            tlv(0x84, self.aid) if self.aid else tlv(0x83, self.fid.to_bytes(2)),
            tlv(0xA5, tlv(0x80, b"\x71")) if self.fid == Fid.MF else b"",  # The UICC's characteristics
            tlv(0x8A, b"\x05"),
            tlv(0xAB, b"\x80\x01\x7f\x97\x00"),  # Nothing may be created or deleted.
            tlv(_commands.PIN_TEMPLATE, pins),
        )

    def gsm_description(self, pin_enabled: bool, tries_left: int) -> bytes:
        files = sum(isinstance(child, ElementaryFile) for child in self.children)
        directories = sum(isinstance(child, Directory) and not child.aid for child in self.children)
        head = bytes(4) + self.fid.to_bytes(2) + bytes((1 if self.fid == Fid.MF else 2,)) + bytes(5)
        return head + bytes((9, 0x11 if pin_enabled else 0x91, directories, files, 1, 0, 0x80 | tries_left, 0, 0, 0))


def master_file(
    card: Card,
    *,
    uicc: bool,
    iccid: str,
    impi: str | None,
    domain: str | None,
    eap: Mapping[Method, EapClient],
    suci_key: SuciPublicKey | None,
    makes_suci: bool,
    gba_u: str | None,
) -> Directory:
    def subscriber_files(services: bytes) -> list[Directory | ElementaryFile]:
        length = bytes((card.mnc_length or 0,))  # Zero does not say.
        return [
            ElementaryFile(Fid.EF_IMSI, _files.encode_imsi(card.imsi), needs_pin=True, short_id=0x07),
            ElementaryFile(Fid.EF_AD, bytes(3) + length, short_id=0x03),
            ElementaryFile(Fid.EF_UST, services, needs_pin=True, short_id=0x04),
        ]

    master = Directory(Fid.MF, [ElementaryFile(Fid.EF_ICCID, _files.encode_iccid(iccid), short_id=0x02)])
    gsm_files = subscriber_files(b"\x03\x00") + _blank(_contents.GSM)
    master.add(Directory(Fid.DF_GSM, gsm_files, authenticate=partial(_run_gsm_algorithm, card)))
    master.add(Directory(_DF_TELECOM, _blank(_contents.TELECOM)))
    if uicc:
        master.children += _blank(_contents.MASTER)
        master.children.append(ElementaryFile(Fid.EF_DIR, b"", record_length=_DIR_RECORD, short_id=0x1E))
        services = [*_USIM_SERVICES, *[_suci.PRIVACY] * bool(suci_key), *[_suci.BY_USIM, _suci.NSWO] * makes_suci]
        services += [_gba.SERVICE] * bool(gba_u)
        table = sum(1 << service - 1 for service in services).to_bytes((max(services) + 7) // 8, "little")
        files = subscriber_files(table) + _blank(_contents.USIM)
        usim = Directory(Fid.CURRENT_ADF, files, _files.USIM_AID + _AID_TAIL, partial(_usim, card))
        usim.add(Directory(_DF_GSM_ACCESS, _blank(_contents.GSM_ACCESS)))
        if suci_key is not None:
            _add_suci(usim, card, suci_key, makes_suci)
        if gba_u:
            _add_gba(usim, "usim", GbaContext(card, gba_u))
        _add_application(master, usim, "USIM", _add_eap(usim, eap))
    if uicc and impi and domain:
        files = _blank(_contents.ISIM)
        isim = Directory(Fid.CURRENT_ADF, files, _files.ISIM_AID + _AID_TAIL, partial(_aka, card, with_kc=False))
        for fid, text in ((Fid.EF_IMPI, impi), (Fid.EF_DOMAIN, domain)):
            isim.children.append(ElementaryFile(fid, tlv(_files.TEXT_TAG, text.encode()) + b"\xff" * 4, needs_pin=True))
        impu = tlv(_files.TEXT_TAG, f"sip:{impi}".encode()[:250])
        isim.children.append(ElementaryFile(_EF_IMPU, impu, needs_pin=True, record_length=len(impu)))
        if gba_u:
            isim.children.append(ElementaryFile(_gba.EF_IST, bytes((1 << _gba.ISIM_SERVICE - 1,)), True, short_id=0x07))
            _add_gba(isim, "isim", GbaContext(card, gba_u, impi.encode()))
        _add_application(master, isim, "ISIM")
    return master


def _blank(files: Iterable[_contents.Blank]) -> list[Directory | ElementaryFile]:
    return [
        ElementaryFile(fid, bytes.fromhex(content), needs_pin, len(content) // 2 * is_record, short_id)
        for fid, content, short_id, needs_pin, is_record in files
    ]


def _add_suci(usim: Directory, card: Card, key: SuciPublicKey, makes_suci: bool) -> None:
    """A card that makes the SUCI itself does not show its key (TS 31.102 4.4.11.8)."""

    def get_identity(context: int) -> bytes:
        return _suci.encode_suci(key.conceal(card.imsi, mnc_length=card.mnc_length), context == _suci.NSWO_CONTEXT)

    routing = to_bcd(key.routing_indicator, 2) + b"\xff\xff"
    directory = Directory(Fid.DF_5GS, [ElementaryFile(Fid.EF_ROUTING_INDICATOR, routing, True, short_id=0x0A)])
    if makes_suci:
        usim.get_identity = get_identity
    else:
        directory.children.append(
            ElementaryFile(Fid.EF_SUCI_CALC_INFO, _suci.encode_home_key(key), True, short_id=0x07)
        )
    usim.add(directory)


def _add_gba(application: Directory, kind: str, context: GbaContext) -> None:
    others, (parameters, naf_list) = application.authenticate, _gba.FILES[kind]

    def authenticate(command: Command) -> Response:
        assert others is not None
        return context.authenticate(command.data) if (command.p1, command.p2) == (0, _gba.CONTEXT) else others(command)

    application.authenticate = authenticate
    application.children.append(ElementaryFile(parameters, context.parameters, True, update=context.update))
    application.children.append(ElementaryFile(naf_list, context.naf_list, True, RECORD_LENGTH))


def eap_only_file(eap: Mapping[Method, EapClient]) -> Directory:
    """Return the MF of a card that holds nothing but these EAP clients."""
    master = Directory(Fid.MF, [ElementaryFile(Fid.EF_DIR, b"", record_length=_DIR_RECORD)])
    usim = Directory(Fid.CURRENT_ADF, [], _files.USIM_AID + _AID_TAIL)
    _add_application(master, usim, "USIM", _add_eap(usim, eap))
    return master


def _add_eap(application: Directory, clients: Mapping[Method, EapClient]) -> bytes:
    """Add a DF_EAP for each client, and return the template that lists them in EF_DIR."""
    for method, client in clients.items():
        files: list[Directory | ElementaryFile] = [
            ElementaryFile(fid, partial(client.read, fid), needs_pin=True) for fid in EapFile
        ]
        application.add(Directory(_FIRST_DF_EAP + method, files, authenticate=partial(_eap, client), is_eap=True))
    return _files.encode_eap({method: _FIRST_DF_EAP + method for method in clients}) if clients else b""


def _eap(client: EapClient, command: Command) -> Response:
    if command.cla == GSM_CLASS or not is_for_peer(command.data):
        return Response(b"", 0x6985)
    if response := client.exchange(command.data):
        return Response(response, _status.OK)
    outcomes = {AUTHENTICATED: _status.OK, FAILED: _status.BAD_MAC}
    return Response(b"", outcomes.get(client.read(EapFile.STATUS), IGNORED))


def _add_application(master: Directory, application: Directory, label: str, *extra: bytes) -> None:
    master.add(application)
    names = tlv(_files.AID_TAG, application.aid), tlv(_files.LABEL_TAG, label.encode())
    directory = master.child(Fid.EF_DIR)
    assert isinstance(directory, ElementaryFile)
    directory.stored = directory.content + tlv(_files.APPLICATION_TEMPLATE, *names, *extra).ljust(_DIR_RECORD, b"\xff")


def _run_gsm_algorithm(card: Card, command: Command) -> Response:
    if command.cla != GSM_CLASS:
        return Response(b"", 0x6985)
    if command.p1 or command.p2 or len(command.data) != 16:
        return Response(b"", 0x6B00 if command.p1 or command.p2 else 0x6700)
    return _gsm(card, command.data, lambda sres, kc: sres + kc)


def _usim(card: Card, command: Command) -> Response:  # TS 31.102 7.1.2
    if (command.p1, command.p2) != (0, _commands.GSM_CONTEXT):
        return _aka(card, command, with_kc=True)
    if len(command.data) != 17 or command.data[0] != 16:
        return Response(b"", 0x6700)
    return _gsm(card, command.data[1:], with_lengths)


def _gsm(card: Card, rand: bytes, encode: Callable[[bytes, bytes], bytes]) -> Response:
    try:
        triplet = card.run_gsm(rand)
    except UnknownRandError:
        return Response(b"", 0x6F00)
    return Response(encode(triplet.sres, triplet.kc), _status.OK)


def _aka(card: Card, command: Command, *, with_kc: bool) -> Response:
    if command.p1 or command.p2 != _commands.UMTS_CONTEXT:
        return Response(b"", 0x9864 if command.p2 & 0x80 and not command.p1 else 0x6A86)
    values = split_lengths(command.data)
    if len(command.data) != 34 or [len(value) for value in values] != [16, 16]:
        return Response(b"", 0x6700)
    answer = card.authenticate(*values)
    if isinstance(answer, BadAutn):
        return Response(b"", _status.BAD_MAC)
    if not isinstance(answer, Authenticated):
        return Response(bytes((_commands.OUT_OF_SYNC,)) + with_lengths(answer.auts), _status.OK)
    kc = [c3(ck=answer.ck, ik=answer.ik)] if with_kc else []
    return Response(bytes((_commands.ACCEPTED,)) + with_lengths(answer.res, answer.ck, answer.ik, *kc), _status.OK)

"""The files that we read, and their codings (TS 102 221 13, TS 31.102 4.2, TS 31.103 4.2, TS 51.011 10.3)."""

from enum import IntEnum

from attrs import frozen

from simaka._base import from_bcd, is_imsi, to_bcd
from simaka.card._errors import CardError
from simaka.card._iso._tlv import find, tlv

USIM_AID = bytes.fromhex("a0000000871002")
ISIM_AID = bytes.fromhex("a0000000871004")
"""How the AIDs begin (TS 101 220 Annex E). The rest is the issuer's."""

APPLICATION_TEMPLATE, AID_TAG, LABEL_TAG, TEXT_TAG = 0x61, 0x4F, 0x50, 0x80
_EAP_TEMPLATE = 0x73, 0xA0


class Fid(IntEnum):
    MF = 0x3F00
    DF_GSM = 0x7F20
    CURRENT_ADF = 0x7FFF
    EF_DIR = 0x2F00
    EF_ICCID = 0x2FE2
    EF_IMSI = 0x6F07
    EF_AD = 0x6FAD
    EF_UST = 0x6F38
    """In DF.GSM, EF_SST."""
    EF_IMPI = 0x6F02
    EF_DOMAIN = 0x6F03
    DF_5GS = 0x5FC0
    EF_SUCI_CALC_INFO = 0x4F07
    EF_ROUTING_INDICATOR = 0x4F0A


@frozen
class Application:
    """An application that the card lists in EF_DIR.

    Attributes:
        aid: The application identifier.
        label: The name that the issuer gave it.
        eap: Each EAP type that the application runs itself, with the file identifier of its DF_EAP (TS 102 310 5.2).
    """

    aid: bytes
    label: str
    eap: tuple[tuple[int, int], ...] = ()

    @property
    def kind(self) -> str | None:
        """`usim`, `isim`, or None for any other."""
        return {USIM_AID: "usim", ISIM_AID: "isim"}.get(self.aid[:7])


def decode_application(record: bytes) -> Application | None:
    """Return None for a record that is empty or damaged, so that it does not hide the others."""
    try:
        aid, label = find(record, APPLICATION_TEMPLATE, AID_TAG), find(record, APPLICATION_TEMPLATE, LABEL_TAG)
    except CardError:
        return None
    try:
        types, files = (find(record, APPLICATION_TEMPLATE, *_EAP_TEMPLATE, tag) or b"" for tag in (0x80, 0x81))
    except CardError:  # The template is the issuer's to fill.
        types = files = b""
    if not aid or len(aid) > 16:
        return None
    eap = tuple(zip(types, (int.from_bytes(files[at : at + 2]) for at in range(0, len(files) - 1, 2)), strict=False))
    return Application(aid, (label or b"").rstrip(b"\xff").decode("ascii", "replace"), eap)


def encode_eap(files: dict[int, int]) -> bytes:
    lists = tlv(0x80, bytes(files)), tlv(0x81, *(fid.to_bytes(2) for fid in files.values()))
    return tlv(_EAP_TEMPLATE[0], tlv(_EAP_TEMPLATE[1], *lists, tlv(0x82, b"EAP")))


def decode_iccid(data: bytes) -> str:
    return from_bcd(data[:10])


def encode_iccid(iccid: str) -> bytes:
    return to_bcd(iccid, 10)


def decode_imsi(data: bytes) -> str:
    imsi = from_bcd(data[1 : 1 + data[0]])[1:] if data else ""  # The first half byte has the parity.
    if not is_imsi(imsi):
        raise CardError("EF_IMSI holds no IMSI: the card may be blank")
    return imsi


def encode_imsi(imsi: str) -> bytes:
    return bytes((len(imsi) // 2 + 1,)) + to_bcd(("9" if len(imsi) % 2 else "1") + imsi, 8)


def decode_mnc_length(administrative_data: bytes) -> int | None:
    length = administrative_data[3] & 0x0F if len(administrative_data) > 3 else None
    return length if length in (2, 3) else None


def decode_services(table: bytes, bits_each: int) -> frozenset[int]:
    """A USIM has one bit for each service, and a SIM two: allocated, and activated."""
    bits, mask = int.from_bytes(table, "little"), (1 << bits_each) - 1
    return frozenset(n + 1 for n in range(8 * len(table) // bits_each) if bits >> n * bits_each & mask == mask)


def decode_text(data: bytes) -> str | None:
    return (find(data, TEXT_TAG) or b"").decode(errors="replace") or None

"""EAP in 5G: in NAS messages (TS 24.501 8.2), and those in NGAP (TS 38.413 9.4)."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from simaka._base import from_bcd, is_imsi

_EAP_MESSAGE = re.compile(rb"(..)(?=[\x01-\x04].\1)", re.DOTALL)
"""The element's length, and then an EAP header that states the same (9.11.2.2)."""
_REGISTRATION, _AUTHENTICATION_REQUEST, _IDENTITY_RESPONSE = 0x41, 0x56, 0x5C
_WITH_EAP = (0x42, 0x44, 0x4D, 0x4E, 0x56, 0x57, 0x58, 0x5A, 0x5D)
_NAS_PDU, _RAN_UE_ID = 38, 85


class Nas(NamedTuple):
    eap: bytes = b""
    imsi: str | None = None
    closed: str = ""
    """Why nothing can be taken from it."""


def is_nas(data: bytes) -> bool:
    return len(data) >= 3 and data[0] == 0x7E and data[1] <= 4


def read_nas(data: bytes) -> Nas:
    if data[1]:  # It is protected, and can be read only if the cipher is the null one.
        data = data[7:]
        if not data.startswith(b"\x7e\0") or len(data) < 3:
            return Nas(closed="are 5G NAS under a cipher: set the core to NEA0, or capture between AMF and AUSF")
    if data[2] in (_REGISTRATION, _IDENTITY_RESPONSE):
        at = 4 if data[2] == _REGISTRATION else 3
        return Nas(imsi=_imsi_in_suci(data[at + 2 : at + 2 + int.from_bytes(data[at : at + 2])]))
    for match in _EAP_MESSAGE.finditer(data, 3) if data[2] in _WITH_EAP else ():
        if 4 <= (size := int.from_bytes(match[1])) <= len(data) - match.end():
            return Nas(data[match.end() : match.end() + size])
    if data[2] == _AUTHENTICATION_REQUEST:
        return Nas(closed="are 5G-AKA, which is not EAP: give its RAND and AUTN to `simaka calc autn`")
    return Nas()


def _imsi_in_suci(identity: bytes) -> str | None:  # 9.11.3.4
    if len(identity) < 9 or identity[0] & 0x77 != 1 or identity[6] & 0x0F:
        return None
    plmn = identity[1:4][::-1].hex()[::-1]
    imsi = plmn[:3] + plmn[4:] + plmn[3].strip("f") + from_bcd(identity[8:])
    return imsi if is_imsi(imsi) else None


def nas_in_ngap(message: bytes) -> tuple[int, list[bytes]]:
    """Return the base station's number for the device, and the NAS messages. Raises `IndexError` if it is cut short."""
    elements = dict(_elements(_opened(message, 3)[0]))
    pdu = _opened(elements[_NAS_PDU], 0)[0] if _NAS_PDU in elements else b""
    return int.from_bytes(elements.get(_RAN_UE_ID, b"")[1:]), [pdu] * is_nas(pdu)


def _elements(body: bytes) -> Iterator[tuple[int, bytes]]:
    at = 3
    for _ in range(int.from_bytes(body[1:3])):
        value, end = _opened(body, at + 3)
        yield int.from_bytes(body[at : at + 2]), value
        at = end


def _opened(data: bytes, at: int) -> tuple[bytes, int]:
    """Return the value behind a length of aligned PER, and where it ends."""
    start, size = (at + 2, (data[at] & 0x3F) << 8 | data[at + 1]) if data[at] & 0x80 else (at + 1, data[at])
    return data[start : start + size], start + size

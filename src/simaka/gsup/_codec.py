"""SendAuthInfo of GSUP, in its IPA frames. The numbers are those of libosmocore's gsup.h; there is no standard."""

from collections.abc import Iterator

from simaka._base import Method, ProtocolError, Reason, UsageError, from_bcd, to_bcd
from simaka.algorithms import Triplet, Vector
from simaka.auc import Refusal, VectorRequest
from simaka.auc._internal import UNKNOWN_SUBSCRIBER, Answer

FRAME_HEADER = 3
_CONTROL, _OSMO, _GSUP = b"\xfe", b"\xee", b"\x05"
_PING, _PONG, _ID_GET, _ID_RESPONSE = b"\x00", b"\x01", b"\x04", b"\x05"
_SERIAL_NUMBER, _UNIT_NAME, _UNIT_ID = 0, 1, 8

_REQUEST, _ERROR, _RESULT = b"\x08", b"\x09", b"\x0a"
_IMSI, _CAUSE, _TUPLE, _CURRENT_RAT, _COUNT = 0x01, 0x02, 0x03, 0x2A, 0x52
_RAND, _SRES, _KC, _IK, _CK, _AUTN, _AUTS, _RES = range(0x20, 0x28)
_E_UTRAN = b"\x03"
_IMSI_UNKNOWN = (b"\x02", b"\x0b", b"\x0d")
"""OsmoHLR answers an unknown IMSI with cause 2, and from 1.9.0 on with 11. PyHSS answers 13."""


def auth_request(request: VectorRequest) -> bytes:
    elements = {_IMSI: to_bcd(request.imsi), _COUNT: b"\x03" if request.method == Method.SIM else b"\x01"}
    if request.method == Method.AKA_PRIME:  # The only way to have the separation bit set
        elements[_CURRENT_RAT] = _E_UTRAN
    if request.resync is not None:
        elements |= {_AUTS: request.resync.auts, _RAND: request.resync.rand}
    return _frame(_OSMO, _GSUP + _REQUEST + b"".join(bytes((tag, len(v))) + v for tag, v in elements.items()))


def asks_identity(frame: bytes) -> bool:
    return frame[2:4] == _CONTROL + _ID_GET


def control_reply(frame: bytes, name: str) -> bytes:
    """The answer to a frame of the IPA control protocol, if it needs one."""
    if asks_identity(frame):
        tags = {_UNIT_ID: b"0/0/0", _SERIAL_NUMBER: name.encode(), _UNIT_NAME: name.encode()}
        body = b"".join((len(text) + 2).to_bytes(2) + bytes((tag,)) + text + b"\0" for tag, text in tags.items())
        return _frame(_CONTROL, _ID_RESPONSE + body)
    return _frame(_CONTROL, _PONG) if frame[2:4] == _CONTROL + _PING else b""


def answered_imsi(frame: bytes) -> str | None:
    """Return the IMSI in an answer to SendAuthInfo, or None for any other frame."""
    if frame[2:4] != _OSMO + _GSUP or frame[4:5] not in (_ERROR, _RESULT):
        return None
    return from_bcd(dict(_elements(frame[5:])).get(_IMSI, b""))


def auth_answer(frame: bytes, request: VectorRequest) -> Answer:
    elements = list(_elements(frame[5:]))
    if frame[4:5] == _ERROR:
        cause = dict(elements).get(_CAUSE, b"")
        if cause in _IMSI_UNKNOWN:
            return UNKNOWN_SUBSCRIBER
        reason = Reason.NO_VECTOR if request.resync is None else Reason.RESYNC_FAILED
        return Refusal(reason, f"the HLR refuses with cause {int.from_bytes(cause)}")
    tuples = [dict(_elements(value)) for tag, value in elements if tag == _TUPLE]
    if not tuples:
        return Refusal(Reason.NO_VECTOR, "the HLR has no keys for the subscriber")
    try:
        if request.method == Method.SIM or _AUTN not in (first := tuples[0]):
            return [Triplet(rand=each[_RAND], sres=each[_SRES], kc=each[_KC]) for each in tuples]
        return Vector(rand=first[_RAND], autn=first[_AUTN], xres=first[_RES], ck=first[_CK], ik=first[_IK])
    except (KeyError, UsageError):
        raise ProtocolError("a vector from the HLR lacks a value, or has one of the wrong length") from None


def _frame(protocol: bytes, payload: bytes) -> bytes:
    return len(payload).to_bytes(2) + protocol + payload


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    while data:
        if len(data) < 2 or len(data) < 2 + data[1]:
            raise ProtocolError("an element of a GSUP message is cut short")
        yield data[0], data[2 : 2 + data[1]]
        data = data[2 + data[1] :]

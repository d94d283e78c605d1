"""The GBA context of an emulated USIM or ISIM (TS 31.102 7.1.1.4, 7.1.1.5)."""

from simaka._base import UsageError
from simaka.algorithms import AkaAlgorithm, Authenticated, BadAutn
from simaka.card._card import Card
from simaka.card._driver._commands import ACCEPTED, OUT_OF_SYNC
from simaka.card._iso import _gba, _status
from simaka.card._iso._apdu import Response
from simaka.card._iso._tlv import split_lengths, tlv, with_lengths
from simaka.card._soft import SoftCard, algorithm_of
from simaka.kdf._internal import checked_hash, flip_res, mask_autn, naf_key

RECORDS, RECORD_LENGTH, PARAMETERS_LENGTH = 4, 255, 255


class GbaContext:
    """Holds one Ks, which no command reads. `impi` is given for an ISIM, whose commands carry none."""

    def __init__(self, card: Card, hash_name: str, impi: bytes | None = None) -> None:
        algorithm = algorithm_of(card) if isinstance(card, SoftCard) else None
        if not isinstance(algorithm, AkaAlgorithm):  # The card needs IK before it can check the MAC.
            raise UsageError("the emulator plays GBA_U only with a SoftCard that is a USIM")
        self._card, self._algorithm, self._hash, self._impi = card, algorithm, checked_hash(hash_name), impi
        self._ks = self._rand = b""
        self._parameters = b"\xff" * PARAMETERS_LENGTH
        self._nafs: dict[bytes, tuple[int, bytes]] = {}
        """The number and the content of each NAF's record, with the least recently used first."""

    def parameters(self) -> bytes:
        return self._parameters

    def update(self, content: bytes) -> None:
        self._parameters = content

    def naf_list(self) -> bytes:
        records = dict(self._nafs.values())
        return b"".join(records.get(number, b"").ljust(RECORD_LENGTH, b"\xff") for number in range(RECORDS))

    def authenticate(self, data: bytes) -> Response:
        if not data or data[0] not in (_gba.BOOTSTRAP, _gba.DERIVE):
            return Response(b"", 0x6A80)
        values = split_lengths(data[1:])
        if with_lengths(*values) == data[1:] and all(values):
            if data[0] == _gba.BOOTSTRAP and [len(value) for value in values] == [16, 16]:
                return self._bootstrap(*values)
            if data[0] == _gba.DERIVE and len(values) == (1 if self._impi else 2):
                return self._derive(values[0], self._impi or values[1])
        return Response(b"", 0x6700)

    def _bootstrap(self, rand: bytes, autn: bytes) -> Response:
        answer = self._card.authenticate(rand, mask_autn(autn, self._algorithm.f2345(rand)[2], self._hash))
        if isinstance(answer, BadAutn):
            return Response(b"", _status.BAD_MAC)
        if not isinstance(answer, Authenticated):
            return Response(bytes((OUT_OF_SYNC,)) + with_lengths(answer.auts), _status.OK)
        self._ks, self._rand = answer.ck + answer.ik, rand
        self._parameters = with_lengths(rand).ljust(PARAMETERS_LENGTH, b"\xff")
        return Response(bytes((ACCEPTED,)) + with_lengths(flip_res(answer.res)), _status.OK)

    def _derive(self, naf_id: bytes, impi: bytes) -> Response:
        if not self._ks:
            return Response(b"", 0x6985)
        btid = next(iter(split_lengths(self._parameters[_gba.AFTER_RAND :])), b"")
        record = tlv(_gba.NAF_TAG, naf_id) + tlv(_gba.BTID_TAG, btid)
        if len(record) > RECORD_LENGTH:
            return Response(b"", 0x6A84)
        if naf_id in self._nafs or len(self._nafs) == RECORDS:
            number, _ = self._nafs.pop(naf_id if naf_id in self._nafs else next(iter(self._nafs)))
        else:
            number = len(self._nafs)
        self._nafs[naf_id] = number, record
        return Response(bytes((ACCEPTED,)) + with_lengths(naf_key(self._ks, self._rand, impi, naf_id)), _status.OK)

"""How a USIM holds the home network's key, and how it returns a SUCI (TS 31.102 4.4.11.8, 4.4.11.11, 7.5)."""

from contextlib import suppress

from simaka._base import ProtocolError, UsageError, from_bcd, to_bcd
from simaka.card._errors import CardError
from simaka.card._iso._tlv import find, parse_tlvs, tlv
from simaka.identity import Domain, Scheme, Suci, SuciPublicKey

PRIVACY, BY_USIM, NSWO = 124, 125, 142
"""Services in EF_UST."""
SUCI_CONTEXT, NSWO_CONTEXT = 1, 2
"""P2 of GET IDENTITY."""

_SCHEMES, _KEYS, _KEY_ID, _KEY, _SUCI = 0xA0, 0xA1, 0x80, 0x81, 0xA1
_FROM_IMSI = 0x01


def decode_home_key(calculation: bytes, routing: bytes) -> SuciPublicKey:
    """Return the first of the card's schemes that we have, with its key."""
    schemes, objects = find(calculation, _SCHEMES) or b"", parse_tlvs(find(calculation, _KEYS) or b"")
    ids, keys = ([value for tag, value in objects if tag == wanted] for wanted in (_KEY_ID, _KEY))
    indicator = from_bcd(routing[:2]) or "0"
    for number, index in zip(schemes[::2], schemes[1::2], strict=False):
        if number & 15 not in list(Scheme):
            continue
        try:
            if not number & 15:
                return SuciPublicKey(Scheme.NULL, routing_indicator=indicator)
            if not 0 < index <= min(len(ids), len(keys)):  # Going on to the null scheme would reveal the IMSI.
                raise UsageError(f"it has no key number {index}")
            key_id = int.from_bytes(ids[index - 1])
            return SuciPublicKey(Scheme(number & 15), keys[index - 1], key_id=key_id, routing_indicator=indicator)
        except UsageError as error:
            raise CardError(f"the card's settings for the SUCI are damaged: {error}") from None
    raise CardError("EF_SUCI_Calc_Info lists none of the null scheme, profile A and profile B")


def encode_home_key(key: SuciPublicKey) -> bytes:
    keys = tlv(_KEYS, tlv(_KEY_ID, bytes((key.key_id,))), tlv(_KEY, key.key)) if key.scheme else b""
    return tlv(_SCHEMES, bytes((key.scheme, bool(key.scheme)))) + keys


def decode_suci(answer: bytes) -> Suci:
    """Read an answer to GET IDENTITY, which holds the mobile identity of TS 24.501 9.11.3.4, or a NAI."""
    value = find(answer, _SUCI) or b""
    if len(value) > 8 and value[0] == _FROM_IMSI and value[6] & 15 in list(Scheme):
        plmn = value[1:4][::-1].hex()[::-1]
        return Suci(
            scheme=Scheme(value[6] & 15),
            output=value[8:],
            key_id=value[7],
            routing_indicator=from_bcd(value[4:6]) or "0",
            mcc=plmn[:3],
            mnc=plmn[4:] + plmn[3].strip("f"),
        )
    with suppress(ProtocolError):
        return Suci.parse(value[value[:4].lower() != b"type" :].decode(errors="replace"))
    raise CardError("the card's answer to GET IDENTITY is no SUCI of the null scheme, profile A or profile B")


def encode_suci(suci: Suci, nswo: bool) -> bytes:
    if nswo:
        return tlv(_SUCI, suci.nai(Domain.NSWO).encode())
    plmn = to_bcd(suci.mcc + (suci.mnc[2:] or "f") + suci.mnc[:2])
    head = bytes((_FROM_IMSI,)) + plmn + to_bcd(suci.routing_indicator, 2) + bytes((suci.scheme, suci.key_id))
    return tlv(_SUCI, head, suci.output)

"""The three bytes that name a network (TS 33.401 figure A.2-1)."""

import re

from simaka._base import UsageError, octets, to_bcd


def check_plmn(mcc: str, mnc: str) -> None:
    if not (isinstance(mcc, str) and isinstance(mnc, str) and re.fullmatch(r"[0-9]{3}-[0-9]{2,3}", f"{mcc}-{mnc}")):
        raise UsageError("mcc must be a string of three digits, and mnc one of two or three")


def encode_plmn(*, mcc: str, mnc: str) -> bytes:
    """Code a network's MCC and MNC as NAS, S6a and a card's files do.

    Args:
        mcc: Three digits.
        mnc: Two or three digits. "01" and "001" are different networks.

    Returns:
        Three bytes: 00f110 for MCC 001 and MNC 01.

    Raises:
        UsageError: Either is not a string of that many digits.
    """
    check_plmn(mcc, mnc)
    return to_bcd(mcc + (mnc[2:] or "f") + mnc[:2])


def decode_plmn(plmn: bytes) -> tuple[str, str]:
    """Read what `encode_plmn` makes.

    Args:
        plmn: Three bytes.

    Returns:
        The MCC and the MNC, in that order.

    Raises:
        UsageError: The bytes are not a coded PLMN.
    """
    digits = octets("a PLMN", plmn, 3)[::-1].hex()[::-1]
    mcc, mnc = digits[:3], digits[4:] + digits[3].strip("f")
    if not (mcc + mnc).isdigit():
        raise UsageError("a coded PLMN has only decimal digits, and F in place of a missing third digit of the MNC")
    return mcc, mnc

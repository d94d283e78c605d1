"""The meanings of status words (TS 102 221 10.2.1, TS 31.102 7.3.1, TS 51.011 9.4)."""

OK = 0x9000
BAD_MAC = 0x9862
ACCESS_DENIED = (0x6982, 0x9804)
NOT_FOUND = (0x6A82, 0x9404)
BLOCKED = (0x63C0, 0x6983, 0x9840)
PIN_DISABLED = 0x6984
MAYBE_LOCKED = (*ACCESS_DENIED, 0x6900, 0x6985)
"""What locked cards have been seen to answer. It counts only where a card cannot be asked about its PIN."""

_EXACT = {
    0x6200: "warning, with no reason given",
    0x6281: "part of the data may be corrupted",
    0x6282: "the file or record ended early",
    0x6283: "the selected file is deactivated",
    0x6285: "the selected file is terminated",
    0x62F1: "more data is available",
    0x62F2: "more data is available, and a toolkit command is waiting",
    0x62F3: "response data is available",
    0x63F1: "more data is expected",
    0x63F2: "more data is expected, and a toolkit command is waiting",
    0x6400: "the command failed, and memory is unchanged",
    0x6500: "the command failed, and memory has changed",
    0x6581: "the card's memory is faulty",
    0x6700: "the length is wrong",
    0x6800: "the class byte asks for a function that the card lacks",
    0x6881: "that logical channel is not supported or not open",
    0x6882: "secure messaging is not supported",
    0x6900: "the command is not allowed",
    0x6981: "the command does not fit the file's structure",
    0x6982: "access is denied until a PIN is verified",
    0x6983: "the PIN is blocked",
    0x6984: "the data or PIN referred to is deactivated",
    0x6985: "the conditions of use are not met",
    0x6986: "no file is selected",
    0x6989: "the command needs a secure channel",
    0x6A80: "the data field is wrong",
    0x6A81: "the function is not supported",
    0x6A82: "the file or application is not found",
    0x6A83: "the record is not found",
    0x6A84: "there is not enough memory",
    0x6A86: "P1 or P2 is wrong",
    0x6A87: "the length does not fit P1 and P2",
    0x6A88: "the data or PIN referred to is not found",
    0x6B00: "P1 or P2 is wrong",
    0x6D00: "the instruction is not supported",
    0x6E00: "the class is not supported",
    0x6F00: "a technical problem, with no reason given",
    0x9000: "done",
    0x9240: "the card's memory is faulty",
    0x9300: "the card's toolkit is busy",
    0x9400: "no file is selected",
    0x9402: "the offset or record is out of range",
    0x9404: "the file is not found",
    0x9408: "the command does not fit the file",
    0x9802: "no PIN is set up",
    0x9804: "access is denied, or the PIN is wrong",
    0x9808: "the PIN is disabled",
    0x9810: "the file is deactivated",
    0x9840: "the PIN is blocked",
    0x9850: "the value is at its maximum",
    0x9862: "the MAC in AUTN is wrong",
    0x9863: "the security session has expired",
    0x9864: "the application does not support this security context",
    0x9865: "the key is not fresh",
    0x9866: "there is no memory for the result",
    0x9867: "there is no memory in EF_MUK",
}
_BY_SW1 = {
    0x61: "{} bytes of response are waiting",
    0x62: "warning, and memory is unchanged",
    0x63: "warning, and memory has changed",
    0x64: "the command failed, and memory is unchanged",
    0x65: "the command failed, and memory has changed",
    0x67: "the length is wrong",
    0x68: "the class byte asks for a function that the card lacks",
    0x69: "the command is not allowed",
    0x6A: "a parameter is wrong",
    0x6C: "ask again for {} bytes",
    0x6F: "a technical problem",
    0x91: "done, and a toolkit command of {} bytes is waiting",
    0x92: "done, with extra information",
    0x98: "a security error",
    0x9E: "a data download failed, and {} bytes of response are waiting",
    0x9F: "{} bytes of response are waiting",
}


def tries_left(status: int) -> int | None:
    """Return the count in an answer to VERIFY, if it has one."""
    return 0 if status in BLOCKED else status & 15 if status >> 4 == 0x63C else None


def explain_status(status: int) -> str:
    """Describe a card's status word.

    Args:
        status: SW1 and SW2 as one number, such as `0x6982`.

    Returns:
        The status word in hex, followed by its meaning in brackets.
    """
    sw1, sw2 = divmod(status, 256)
    if status >> 4 == 0x63C:
        meaning = f"the PIN is not verified; tries left: {status & 15}"
    else:
        meaning = _EXACT.get(status) or _BY_SW1.get(sw1, "not a status of the standards").format(sw2 or 256)
    return f"{status:04X} ({meaning})"

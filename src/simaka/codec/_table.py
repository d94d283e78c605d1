"""Which attribute may be in which message (RFC 4186 10.1, RFC 4187 10.1, RFC 9048 3.5 and 4.1).

`1` is exactly once, `?` at most once, `*` any number of times, and `.` never. `~` is never by the RFCs, but deployed
servers send it, so it is read unless the parser is strict. A row applies to the methods that it names (S for SIM, A for
AKA, P for AKA'); to the others, its attribute is an unknown one. `E` marks those that go inside AT_ENCR_DATA.

Where the table is looser than the RFCs' own, a role makes the check, because the answer is not the usual error:

- A Challenge without AT_KDF or AT_KDF_INPUT gets an Authentication-Reject (RFC 9048 3.3).
- The Challenge response that asks for another KDF has neither AT_RES nor AT_MAC (RFC 9048 3.2).
- Peers that follow RFC 5448 send no AT_KDF in a Synchronization-Failure, and servers that follow RFC 4187 no
  AT_BIDDING.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

from attrs import frozen

from simaka._base import Method
from simaka.codec._attributes import KNOWN
from simaka.codec._eap import Code


class Subtype(IntEnum):
    """The kinds of message (RFC 4187 11)."""

    AKA_CHALLENGE = 1
    AUTHENTICATION_REJECT = 2
    SYNCHRONIZATION_FAILURE = 4
    AKA_IDENTITY = 5
    SIM_START = 10
    SIM_CHALLENGE = 11
    NOTIFICATION = 12
    REAUTHENTICATION = 13
    CLIENT_ERROR = 14


# Each column's code, and its subtype in EAP-SIM and in the other two.
_COLUMNS = (
    (Code.REQUEST, Subtype.SIM_START, Subtype.AKA_IDENTITY),  # 1
    (Code.RESPONSE, Subtype.SIM_START, Subtype.AKA_IDENTITY),  # 2
    (Code.REQUEST, Subtype.SIM_CHALLENGE, Subtype.AKA_CHALLENGE),  # 3
    (Code.RESPONSE, Subtype.SIM_CHALLENGE, Subtype.AKA_CHALLENGE),  # 4
    (Code.REQUEST, Subtype.NOTIFICATION, Subtype.NOTIFICATION),  # 5
    (Code.RESPONSE, Subtype.NOTIFICATION, Subtype.NOTIFICATION),  # 6
    (Code.RESPONSE, Subtype.CLIENT_ERROR, Subtype.CLIENT_ERROR),  # 7
    (Code.REQUEST, Subtype.REAUTHENTICATION, Subtype.REAUTHENTICATION),  # 8
    (Code.RESPONSE, Subtype.REAUTHENTICATION, Subtype.REAUTHENTICATION),  # 9
    (Code.RESPONSE, None, Subtype.AUTHENTICATION_REJECT),  # 10
    (Code.RESPONSE, None, Subtype.SYNCHRONIZATION_FAILURE),  # 11
)

#                                1 2 3 4 5 6 7 8 9 10 11
_TABLE = """
    AT_VERSION_LIST       S   -  1 . . . . . . . . .  .
    AT_SELECTED_VERSION   S   -  . ? . . . . . . . .  .
    AT_NONCE_MT           S   -  . ? . . . . . . . .  .
    AT_PERMANENT_ID_REQ   SAP -  ? . . . . . . . . .  .
    AT_ANY_ID_REQ         SAP -  ? . . . . . . . . .  .
    AT_FULLAUTH_ID_REQ    SAP -  ? . . . . . . . . .  .
    AT_IDENTITY           S   -  . ? . . . . . . . .  .
    AT_IDENTITY           AP  -  . 1 . . . . . . . .  .
    AT_RAND               SAP -  . . 1 . . . . . . .  .
    AT_AUTN               AP  -  . . 1 . . . . . . .  .
    AT_RES                A   -  . . . 1 . . . . . .  .
    AT_RES                P   -  . . . ? . . . . . .  .
    AT_AUTS               AP  -  . . . . . . . . . .  1
    AT_KDF                P   -  . . * * . . . . . .  *
    AT_KDF_INPUT          P   -  . . ? . . . . . . .  .
    AT_NEXT_PSEUDONYM     SAP E  . . ? . . . . ~ . .  .
    AT_NEXT_REAUTH_ID     SAP E  . . ? . . . . ? . .  .
    AT_IV                 SAP -  . . ? ? ? ? . 1 1 .  .
    AT_ENCR_DATA          SAP -  . . ? ? ? ? . 1 1 .  .
    AT_PADDING            SAP E  . . ? ? ? ? . ? ? .  .
    AT_CHECKCODE          AP  -  . . ? ? . . . ? ? .  .
    AT_RESULT_IND         SAP -  . . ? ? . . . ? ? .  .
    AT_BIDDING            A   -  . . ? . . . . . . .  .
    AT_MAC                SA  -  . . 1 1 ? ? . 1 1 .  .
    AT_MAC                P   -  . . 1 ? ? ? . 1 1 .  .
    AT_COUNTER            SAP E  . . . . ? ? . 1 1 .  .
    AT_COUNTER_TOO_SMALL  SAP E  . . . . . . . . ? .  .
    AT_NONCE_S            SAP E  . . . . . . . 1 . .  .
    AT_NOTIFICATION       SAP -  . . . . 1 . . . . .  .
    AT_CLIENT_ERROR_CODE  SAP -  . . . . . . 1 . . .  .
"""

_LETTERS = {Method.SIM: "S", Method.AKA: "A", Method.AKA_PRIME: "P"}


@frozen
class Rules:
    """What one run of attributes may hold: a message's own, or those in its AT_ENCR_DATA."""

    allowed: dict[int, Callable[[bytes], Any]]
    """Each with its decoder."""
    required: frozenset[int]
    repeatable: frozenset[int]
    known: frozenset[int]
    tolerated: frozenset[int]


@frozen
class MessageKind:
    code: Code
    method: Method
    subtype: Subtype
    clear: Rules
    encrypted: Rules

    @property
    def name(self) -> str:
        """As the RFCs write it, like EAP-Request/AKA'-Challenge."""
        words = self.subtype.name.removeprefix("AKA_").removeprefix("SIM_").title().replace("_", "-")
        family = str(self.method).removeprefix("EAP-") + ("/" if self.method == Method.SIM else "-")
        return f"EAP-{self.code.name.title()}/{family}{words}"


def _kinds() -> dict[tuple[int, int, int], MessageKind]:
    numbers = {kind.name: number for number, kind in KNOWN.items()}
    table = [line.split() for line in _TABLE.strip().splitlines()]
    kinds = {}
    for method, letter in _LETTERS.items():
        rows = [(numbers[name], place, cells) for name, methods, place, *cells in table if letter in methods]
        known = frozenset(number for number, _, _ in rows)
        for column, (code, sim_subtype, aka_subtype) in enumerate(_COLUMNS):
            subtype = sim_subtype if method == Method.SIM else aka_subtype
            if subtype is not None:
                clear, encrypted = (
                    _rules({number: cells[column] for number, place, cells in rows if place == wanted}, known)
                    for wanted in "-E"
                )
                kinds[int(code), int(method), int(subtype)] = MessageKind(code, method, subtype, clear, encrypted)
    return kinds


def _rules(cells: dict[int, str], known: frozenset[int]) -> Rules:
    return Rules(
        allowed={number: KNOWN[number]._shape.decode for number, cell in cells.items() if cell not in ".~"},
        required=frozenset(number for number, cell in cells.items() if cell == "1"),
        repeatable=frozenset(number for number, cell in cells.items() if cell == "*"),
        known=known,
        tolerated=frozenset(number for number, cell in cells.items() if cell == "~"),
    )


MESSAGE_KINDS = _kinds()
"""By code, EAP type and subtype."""

"""What the columns of other programs' files mean. A record is one subscriber's cells, under the file's own headings."""

import re
from base64 import b64decode
from collections.abc import Iterable
from functools import lru_cache

from simaka._base import UsageError, from_hex, printable
from simaka.subscribers._cells import FORMAT_COLUMN
from simaka.subscribers._subscriber import FIELDS

Cells = dict[str, str]
Record = dict[str, str]

MAX_COLUMNS = 1000
"""How many different headings a file may have."""

_NAMES = {
    "imsi": "supi ueid",
    "k": "ki key authkey permanentkey permanentkeyvalue encpermanentkey",
    "opc": "topc authopc opcvalue opckey encopckey",
    "op": "top opvalue",
    "algorithm": "auth algo simalgo authalgo algorithmid",
    "sqn": "sequencenumber",
    "amf": "authenticationmanagementfield",
    "apns": "apn activeapns",
    "encrypted": "eki eopc ekey enckey encki encopc kiencrypted encryptedki opcencrypted encryptedopc",
    "transport_key": "encryptionkey k4",
    "operator_barring": "subscriberstatus",
    "magma_state": "ltestate",
}
_OWN = (*FIELDS, "op", "op_type", "op_opc", "res_len", "transport_key", FORMAT_COLUMN)
_MEANINGS = {name.replace("_", ""): name for name in _OWN} | {
    each: name for name, text in _NAMES.items() for each in text.split()
}
_WRAPPERS = {
    "security",
    "lte",
    "authenticationsubscription",
    "milenage",
    "permanentkey",
    "op",
    "opc",
    "sequencenumber",
    "auc",
}
"""A nested field counts only below these. An `amf` or a `key` elsewhere in a document is something else."""
_MAY_MATTER = re.compile(
    r"alg|sqn|seq|amf|enabl|disabl|activ|stat(e|us)|barr|block|suspend|encr|ind(ex|bit|len)|^count$|^[rc][1-5]?$"
)
"""In Amarisoft's files, `count` makes many subscribers of one entry, and `r` and `c` are Milenage's constants."""
_COMP128 = {"1": "comp128v1", "2": "comp128v2", "3": "comp128v3"}
_ENCRYPTED = "its keys are encrypted under a transport key: have the vendor's tool decrypt them first"
_SHOWN_AS = {"op_opc": "op or opc", "operator_barring": "barred", "magma_state": "barred", "res_len": "algorithm"}


@lru_cache(maxsize=4 * MAX_COLUMNS)
def meaning_of(heading: str) -> str:
    """Return our name for a column, or an empty text if we have no use for it."""
    *path, last = (re.sub(r"[^a-z0-9]", "", part) for part in heading.lower().split("."))
    whole = "".join([*path, last])
    if found := _MEANINGS.get(whole) or _MEANINGS.get(whole.removesuffix("hex")):
        return found
    return _MEANINGS.get(last, "") if path and set(path) <= _WRAPPERS else ""


class Columns:
    """Turns records into cells, and keeps what a report says about the columns."""

    def __init__(self) -> None:
        self.seen: dict[str, str] = {}
        """Our name for each heading so far."""
        self.sqn_base = 10

    def cells(self, record: Record) -> Cells:
        """Raises `UsageError`."""
        cells: Cells = {}
        for heading, text in record.items():
            if (name := self.seen.get(heading)) is None:
                name = self.note(heading, record)
            if name == "transport_key" and text.strip("0."):
                raise UsageError(_ENCRYPTED)
            if name not in ("", "transport_key") and text and cells.setdefault(name, text) != text:
                raise UsageError(f"it has two values for {name}")
        if "encrypted" in cells:
            raise UsageError(_ENCRYPTED)
        if (imsi := cells.get("imsi", ""))[:4].lower() == "imsi":
            cells["imsi"] = imsi[4:].lstrip("-")
        if self.sqn_base == 16 and "sqn" in cells:
            cells["sqn"] = "0x" + cells["sqn"].lower().removeprefix("0x")
        elif (sqn := cells.get("sqn", "").removesuffix(".0")).isdecimal():  # MongoDB and pandas may store a float.
            cells["sqn"] = sqn.lstrip("0") or "0"
        elif "sqn" in cells and not cells["sqn"].lower().startswith("0x"):
            raise UsageError("the SQN is no decimal number")
        return _in_our_terms(cells)

    def note(self, heading: str, beside: Iterable[str]) -> str:
        if len(self.seen) >= MAX_COLUMNS:
            raise UsageError(f"the file has more than {MAX_COLUMNS} different columns")
        is_magmas = heading.lower() == "state" and any(each.lower() == "auth_key" for each in beside)
        name = self.seen[heading] = "magma_state" if is_magmas else meaning_of(heading)
        return name

    @property
    def meanings(self) -> dict[str, str | None]:
        return {printable(heading[:100]): _SHOWN_AS.get(name, name) or None for heading, name in self.seen.items()}

    @property
    def warnings(self) -> list[str]:
        unused = (heading for heading, name in self.meanings.items() if name is None)
        return [
            f"the column '{each}' is not used, and looks as if it mattered"
            for each in unused
            if _MAY_MATTER.search(each.lower().rpartition(".")[2])
        ]


def shows_hex(heading: str, text: str) -> bool:
    """Whether one SQN proves that its whole column is hex. Tools print hex as twelve digits, with leading zeros."""
    text = re.sub(r"[\s:]", "", text)
    return "hex" in heading.lower() or bool(re.fullmatch(r"(?i)0x[0-9a-f]+|[0-9]*[a-f][0-9a-f]*|0[0-9]{11}", text))


def _in_our_terms(cells: Cells) -> Cells:
    kind = cells.get("op_type", "").lower()
    if "op_opc" in cells:
        if kind not in ("op", "opc"):
            raise UsageError("OP_Type must be op or opc")
        cells[kind] = cells["op_opc"]
    elif kind == "opc" and "op" in cells and "opc" not in cells:  # UERANSIM calls both `op`.
        cells["opc"] = cells.pop("op")
    if kind not in ("", "op", "opc"):
        raise UsageError("OP_Type must be op or opc")
    if kind and kind not in cells:
        raise UsageError("OP_Type names a column that is empty or missing")
    for name in ("k", "opc"):
        if cells.get(name, "").endswith("==") and re.fullmatch(r"[A-Za-z0-9+/]{22}==", cells[name]):  # Magma
            cells[name] = b64decode(cells[name]).hex()
    if (gsm := _COMP128.get(cells.get("algorithm", ""))) and "k" in cells:  # In PyHSS it is the algorithm for 2G.
        from_hex("K", cells["k"], 16)  # A fault is to be named for the column that the file has.
        has_usim = "opc" in cells or "op" in cells
        cells |= (
            {"algorithm": "milenage", "gsm_algorithm": gsm, "gsm_k": cells["k"]} if has_usim else {"algorithm": gsm}
        )
    if (size := cells.get("res_len")) is not None:
        algorithm = cells.get("algorithm", "milenage")
        if not size.isdecimal() or not 4 <= int(size[:3]) <= (8 if algorithm.lower() == "milenage" else 16):
            raise UsageError("RES_len must be 4 to 8, or up to 16 for another algorithm than Milenage")
        cells["algorithm"] = f"{algorithm}:res={8 * int(size)}"
    if _is_barred(cells):
        cells["barred"] = "yes"
    return cells


def _is_barred(cells: Cells) -> bool:
    status, state = cells.get("operator_barring", "0"), cells.get("magma_state", "active").lower()
    if status not in ("0", "1"):
        raise UsageError("subscriber_status must be 0 or 1")
    if state not in ("active", "inactive"):
        raise UsageError("the state must be ACTIVE or INACTIVE")
    return status == "1" or state == "inactive"

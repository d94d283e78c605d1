"""Two forms that span lines: hex dumps with offsets, and the tree that `tshark -V` prints."""

import re

MAX_DUMP = 1 << 24

_H = "[0-9a-fA-F]"
_ROW = re.compile(
    rf"(?:^|(?<=[\s\]]))(?:0x)?(?:({_H}{{1,8}}):\s{{1,3}}|({_H}{{4,8}})\s{{1,4}}(?:\| )?)"
    rf"((?:{_H}{{2}} ){{7}}{_H}{{2}}(?:  | - |-){_H}{{2}}(?: {_H}{{2}}){{0,7}}|{_H}{{2}}(?: {_H}{{2}}){{0,31}}"
    rf"|(?<=[:\s]\s){_H}{{4}}(?: {_H}{{4}}){{0,7}}(?: {_H}{{2}})?)(?!\S)"
)
_SIZE = re.compile(rf"{_H}{{6,8}}")
_FIELD = re.compile(r"\s*(?:EAP-(?:SIM|AKA'?) )?([A-Za-z ()]+): (.*?)\s*")
_NUMBER = re.compile(r"(?:.*\()?(\d{1,5})\)?")


class Dump:
    """A dump opens at offset 0. It goes on while each row's offset, in any usual base, is the count of bytes so far."""

    def __init__(self, line: int, data: bytes) -> None:
        self.line, self.data, self._row_start = line, bytearray(data), 0

    @classmethod
    def opened_by(cls, text: str, line: int) -> "Dump | None":
        for offsets, data in _rows(text):
            if offsets[0] == 0:
                return cls(line, data)
        return None

    def take(self, text: str) -> bool:
        for offsets, data in _rows(text):
            for offset in sorted(offsets, key=lambda each: each != len(self.data)):
                # A row's text column can look like more hex, and the next offset then shows that it was not.
                if self._row_start < offset <= min(len(self.data), MAX_DUMP):
                    self.data[offset:], self._row_start = data, offset
                    return True
        # hexdump and od end with a line that has only the size.
        return bool(_SIZE.fullmatch(text)) and len(self.data) in _readings(text)


def _readings(offset: str) -> list[int]:
    """Return what an offset may mean: hex, decimal, or octal in the seven digits that od prints."""
    bases = [16]
    if offset.isdigit():
        bases.append(10)
    if re.fullmatch("[0-7]{7}", offset):
        bases.append(8)
    return [int(offset, base) for base in bases]


def _rows(text: str) -> list[tuple[list[int], bytes]]:
    rows, at = list[tuple[list[int], bytes]](), 0
    while (match := _ROW.search(text, at, 400)) and len(rows) < 4:
        offset, at = match[1] or match[2], match.start() + 1
        if match[1] or len(match[3].split()[0]) == 2:
            rows.append((_readings(offset), bytes.fromhex(match[3].replace("-", " "))))
    return rows


class Tree:
    """An EAP packet, put together again from tshark's fields. It ends at the first value that tshark has shortened."""

    def __init__(self, line: int, indent: int) -> None:
        self.line, self.data, self._indent = line, bytearray(), indent
        self._is_cut, self._prefix, self._has_identity = False, b"", False

    @classmethod
    def opened_by(cls, text: str, line: int) -> "Tree | None":
        return (
            cls(line, len(text) - len(text.lstrip())) if text.strip() == "Extensible Authentication Protocol" else None
        )

    def take(self, text: str) -> bool:
        if len(text) - len(text.lstrip()) <= self._indent or not text.strip():
            return False
        if not self._is_cut and (match := _FIELD.fullmatch(text[:2000])):
            try:
                self.data += self._bytes_of(match[1], match[2])
            except (ValueError, OverflowError):
                self._is_cut = True
        return True

    def _bytes_of(self, name: str, value: str) -> bytes:
        if name in (
            "Code",
            "Id",
            "Length",
            "Type",
            "Subtype",
            "Desired Auth Type",
            "Identity Actual Length",
            "Notification Type",
            "Error Code",
        ):
            wide = len(self.data) == 2 or name in ("Identity Actual Length", "Notification Type", "Error Code")
            self._has_identity = False
            return int((_NUMBER.fullmatch(value) or (0, ""))[1]).to_bytes(1 + wide)
        if name in ("Value", "Reserved", "Padding"):
            self._is_cut = value.endswith(("…", "..."))
            return bytes.fromhex(value.removeprefix("0x").rstrip(".…"))
        if name == "Identity Prefix":
            self._prefix = value.strip("'").encode()
        elif name in ("Identity", "Identity (Full)") and not self._has_identity:
            self._has_identity, prefix, self._prefix = True, self._prefix, b""
            return prefix + value.encode()
        return b""

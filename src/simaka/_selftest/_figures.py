"""Reads the published test vectors, and compares computed values with them."""

import json
from pathlib import Path
from typing import Any, NamedTuple

Figures = dict[str, Any]


class Check(NamedTuple):
    name: str
    computed: bytes | None
    published: bytes

    @property
    def passed(self) -> bool:
        return self.computed == self.published


def load(name: str) -> Figures:
    """Read a file of `vectors/`, from the checkout or from the copy that a wheel has beside this module."""
    here = Path(__file__).parent
    folder = here / "vectors" if (here / "vectors").is_dir() else here.parents[2] / "vectors"
    figures: Figures = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
    return figures


def unhex(case: Figures, *names: str) -> list[bytes]:
    return [bytes.fromhex(case[name]) for name in names]


def compare(prefix: str, case: Figures, /, **computed: bytes | None) -> list[Check]:
    """Return a check for each keyword, against the published value of the same name."""
    return [Check(f"{prefix} {name}", value, bytes.fromhex(case[name])) for name, value in computed.items()]

"""The envelope of state that a user stores: JSON that names its format, its version and its owner."""

import json
from typing import Any

from simaka._base._errors import UsageError

MAX_SIZE = 1 << 20


def save_state(kind: str, version: int, imsi: str, **fields: object) -> str:
    return json.dumps({"format": kind, "version": version, "imsi": imsi, **fields})


def load_state(kind: str, version: int, imsi: str, text: str | bytes) -> dict[str, Any]:
    if len(text) > MAX_SIZE:
        raise UsageError(f"saved state is at most {MAX_SIZE} bytes long")
    try:
        state = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError):
        raise UsageError("the saved state is not JSON") from None
    if not isinstance(state, dict) or state.get("format") != kind:
        raise UsageError(f"the saved state is not in the format {kind!r}")
    if state.get("version") != version:
        raise UsageError(f"the saved state is not of version {version}: a newer simaka may have written it")
    if state.get("imsi") != imsi:
        raise UsageError("the saved state belongs to another IMSI")
    return state

"""Dependencies that only some users need."""

import importlib
from typing import Any

from simaka._base._errors import UsageError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        advice = f"run pip install '.[{extra}]' in a clone of simaka"
        raise UsageError(f"{purpose} needs the extra '{extra}': {advice}") from None

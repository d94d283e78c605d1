"""The command line, called in this process."""

import contextlib
import io
import json
import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from simaka.cli import main

DOCS = Path(__file__).parents[2] / "docs"


def console(page):
    """The lines of the page's console examples."""
    blocks = re.findall(r"```console\n(.*?)```", (DOCS / page).read_text().replace("\\\n", ""), re.DOTALL)
    return [line.strip() for line in "".join(blocks).splitlines() if line.strip()]


def example(page, **names):
    """Runs the page's example that needs a device, which is marked `py`, and returns its variables."""
    text = (DOCS / page).read_text()
    exec(text.partition("```py\n")[2].partition("```")[0], names)
    return names


def simaka(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    assert "internal error" not in err.getvalue()
    document = json.loads(out.getvalue()) if "--json" in arguments else None
    return SimpleNamespace(status=ended.value.code, out=out.getvalue(), err=err.getvalue(), json=document)

"""Follows a page of the manual as its reader would, in one shell, and compares the output that the page shows.

In a `console` block, a line that begins with `$ ` is a command, and the lines up to the next command are its whole
output. There, `...` stands for any text within a line, or for any number of lines if it is alone on its line. A command
that ends with `&` is waited for until it has printed what the page shows.

Another block is written to a file if the text before it ends with "as `NAME`:", or appended if with "to `NAME`:".
"""

import os
import re
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from support.serving import wait_for

BLOCK = re.compile(r"(?:\b(as|to)\s`([\w.-]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
PATIENCE = 300  # Seconds for one command. The slowest installs the project.


def matches(shown, printed):
    """Whether `printed` is the output that a page shows as `shown`."""
    pattern = "".join(
        r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n"
        for line in shown.rstrip().splitlines()
    )
    return re.fullmatch(pattern, "".join(line.rstrip() + "\n" for line in printed.rstrip().splitlines())) is not None


@contextmanager
def _shell(folder, before, env):
    """Yields a function that types a command and checks its output. That function returns the exit status."""
    numbers = count()
    with (
        tempfile.TemporaryDirectory() as scratch,
        subprocess.Popen(
            [*before, "bash"], stdin=subprocess.PIPE, text=True, cwd=folder, env=env, start_new_session=True
        ) as bash,
    ):

        def enter(command, shown):
            output, status = (Path(scratch, str(next(numbers))) for _ in range(2))
            print(f"{{ {command}\n}} >{output} 2>&1 </dev/null; echo $? >{status}", file=bash.stdin, flush=True)

            def report():
                return f"$ {command}\nThe page shows:\n{shown}\nIt printed:\n{output.read_text()}"

            wait_for(lambda: bash.poll() is not None or (status.exists() and status.read_text()), report, PATIENCE)
            assert bash.poll() is None, f"the shell ended at: {command}"
            if command.endswith("&"):
                wait_for(lambda: matches(shown + "...", output.read_text()), report, 60)
            else:
                assert matches(shown, output.read_text()), report()
            return int(status.read_text())

        try:
            yield enter
            enter("wait", "")  # A page stops what it has started.
        finally:
            with suppress(ProcessLookupError):
                os.killpg(bash.pid, signal.SIGKILL)


def follow(page, folder, *before, env=None):
    """Follows `page` in `folder`, and returns the exit statuses that were not 0. `before` is put in front of bash."""
    statuses = []
    with _shell(folder, before, env) as enter:
        for verb, name, language, text in BLOCK.findall(page.read_text()):
            if language == "console":
                assert text.startswith("$ "), f"a block of {page.name} does not begin with a command"
                statuses += [enter(command, shown) for command, shown in COMMAND.findall(text)]
            elif name:
                with (folder / name).open("w" if verb == "as" else "a") as file:
                    file.write(text)
            else:
                assert language == "python", f"nothing runs this block of {page.name}:\n{text}"
    assert statuses, f"{page.name} has no command"
    return [status for status in statuses if status]

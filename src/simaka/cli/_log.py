"""The server's log, on standard error."""

import asyncio
import logging
import sys
import time


class Log(logging.Handler):
    """Writes the lines of one turn of the event loop together.

    `add` is for the line of each authentication, where `logging` would cost a tenth of the server's CPU time.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lines: list[str] = []

    def add(self, line: str) -> None:
        if not self._lines:
            asyncio.get_running_loop().call_soon(self.flush)
        self._lines.append(f"INFO {line}")

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append(f"{record.levelname} {self.format(record)}")
        self.flush()

    def flush(self) -> None:
        lines, self._lines, now = self._lines, [], time.time()
        stamp = f"{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(now))},{int(now % 1 * 1000):03d}"
        try:
            sys.stderr.write(f"{stamp} " + f"\n{stamp} ".join(lines) + "\n" if lines else "")
        except (OSError, ValueError):  # A full disk or a closed pipe must not stop the server.
            return


LOG = Log()

"""A `Phone` on a serial port or a pseudo-terminal. Each function runs until it is interrupted."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from simaka._base import UnreachableError, UsageError, printable, require
from simaka.split._phone import Phone


def serve_port(phone: Phone, device: str, on_ready: Callable[[], None]) -> None:
    serial = require("serial", "modem", "a serial port")
    try:
        with serial.serial_for_url(device, 115200, exclusive=True) as port:
            on_ready()
            while True:
                port.write(phone.receive(port.read(port.in_waiting or 1)))
    except (OSError, ValueError) as error:
        raise UnreachableError(f"cannot use {printable(device)}: {printable(str(error))}") from None


def serve_pty(phone: Phone, link: Path, on_ready: Callable[[], None]) -> None:
    """`link` becomes a symbolic link to a terminal that only this user can open."""
    if not hasattr(os, "openpty"):
        raise UsageError("this system has no pseudo-terminals")
    import tty

    with ExitStack() as undo:
        master, slave = os.openpty()
        undo.callback(os.close, master)
        undo.callback(os.close, slave)  # While we hold it, laptops can come and go.
        tty.setraw(slave)
        os.fchmod(slave, 0o600)
        if link.is_symlink() and (not link.exists() or str(link.readlink()) == os.ttyname(slave)):
            link.unlink()  # It is left from a process that was killed.
        try:
            link.symlink_to(os.ttyname(slave))
        except OSError as error:
            raise UsageError(f"cannot make the link {printable(str(link))}: {error.strerror}") from None
        undo.callback(link.unlink, missing_ok=True)
        on_ready()
        while True:
            answer = phone.receive(os.read(master, 4096))
            while answer:
                answer = answer[os.write(master, answer) :]

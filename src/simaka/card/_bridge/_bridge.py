"""The socket layer of the bridge: it finds the control socket, and finds it again."""

import os
import socket
import stat
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from simaka._base import UnreachableError, UsageError, printable
from simaka.card._bridge._dialogue import PING, Dialogue
from simaka.card._card import Card

_TICK = 0.1
"""Seconds between two looks at the socket's file."""
_PING_EVERY = 1.0
_PATIENCE = 3.0
"""Seconds without a reply to ATTACH before that is reported."""
_SEND_TIMEOUT = 5.0
_MAX_DATAGRAM = 4096
_MAX_PATH = 107


class _Away(Exception):
    """The control socket cannot be used now. The message says why."""


class Bridge:
    """Answers the `external_sim` requests of wpa_supplicant or eapol_test with any card.

    Args:
        card: The card. The bridge does not close it.
        ctrl: The path of the control socket, such as /run/wpa_supplicant/wlan0. It need not exist yet.
        report: Receives a sentence for each request and for each change of the connection. None holds a key.

    Raises:
        UsageError: The system has no Unix sockets, or `ctrl` cannot be the path of one.
    """

    def __init__(
        self, card: Card, ctrl: str | os.PathLike[str], *, report: Callable[[str], object] | None = None
    ) -> None:
        self._card, self._path = card, os.fspath(ctrl)
        self._report = report or (lambda _: None)
        self._name = printable(self._path)
        self._stopped = threading.Event()
        self._dialogue: Dialogue | None = None
        self._last_attached = 0.0
        self._cause: str | None = None
        if not hasattr(socket, "AF_UNIX"):
            raise UsageError("the bridge needs Unix sockets, which this system lacks")
        if not 0 < len(os.fsencode(self._path)) <= _MAX_PATH or "\0" in self._path:
            raise UsageError(f"the path of a control socket must be 1 to {_MAX_PATH} bytes long, without a NUL")

    @property
    def attached(self) -> bool:
        """Whether wpa_supplicant now sends its requests here."""
        dialogue = self._dialogue
        return dialogue is not None and dialogue.attached

    def run(self, *, wait: float | None = None) -> None:
        """Answer requests until `stop` is called. Whenever wpa_supplicant is not there, wait for it.

        A request that the card cannot answer is refused and reported, and the bridge goes on.

        Args:
            wait: The most seconds to wait for wpa_supplicant each time. The default is no limit.

        Raises:
            UnreachableError: `wait` has passed, or the socket refuses to send events.
            UsageError: The path is a folder or an ordinary file.
        """
        self._last_attached, self._cause = time.monotonic(), None
        while not self._stopped.is_set():
            try:
                self._connect(wait)
            except _Away as away:
                self._waiting(str(away), wait)
                self._stopped.wait(_TICK)

    def stop(self) -> None:
        """Make `run` return, now and in future. Any thread may call this."""
        self._stopped.set()

    def _waiting(self, cause: str | None, wait: float | None) -> None:
        if wait is not None and time.monotonic() - self._last_attached > wait:
            raise UnreachableError(f"cannot reach wpa_supplicant at {self._name}: {cause or 'it does not answer'}")
        if cause not in (None, self._cause):
            self._cause = cause
            self._report(f"waiting for {self._name}: {cause}")

    def _find(self) -> tuple[int, int]:
        """Return what tells the socket's file from a later one of the same name."""
        try:
            found = os.stat(self._path)  # noqa: PTH116  # This package does not load pathlib.
        except OSError as error:
            raise _Away(_explain(error)) from None
        if not stat.S_ISSOCK(found.st_mode):
            raise UsageError(f"{self._name} is not a socket: give the interface's, such as /run/wpa_supplicant/wlan0")
        return found.st_dev, found.st_ino

    def _connect(self, wait: float | None) -> None:
        file = self._find()
        # Replies come to a socket of our own. Its folder keeps other users from putting challenges to the card.
        with (
            tempfile.TemporaryDirectory(prefix="simaka-") as folder,
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link,
        ):
            link.bind(f"{folder}/card")
            try:
                link.connect(self._path)
            except OSError as error:
                raise _Away(_explain(error)) from None
            self._dialogue = Dialogue(self._card, self._report)
            try:
                self._converse(link, self._dialogue, file, wait)
            finally:
                self._dialogue = None
                with suppress(OSError):
                    link.setblocking(False)
                    link.send(b"DETACH")

    def _converse(self, link: socket.socket, dialogue: Dialogue, file: tuple[int, int], wait: float | None) -> None:
        _send(link, dialogue.start())
        began = pinged = time.monotonic()
        while not self._stopped.is_set():
            if (datagram := _receive(link)) is not None and (command := dialogue.receive(datagram)):
                _send(link, command)
            now = time.monotonic()
            if dialogue.attached:
                self._last_attached, self._cause = now, None
            else:
                silence = "it does not answer; it must be able to write to our socket in TMPDIR"
                self._waiting(silence if now - began > _PATIENCE else None, wait)
            if datagram is None and self._find() != file:
                raise _Away("the socket was replaced")
            if now - pinged > _PING_EVERY:  # A process that is killed leaves its file, and only sending shows that.
                pinged = now
                _send(link, PING)


def _send(link: socket.socket, command: bytes) -> None:
    try:
        link.settimeout(0 if command == PING else _SEND_TIMEOUT)
        link.send(command)
    except BlockingIOError:
        pass  # Its queue is full, so it is busy and not gone.
    except OSError as error:
        raise _Away(_explain(error)) from None


def _receive(link: socket.socket) -> bytes | None:
    try:
        link.settimeout(_TICK)
        return link.recv(_MAX_DATAGRAM)
    except TimeoutError:
        return None
    except OSError as error:
        raise _Away(_explain(error)) from None


def _explain(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return "permission is denied; run as root, or join the group that ctrl_interface names"
    if isinstance(error, FileNotFoundError | ConnectionError):
        return "wpa_supplicant is not running there"
    return error.strerror or str(error)

"""A private pcscd with vpcd's reader."""

import os
import shutil
import socket
import tempfile
import threading
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from simaka import UnreachableError
from simaka.card import list_readers
from support.lab import CARD_OPTIONS
from support.serving import SIMAKA, process, wait_for

VPCD = ("127.0.0.1", 35963)
READER = """FRIENDLYNAME "Virtual PCD"
DEVICENAME /dev/null:0x8C7B
LIBPATH /usr/lib/pcsc/drivers/serial/libifdvpcd.so
CHANNELID 0x8C7B
"""


@cache
def private_folder():
    """One for the whole run, because libpcsclite reads the variable only once."""
    folder = Path(tempfile.gettempdir()) / f"simaka-pcscd-{os.getpid()}"
    os.environ["PCSCLITE_CSOCK_NAME"] = str(folder / "run" / "pcscd.comm")
    return folder


def readers():
    try:
        return list_readers()
    except UnreachableError:
        return None


@contextmanager
def pcscd(*, with_reader=True):
    folder = private_folder()
    for name in ("run", "conf"):
        (folder / name).mkdir(parents=True)
    if with_reader:
        (folder / "conf" / "vpcd").write_text(READER)
    script = 'mount -t tmpfs tmpfs /run && mkdir /run/pcscd && mount --bind "$1/run" /run/pcscd'
    command = ["unshare", "-m", "sh", "-c", script + ' && exec pcscd -f -c "$1/conf"', "sh", folder]
    try:
        with process(command, folder / "log", "") as running:
            wait_for(lambda: readers() if with_reader else readers() == [], running.log)
            yield running
    finally:
        shutil.rmtree(folder)


@contextmanager
def inserted(*options):
    """`simaka card emulate` with the lab's card, in reader 0."""
    command = [
        *SIMAKA,
        "card",
        "emulate",
        "--vpcd",
        "{}:{}".format(*VPCD),
        *CARD_OPTIONS,
        "--mnc-length",
        "2",
        *options,
    ]
    with process(command, private_folder() / "card.log", "in the reader") as running:
        wait_for(lambda: readers()[0].atr, "the card")
        yield running
    wait_for(lambda: not (readers() or [None])[0] or readers()[0].atr is None, "the card to be gone")


class Slot:
    """Puts a scripted card into reader 0. While `mute` is set, the card says nothing until it has been reset."""

    def __init__(self, card, atr="3b80801fc7d8"):
        self.card, self.atr, self.mute, self.resets = card, bytes.fromhex(atr), False, 0

    def __enter__(self):
        self._link = socket.create_connection(VPCD)
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._thread = threading.Thread(target=self._answer)
        self._thread.start()
        wait_for(lambda: readers()[0].atr, "the card")
        return self

    def __exit__(self, *_):
        self._link.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._link.close()
        wait_for(lambda: readers()[0].atr is None, "the card to be gone")

    def _read(self, size):
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return self._link.recv(size, socket.MSG_WAITALL)

    def _answer(self):
        with suppress(OSError):
            while (size := self._read(2)) and (frame := self._read(int.from_bytes(size))):
                if len(frame) == 1 and frame != b"\x04":
                    self.card.reset()
                    self.mute, self.resets = False, self.resets + 1
                    continue
                answer = self.atr if frame == b"\x04" else b"\x00" if self.mute else self._execute(frame)
                self._link.sendall(len(answer).to_bytes(2) + answer)

    def _execute(self, apdu):
        try:
            return self.card.transmit(apdu)
        except AssertionError:  # The command has the form of the other protocol.
            return b"\x67\x00"

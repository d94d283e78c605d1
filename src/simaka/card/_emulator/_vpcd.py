"""The emulator as the card in vpcd, the virtual PC/SC reader of the vsmartcard project."""

import socket
from collections.abc import Callable

from simaka._base import UnreachableError, endpoint
from simaka.card._emulator._emulator import Emulator

_GET_ATR = b"\x04"
_CONNECT_TIMEOUT = 10


def attach_vpcd(
    emulator: Emulator, host: str = "127.0.0.1", port: int = 35963, *, on_ready: Callable[[], None] | None = None
) -> None:
    """Put an emulator into vpcd's virtual reader, and answer its commands until vpcd closes the connection.

    Args:
        emulator: The card to insert.
        host: The address at which vpcd listens.
        port: The TCP port of the virtual reader.
        on_ready: A function that is called once, when vpcd has noticed the card.

    Raises:
        UnreachableError: vpcd cannot be reached, or the connection failed.
    """
    try:
        with socket.create_connection((host, port), _CONNECT_TIMEOUT) as link:
            link.settimeout(None)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (size := _read(link, 2)) is not None and (frame := _read(link, int.from_bytes(size))) is not None:
                if len(frame) == 1 and frame != _GET_ATR:  # Power off, power on, or reset
                    emulator.reset()
                    continue
                answer = emulator.atr if frame == _GET_ATR else emulator.transmit(frame)
                link.sendall(len(answer).to_bytes(2) + answer)
                if on_ready is not None:
                    on_ready()
                    on_ready = None
    except OSError as error:
        cause = error.strerror or str(error)
        raise UnreachableError(f"cannot reach vpcd at {endpoint(host, port)} ({cause}): is pcscd running?") from None


def _read(link: socket.socket, size: int) -> bytes | None:
    data = b""
    while len(data) < size:
        # vpcd writes a frame in two parts, and holds back the second until the first is acknowledged.
        if quick_ack := getattr(socket, "TCP_QUICKACK", None):
            link.setsockopt(socket.IPPROTO_TCP, quick_ack, 1)
        if not (part := link.recv(size - len(data))):
            return None
        data += part
    return data

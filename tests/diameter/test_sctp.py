"""SCTP where the kernel has none. tests/interop/test_sctp.py runs it in one that has."""

import errno
import socket

import pytest

from simaka import UsageError
from simaka.diameter import SwxSource
from support.commands import simaka
from support.lab import CARD_OPTIONS


@pytest.fixture(autouse=True)
def no_sctp(monkeypatch):
    class Socket(socket.socket):
        def __init__(self, family=-1, type=-1, proto=-1, fileno=None):
            if proto == 132:
                raise OSError(errno.EPROTONOSUPPORT, "Protocol not supported")
            super().__init__(family, type, proto, fileno)

    monkeypatch.setattr(socket, "socket", Socket)


@pytest.mark.parametrize("command", ["auth", "serve"])
def test_command_says_in_one_line_that_the_kernel_has_none(command, tmp_path):
    options = (
        ["--method", "aka", *CARD_OPTIONS]
        if command == "auth"
        else ["--diameter-peer", "a.lab=::1", "--db", tmp_path / "db"]
    )
    done = simaka(command, "--diameter", f"127.0.0.1:{int(command == 'auth')}", "--sctp", *options)
    assert (done.status, done.err.count("\n"), "this kernel has no SCTP" in done.err) == (2, 1, True)


def test_source_says_so_at_once():
    with pytest.raises(UsageError, match="this kernel has no SCTP"):
        SwxSource([("127.0.0.1", 1)], origin_host="aaa.lab", sctp=True)

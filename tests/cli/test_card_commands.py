import os
import socket
import subprocess
import sys

import pytest

from support import scripted_card as s
from support.commands import simaka
from support.hostap import free_port
from support.lab import CARD_OPTIONS, IMSI, OP, K
from support.modem import Modem, on_pty
from support.serving import SIMAKA


def test_info():
    with on_pty(Modem(s.ScriptedCard())) as device:
        document = simaka("card", "info", "--modem", device, "--json").json
        text = simaka("card", "info", "--modem", device, "--trace-apdus")
    assert (document["imsi"], document["impi"], document["services"]) == ("262036123456789", s.IMPI, [1, 3, 27, 38])
    assert f"{s.USIM} (USim1)" in text.out
    assert "> 00A40004023F00  SELECT" in text.err


@pytest.mark.parametrize(
    ("autn", "status", "expected"),
    [
        (s.AUTN, 0, {"res": s.RES.hex(), "ck": None}),
        (s.STALE_AUTN, 1, {"auts": s.AUTS.hex()}),
        (s.RAND, 1, {"result": "bad-autn"}),
        (None, 0, {"sres": s.SRES.hex(), "kc": None}),
    ],
)
def test_auth(autn, status, expected):
    with on_pty(Modem(s.ScriptedCard())) as device:
        challenge = ["--rand", s.RAND.hex(), *(["--autn", autn.hex()] if autn else [])]
        done = simaka("card", "auth", "--modem", device, *challenge, "--json")
    assert done.status == status
    assert expected.items() <= done.json.items()


def test_locked_card_without_a_terminal():
    with on_pty(Modem(s.ScriptedCard(locked=True))) as device:
        done = simaka("card", "info", "--modem", device)
    assert (done.status, done.err) == (1, "simaka: the card needs its PIN; 3 tries are left\n")


def test_pin_is_asked_for_without_echo():
    master, slave = os.openpty()
    with on_pty(Modem(s.ScriptedCard(locked=True))) as device:
        command = [*SIMAKA, "card", "info", "--modem", device]
        with subprocess.Popen(command, stdin=slave, stdout=slave, stderr=slave, start_new_session=True) as child:
            os.close(slave)
            screen = b""
            while b"tries left: 3): " not in screen:
                screen += os.read(master, 1000)
            os.write(master, b"1234\n")
            assert child.wait(20) == 0
    screen = os.read(master, 4000)
    os.close(master)
    assert b"262036123456789" in screen
    assert b"1234\r" not in screen


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one card"),
        ([*CARD_OPTIONS, "--reader", "0"], "give one card"),
        (["--reader", "0", "--k", K.hex()], "--k is for a software card"),
        ([*CARD_OPTIONS, "--trace-apdus"], "is for a real card"),
        ([*CARD_OPTIONS, "--algorithm", "a5"], "must be one of milenage"),
        ([*CARD_OPTIONS, "--algorithm", "xor"], "takes neither"),
        ([*CARD_OPTIONS, "--algorithm", "tuak"], "--opc must be 64 hex digits"),
        ([*CARD_OPTIONS, "--algorithm", "tuak:mac=128"], "takes :res=N and :iterations=N"),
        ([*CARD_OPTIONS[:4], "--op", OP.hex() * 2, "--algorithm", "tuak:res=256"], "RES of at most 128"),
    ],
)
def test_wrong_use(arguments, message):
    done = simaka("card", "info", *arguments)
    assert done.status == 2
    assert message in done.err


def test_algorithm_option():
    def vector(*arguments):
        return simaka("calc", "vector", *arguments, "--json").json

    assert vector("--algorithm", "COMP128v1", "--k", K.hex(), "--rand", s.RAND.hex())["sres"] == "27c443ca"
    tuak = vector("--algorithm", "tuak:res=32", "--k", "ab" * 16, "--op", "55" * 32, "--rand", "42" * 16)
    assert tuak["res"] == "657acd64"  # TS 35.233 test set 1
    assert (
        simaka("card", "info", "--imsi", IMSI, "--k", K.hex(), "--algorithm", "comp128v3", "--json").json["kind"]
        == "sim"
    )


@pytest.mark.parametrize(
    ("module", "option", "extra"), [("smartcard", "--reader", "pcsc"), ("serial", "--modem", "modem")]
)
def test_missing_extra(monkeypatch, module, option, extra):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setitem(sys.modules, f"{module}.scard", None)
    done = simaka("card", "info", option, "0")
    assert done.status == 2
    assert f"pip install '.[{extra}]' in a clone" in done.err


def test_emulate_without_vpcd():
    done = simaka("card", "emulate", "--vpcd", f"127.0.0.1:{free_port(socket.SOCK_STREAM)}", *CARD_OPTIONS)
    assert done.status == 3
    assert "is pcscd running?" in done.err

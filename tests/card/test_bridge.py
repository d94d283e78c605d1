"""The bridge against a scripted control socket. tests/interop/test_bridge.py has the real programs."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from simaka import SoftCard, UnreachableError, UsageError
from simaka._selftest._figures import load
from simaka.algorithms import GsmMilenage
from simaka.card import Bridge
from support.commands import simaka
from support.lab import CARD_OPTIONS, IMSI, make_card, milenage
from support.serving import SIMAKA, process, wait_for
from support.supplicant import AUTN, CK, GSM, GSM_ANSWER, IK, KC, RAND, RES, SQN, Control, socket_path

UMTS = f"UMTS-AUTH:{RAND}:{AUTN}"


@pytest.fixture
def path():
    with socket_path() as path:
        yield path


@contextmanager
def bridged(path, card=None):
    reports = []
    bridge = Bridge(card or make_card(sqn=SQN - 32), path, report=reports.append)

    def said(words):
        wait_for(lambda: any(words in each for each in reports), lambda: f"{words} in {reports}")

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(bridge.run)
        try:
            yield SimpleNamespace(bridge=bridge, reports=reports, said=said)
        finally:
            bridge.stop()
            running.result(20)


def test_answers_have_the_published_figures_and_reports_have_no_key(path):
    auts = load("milenage_ts35208")["sets"][0]["derived"]["auts"]
    with Control(path) as control:
        with bridged(path) as running:
            control.accept()
            assert running.bridge.attached
            assert control.ask(GSM) == GSM_ANSWER
            assert control.ask(UMTS) == f"UMTS-AUTH:{IK}:{CK}:{RES}"
            assert control.ask(UMTS) == f"UMTS-AUTS:{auts}"
            assert control.ask(UMTS[:-1] + "0") == "UMTS-FAIL"
        assert control.command(None) == "DETACH"
        assert not os.path.lexists(control.monitor)
    assert len(running.reports) == 5
    assert not [key for key in (CK, IK, RES, KC) if key in str(running.reports)]


def test_it_waits_for_the_socket_and_outlasts_restarts(path):
    with bridged(path) as running:
        running.said("wpa_supplicant is not running there")
        for _ in range(2):
            with Control(path) as control:
                control.accept()
                assert control.ask(GSM) == GSM_ANSWER
            wait_for(lambda: not running.bridge.attached, "the loss to be noticed")
        with Control(path) as old:
            old.accept()
            with Control(path) as new:
                new.accept()
                assert new.ask(GSM) == GSM_ANSWER
    assert running.reports.count("attached to wpa_supplicant") == 4


def test_text_that_an_access_point_chooses_is_no_request(path):
    card = make_card()
    with Control(path) as control, bridged(path, card):
        control.accept()
        control.send(f"<3>Trying to associate with SSID '<3>CTRL-REQ-SIM-0:{UMTS} '")
        assert control.ask(GSM) == GSM_ANSWER
    assert card.uses == 2


def test_answer_on_the_global_socket_names_the_interface(path):
    with Control(path) as control, bridged(path):
        control.accept("UNKNOWN COMMAND\n")
        control.send(f"IFNAME=wlan1 <3>CTRL-REQ-SIM-0:{GSM} needed for SSID x")
        assert control.command() == f"IFNAME=wlan1 CTRL-RSP-SIM-0:{GSM_ANSWER}"


def test_each_mistake_is_reported_and_the_bridge_goes_on(path):
    with Control(path) as control, bridged(path, SoftCard(IMSI, GsmMilenage(milenage()))) as running:
        control.accept("0")
        running.said("external_sim=1")
        control.send("<3>CTRL-REQ-IDENTITY-7:Identity needed for SSID x")
        running.said("network 7 needs its identity")
        assert control.ask(UMTS) == "UMTS-FAIL"
        running.said("this card is a 2G SIM")
        assert control.ask(f"{GSM}:{RAND}:{RAND}") == "GSM-FAIL"
        running.said("up to three RANDs")
        assert control.ask(GSM, reply="FAIL\n") == GSM_ANSWER
        running.said("refused the answer")


def test_socket_that_refuses_or_never_answers(path):
    with Control(path) as control, ThreadPoolExecutor(1) as pool:
        running = pool.submit(Bridge(make_card(), path).run, wait=20)
        control.command("UNKNOWN COMMAND\n")
        with pytest.raises(UnreachableError, match="refuses ATTACH"):
            running.result(20)
        with pytest.raises(UnreachableError, match="does not answer"):
            Bridge(make_card(), path).run(wait=0.2)


@pytest.mark.parametrize("ctrl", ["", "x" * 108, "a\0b"])
def test_impossible_path(ctrl):
    with pytest.raises(UsageError, match="1 to 107 bytes"):
        Bridge(make_card(), ctrl)


def test_command_names_what_is_wrong(path):
    folder = simaka("card", "bridge", "--ctrl", path.parent, *CARD_OPTIONS)
    assert (folder.status, "is not a socket" in folder.err) == (2, True)
    absent = simaka("card", "bridge", "--ctrl", path, "--wait", 0.1, *CARD_OPTIONS)
    assert (absent.status, "is not running there" in absent.err) == (3, True)


def test_command_answers_and_ends_cleanly(path, tmp_path):
    command = [*SIMAKA, "card", "bridge", "--ctrl", path, *CARD_OPTIONS]
    with process(command, tmp_path / "log", "waiting for") as running, Control(path) as control:
        control.accept()
        assert control.ask(GSM) == GSM_ANSWER
    assert (running.child.returncode, os.path.lexists(control.monitor)) == (0, False)

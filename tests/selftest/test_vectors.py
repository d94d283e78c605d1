"""The published figures in vectors/."""

import copy
from pathlib import Path

import pytest

from simaka._selftest._figures import load
from simaka._selftest._suites import SUITES


@pytest.mark.parametrize("name", SUITES)
def test_published_figures(name):
    checks = list(SUITES[name][1](load(name)))
    assert checks
    assert [check.name for check in checks if not check.passed] == []


def test_every_file_has_a_suite_and_a_source():
    names = {path.stem for path in (Path(__file__).parents[2] / "vectors").glob("*.json")}
    assert names == set(SUITES)
    assert all(load(name)["source"] for name in names)


def test_rfc4186_replay_covers_every_packet_and_notices_a_wrong_byte():
    figures = copy.deepcopy(load("eap_sim_rfc4186"))
    suite = SUITES["eap_sim_rfc4186"][1]
    assert sum("EAP-" in check.name for check in suite(figures)) == 12
    last_response = figures["fast_reauthentication"]["packets"][3]
    last_response["packet"] = last_response["packet"][:-2] + "00"
    failed = [check.name for check in suite(figures) if not check.passed]
    assert failed == [
        "A.10 EAP-Response/SIM/Re-authentication",
        "A.10 EAP-Success",
        "A.10 server msk",
        "A.10 server emsk",
    ]

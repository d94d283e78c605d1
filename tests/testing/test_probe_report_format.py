"""The probe's JSON report, which users keep and compare. The sample never changes."""

import json
from pathlib import Path

from simaka import Method
from simaka.testing import ServerProbe
from support.lab import make_card, make_server

SAMPLE = json.loads((Path(__file__).parents[1] / "stored" / "probe-report-1.json").read_text())


def shape(document):
    return {name: type(value) for name, value in document.items()}.items()


def test_report_has_all_that_version_1_had():
    names = [case["name"] for case in SAMPLE["cases"]]
    report = json.loads(json.dumps(ServerProbe(make_server(), make_card(), Method.AKA).run(names).as_json()))
    assert (report["version"], report["ok"], [case["name"] for case in report["cases"]]) == (1, True, names)
    assert shape(SAMPLE) <= shape(report)
    assert all(shape(old) <= shape(new) for old, new in zip(SAMPLE["cases"], report["cases"], strict=True))

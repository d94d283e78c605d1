import os
import random

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# Identifiers, nonces and RANDs come from the test's name, so a test in this process draws the same ones in every run.
# This is done before simaka is imported, because its functions take os.urandom as a default.
DRAWS = random.Random()
os.urandom = DRAWS.randbytes


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    DRAWS.seed(item.nodeid + os.environ.get("SIMAKA_TEST_SEED", ""))


def pytest_addoption(parser):
    parser.addoption("--interop", action="store_true", help="run the interop tests, and count a skip as a failure")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--interop"):
        for item in items:
            if item.get_closest_marker("interop"):
                item.add_marker(pytest.mark.skip(reason="interop test: run `make interop`"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--interop"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def postgres():
    from support import postgres

    with postgres.postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.interop)])
def db(request, tmp_path):
    """An empty database of each kind."""
    return (
        str(tmp_path / "simaka.db") if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
    )

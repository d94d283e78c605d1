"""The published figures in `vectors/`, run against this installation."""

from simaka._selftest._suites import SUITES, run_suite

__all__ = ["SUITES", "run_suite"]

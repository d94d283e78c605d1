"""The load generator: many authentications against one server, each checked and timed."""

from simaka.testing._load._report import LoadReport
from simaka.testing._load._run import run_load
from simaka.testing._load._target import LoadTarget

__all__ = ["LoadReport", "LoadTarget", "run_load"]

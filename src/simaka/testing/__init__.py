"""Tools for testing an EAP-SIM, EAP-AKA or EAP-AKA' implementation of one's own."""

from simaka.testing._load import LoadReport, LoadTarget, run_load

__all__ = ["LoadReport", "LoadTarget", "run_load"]

"""The cases for a server, in one file for each subject."""

from importlib import import_module

from simaka.testing._probe._malformed import add_format_cases
from simaka.testing._probe._of_server._actor import SUITE

for _subject in (
    "challenge",
    "identities",
    "aka",
    "aka_prime",
    "sim",
    "fast",
    "results",
    "eap",
    "policy",
    "radius",
    "diameter",
):
    import_module(f"{__name__}._{_subject}")
add_format_cases(SUITE, errors="6.3.2")

CASES = tuple(SUITE.cases)

"""The cases for a peer, in one file for each subject."""

from importlib import import_module

from simaka.testing._probe._malformed import add_format_cases
from simaka.testing._probe._of_peer._actor import SUITE

_SUBJECTS = ("challenge", "success", "identities", "aka", "aka_prime", "sim", "fast", "notifications", "eap", "policy")
for _subject in _SUBJECTS:
    import_module(f"{__name__}._{_subject}")
add_format_cases(SUITE, errors="6.3.1")

CASES = tuple(SUITE.cases)

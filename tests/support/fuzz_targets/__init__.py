"""What `make fuzz` runs. A target takes any bytes, and lets no exception out but those that its parser documents.

Each module of this folder holds the targets of one area, and all are imported here. To add an area, add a module.
"""

import contextlib
import importlib
import pkgutil
import tempfile
from pathlib import Path

from simaka.identity import Scheme, SuciPrivateKey
from support.lab import METHODS, make_peer, make_server, run

TARGETS = {}
"""The function and the seeds of each target, by its name."""
APART = b"\xfe\xfe"
"""Between the parts of an input."""
FIELD = Path(__file__).parents[2] / "field"
HOME = SuciPrivateKey(Scheme.A, b"\7" * 32, key_id=1)
PACKETS = [each for method in METHODS for each in run(make_peer(method), make_server()).packets]


def target(*seeds):
    """Registers the decorated function under its own name, with inputs for the fuzzer to start from."""

    def register(function):
        assert function.__name__ not in TARGETS, f"Two fuzz targets are named {function.__name__}."
        TARGETS[function.__name__] = function, seeds
        return function

    return register


def parts(data):
    return [each.ljust(2, b"\0") for each in data.split(APART)[:12]]


@contextlib.contextmanager
def as_file(data):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "input").write_bytes(data)
        yield path


# This comes last, because the modules import the names above.
for module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{module.name}")

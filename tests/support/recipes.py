"""The files of examples/recipes/, on the addresses that they name."""

import shutil
from contextlib import contextmanager
from pathlib import Path

from support.serving import SIMAKA, process
from support.strongswan import sh

RECIPES = Path(__file__).parents[2] / "examples/recipes"
AAA, RECIPE_SECRET = "192.0.2.10", "change this secret"


def copied(name, folder):
    return Path(shutil.copytree(RECIPES / name, folder / name))


@contextmanager
def addresses(*hosts):
    """freeDiameter and FreeRADIUS do not take them from the loopback device."""
    sh("ip link add recipe0 type veth peer recipe1; ip link set recipe0 up")
    try:
        for host in hosts:
            sh(f"ip addr add 192.0.2.{host}/32 dev recipe0")
        yield
    finally:
        sh("ip link del recipe0")


def serving(folder, name="simaka.toml"):
    return process([*SIMAKA, "serve", "--config", folder / name], folder / f"{name}.log", "listening on")
